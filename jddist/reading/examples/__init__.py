"""Commented scenario files, ready to price."""

from __future__ import annotations

from importlib.resources import files

from jddist.errors import InputError
from jddist.parsing.words import one_of

_DEFAULT = "worst-of-put"
# A desk's trades, their market and its stresses, which are used together.
_DESK = {"book": "book.csv", "market": "market.toml", "stress": "stress.toml"}
_DESK |= {"notes": "notes.csv", "quoted-market": "quoted-market.toml", "quotes": "quotes.csv"}
SHEETS = {"book": "Trades", "notes": "Trades", "quotes": "Quotes"}
"""The examples that are sheets, with the name that each has in a workbook."""


def names() -> list[str]:
    """Return the names of the examples that are priced alone, with the default first."""
    found = (file.name for file in files(__name__).iterdir())
    stems = (
        name.removesuffix(".toml") for name in found if name.endswith(".toml") and name not in _DESK.values()
    )
    return sorted(stems, key=lambda name: (name != _DEFAULT, name))


def text(name: str | None = None) -> str:
    """Return an example's text; by default, the paper's put on the worse of two assets."""
    try:
        stem = one_of(*names(), *_DESK)(name or _DEFAULT)
    except ValueError as error:
        raise InputError(f"example: {error}") from None
    return (files(__name__) / _DESK.get(stem, f"{stem}.toml")).read_text(encoding="utf-8")
