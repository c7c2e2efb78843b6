"""From a trade's rules and plain keys (a start, an end, a frequency, a calendar) to its dates."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from jddist.parsing.table import Faults
from jddist.scenario import schedule
from jddist.scenario.calendars import BusinessCalendar, business_calendar, stored_calendar
from jddist.scenario.limits import MAX_DATES
from jddist.scenario.schedule import Schedule

KEYS = ("start_date", "every", "calendar", "roll", "payment_lag", "holidays", "closed_days")
"""The plain keys. A trade that has none of them, and no rule, is left as it is."""

_NEEDS_START = "add start_date, the day on which the trade began or begins"


@dataclass(frozen=True, eq=False)
class Stated:
    """The fields that a trade gave, and what took their places once its dates were worked out.

    A changed copy of the trade starts again from the first. Trades with the same dates are equal, however
    these were given, so any two of these compare as equal.
    """

    given: Mapping[str, Any] = field(default_factory=dict)
    settled: Mapping[str, Any] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stated)

    def __hash__(self) -> int:
        return 0


UNSTATED = Stated()


def is_needed(fields: Mapping[str, Any], listed: str) -> bool:
    """Tell whether a trade gives a rule or a plain key. `listed` is its field for a list of dates."""
    lists = (fields.get(key) for key in (listed, "payment_dates"))
    return any(fields.get(key, True) is not None for key in KEYS) or any(
        isinstance(x, Schedule) for x in lists
    )


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise Faults([(key, str(error))]) from None


def settled(terms: Any) -> Stated:
    """Work out an option's or a note's dates. Raise `Faults` for what is wrong."""
    listed = terms._schedule[1]
    rules = {
        key: rule for key in (listed, "payment_dates") if isinstance(rule := getattr(terms, key), Schedule)
    }
    values: dict[str, Any] = {"holidays": None}
    notices: list[str] = []
    for key, rule in rules.items():
        with _blaming(key):
            values[key] = rule.dates(terms.holidays)
        notices += rule.notices(terms.holidays)
    if any(getattr(terms, key) is not None for key in KEYS if key != "holidays"):
        with _blaming("calendar"):
            calendar = calendar_of(terms)
        dates = _dates(terms, calendar, values)
        last = (_payments(terms, calendar, dates, values) or dates)[-1]
        first = terms.start_date or min(dates[0], terms.valuation_date or dates[0])
        notices += calendar.notices(first, last)
        if terms.calendar and terms.closed_days is None:
            values["closed_days"] = calendar.holidays(min(first, dates[0]), max(last, dates[-1]))
    return Stated({key: getattr(terms, key) for key in values}, values, tuple(dict.fromkeys(notices)))


def calendar_of(terms: Any) -> BusinessCalendar:
    """Return the business days of a trade's own calendar: the weekdays, if it has none."""
    if terms.closed_days is not None:
        return stored_calendar(terms.calendar, terms.closed_days)
    return business_calendar(terms.calendar, terms.holidays or ())


def _dates(terms: Any, calendar: BusinessCalendar, values: dict[str, Any]) -> tuple[dt.date, ...]:
    """Return the observation or exercise dates, and put the fields that hold them into `values`."""
    start, roll, listed = terms.start_date, terms.roll or "following", terms._schedule[1]
    given = next(key for key in KEYS if key != "holidays" and getattr(terms, key) is not None)
    if (style := getattr(terms, "style", "bermudan")) != "bermudan" and (terms.every or terms.periods):
        key = "every" if terms.every else "periods"
        raise Faults(
            [(key, f'style = "{style}" takes an expiry alone; remove {key}, or use style = "bermudan"')]
        )
    if terms.every and (others := [key for key in ("periods", *terms._schedule) if getattr(terms, key)]):
        raise Faults([("every", f"{others[0]} is given too; keep one of the two")])
    if getattr(terms, terms._schedule[0]):
        raise Faults(
            [(given, f"goes with dates, and {terms._schedule[0]} is in years; give {listed} instead")]
        )
    if dates := values.get(listed, getattr(terms, listed)):
        if start and dates[0] < start:
            raise Faults([("start_date", f"{start} is after the first of {listed}, {dates[0]}; correct one")])
        # A rule has rolled its own dates, and a stored trade's are final.
        if listed not in values and terms.closed_days is None and (terms.calendar or terms.roll):
            with _blaming(listed):
                values[listed] = dates = tuple(dict.fromkeys(calendar.rolled(date, roll) for date in dates))
        values["roll"] = None
        return dates
    if not start and (terms.every or terms.periods or not terms.expiry):
        raise Faults([(given, f"needs a first date to count from; {_NEEDS_START}")])
    end = _end(terms)
    with _blaming("expiry" if terms.expiry else "maturity"):
        if start:
            schedule.check_span(start, end)
        unrolled = [end]
        if terms.every:
            unrolled = schedule.steps(start, end, terms.every, calendar)
        elif terms.periods:
            unrolled = schedule.equal_steps(start, end, terms.periods)
        dates = schedule.rolled(unrolled, start, calendar, roll, MAX_DATES)
    if terms.every or terms.periods:
        values |= dict.fromkeys(("maturity", "expiry", "periods", "every", "roll")) | {listed: dates}
    else:
        values |= {"maturity": None, "expiry": dates[-1]}
    return dates


def _end(terms: Any) -> dt.date:
    """Return the last date before it is rolled. With a start date, a maturity in years is counted from it."""
    if terms.expiry and terms.maturity:
        raise Faults([("expiry", "maturity is given too; keep one of the two")])
    if terms.expiry:
        with _blaming("expiry"):
            return schedule.to_start(terms.expiry)
    if not terms.maturity:
        raise Faults([("expiry", 'missing; give the last date, or a tenor from start_date such as "2Y"')])
    months = round(12 * terms.maturity)
    in_months = months and abs(12 * terms.maturity - months) < 1e-3
    return schedule.added(terms.start_date, f"{months}M" if in_months else f"{round(365 * terms.maturity)}D")


def _payments(
    terms: Any, calendar: BusinessCalendar, dates: tuple[dt.date, ...], values: dict[str, Any]
) -> tuple[dt.date, ...] | None:
    """Return the payment dates, if there are any, and put those that a lag gives into `values`."""
    values["payment_lag"] = None
    if not terms.payment_lag:
        return values.get("payment_dates", terms.payment_dates)
    if others := [key for key in ("payment_dates", "payment_times") if terms.__dict__.get(key)]:
        raise Faults([("payment_lag", f"{others[0]} is given too; keep one of the two")])
    with _blaming("payment_lag"):
        values["payment_dates"] = tuple(calendar.later(date, terms.payment_lag) for date in dates)
    return values["payment_dates"]
