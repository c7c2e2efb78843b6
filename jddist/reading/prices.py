"""The cells of a sheet of prices by date. It may have a million, so plain ones take a short way."""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from jddist.parsing.dates import counted_from_1904, day_first, settled, to_date
from jddist.parsing.numerals import is_percent, to_number
from jddist.parsing.words import shown
from jddist.reading.sheets.decimals import Decimals
from jddist.reading.sheets.sheet import Column, ColumnKind, Sheet, Typed
from jddist.scenario.limits import MAX_PRICE

# What downloads and spreadsheets write for a day with no price.
_NO_PRICE = re.compile(r"(?i)[-\u2013\u2014.]*|null|none|nan|n\.?/?a\.?|#.*")
_CURRENCY = re.compile(r"^[$\u20ac\u00a3\u00a5]\s?|\s?[$\u20ac\u00a3\u00a5]$")
_TIME_OF_DAY = re.compile(r"(?i)[t ]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m)? ?(?:z|[-+]\d\d:?\d\d)?$")
_PLAIN_COLUMN = re.compile(r"[\d.\n]*", re.ASCII)
# So many numbers are enough to show a sheet's decimal mark.
_SAMPLE = 2_000


class CellReader:
    """Reads a sheet's columns as days and as prices.

    Parameters
    ----------
    sheet : Sheet
    label : str
        The file's name, for messages.
    faults : list of str
        Gets a line for each cell that cannot be read.
    """

    def __init__(self, sheet: Sheet, label: str, faults: list[str]) -> None:
        self._sheet, self._label, self._faults = sheet, label, faults
        self._days: list[int] = []
        self._columns: dict[int, list[str]] = {}
        self._numbers: dict[int, list[float]] = {}
        self.date_column = 0

    def read_dates(self, column: int) -> None:
        """Read each row's day. A row that holds no number, such as a remark at the foot, has none."""
        self.date_column = column
        distinct = set(self._cells(column))
        plain = {cell: _TIME_OF_DAY.sub("", str(getattr(cell, "value", cell))) for cell in distinct}
        texts, first = map(plain.__getitem__, self._cells(column)), day_first(plain.values())
        days: dict[str, int] = {}
        for row, text in enumerate(texts):
            try:
                if text not in days:
                    read = counted_from_1904(text) if self._sheet.from_1904 else text
                    days[text] = to_date(read if first is None else settled(read, first)).toordinal()
            except ValueError as error:
                cells = self._sheet.rows[row][1]
                if any(re.fullmatch(r"[\d.,]*\d", cell) for cell in cells) and sum(map(bool, cells)) > 1:
                    self._fault(row, column, str(error) if text else "missing; give the day of these prices")
            self._days.append(days.get(text, 0))

    def groups(self, column: int) -> dict[str, list[int]]:
        """Return the rows that have each name in a column."""
        rows = defaultdict(list)
        for row, cell in enumerate(self._cells(column)):
            if cell:
                rows[str(cell)].append(row)
            elif self._days[row]:
                self._fault(row, column, "missing; give the asset's name")
        return rows

    def has_numbers(self, column: int) -> bool:
        """Tell a column of prices from one of words, such as weekdays or remarks."""
        return any(re.fullmatch(r"\W{0,2}\d[\d.,' ]*\W{0,2}", cell) for cell in self._cells(column))

    def prices(self, column: int, rows: Sequence[int] | None) -> list[tuple[int, float]]:
        """Return the days and the prices of these rows, or of all. A price of 0 stands for none."""
        if column not in self._numbers:
            self._numbers[column] = self._read(column)
        days, numbers = self._days, self._numbers[column]
        return [(days[n], numbers[n]) for n in rows or range(len(days)) if days[n] and numbers[n]]

    def _cells(self, column: int) -> list[str]:
        if column not in self._columns:
            self._columns[column] = [row[column] if column < len(row) else "" for _, row in self._sheet.rows]
        return self._columns[column]

    def _read(self, column: int) -> list[float]:
        cells = self._cells(column)
        if self._sheet.separator in (",", "") and _PLAIN_COLUMN.fullmatch("\n".join(cells)):
            try:
                numbers = [float(getattr(cell, "value", cell) or 0) for cell in cells]
                if max(numbers, default=0) <= MAX_PRICE:
                    return numbers
            except (ValueError, TypeError):
                pass
        return [self._number(row, column, cell) if self._days[row] else 0.0 for row, cell in enumerate(cells)]

    def _number(self, row: int, column: int, cell: str) -> float:
        if _NO_PRICE.fullmatch(cell):
            return 0.0
        try:
            value: Any = cell.value if isinstance(cell, Typed) else cell
            if isinstance(value, str):
                value = self._decimals.plain(_PRICE, _CURRENCY.sub("", value), single=True)
            if (
                is_percent(value)
                or isinstance(value, dt.date)
                or not 0 <= (number := to_number(value)) <= MAX_PRICE
            ):
                raise ValueError(
                    f"{shown(str(cell))} is not a price; give the price, or leave the cell empty"
                )
        except ValueError as error:
            self._fault(row, column, str(error))
            return 0.0
        return number

    @cached_property
    def _decimals(self) -> Decimals:
        rows = self._sheet.rows
        rows = rows[:: 1 + len(rows) * len(self._sheet.header[1]) // _SAMPLE]
        texts = (
            cell
            for _, row in rows
            for n, cell in enumerate(row)
            if n != self.date_column and type(cell) is str
        )
        return Decimals(((_PRICE, _CURRENCY.sub("", text)) for text in texts if text), self._sheet.separator)

    def _fault(self, row: int, column: int, text: str) -> None:
        place, title = self._sheet.place(self._sheet.rows[row][0]), self._sheet.header[1][column]
        self._faults.append(f"{self._label}, {place}: {shown(str(title))}: {text}")


_PRICE = Column("price", ColumnKind.AMOUNT)
