"""What is known of the prices up to today, and when a barrier is watched."""

from __future__ import annotations

import datetime as dt
import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from jddist.scenario import schedule
from jddist.scenario.calendars import BusinessCalendar
from jddist.scenario.fixings import Fixings, Series
from jddist.scenario.limits import MAX_WATCHES
from jddist.scenario.terms.dating import calendar_of
from jddist.scenario.times import DAILY, DAYS_A_YEAR, SAME_TIME, DayCounter

# A monitoring time k / N this close to another time, in years, is that time.
_HAIR = 1e-9


@dataclass(frozen=True, eq=False)
class Past:
    """Today's prices and the earlier ones. They stay as they are when a Greek or a stress moves the market.

    Attributes
    ----------
    spot : tuple of float
        Today's, for each asset.
    fixings : Fixings or None
        Without them, a trade gives its state by hand.
    """

    spot: tuple[float, ...]
    day_counter: DayCounter = DayCounter()  # noqa: RUF009 (frozen)
    names: tuple[str, ...] | None = None
    fixings: Fixings | None = None

    @cached_property
    def _scale(self) -> tuple[int, int]:
        today = self.day_counter.today
        return today.toordinal() if today else 0, DAYS_A_YEAR[self.day_counter.day_count]

    def day(self, time: float) -> int:
        """Return the day of a time, as `datetime.date.toordinal` counts; today is 0 if undated."""
        today, year = self._scale
        return today + round(time * year)

    def time(self, day: int) -> float:
        """Return the years from today to such a day."""
        today, year = self._scale
        return (day - today) / year

    def date(self, time: float) -> dt.date | None:
        """Return the date on which a time falls, if the trade has a valuation date."""
        return self.day_counter.today and dt.date.fromordinal(max(self.day(time), 1))

    def dates(self, times: Sequence[float]) -> dict[float, dt.date]:
        """Return the dates of these times; none unless each is a whole number of days from today."""
        if not self.day_counter.today or any(abs(self.time(self.day(time)) - time) > _HAIR for time in times):
            return {}
        return {time: dt.date.fromordinal(self.day(time)) for time in times if time >= 0}

    def series(self, asset: int) -> Series | None:
        """Return an asset's past prices, if there are any."""
        if self.fixings is None:
            return None
        if self.names:
            return self.fixings.find(self.names[asset])
        return next(iter(self.fixings.series.values()), None) if len(self.spot) == 1 else None


@dataclass(frozen=True)
class MonitoringTimes:
    """When a barrier is monitored.

    Attributes
    ----------
    start : float
        Monitoring begins after this time, in years from today.
    times : tuple of float or None
        The monitoring times after today. None stands for every moment.
    days : tuple of int or None
        The days before today that must have a close; None where the closes that there are will do.
    today : bool
        Whether today's spots are monitored.
    from_the_start : bool
        Whether `start` is the trade's own, so that no earlier touch can have been missed.
    """

    start: float
    times: tuple[float, ...] | None
    days: tuple[int, ...] | None = ()
    today: bool = False
    from_the_start: bool = True


def watch_of(
    terms: Any, watch: str | int, times: Sequence[float], past: Past, counts_today: bool
) -> MonitoringTimes:
    """Work out when a trade's barrier is monitored.

    Parameters
    ----------
    terms : Option or Note
    watch : str or int
        ``"continuous"``, ``"maturity"``, a count a year, or any other word for each of `times`.
    times : sequence of float
        The trade's observations or exercise times, past ones too.
    counts_today : bool
        Whether one of `times` that is today's is monitored.
    """
    if watch != "continuous" and not isinstance(watch, int):
        listed = times[-1:] if watch == "maturity" else times
        return _listed(times[0] - 1, listed, past, counts_today or watch == "maturity")
    calendar, last = calendar_of(terms), times[-1]
    known = terms.start_date is not None
    start = past.day_counter.years(terms.start_date) if known else 0.0
    if not known and past.fixings is not None and getattr(terms, terms._schedule[1]) and times[0] <= 0:
        start = past.time(past.day(times[0]) - 1)  # The trade was under way by its first date.
    first, today, end = past.day(start), past.day(0), past.day(last)
    if isinstance(watch, str):
        days = tuple(calendar.ordinals(first, min(end, today - 1))) if terms.calendar else None
        return MonitoringTimes(start, None, days, start <= 0 <= last, known)
    if watch == DAILY and terms.calendar:
        every = [*calendar.ordinals(first, end - 1), *[end] * (end > first)]
        count, year = bisect_left(every, today), DAYS_A_YEAR[past.day_counter.day_count]
        to_come = tuple([(day - today) / year for day in every[count:] if day > today])
        return MonitoringTimes(start, to_come, tuple(every[:count]), today in every[count : count + 1], known)
    if known and watch < DAILY:
        dates = _counted_dates(terms.start_date, dt.date.fromordinal(end), watch, calendar)
        return _listed(start, [past.day_counter.years(date) for date in dates], past, counts_today=True)
    ticks = range(math.floor((max(start, 0) + _HAIR) * watch) + 1, math.ceil((last - _HAIR) * watch))
    to_come = (*(tick / watch for tick in ticks), *[last] * (last > SAME_TIME))
    if watch >= DAILY and start < 0:
        return MonitoringTimes(start, to_come, None, last >= 0, known)
    return MonitoringTimes(0.0 if start < 0 else start, to_come, (), abs(last) <= SAME_TIME, known)


def _listed(start: float, times: Sequence[float], past: Past, counts_today: bool) -> MonitoringTimes:
    to_come = tuple(time for time in times if time > SAME_TIME)
    days = tuple(past.day(time) for time in times if time < -SAME_TIME)
    return MonitoringTimes(start, to_come, days, counts_today and len(days) + len(to_come) < len(times))


def _counted_dates(start: dt.date, end: dt.date, count: int, calendar: BusinessCalendar) -> list[dt.date]:
    """Return `count` dates a year from a start: in months or weeks where they divide so, and `end`."""
    if 12 % count == 0 or 52 % count == 0:
        every = f"{12 // count}M" if 12 % count == 0 else f"{52 // count}W"
        dates = schedule.steps(start, end, every, calendar)
    else:
        days = (round(365 * k / count) for k in range(1, MAX_WATCHES + 1))
        dates = [start + dt.timedelta(day) for day in days if day < (end - start).days]
    return sorted({end, *(date for date in map(calendar.rolled, dates) if date < end)})
