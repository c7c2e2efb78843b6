"""From cells to values by column, with units, decimal marks and the order of day and month settled."""

from __future__ import annotations

import itertools
import logging
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from jddist.errors import InputError
from jddist.parsing.dates import counted_from_1904, day_first, is_dated, settled
from jddist.parsing.table import REPEATED
from jddist.parsing.words import folded, is_remark, shown
from jddist.reading.sheets import units
from jddist.reading.sheets.decimals import Decimals
from jddist.reading.sheets.sheet import Column, ColumnKind, Row, Sheet, Typed, Unreadable, as_error
from jddist.reading.sheets.totals import total_rows

logger = logging.getLogger("jddist")

_DASHES = ("-", "\u2013", "\u2014")
_MOST_FAULTS = 100
# Under a title in per cent, 0.5 may well be a rate of 0.5%. In these columns it is a fraction.
_NEVER_SMALL = re.compile("volatility|correlation")
_LEVELS = re.compile("strike|barrier|level")
_LARGEST_LEVEL = 2  # as a fraction


@dataclass
class SheetRow:
    """One row.

    Attributes
    ----------
    place : str
        Where it stands, such as ``"row 3"``.
    values : dict
        What each filled cell holds, by its column's key.
    kept : dict of str to str
        The text of the kept columns, by their titles.
    faults : list of (key, str)
        What is wrong with its cells. Under the key None, it is the row that cannot be read.
    """

    place: str
    values: dict[Any, Any] = field(default_factory=dict)
    kept: dict[str, str] = field(default_factory=dict)
    faults: list[tuple[Any, str]] = field(default_factory=list)


class SheetRows:
    """Reads the rows of a sheet.

    Parameters
    ----------
    sheet : Sheet
    label : str
        The file's name, for notices.
    to_column : callable
        Maps a title, and whether it is kept, to its `Column`; to None if it is no input. It raises
        `InputError` for an unknown title.
    keep : collection of str
        The folded titles of the columns whose text is kept.
    rename : callable
        Maps a title to the one that `to_column` knows it by.

    Attributes
    ----------
    titles : dict
        The title of each input column, by its key.
    faults : list of (str, str)
        What is wrong with the header.
    """

    def __init__(
        self,
        sheet: Sheet,
        label: str,
        to_column: Callable[[str, bool], Column | None],
        keep: Collection[str] = (),
        rename: Callable[[str], str] = str,
    ) -> None:
        self._rename = rename
        self._sheet, self._label, self._header = sheet, label, sheet.header[1]
        self._columns: dict[int, Column] = {}
        self._units: dict[int, str] = {}
        self._kept: dict[int, str] = {}
        self._noticed: set[int] = set()
        self.titles: dict[Any, str] = {}
        self.faults: list[tuple[str, str]] = []
        for index, title in enumerate(self._header):
            try:
                if title and len(self.faults) < _MOST_FAULTS:
                    self._add_column(index, title, to_column, folded(title) in keep)
            except InputError as error:
                self.faults.append((f"column {shown(title)}", str(error)))
        self._rows = self._without_totals(self._without_units(sheet.rows))
        if not self._rows:
            raise InputError(f"there is no row below the header ({sheet.place(sheet.header[0])}); add one")
        self._day_first = day_first(
            {cell for column, cell in self._texts() if column.kind is ColumnKind.TIME}
        )
        numbers = (
            pair for pair in self._texts() if pair[0].kind is not ColumnKind.TEXT and not _is_date(*pair)
        )
        self._decimals = Decimals(numbers, sheet.separator)
        self._check_units()
        self._note_short_rows()

    def read(self, is_single: Callable[[Column, dict[Any, str]], bool]) -> Iterator[SheetRow]:
        """Yield the rows. `is_single` tells from a row's cells whether a column of lists has one number."""
        for number, cells in self._rows:
            record = SheetRow(self._sheet.place(number))
            record.kept = {title: str(cells[n]) if n < len(cells) else "" for n, title in self._kept.items()}
            filled = {n: cell for n, cell in enumerate(cells) if cell and n in self._columns}
            if fault := self._stray(cells):
                record.faults.append((None, fault))
                filled = {}
            row = {self._columns[n].key: cell for n, cell in filled.items()}
            for index, cell in filled.items():
                column = self._columns[index]
                try:
                    # A dash is a filler, but among amounts it may be an accountant's 0.
                    if cell not in _DASHES or column.key == ("quantity",):
                        single = column.is_list and is_single(column, row)
                        record.values[column.key] = self._value(index, cell, single)
                except ValueError as error:
                    record.values[column.key] = str(cell)
                    record.faults.append((column.key, str(error)))
            yield record

    def _add_column(
        self, index: int, title: str, to_column: Callable[..., Column | None], kept: bool
    ) -> None:
        if isinstance(title, Unreadable):
            raise InputError(title.cause)
        if kept:
            if folded(title) in map(folded, self._kept.values()):
                raise InputError(REPEATED)
            self._kept[index] = str(title)
        name, unit = units.parted(" ".join(title.split()))
        if is_remark(known := self._rename(name)):
            return
        if column := to_column(known, kept and known == name):
            if column.key in self.titles:
                raise InputError(REPEATED)
            self._columns[index], self._units[index] = column, unit
            self.titles[column.key] = " ".join(title.split())

    def _without_units(self, rows: list[Row]) -> list[Row]:
        """Take the first row for units if that is all that it holds under the inputs."""
        found = {n: cell for n, cell in enumerate(rows[0][1] if rows else ()) if cell and n in self._columns}
        suffixes = {n: units.unit_of(cell) for n, cell in found.items()}
        if not found or None in suffixes.values() or any(map(str.isdigit, found.values())):
            return rows
        self._units |= {index: suffix for index, suffix in suffixes.items() if suffix}
        return rows[1:]

    def _without_totals(self, rows: list[Row]) -> list[Row]:
        totals = total_rows(rows)
        if totals:
            self._notice([rows[n][0] for n in totals], "taken for totals, and left out")
        return [row for n, row in enumerate(rows) if n not in totals]

    def _texts(self) -> Iterator[tuple[Column, str]]:
        """Yield the input cells that hold text."""
        for _, cells in self._rows:
            for index, column in self._columns.items():
                if index < len(cells) and type(cells[index]) is str and cells[index]:
                    yield column, cells[index]

    def _check_units(self) -> None:
        """Refuse a unit that does not suit its column, and per cent over what may be fractions already."""
        in_per_cent = {}
        for index, unit in self._units.items():
            if not units.suits(unit, self._columns[index].kind):
                self.faults.append(
                    (f"column {shown(self._header[index])}", "its unit does not suit it; remove that")
                )
            elif unit == units.PER_CENT:
                cells = {row[index].replace(",", ".") for _, row in self._rows if index < len(row)}
                in_per_cent[index] = max(map(abs, units.bare_numbers(cells)), default=0.0)
        for index, largest in in_per_cent.items():
            key = self._columns[index].key
            name = str(key[-1] if isinstance(key, tuple) else key).lower()
            if not 0 < largest < (_LARGEST_LEVEL if _LEVELS.search(name) else 1):
                continue
            title = f"column {shown(str(self._header[index]))}"
            doubt = f"its unit is %, so {largest:g} could mean {largest:g}% or {100 * largest:g}%"
            if max(in_per_cent.values()) < 1 or _LEVELS.search(name) or _NEVER_SMALL.search(name):
                self.faults.append((title, f"{doubt}; write % after each {name}, or remove the unit"))
            else:
                self._once(index, f"{doubt}. It is read as {largest:g}%; for the other, remove the unit")

    def _once(self, index: int, text: str) -> None:
        """Give a column's first notice."""
        if index not in self._noticed:
            self._noticed.add(index)
            sheet = f", sheet {self._sheet.name!r}" * bool(self._sheet.name)
            logger.warning("%s%s, column %s: %s", self._label, sheet, shown(str(self._header[index])), text)

    def _note_short_rows(self) -> None:
        width = max(self._columns, default=0) + 1
        if self._sheet.separator and (
            short := [number for number, cells in self._rows if len(cells) < width]
        ):
            self._notice(short, "fewer cells than the header; the last columns count as empty")

    def _notice(self, numbers: list[Any], text: str) -> None:
        more = f" and {len(numbers) - 1:,} more" * (len(numbers) > 1)
        logger.warning("%s, %s%s: %s", self._label, self._sheet.place(numbers[0]), more, text)

    def _value(self, index: int, cell: str, single: bool) -> Any:
        column, unit = self._columns[index], self._units[index]
        if isinstance(cell, Unreadable):
            raise ValueError(cell.cause)
        if isinstance(cell, Typed) and cell.unit and column.kind is not ColumnKind.TEXT:
            if column.kind is ColumnKind.TIME:
                raise ValueError(
                    f"its format shows the unknown unit {shown(cell.unit)}; type a tenor such as 6M"
                )
            self._once(index, f"{shown(cell.unit)} stands only in its format, and changes no number")
        if self._sheet.from_1904 and column.kind is ColumnKind.TIME and not unit:
            plain = str(cell.value if isinstance(cell, Typed) else cell)
            if (dates := counted_from_1904(plain)) != plain:
                self._once(index, f"the workbook counts days from 1904, so {shown(plain)} is read as {dates}")
                cell = dates
        if isinstance(cell, Typed):
            if not isinstance(cell.value, int | float):
                if unit and isinstance(cell.value, list | tuple):
                    return units.with_unit(str(list(cell.value)), unit)
                if isinstance(cell.value, str) and column.kind is not ColumnKind.TEXT:
                    return units.with_unit(cell.value, unit) if unit else cell.value
                is_one = isinstance(cell.value, str) or not hasattr(cell.value, "__len__")
                return str(cell) if column.kind is ColumnKind.TEXT and is_one else cell.value
            if column.kind is not ColumnKind.TEXT and not unit:
                return cell.value
            cell = str(cell if column.kind is ColumnKind.TEXT else Typed.of(cell.value))
        elif _is_date(column, cell):
            return cell if self._day_first is None else settled(cell, self._day_first)
        elif column.kind is not ColumnKind.TEXT:
            cell = self._decimals.plain(column, cell, single)
        return units.with_unit(cell, unit) if unit else cell

    def _stray(self, cells: list[str]) -> str | None:
        """Say what is wrong if a row is a lone remark, or has a value under no title."""
        if len(filled := list(filter(None, cells))) == 1 and len(self._columns) > 1:
            if isinstance(lone := as_error(filled[0]), Unreadable):
                return f"it holds only {shown(str(lone))}: {lone.cause}, or delete the row"
            return f"it holds only {shown(str(filled[0]))}; fill it in, or begin it with # if it is a remark"
        for index, (cell, title) in enumerate(itertools.zip_longest(cells, self._header)):
            # Row numbers in front, as pandas writes them, need no title.
            if cell and not title and not (index == 0 and re.fullmatch(r"\d+", cell)):
                quotes = f", or put quotes around any cell that holds {self._sheet.separator!r}"
                return (
                    f"{shown(str(cell))} stands in column {index + 1}, which has no title; name the column"
                    + quotes * bool(self._sheet.separator)
                )
        return None


def _is_date(column: Column, cell: str) -> bool:
    return column.kind is ColumnKind.TIME and is_dated(cell)
