"""A sheet: a header and rows of cells, whichever format they came from."""

from __future__ import annotations

import datetime as dt
import enum
import itertools
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

from jddist.parsing.words import shown
from jddist.reading.sources import PastLimit
from jddist.scenario.limits import MAX_SCENARIOS, TOO_MANY

Row = tuple[Hashable, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells without the spaces around them."""

IsTitle = Callable[[str], bool]
"""Tells whether some text is the title of a known column."""

# A header is the first row with this many known titles; a title above it may hold one or two by chance.
SURE_TITLES = 3
ROWS_SEARCHED = 200
MOST_COLUMNS = 16_384  # Excel's limit
LONGEST_CELL = 32_767  # characters; Excel's limit
# Such as #REF!, #NAME? and #N/A, in any language.
_ERROR = re.compile(r"#(?:[\u00a1\u00bf]?[A-Z\u00c0-\u00dd\u0410-\u042f/0]{3,12}[!?]|N/[ABD]|NV)")


class ColumnKind(enum.Enum):
    """What a column holds, as far as reading its cells needs to know."""

    TEXT = enum.auto()
    """Words or names, even where they are all digits."""
    NUMBER = enum.auto()
    """Rates and parameters, which are too small for marks between thousands."""
    AMOUNT = enum.auto()
    """Prices and quantities, which may have them."""
    COUNT = enum.auto()
    """Whole numbers."""
    TIME = enum.auto()
    """Years, tenors or dates."""


@dataclass(frozen=True)
class Column:
    """What a title stands for: the reader's own key, the kind, and whether a cell may hold a list."""

    key: Any
    kind: ColumnKind
    is_list: bool = False


class Typed(str):
    """A cell that is not text: it reads as it is shown, and holds its exact `value`.

    `unit` is any word beside the number that only its format shows, and that has no known meaning.
    """

    value: Any
    unit: str = ""

    @classmethod
    def of(cls, value: Any, text: str | None = None) -> Self:
        """Wrap a number, a date or any other object."""
        if isinstance(value, dt.datetime) and value.time() == dt.time():
            value = value.date()
        if text is None:
            text = str(value).upper() if isinstance(value, bool) else str(value)
        cell = cls(text.removesuffix(".0") if isinstance(value, float) else text)
        cell.value = value
        return cell


class Unreadable(str):
    """A cell that can be no input; `cause` says why, with the remedy."""

    cause: str

    @classmethod
    def of(cls, text: str, cause: str) -> Self:
        """Mark a cell's text."""
        cell = cls(text)
        cell.cause = cause
        return cell


@dataclass
class Sheet:
    """The rows below a header.

    Attributes
    ----------
    header : Row
    rows : list of Row
        Without empty ones, comments and repeats of the header.
    name : str
        What to call the sheet, if its file has several.
    separator : str
        What parts the cells of a CSV file.
    from_1904 : bool
        Whether its workbook counts days from 1904, and not from 1900.
    title : str
        Its name in its workbook, also where it is the only one.
    """

    header: Row
    rows: list[Row]
    name: str = ""
    separator: str = ""
    from_1904: bool = False
    title: str = ""

    @classmethod
    def of(
        cls,
        rows: Iterable[Row],
        name: str = "",
        separator: str = "",
        from_1904: bool = False,
        most: int = MAX_SCENARIOS,
    ) -> Self:
        """Take the rows from the header on, unless there are over `most` below it."""
        filled = (row for row in rows if any(row[1]))
        header = next(filled)
        body = list(itertools.islice(_entries(filled, header[1]), most + _OTHER_ROWS + 1))
        if len(body) > most + _OTHER_ROWS:
            raise too_long(most)
        return cls((header[0], list(map(as_error, header[1]))), body, name, separator, from_1904)

    def place(self, number: Hashable) -> str:
        """Say where a row stands."""
        return f"sheet {self.name!r}, row {number}" if self.name else f"row {number}"


# A row of units and one of totals.
_OTHER_ROWS = 2


def too_long(most: int) -> PastLimit:
    """Make the error for a sheet with more rows than this."""
    return PastLimit(
        TOO_MANY if most == MAX_SCENARIOS else f"it is past the limit of {most:,} rows; split it"
    )


def _entries(rows: Iterable[Row], header: list[str]) -> Iterator[Row]:
    for number, cells in rows:
        if cells != header and not (_is_remark(cells[0]) and not any(cells[1:])):
            yield number, cells


def _is_remark(cell: str) -> bool:
    return cell.startswith("#") and not isinstance(cell, Unreadable) and not _ERROR.fullmatch(cell)


def as_error(cell: str) -> str:
    """Mark text that is a spreadsheet's error, as a CSV file holds it."""
    if type(cell) is str and _ERROR.fullmatch(cell):
        return Unreadable.of(cell, f"the cell holds the error {shown(cell)}; correct it")
    return cell
