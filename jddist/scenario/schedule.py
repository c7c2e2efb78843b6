"""A rule that gives a list of dates: from a start to an end, at a frequency, on a calendar."""

from __future__ import annotations

import datetime as dt
import itertools
import re
from calendar import monthrange
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from jddist.parsing.dates import tenor, to_date, to_date_list
from jddist.parsing.fields import Parser, field, whole
from jddist.parsing.numerals import inline
from jddist.parsing.table import Fault, Faults, Table
from jddist.parsing.words import folded, shown
from jddist.scenario.calendars import BusinessCalendar, Holidays, business_calendar, to_calendars, to_roll
from jddist.scenario.limits import MAX_DATES, MAX_YEARS

EACH_BUSINESS_DAY = "1D"

_WORDS = {"daily": "1D", "weekly": "1W", "monthly": "1M", "quarterly": "3M"}
_WORDS |= dict.fromkeys(("semiannual", "semiannually", "semi_annual", "semi_annually"), "6M")
_WORDS |= dict.fromkeys(("annual", "annually", "yearly"), "12M")
# A year of business days.
to_lag = whole(0, 260, "business days")


def to_tenor(value: Any) -> str:
    """Read a tenor, and write it in whole days, weeks or months: ``"18M"`` for ``"1.5 years"``."""
    if (years := tenor(value)) is not None and 0 < years <= MAX_YEARS:
        unit = re.sub(r"[\d.\s]", "", value)[0].upper().replace("Y", "M")
        count = years * {"D": 365, "W": 365 / 7, "M": 12}[unit]
        if abs(count - round(count)) < 1e-9 and round(count):
            return f"{round(count)}{unit}"
    raise ValueError(
        f"{shown(value)} is not a tenor of whole days, weeks, months or years up to {MAX_YEARS:g} years; "
        'write one such as "2W", "3M" or "1Y"'
    )


def to_frequency(value: Any) -> str:
    """Read the step of a schedule: a tenor in weeks, months or years, or each business day."""
    step = to_tenor(_WORDS.get(folded(value), value) if isinstance(value, str) else value)
    if step.endswith("D") and step != EACH_BUSINESS_DAY:
        raise ValueError(
            f'{shown(value)} could count business days or calendar days; write "1D" for each business day, '
            "or give weeks, months or years"
        )
    return step


def added(start: dt.date, length: str, times: int = 1) -> dt.date:
    """Return `start` plus a multiple of a tenor. A day that its month lacks becomes the month's last."""
    count, unit = int(length[:-1]) * times, length[-1]
    if unit != "M":
        return start + dt.timedelta(count * (7 if unit == "W" else 1))
    year, month = divmod(start.year * 12 + start.month - 1 + count, 12)
    return dt.date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))


def steps(start: dt.date, end: dt.date, every: str, calendar: BusinessCalendar) -> list[dt.date]:
    """Return `start` plus 1, 2, ... times `every` while before `end`, and then `end`, not yet rolled."""
    if every == EACH_BUSINESS_DAY:
        return [*calendar.between(start, end - dt.timedelta(1)), end]
    dates = (added(start, every, count) for count in itertools.count(1))
    return [*itertools.takewhile(end.__gt__, dates), end]


def equal_steps(start: dt.date, end: dt.date, periods: int) -> list[dt.date]:
    """Return the ends of equal periods: of whole months where they divide so, or else to the nearest day."""
    months = (end.year - start.year) * 12 + end.month - start.month
    at_month_ends = all(date.day == monthrange(date.year, date.month)[1] for date in (start, end))
    if months > 0 and months % periods == 0 and (added(start, "1M", months) == end or at_month_ends):
        return [*(added(start, f"{months // periods}M", count) for count in range(1, periods)), end]
    days = (end - start).days
    return [
        start + dt.timedelta((2 * days * count + periods) // (2 * periods)) for count in range(1, periods + 1)
    ]


def rolled(
    dates: Iterable[dt.date], start: dt.date | None, calendar: BusinessCalendar, roll: str, most: int
) -> tuple[dt.date, ...]:
    """Roll dates to business days. Those that meet count once, and none is on or before `start`."""
    found = sorted({calendar.rolled(date, roll) for date in dates})
    if not (kept := tuple(date for date in found if start is None or date > start)):
        raise ValueError(
            f"the schedule is empty, as its end rolls to {found[-1]}, which is not after its start {start}; "
            "give a later end, or another roll"
        )
    if len(kept) > most:
        raise ValueError(
            f"the schedule has {len(kept):,} dates, past the limit of {most:,}; give a longer step"
        )
    return kept


def check_span(start: dt.date, end: dt.date) -> None:
    """Raise ValueError unless a schedule can run from one date to the other."""
    if end <= start:
        raise ValueError(
            f"the schedule is empty, as its end {end} is not after its start {start}; correct one of the two"
        )
    if end.year - start.year > MAX_YEARS:
        raise ValueError(f"{end} is over {MAX_YEARS:g} years after the start {start}; correct one of the two")


def to_start(value: Any) -> dt.date:
    """Read the date from which a schedule is counted."""
    # Within these years, no step or roll leaves the dates that Python has.
    if not 1800 <= (date := to_date(value)).year <= 9000:
        raise ValueError(f"{date} is not in a likely year; write the year with its four digits")
    return date


def _to_end(value: Any) -> dt.date | str:
    return to_start(value) if tenor(value) is None else to_tenor(value)


class Schedule(Table):
    """The dates `start` plus 1, 2, ... times `every` while before `end`, and then `end`.

    Parameters
    ----------
    start : datetime.date
        It is not one of the dates.
    end : datetime.date or str
        A date, or a tenor from `start`.
    every : str
        A tenor in weeks, months or years, or ``"1D"`` for each business day.
    calendar : str or sequence of str, optional
        Exchanges' codes. A business day is one on which all are open; by default, any weekday.
    roll : {"following", "modified-following", "preceding", "none"}
        What becomes of a date that is no business day.
    lag : int
        Business days added after the roll.
    """

    start: Annotated[dt.date, field(to_start), Field(description="the date from which the steps are counted")]
    end: Annotated[dt.date | str, field(_to_end), Field(description="the last date, or a tenor from start")]
    every: Annotated[str, field(to_frequency), Field(description='the step, such as "3M"')]
    calendar: Annotated[tuple[str, ...] | None, field(to_calendars)] = None
    roll: Annotated[str, field(to_roll)] = "following"
    lag: Annotated[int, field(to_lag)] = 0

    @property
    def last(self) -> dt.date:
        """The end as a date, before it is rolled."""
        return added(self.start, self.end) if isinstance(self.end, str) else self.end

    def dates(self, holidays: Holidays | None = None, most: int = MAX_DATES) -> tuple[dt.date, ...]:
        """Return the dates, given a market's own holidays. Raise ValueError if there are over `most`."""
        calendar = business_calendar(self.calendar, holidays or ())
        dates = rolled(
            steps(self.start, self.last, self.every, calendar), self.start, calendar, self.roll, most
        )
        return tuple(dict.fromkeys(calendar.later(date, self.lag) for date in dates))

    def notices(self, holidays: Holidays | None = None) -> Iterator[str]:
        """Yield a notice for each calendar that does not know all of the schedule's years."""
        return business_calendar(self.calendar, holidays or ()).notices(self.start, self.last)

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (cls._check_span,)

    def _check_span(self) -> Iterator[Fault]:
        try:
            check_span(self.start, self.last)
        except ValueError as error:
            yield "end", str(error)


def is_rule(value: Any) -> bool:
    """Tell whether a value is written as a rule: a table, or the text of one."""
    return isinstance(value, Schedule | Mapping) or (
        isinstance(value, str) and value.lstrip().startswith("{")
    )


def to_schedule(value: Any) -> Schedule:
    """Read a rule from a table, or from the text of one."""
    try:
        return Schedule._of(inline(value))
    except Faults as error:
        raise Faults(error.faults) from None  # half a rule is of no use to the checks of its owner


def dates_or_rule(most: int, what: str) -> Parser:
    """Make a parser of a rule, or of up to `most` dates as they stand; `what` names one of them."""
    return lambda value: to_schedule(value) if is_rule(value) else to_date_list(value, most, f"{what}s")
