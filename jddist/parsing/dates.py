"""Calendar dates as people write them. A day and a month that could be swapped are never guessed."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any

from jddist.parsing.numerals import as_sequence, to_items
from jddist.parsing.words import shown

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_GAP = r"[-/., ]{0,3}"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[a-z]{3,9})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_MIDNIGHT = r"(?:[t ](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am)(?:z|[-+]\d\d:?\d\d)?)?"
_FORMS = tuple(
    re.compile(rf"{_WEEKDAY}{form}{_MIDNIGHT}(?:$|[\s,;|\"']+)", re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d{1,2})[-/.](?P<day>\d{1,2})",
        r"(?P<year>(?:19|2[012])\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        r"(?P<first>\d{1,2})[-/.] ?(?P<second>\d{1,2})[-/.] ?(?P<year>\d{4})",
        r"(?P<first>\d{1,2})(?P<mark>[-/.])(?P<second>\d{1,2})(?P=mark)(?P<year>\d\d)",
        rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}",
        rf"{_DAY}{_GAP}{_MONTH}{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}{_GAP}{_DAY}[-/., ]{{1,3}}(?P<year>\d{{4}}|\d\d)",
        r"(?P<serial>[3-7]\d{4})(?:\.0+)?",
    )
)
# Spreadsheets count days from here. Day numbers 30,000 to 79,999 are the years 1982 to 2119.
_DAY_ZERO = dt.date(1899, 12, 30)
_DAY_ZERO_1904 = dt.date(1904, 1, 1)
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|days?|w|wks?|weeks?|m|mo|mths?|months?|y|yrs?|years?)", re.I | re.A)
_UNITS = {"d": (1, 365), "w": (7, 365), "m": (1, 12), "y": (1, 1)}
_REMEDY = "write it as year-month-day, like 2027-03-15, with no time of day"
# Characters: a hundred for each date of the longest list that any field takes.
_LONGEST = 500_000


def tenor(value: Any) -> float | None:
    """Return the years of a tenor such as ``6M``, ``2W`` or ``1.5 years``; None for anything else."""
    if not (isinstance(value, str) and (match := _TENOR.fullmatch(value.strip()))):
        return None
    length, year = _UNITS[match[2][0].lower()]
    return float(match[1]) * length / year


def is_tenor(value: Any) -> bool:
    """Tell whether a value, or the first of a list, is a tenor."""
    first = _first(value)
    return isinstance(first, str) and tenor(re.split("[|;]", first[:100])[0]) is not None


def is_dated(value: Any) -> bool:
    """Tell whether a value, or the first of a list, is written as a calendar date."""
    if value is None:
        return False
    first = _first(value)
    if isinstance(first, dt.date) or type(first).__name__ == "datetime64":
        return True
    if isinstance(first, int | float):
        return 30_000 <= first < 80_000 and first == int(first)
    return isinstance(first, str) and len(first) > 4 and _match(_tidied(first[:200]), 0) is not None


def _first(value: Any) -> Any:
    items = as_sequence(value)
    return items[0] if items else value


def to_date_list(value: Any, most: int, what: str) -> tuple[dt.date, ...]:
    """Read up to `most` dates as they stand. One that can be read one way only settles the others."""
    if isinstance(value, str):
        if len(value) > _LONGEST:
            raise ValueError(f"the list is past the limit of {most:,} {what}; shorten it")
        matches = list(to_items(_scan(value), most, what) or ())
    else:
        items = as_sequence(value)
        matches = [_one(item) for item in to_items([value] if items is None else items, most, what) or ()]
    first = _day_first(matches)
    return tuple(_date(match, first) for match in matches)


def to_date(value: Any) -> dt.date:
    """Read one date, from a date, a datetime at midnight, or text."""
    return value if type(value) is dt.date else _date(_one(value), None)


def day_first(texts: Iterable[str]) -> bool | None:
    """Tell whether the dates in these texts put the day before the month; None unless they show it."""
    return _day_first(match for text in texts for match in _readable(text))


def settled(text: str, first: bool) -> str:
    """Write the dates of a text as year-month-day, given whether the day comes `first`."""
    try:
        return "|".join(_date(match, first).isoformat() for match in _readable(text)) or text
    except ValueError:
        return text


def counted_from_1904(text: str) -> str:
    """Write the day numbers of a text as the dates that they are in a workbook that counts from 1904."""
    matches = _readable(text)
    if not any("serial" in match.re.groupindex for match in matches):
        return text
    return "|".join(
        str(_DAY_ZERO_1904 + dt.timedelta(int(match["serial"])))
        if "serial" in match.re.groupindex
        else match[0].strip(" ,;|\"'")
        for match in matches
    )


def _readable(text: str) -> list[re.Match[str]]:
    try:
        return _scan(text) if len(text) <= _LONGEST else []
    except ValueError:
        return []


def _day_first(matches: Iterable[re.Match[str]]) -> bool | None:
    pairs = [
        (int(match["first"]), int(match["second"])) for match in matches if "first" in match.re.groupindex
    ]
    orders = {first > 12 for first, second in pairs if (first > 12) != (second > 12)}
    return orders.pop() if len(orders) == 1 else None


def _one(value: Any) -> re.Match[str]:
    if isinstance(value, dt.date):
        value = value.isoformat()
    elif type(value).__name__ == "datetime64" or (isinstance(value, int | float) and 0 < value < 10**8):
        value = str(value)
    if not isinstance(value, str) or len(value) > _LONGEST or len(matches := _scan(value)) != 1:
        raise ValueError(f"{shown(value)} is not one date; {_REMEDY}")
    return matches[0]


def _tidied(text: str) -> str:
    return re.sub(r"\s+", " ", text.lower()).strip(" []\"'")


def _match(text: str, start: int) -> re.Match[str] | None:
    return next(filter(None, (form.match(text, start) for form in _FORMS)), None)


def _scan(value: str) -> list[re.Match[str]]:
    """Find dates one after another, since a space may part two dates or lie within one."""
    text, matches, start = _tidied(value), [], 0
    while start < len(text):
        if (match := _match(text, start)) is None:
            raise ValueError(f"{shown(text[start:] if start else value)} cannot be read as a date; {_REMEDY}")
        matches.append(match)
        start = match.end()
    return matches


def _date(match: re.Match[str], day_first: bool | None) -> dt.date:
    parts, text = match.groupdict(), match[0].strip(" ,;|\"'")
    if "serial" in parts:
        return _DAY_ZERO + dt.timedelta(int(parts["serial"]))
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 100 * round((dt.date.today().year - year) / 100)  # the century that is nearest today
    if "first" in parts:
        pair = int(parts["first"]), int(parts["second"])
        month, day = sorted(pair) if day_first is None else pair[::-1] if day_first else pair
        if day_first is None and 0 < month < day <= 12:
            raise ValueError(
                f"{shown(text)} is ambiguous, as day and month could be swapped; "
                f"write {year}-{month:02}-{day:02} or {year}-{day:02}-{month:02}"
            )
    else:
        named = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"]))
        month, day = int(parts["month"]) if parts["month"].isdigit() else next(named, 0), int(parts["day"])
    try:
        return dt.date(year, month, day)
    except ValueError:
        raise ValueError(f"{shown(text)} is not a day of the calendar; {_REMEDY}") from None
