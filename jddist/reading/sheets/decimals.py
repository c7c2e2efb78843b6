"""A sheet's decimal mark. Its own numbers show which it is; a number that stays in doubt is refused."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable

from jddist.parsing.numerals import SPACED, TWO_WAYS, two_ways
from jddist.reading.sheets.sheet import Column, ColumnKind

_TOKEN = re.compile(r"[\d.,]*\d")
_ONE_NUMBER = re.compile(r"[-+(\u2212]?[\d.,]*\d\s?%?[-)]?")
_LIST = re.compile(r"\||[\d%] +[-.\d]")
# What only a writer with this decimal mark would write.
_SHOWS = {
    ",": re.compile(r"(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+),\d+|[1-9]\d{0,2}(?:\.\d{3}){2,}"),
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{3})+)\.\d+"),
}
_THOUSANDS = re.compile(r"[-+(\u2212]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?[-)]?")


class Decimals:
    """Finds the decimal mark, and rewrites numbers with a point.

    A spreadsheet saves single numbers with the user's mark, and lists as they were typed. So the mark of a
    cell is that of the cells most like it that show one.

    Parameters
    ----------
    cells : iterable of (Column, str)
        The cells that hold numbers as text.
    separator : str
        What parts the cells of a CSV file.
    """

    def __init__(self, cells: Iterable[tuple[Column, str]], separator: str) -> None:
        self._default = "." if separator == "," else None
        self._marks: dict[object, set[str]] = defaultdict(set)
        distinct = set(cells)
        self._with_lists = {column for column, cell in distinct if column.is_list and _LIST.search(cell)}
        for column, cell in (pair for pair in distinct if _has_mark(pair[1])):
            for token in _TOKEN.findall(cell):
                for mark, shows in _SHOWS.items():
                    if not shows.fullmatch(token) or TWO_WAYS.fullmatch(token):
                        continue
                    if mark == "." or separator == ";" or not _may_be_list(column, token):
                        for likeness in self._likenesses(column, cell):
                            self._marks[likeness].add(mark)

    def plain(self, column: Column, cell: str, single: bool) -> str:
        """Rewrite a cell, which holds one number if `single`. Raise ValueError if it is in doubt."""
        single = single or not column.is_list
        if single and SPACED.fullmatch(cell):
            cell = re.sub(r"\s", "", cell)
        if not _has_mark(cell):
            return cell
        marks = next(filter(None, map(self._marks.get, self._likenesses(column, cell))), {self._default})
        mark = next(iter(marks)) if len(marks) == 1 else None
        if mark == ".":
            # With several assets, 100,105 may be two prices, but 40,000 cannot.
            single = single or (column.kind is ColumnKind.AMOUNT and ",0" in cell)
            return cell.replace(",", "") if single and _THOUSANDS.fullmatch(cell) else cell
        return _TOKEN.sub(lambda match: _with_point(match[0], mark, column.kind), cell)

    def _likenesses(self, column: Column, cell: str) -> tuple[object, ...]:
        """Return the groups of cells that this one belongs to, the narrowest first."""
        alone = bool(_ONE_NUMBER.fullmatch(cell))
        return (column, alone), (column in self._with_lists, alone), alone, None


def _has_mark(cell: str) -> bool:
    """Tell whether a cell has a point or a comma. A list in brackets and a table are written as in TOML."""
    return ("," in cell or "." in cell) and cell[0] not in "[{"


def _with_point(token: str, mark: str | None, kind: ColumnKind) -> str:
    if TWO_WAYS.fullmatch(token):
        if mark and "." in token and kind in (ColumnKind.AMOUNT, ColumnKind.COUNT):
            return token.replace(".", "")
        # A count has no decimals, so 50,000 paths are in doubt even among decimal commas.
        if not mark or "." in token or kind is ColumnKind.COUNT:
            raise two_ways(token, mark or ".")
    return token.replace(".", "").replace(",", ".") if mark and _SHOWS[","].fullmatch(token) else token


def _may_be_list(column: Column, token: str) -> bool:
    """Tell whether a token such as 40,38 or 0,1 could as well be two values of this column."""
    return column.is_list and (
        not token.startswith("0,") or column.kind in (ColumnKind.TIME, ColumnKind.AMOUNT)
    )
