"""The products that a run can name: the user's own files of them, and then the library."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.language import library, reader
from jddist.language.product import Product
from jddist.parsing.table import Faults, folded_keys
from jddist.parsing.words import folded, shown
from jddist.scenario.terms.script_source import SOURCES, product_of, text_of


class Catalogue:
    """Finds the text of a script's table. A user's product hides the library's of the same name.

    Parameters
    ----------
    sources : path, text or function, or a list of them, optional
    """

    def __init__(self, sources: Any = None) -> None:
        self.own: dict[str, Product] = {}
        several = isinstance(sources, Iterable) and not isinstance(sources, str)
        for source in sources if several else [] if sources is None else [sources]:
            is_path = isinstance(source, os.PathLike) or (isinstance(source, str) and "\n" not in source)
            try:
                for form, product in reader.products(text_of("source", source)).items():
                    if self.own.setdefault(form, product).own_text != product.own_text:
                        raise InputError(f"{product.name} is in another file of products too; rename one")
            except InputError as error:
                raise InputError(f"{str(source)[-200:] if is_path else 'products'}: {error}") from None

    def has_term(self, name: str) -> bool:
        """Tell whether any product has a term of this name."""
        known = [*self.own.values(), *(reader.product_in(library.text(n), None) for n in library.names())]
        return any(folded(name) in product.by_form for product in known)

    def located(self, table: Any, folder: Path) -> Any:
        """Return a script's table with a user's product as its text, and its file seen from `folder`."""
        if not isinstance(table, Mapping | str):
            return table
        try:
            table = folded_keys(table)
        except InputError:
            return table  # reported when the script is built
        if isinstance(file := table.get("file"), str):
            table["file"] = folder / os.path.expanduser(file.strip())
        name = table.get("product")
        if isinstance(name, str) and self.own and all(table.get(key) is None for key in SOURCES):
            if folded(name) in self.own:
                table["text"] = self.own[folded(name)].own_text
            elif folded(name) not in library.names():
                names = tuple(product.name for product in self.own.values())
                raise Faults([("script.product", library.unknown(name, names))])
        return table

    def product(self, table: Any, folder: Path) -> Product | None:
        """Return the product of a script's table; None if it has a fault, which is reported later."""
        with suppress(InputError):
            return product_of(folded_keys(self.located(table, folder)))
        return None


def described(name: str, catalogue: Catalogue) -> str:
    """Return the text of a product, for a user to copy."""
    if folded(name) in catalogue.own:
        return catalogue.own[folded(name)].own_text.lstrip("\n")
    if folded(name) not in library.names():
        raise InputError(library.unknown(name, tuple(product.name for product in catalogue.own.values())))
    return library.text(name)


def summaries(catalogue: Catalogue) -> dict[str, str]:
    """Return each product's name with the first line of its description."""
    ours = (
        reader.product_in(library.text(name), None) for name in library.names() if name not in catalogue.own
    )
    return {p.name: p.description.partition("\n")[0] for p in (*catalogue.own.values(), *ours)}


def example_book(names: Iterable[str]) -> list[list[str]]:
    """Return the header and the rows of a book with the example of each of these products of the library."""
    rows = []
    for name in names:
        if folded(name) not in library.names():
            raise InputError(f"{shown(name)} is not in the library, so it has no example row; leave it out")
        header, cells = (line.split(",") for line in library.example(name))
        rows.append(dict(zip(header, cells, strict=True)))
    titles = list(dict.fromkeys(title for row in rows for title in row))
    return [titles, *([row.get(title, "") for title in titles] for row in rows)]
