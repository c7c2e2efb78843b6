"""Which row of a sheet holds the titles."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence

from jddist.errors import InputError
from jddist.parsing.dates import is_dated, tenor
from jddist.reading.sheets.sheet import SURE_TITLES, IsTitle

Line = tuple[int, Sequence[str]]

Finder = Callable[[Iterable[Line], IsTitle], Line | None]

_NUMERAL = re.compile(r"[-\d.,]*\d ?%?")
# Values may spell titles, as "call" and "maturity" do, but no row of values has this many of them.
_BEYOND_CHANCE = 5


def find_header(rows: Iterable[Line], is_title: IsTitle) -> Line | None:
    """Return the row that holds the titles. A row's number may come with several readings.

    It is the first with several known titles, else the one with most. Where none is known, it is the row of
    words above the data, so that its titles can be named in the refusal. It is never a row of data.
    """
    best, found, data = 0, None, None
    words: Line | None = None
    above_data: Line | None = None
    for line in rows:
        number, cells = line
        if found and best >= SURE_TITLES and number != found[0]:
            break
        others = [cell for cell in cells if cell and not is_title(cell)]
        known, values = _width(line) - len(others), sum(map(_is_value, others))
        if values and known < _BEYOND_CHANCE and values >= known - 1:
            if words and 2 * _width(line) >= _width(words):
                above_data = above_data or words
            if data is None and sum(bool(_NUMERAL.fullmatch(cell)) for cell in others) > SURE_TITLES:
                data = number
            continue
        if known > best:
            best, found = known, line
        if _width(line) > (_width(words) if words else SURE_TITLES - 1):
            words = line
    if above_data and (not found or (best == 1 and _is_outranked(found, above_data))):
        found = above_data
    if found and data is not None and data < found[0]:
        raise InputError(f"row {data} looks like data, but stands above the header; move it below")
    return found


def _width(line: Line) -> int:
    return sum(map(bool, line[1]))


def _is_value(cell: str) -> bool:
    return bool(_NUMERAL.fullmatch(cell)) or tenor(cell) is not None or is_dated(cell)


def _is_outranked(line: Line, other: Line) -> bool:
    """Tell whether a row with one known word is a heading or data. Two cells may well be a header."""
    return _width(line) != 2 and (_width(other), -other[0]) > (_width(line), -line[0])
