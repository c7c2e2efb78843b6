"""Times in years from today, and the day counter that turns dates into them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from jddist.errors import InputError
from jddist.parsing.dates import tenor
from jddist.parsing.fields import Number, Parser, each
from jddist.parsing.numerals import to_items
from jddist.parsing.table import Fault
from jddist.parsing.words import plain, shown
from jddist.scenario.limits import MAX_YEARS, MIN_YEARS
from jddist.scenario.schedule import Schedule, dates_or_rule

DAYS_A_YEAR = {"ACT/365F": 365, "ACT/360": 360}
DAILY = 252
"""The count a year that ``watch = "daily"`` stands for."""
# 0.3 and 0.1 + 0.2 are one moment.
SAME_TIME = 1e-12
NO_VALUATION_DATE = "calendar dates need a valuation_date; add today's, or give times in years"
# Few contracts run this many years, and many run this many days or months.
_DOUBTFUL_YEARS = 60


@dataclass(frozen=True)
class DayCounter:
    """Today's date, if the scenario has one, and how dates become years."""

    today: dt.date | None = None
    day_count: str = "ACT/365F"

    def years(self, date: dt.date) -> float:
        """Return the years from today to `date`, negative for one in the past."""
        if self.today is None:
            raise InputError(NO_VALUATION_DATE)
        return (date - self.today).days / DAYS_A_YEAR[self.day_count]


def years(low: float) -> Parser:
    """Make a parser of one time of at least `low` years, as a number or a tenor such as ``6M``."""
    number = Number(low, MAX_YEARS, note=" (years from today), a tenor such as 6M, or a date")
    return lambda value: number(value if (length := tenor(value)) is None else length)


to_maturity = years(MIN_YEARS)


def unmistakable(value: Any) -> Any:
    """Refuse ``"0,1"`` where 0 and 1 are as likely as 0.1."""
    if isinstance(value, str) and (match := re.fullmatch(r"0,([1-9]\d?)", value.strip())):
        raise ValueError(f"{shown(value)} could be one number or a list; write 0.{match[1]} or 0|{match[1]}")
    return value


def time_list(low: float, most: int, what: str) -> Parser:
    """Make a parser of up to `most` times as they stand; `what` names one of them."""
    to_time = years(low)

    def parse(value: Any) -> tuple[float, ...]:
        items = None if tenor(value) is not None else to_items(unmistakable(value), most, f"{what}s")
        return (to_time(value),) if items is None else each(to_time, items, what)

    return parse


def date_list(most: int, what: str) -> Parser:
    """Make a parser of up to `most` dates as they stand, or of a rule that gives them; `what` names one."""
    read = dates_or_rule(most, what)
    return lambda value: dates.dates(most=most) if isinstance(dates := read(value), Schedule) else dates


def moment(when: float | dt.date) -> str:
    """Write a time or a date for a message."""
    return plain(when) if isinstance(when, float) else when.isoformat()


def out_of_order(key: str, moments: Sequence[Any] | None, what: str) -> Iterator[Fault]:
    """Yield a fault for the first of these times or dates that does not follow the one before."""
    for number, (before, after) in enumerate(zip(moments or (), (moments or ())[1:], strict=False), 2):
        if after <= before:
            yield (
                key,
                f"{what} {number} ({moment(after)}) does not come after {what} {number - 1} "
                f"({moment(before)}); put them in increasing order, each once",
            )
            return


def days_notice(key: str, last: float | None) -> Iterator[str]:
    """Yield a notice if a contract's last time in years looks like a count of days."""
    if last is not None and last >= _DOUBTFUL_YEARS:
        yield (
            f"{key} of {plain(last)} is read as years; if it is days or months, "
            f'write "{plain(last)}D" or "{plain(last)}M"'
        )
