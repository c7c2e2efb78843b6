"""The columns of a book that hold scripts' terms. What such a column means depends on each row's product."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from typing import Any

from jddist.errors import InputError
from jddist.language.product import Product
from jddist.parsing.words import folded, nearest
from jddist.reading.sheets import units
from jddist.reading.sheets.records import SheetRow
from jddist.reading.sheets.sheet import Column, ColumnKind, Sheet
from jddist.scenario.keys import SCRIPT_TERMS, Key, is_key, script_key, to_key

ToColumn = Callable[[str, bool], Column | None]

_OPEN = "term"  # The first step of a column's key, until a row's product says what it holds.
_NAMING: tuple[Key, ...] = (("script", "product"), ("script", "file"), ("script", "text"))
_BUILT_IN = re.compile(r"(?i)option|note|none|n/?a|[-\u2013\u2014]|")
_NOT_GIVEN = re.compile(r"(?i)none|n/?a")
_PARTS = {"periods": ColumnKind.COUNT, "lag": ColumnKind.COUNT} | dict.fromkeys(
    ("every", "calendar", "roll"), ColumnKind.TEXT
)
_MOST_LISTED = 3


class TermColumns:
    """Reads the titles of a sheet as terms of the products that its rows name, before anything else.

    Parameters
    ----------
    find : callable
        Maps a script's table to its product, or to None.
    usual : callable
        Maps a title, and whether it is kept, to the column that it is in a book without scripts.
    """

    def __init__(
        self,
        sheet: Sheet,
        rename: Callable[[str], str],
        keep: Collection[str],
        find: Callable[[Mapping[str, str]], Product | None],
        usual: ToColumn,
    ) -> None:
        self._usual, self._otherwise = usual, dict[Key, Key]()
        naming: dict[Key, int] = {}
        for index, title in enumerate(sheet.header[1]):
            with suppress(InputError):
                if is_key(name := rename(units.parted(title)[0])) and (key := to_key(name)) in _NAMING:
                    # A desk's own column of that title, which it keeps, is no input.
                    naming |= {key: index} if folded(title) not in keep or name != title else {}
        rows = ({key: cells[n] for key, n in naming.items() if n < len(cells)} for _, cells in sheet.rows)
        tables = set(map(_naming, rows if naming else ())) - {()}
        self._products = {table: find(dict(table)) for table in sorted(tables)}
        self._known = list(dict.fromkeys(filter(None, self._products.values())))

    def column(self, title: str, kept: bool) -> Column | None:
        """Return what a title stands for."""
        form, _, part = (folded(step) for step in title.partition("."))
        uses = [p.by_form[form] in p.schedules for p in self._known if form in p.by_form]
        try:
            usual = self._usual(title, kept)
        except InputError as error:
            if not uses and None not in self._products.values():
                raise self._unknown(title, error) from None
            usual, uses = None, [*uses, False]  # A product that cannot be read may have any term.
        if usual and usual.key[:2] == SCRIPT_TERMS and len(usual.key) > 2:
            named = self.column(".".join(usual.key[2:]), True) if len(usual.key) < 5 else None
            return Column(usual.key, *((named.kind, named.is_list) if named else (ColumnKind.AMOUNT, True)))
        if not uses or (usual and usual.key in _NAMING) or (part and (usual or not any(uses))):
            return (
                usual if usual or kept or not part else Column((*SCRIPT_TERMS, form, part), ColumnKind.TEXT)
            )
        key = (_OPEN, form, part) if part else (_OPEN, form)
        if usual:
            self._otherwise[key] = usual.key
        if any(uses):
            return Column(key, _PARTS.get(part, ColumnKind.TIME), not part)
        return Column(key, usual.kind, usual.is_list) if usual else Column(key, ColumnKind.AMOUNT, True)

    def _unknown(self, title: str, error: InputError) -> InputError:
        for product in self._known:
            if nearest(title, product.terms):
                return InputError(f"{product.unknown(title)}. If it is no input, pass --keep {title!r}")
        listed = [product.signature for product in self._known[:_MOST_LISTED]]
        return InputError(f"{error}. For reference, {'; '.join(listed)}") if listed else error

    def titles(self, titles: Mapping[Key, str]) -> dict[Key, str]:
        """Return the columns' titles under every key that a row may give them."""
        terms = {(*SCRIPT_TERMS, *key[1:]): title for key, title in titles.items() if key[0] == _OPEN}
        usual = {self._otherwise[key]: title for key, title in titles.items() if key in self._otherwise}
        return usual | terms | {key: title for key, title in titles.items() if key[0] != _OPEN}

    def settle(self, record: SheetRow) -> Product | None:
        """Give a row's cells the keys that they have for its product, and return that."""
        table = _naming(record.values)
        product = self._products.get(table)
        if not table:
            record.values.pop(_NAMING[0], None)
        if not self._products:
            return None

        def meant(key: Any) -> Any:
            if key is None or key[0] != _OPEN:
                return script_key(key) if key and table else key
            is_own = table and (product is None or key[1] in product.by_form)
            usual = None if is_own else self._otherwise.get(key)
            return meant(usual) if usual else (*SCRIPT_TERMS, *key[1:])

        values: dict[Key, Any] = {}
        for key, value in record.values.items():
            if (own := meant(key)) in values:
                record.faults.append((key, "two columns give this; fill in one of them"))
            is_schedule = product and len(own) == 3 and product.by_form.get(own[2]) in product.schedules
            if own[:2] != SCRIPT_TERMS or not _NOT_GIVEN.fullmatch(str(value)):
                values[own] = value
            elif is_schedule and str(value).lower() == "none":
                values[own] = ()
        record.values, record.faults = values, [(meant(key), text) for key, text in record.faults]
        return product


def _naming(cells: Mapping[Key, Any]) -> tuple[tuple[str, str], ...]:
    """Return the cells of a row that name its script; none for an option or a note."""
    texts = ((str(key[1]), str(cells.get(key, ""))) for key in _NAMING)
    return tuple((name, text) for name, text in texts if not _BUILT_IN.fullmatch(text))
