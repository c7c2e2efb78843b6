"""Units, given in a column's title or in a row below the header."""

from __future__ import annotations

import re
from collections.abc import Iterable

from jddist.parsing.numerals import as_percent, is_percent, to_items, to_number
from jddist.reading.sheets.sheet import MOST_COLUMNS, ColumnKind

PER_CENT, BASIS_POINTS = "%", "bp"
_YEARLY = r"(?: ?(?:p\.? ?a\.?|per year|per annum|a year|/ ?y(?:ea)?r?))?"
# Each unit, with the suffix that it gives a number; those with none change nothing.
_UNITS = {
    rf"(?:in )?(?:%|pct|per ?cent){_YEARLY}": PER_CENT,
    rf"(?:bps?|basis points){_YEARLY}": BASIS_POINTS,
    r"d|days?": "D",
    r"w|weeks?": "W",
    r"months?|mths?": "M",
    rf"(?:[-\u2013\u2014]*|1|decimal|fraction|ratio|jumps){_YEARLY}|y|yrs?|years?": "",
    r"text|name|id|date|number|count|no\.?|#|units?|shares|contracts|points|pts|price|per unit|n/a": "",
    r"yyyy-mm-dd|ccy|currency|[$\u20ac\u00a3\u00a5]|usd|eur|gbp|jpy|chf|cad|aud|hkd|cny|sek|nok|dkk|sgd": "",
}
_TITLED = re.compile(r"(.*?\S)\s*(?:[(\[](.*)[)\]]|(?:\bin )?(%))", re.DOTALL)
_LONGEST_TITLE = 200


def unit_of(text: str) -> str | None:
    """Return the suffix that a unit gives to numbers, which may be empty; None if `text` is no unit."""
    word = text.strip("()[] ").lower()
    return next((suffix for form, suffix in _UNITS.items() if re.fullmatch(form, word)), None)


def parted(title: str) -> tuple[str, str]:
    """Part a title such as ``Volatility (%)`` into its name and its unit's suffix."""
    match = _TITLED.fullmatch(title[:_LONGEST_TITLE])
    if match and (suffix := unit_of(match[2] or match[3] or "")) is not None:
        return match[1], suffix
    return title, ""


def suits(suffix: str, kind: ColumnKind) -> bool:
    """Tell whether a column of this kind can have this unit."""
    return not suffix or (kind is ColumnKind.TIME) != (suffix in (PER_CENT, BASIS_POINTS))


def bare_numbers(cells: Iterable[str]) -> list[float]:
    """Return the numbers in these cells that have no unit of their own."""
    return [number for cell in cells for item in _items(cell) if (number := _bare(item)) is not None]


def with_unit(cell: str, suffix: str) -> str:
    """Write the unit after each number of a cell that has none. Raise ValueError if the cell is a table."""
    if "{" in cell:
        raise ValueError(
            "the column's unit cannot apply to a table; remove the unit, and write it in the cells"
        )

    def one(item: str) -> str:
        if (number := _bare(item)) is None:
            return item
        return as_percent(number / 10_000) if suffix == BASIS_POINTS else f"{item.strip()}{suffix}"

    items = _items(cell)
    # The rows of a matrix keep their spaces.
    return "|".join(" ".join(map(one, _items(item))) if len(items) > 1 else one(item) for item in items)


def _items(cell: str) -> list[str]:
    try:
        return list(to_items(cell, MOST_COLUMNS, "entries") or [cell])
    except ValueError:
        return [cell]


def _bare(item: str) -> float | None:
    try:
        return None if is_percent(item) else to_number(item)
    except ValueError:
        return None
