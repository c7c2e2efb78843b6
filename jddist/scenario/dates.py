"""Calendar dates as people write them. Those whose day and month could be swapped are refused."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

from jddist.scenario.limits import MAX_DATES
from jddist.scenario.numerals import as_sequence, to_items
from jddist.scenario.words import shown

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
        rf"(?P<year>\d{{4}}){_GAP}{_MONTH}{_GAP}{_DAY}",
        rf"{_DAY}{_GAP}{_MONTH}{_GAP}(?P<year>\d{{4}}|\d\d)",
        rf"{_MONTH}{_GAP}{_DAY}[-/., ]{{1,3}}(?P<year>\d{{4}})",
    )
)
_REMEDY = "write it as year-month-day, like 2027-03-15, with no time of day"


def to_dates(value: Any) -> tuple[dt.date, ...]:
    """Read one date or several, and return them in order, each once."""
    dates = _scan(value) if isinstance(value, str) else as_sequence(value)
    if dates is None:
        return (to_date(value),)
    return tuple(sorted({to_date(item) for item in to_items(dates, MAX_DATES, "exercise dates") or ()}))


def to_date(value: Any) -> dt.date:
    """Read one date, from a date, a datetime at midnight, or text."""
    if isinstance(value, dt.datetime):
        value = value.isoformat()
    elif isinstance(value, dt.date):
        return value
    elif type(value).__name__ == "datetime64" or (isinstance(value, int) and 0 < value < 10**8):
        value = str(value)
    if not isinstance(value, str) or len(dates := _scan(value)) != 1:
        raise ValueError(f"{shown(value)} is not one date; {_REMEDY}")
    return dates[0]


def _scan(value: str) -> list[dt.date]:
    """Read dates one after another, since a space may part two dates or lie within one."""
    text = re.sub(r"\s+", " ", value[: 100 * MAX_DATES].lower()).strip(" []\"'")
    if len(value) > 100 * MAX_DATES:
        raise ValueError(f"the list is past the limit of {MAX_DATES:,} exercise dates; shorten it")
    dates, start = [], 0
    while start < len(text):
        match = next(filter(None, (form.match(text, start) for form in _FORMS)), None)
        if match is None:
            rest = text[start:]
            serial = re.match(r"\d{5}\b", rest)
            cause = "looks like a spreadsheet's day number" if serial else "cannot be read as a date"
            raise ValueError(f"{shown(rest if start else value)} {cause}; {_REMEDY}")
        dates.append(_date(match))
        start = match.end()
    return dates


def _date(match: re.Match[str]) -> dt.date:
    parts, text = match.groupdict(), shown(match[0].strip(" ,;|\"'"))
    year = int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0)
    if "first" in parts:
        month, day = sorted((int(parts["first"]), int(parts["second"])))
        if 0 < month < day <= 12:
            raise ValueError(
                f"{text} is ambiguous, as day and month could be swapped; "
                f"write {year}-{month:02}-{day:02} or {year}-{day:02}-{month:02}"
            )
    else:
        named = (n for n, name in enumerate(_MONTHS, 1) if name.startswith(parts["month"]))
        month, day = int(parts["month"]) if parts["month"].isdigit() else next(named, 0), int(parts["day"])
    try:
        return dt.date(year, month, day)
    except ValueError:
        raise ValueError(f"{text} is not a day of the calendar; {_REMEDY}") from None
