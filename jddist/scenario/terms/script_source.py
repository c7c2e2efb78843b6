"""Where a script's text comes from: itself, a file, a Python function, or the library."""

from __future__ import annotations

import codecs
import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.language import library, reader
from jddist.language.limits import MAX_CHARACTERS
from jddist.language.product import Product
from jddist.parsing.table import Faults, under
from jddist.parsing.words import folded, shown

SOURCES = ("text", "file", "source")


def read_file(path: Any) -> str:
    """Return a file's text, as editors save it."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{shown(path)} is not a path; give the name of the script's file")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            data = file.read(4 * MAX_CHARACTERS + 8)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{str(path)[-200:]!r} cannot be read ({cause}); check the path") from None
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return reader.tidied(data.decode("utf-16", "replace"))
    try:
        return reader.tidied(data.decode())
    except UnicodeDecodeError:
        return reader.tidied(data.decode("cp1252", "replace"))


def text_of(key: str, given: Any) -> str:
    """Return the text that is given under one of the `SOURCES`."""
    if key == "file" or (key == "source" and isinstance(given, os.PathLike)):
        return read_file(given)
    if inspect.isfunction(given):
        try:
            return reader.tidied(inspect.getsource(given))
        except OSError:
            raise InputError(
                f"Python kept no source of {given.__name__}; give its text or its file"
            ) from None
    if not isinstance(given, str):
        raise InputError(f"{shown(given)} is not a script; give its text, its path or the function")
    if key == "source" and "\n" not in given and ("(" not in given or os.path.isfile(given)):
        is_named = folded(given) in library.names() and not Path(given).is_file()
        return library.text(given) if is_named else read_file(given)
    return reader.tidied(given)


def product_of(table: Mapping[str, Any]) -> Product:
    """Return the product that a script's table names. Raise `Faults` for what is wrong."""
    keys, name = [key for key in SOURCES if table.get(key) is not None], table.get("product")
    if len(keys) > 1:
        raise Faults([(keys[1], f"{keys[0]} is given too; keep one of the two")])
    if not keys and name is None:
        raise Faults([("text", "missing; give text or file, or a product that `jddist products` lists")])
    key = "product"
    try:
        if not isinstance(name, str | None):
            raise InputError(f"{shown(name)} is not a name; give the name of a script's function")
        if keys:
            text = text_of(key := keys[0], table[keys[0]])
            first, key = next(iter(reader.products(text))), "product"
        # A stored product of the library holds its text, which must make way when another is named.
        if not keys or (name and first in library.names() and text == library.text(first)):
            text = library.text(name)
        return reader.product_in(text, name)
    except InputError as error:
        raise Faults(under(key, error)) from None
