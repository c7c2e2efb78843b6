"""Business days: exchanges' calendars, a market's own holidays, and rolling a date to an open day."""

from __future__ import annotations

import datetime as dt
import re
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from jddist.parsing.dates import to_date_list
from jddist.parsing.numerals import as_sequence, inline
from jddist.parsing.words import nearest, one_of, shown

ROLLS = ("following", "modified-following", "preceding", "none")
WEEKDAYS = "WEEKDAYS"
# Forty a year for the longest contract.
MAX_HOLIDAYS = 8_000

Holidays = tuple[tuple[str, tuple[dt.date, ...]], ...]
"""A market's own closed days: each calendar's name with its dates."""

_DAY = dt.timedelta(1)
_SATURDAY_AND_SUNDAY = frozenset((5, 6))
_PACKAGE_NAMES = {"TARGET": "XECB", "TARGET2": "XECB"}
_COMMON = ("XNYS", "XLON", "XETR", "XSWX", "XJPX", "XHKG", "XKRX", "TARGET")
_MOST_CALENDARS = 50
# Longer than any exchange has been shut, so a search for an open day ends.
_LONGEST_CLOSURE = 366

to_roll = one_of(*ROLLS)


def to_calendars(value: Any) -> tuple[str, ...]:
    """Read the name of a calendar, or several: in a list, or parted by ``+ | ; , & /`` or spaces."""
    items = as_sequence(value)
    if isinstance(value, str):
        mark = r"[+|;,&/]" if re.search(r"[+|;,&/]", value) else r"\s"
        items = re.split(mark, value[:2_000].strip("[] "))
    if not items or len(items) > _MOST_CALENDARS or not all(isinstance(item, str) for item in items):
        raise ValueError(f'{shown(value)} names no calendar; give a code such as "XNYS", or a list of them')
    names = [name for item in items if (name := item.strip(" \"'").upper())]
    return tuple(dict.fromkeys(names or [WEEKDAYS]))


def to_holidays(value: Any) -> Holidays:
    """Read a table of calendars' names, each with the dates on which it is closed."""
    table = dict(value) if isinstance(value, tuple) and all(map(_is_entry, value)) else inline(value)
    if not isinstance(table, Mapping):
        raise ValueError(f"{shown(value)} is not a table; list dates by calendar, as in XNYS = [2027-01-08]")
    found: dict[str, set[dt.date]] = {}
    for name, dates in table.items():
        try:
            read = dates if _are_dates(dates) else to_date_list(dates, MAX_HOLIDAYS, "holidays")
        except ValueError as error:
            raise ValueError(f"calendar {shown(name)}: {error}") from None
        found.setdefault(str(name).strip().upper(), set()).update(read)
    return tuple((name, tuple(sorted(dates))) for name, dates in found.items())


def to_closed_days(value: Any) -> tuple[dt.date, ...]:
    """Read a list of holidays, which may be empty."""
    return tuple(sorted(set(value if _are_dates(value) else to_date_list(value, MAX_HOLIDAYS, "holidays"))))


def _is_entry(item: Any) -> bool:
    return isinstance(item, tuple) and len(item) == 2 and isinstance(item[0], str)


def _are_dates(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(type(item) is dt.date for item in value)


@cache
def _exchange(name: str) -> Any:
    """Return an exchange's rules from the `holidays` package; None if it has none of this name."""
    if name == WEEKDAYS:
        return None
    import holidays  # A tenth of a second, which a trade with no calendar should not pay.

    code = _PACKAGE_NAMES.get(name, name)
    return holidays.financial_holidays(code) if code in holidays.list_supported_financial() else None


@cache
def _exchange_holidays(name: str, year: int) -> frozenset[dt.date]:
    import holidays

    if (rules := _exchange(name)) is None or not rules.start_year <= year <= rules.end_year:
        return frozenset()
    with warnings.catch_warnings(action="ignore"):
        return frozenset(holidays.financial_holidays(_PACKAGE_NAMES.get(name, name), years=year))


@dataclass(frozen=True, eq=False)
class BusinessCalendar:
    """The days on which all of some calendars are open. Get one from `business_calendar`.

    Attributes
    ----------
    exchanges : tuple of str
        The calendars whose holidays come from the `holidays` package.
    closed : frozenset of datetime.date
        Further holidays.
    weekend : frozenset of int
        The days of the week that are closed, with Monday as 0.
    known : tuple of (str, int, int)
        Each calendar's name, with the first and the last year whose holidays it has.
    """

    exchanges: tuple[str, ...] = ()
    closed: frozenset[dt.date] = frozenset()
    weekend: frozenset[int] = _SATURDAY_AND_SUNDAY
    known: tuple[tuple[str, int, int], ...] = ()

    def is_open(self, date: dt.date) -> bool:
        """Tell whether a date is a business day."""
        return date.weekday() not in self.weekend and date not in _holidays(self, date.year)

    def between(self, after: dt.date, until: dt.date) -> list[dt.date]:
        """Return the business days after one date, up to and including another."""
        return list(map(dt.date.fromordinal, self.ordinals(after.toordinal(), until.toordinal())))

    def ordinals(self, after: int, until: int) -> list[int]:
        """Do as `between` does, with days as `datetime.date.toordinal` counts them."""
        if until <= after:
            return []
        closed = set(map(dt.date.toordinal, self.closed))
        if self.exchanges:
            closed.update(map(dt.date.toordinal, self.holidays(*map(dt.date.fromordinal, (after, until)))))
        weekend = {(weekday + 1) % 7 for weekday in self.weekend}
        return [day for day in range(after + 1, until + 1) if day % 7 not in weekend and day not in closed]

    def holidays(self, first: dt.date, last: dt.date) -> tuple[dt.date, ...]:
        """Return the closed days from one date to another, other than weekends."""
        days = (day for year in range(first.year, last.year + 1) for day in _holidays(self, year))
        return tuple(sorted(day for day in days if first <= day <= last))

    def rolled(self, date: dt.date, roll: str = "following") -> dt.date:
        """Return the business day that stands for a date, by one of `ROLLS`."""
        if roll == "none" or self.is_open(date):
            return date
        moved = self._next(date, -_DAY if roll == "preceding" else _DAY)
        return (
            self._next(date, -_DAY) if roll == "modified-following" and moved.month != date.month else moved
        )

    def later(self, date: dt.date, days: int) -> dt.date:
        """Return the date that lies a number of business days after this one."""
        for _ in range(days):
            date = self._next(date, _DAY)
        return date

    def notices(self, first: dt.date, last: dt.date) -> Iterator[str]:
        """Yield a notice for each calendar that does not know all the years from one date to another."""
        for name, low, high in self.known:
            if first.year < low or last.year > high:
                yield (
                    f"calendar {name} knows the holidays of {low} to {high} only, and other years are taken "
                    "to have none; list theirs under [holidays] in the market"
                )

    def _next(self, date: dt.date, step: dt.timedelta) -> dt.date:
        day = date
        for _ in range(_LONGEST_CLOSURE):
            if self.is_open(day := day + step):
                return day
        raise ValueError(f"the calendar has no business day within a year of {date}; check its holidays")


@lru_cache(maxsize=4096)
def _holidays(calendar: BusinessCalendar, year: int) -> frozenset[dt.date]:
    """Return a year's holidays outside weekends."""
    closed = calendar.closed.union(*(_exchange_holidays(name, year) for name in calendar.exchanges))
    return frozenset(day for day in closed if day.year == year and day.weekday() not in calendar.weekend)


@lru_cache(maxsize=256)
def business_calendar(names: tuple[str, ...] | None = None, holidays: Holidays = ()) -> BusinessCalendar:
    """Return the calendar on which all of `names` are open; with none, that of the weekdays.

    `holidays` adds dates to an exchange's calendar, or makes a new one. An unknown name is a ValueError.
    """
    own, exchanges, known = dict(holidays), [], []
    for name in names or ():
        years = [date.year for date in own.get(name, ())]
        if (rules := _exchange(name)) is not None:
            exchanges.append(name)
            years += [rules.start_year, rules.end_year]
        elif name not in own and name != WEEKDAYS:
            meant = nearest(name, [*_COMMON, *own])
            guess = f"did you mean {meant!r}? Otherwise " if meant else ""
            raise ValueError(
                f"unknown calendar {shown(name)}; {guess}use an exchange's code such as "
                f"{', '.join(_COMMON)}, or list its dates under [holidays] in the market"
            )
        if years and name != WEEKDAYS:
            known.append((name, min(years), max(years)))
    closed = frozenset(date for name in names or (WEEKDAYS,) for date in own.get(name, ()))
    return BusinessCalendar(tuple(exchanges), closed, _weekend(names), tuple(known))


@lru_cache(maxsize=256)
def stored_calendar(names: tuple[str, ...] | None, closed_days: tuple[dt.date, ...]) -> BusinessCalendar:
    """Return the calendar whose holidays are just these, as a stored trade lists them."""
    return BusinessCalendar((), frozenset(closed_days), _weekend(names))


def _weekend(names: tuple[str, ...] | None) -> frozenset[int]:
    weekends = [getattr(_exchange(name), "weekend", _SATURDAY_AND_SUNDAY) for name in names or (WEEKDAYS,)]
    return frozenset().union(*weekends)
