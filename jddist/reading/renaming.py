"""A desk's own titles for a book's columns, such as ``Qty`` for ``quantity``."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from jddist.errors import InputError
from jddist.parsing.words import folded, is_remark, shown
from jddist.reading.sheets import units
from jddist.scenario.keys import is_key, to_key


def _form(title: str) -> str:
    """The form in which titles are compared: without their unit, which the sheet still applies."""
    return folded(units.parted(" ".join(title.split()))[0])


class Renaming:
    """Says which key each title stands for, and notes the titles that no sheet has."""

    def __init__(self, columns: Any = None, is_term: Callable[[str], bool] | None = None) -> None:
        columns = {} if columns is None else columns
        if not isinstance(columns, Mapping) or not all(
            isinstance(text, str) and text.strip() for pair in columns.items() for text in pair
        ):
            raise InputError(
                f'columns is {shown(columns)}; give titles with keys, as in {{"Qty": "quantity"}}'
            )
        self._keys: dict[str, str] = {}
        self._unseen: dict[str, str] = {}
        for title, key in columns.items():
            try:
                key = key.strip()
                if not is_remark(key) and (is_key(key) or not (is_term and is_term(key))):
                    to_key(key)
                if _form(title) in self._keys:
                    raise InputError("this title is given twice; give it once")
            except InputError as error:
                raise InputError(f"cannot read column {shown(title)} as {shown(key)}: {error}") from None
            self._keys[_form(title)], self._unseen[_form(title)] = key, title

    def __call__(self, name: str) -> str:
        """Return the key that a title without its unit stands for: the title itself, unless one is given."""
        return self._keys.get(_form(name), name) if self._keys else name

    def saw(self, header: Iterable[str]) -> None:
        """Note the titles of a sheet that is read."""
        for title in header:
            self._unseen.pop(_form(title), None)

    def unused(self) -> Iterator[str]:
        """Yield a fault for each title that was not seen."""
        for title in self._unseen.values():
            yield f"cannot read column {shown(title)}: no column has this title; check its spelling"
