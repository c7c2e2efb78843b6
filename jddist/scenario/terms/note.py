"""A note on the worst of the assets: a reverse convertible, an autocallable or an issuer-callable one."""

from __future__ import annotations

import datetime as dt
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from jddist.parsing.fields import Number, Parser, each, field, to_flag, whole
from jddist.parsing.numerals import to_items
from jddist.parsing.table import Fault
from jddist.parsing.words import one_of
from jddist.scenario.limits import MAX_DATES, MAX_PRICE, MAX_STATES, MAX_YEARS
from jddist.scenario.market.model import SPOT
from jddist.scenario.schedule import dates_or_rule
from jddist.scenario.terms import note_rules
from jddist.scenario.terms.barrier import watching
from jddist.scenario.terms.base import (
    Calendars,
    ClosedDays,
    Date,
    DayCount,
    Every,
    Lag,
    Maturity,
    OwnHolidays,
    Roll,
    StartDate,
    Terms,
    one_each,
)
from jddist.scenario.terms.past import Past, watch_of
from jddist.scenario.terms.resolved import ResolvedBarrier, ResolvedNote
from jddist.scenario.times import SAME_TIME, time_list
from jddist.scenario.values import PerAsset, per_asset, price
from jddist.scenario.wording import note as wording
from jddist.scenario.wording.stored import Stored

PerDate = float | tuple[float, ...]

_OF_INITIAL = " (a fraction of the initial price)"
_BARRIER = Number(0, 5, doubt=2, note=_OF_INITIAL)
_STRIKE = Number(0, 5, strict=True, doubt=2, note=_OF_INITIAL)
# A level of 100 has lost its percent sign, but one of 10 or 1e9 is a way to say "never".
_TRIGGER = Number(0, MAX_PRICE, doubt=20, sure=200, note=_OF_INITIAL)
_COUPON = Number(0, 10, doubt=1, note=" (a fraction of the notional)")
_SPREAD = Number(-10, 10, doubt=1)
_to_times = time_list(-MAX_YEARS, MAX_DATES, "observation")
_to_dates = dates_or_rule(MAX_DATES, "observation")


def _per_date(parser: Parser) -> Parser:
    def parse(value: Any) -> PerDate:
        items = to_items(value, MAX_DATES, "observations")
        return parser(value) if items is None else each(parser, items, "observation")

    return parse


class Note(Terms):
    """A note whose coupons, call and redemption depend on the worst of the assets.

    *Worst* is the lowest price divided by its `initial`, and every level is a fraction of `initial`. On each
    observation the barrier is looked at, then the coupon is decided, then a call pays the notional and ends
    the note. The last has no call: it pays the notional, times min(1, worst / `strike`) if the barrier was
    touched. A value "per date" is one number, or one for each observation, past ones included.

    Parameters
    ----------
    notional : float
        The amount that is paid back.
    initial : float or sequence of float, optional
        The prices of which the levels are fractions, per asset. By default the closes on `start_date`, or
        else the spots.
    maturity, periods : optional
        Observations at ``j * maturity / periods`` years for j = 1 .. periods.
    observation_times : sequence of float, optional
        In years from today, in place of `maturity` and `periods`. Those of today or earlier have happened.
    payment_times : sequence of float, optional
        When each observation's cash is paid. By default at once.
    coupon_per_period : float or sequence of float
        A fraction of the notional, per date.
    coupon_barrier : float or sequence of float
        The coupon is paid only if worst is at least this, per date.
    memory : bool
        Whether a paid coupon also pays the sum of those missed since the last.
    missed_coupons : int
        How many are owed today.
    call : {"none", "auto", "issuer"}
        Never, when worst is at least `call_level`, or when it suits the issuer.
    call_level : float or sequence of float
        Per date, or one for each date with a call.
    first_call, call_every : int
        The first observation with a call, counted from 1, and the observations from one call to the next.
    barrier : float, optional
        The knock-in level. Without one, the note is as if it were touched.
    watch : {"observations", "maturity", "continuous"} or int, optional
        When the barrier is looked at; a count is times a year. Required with a barrier.
    touched : bool
        Whether that has happened already.
    strike : float
        Below this, a touched note loses capital.
    credit_spread : float
        Added to the rate for discounting, and not for the drift.
    expiry, observation_dates, payment_dates : optional
        Calendar dates in place of `maturity`, `observation_times` and `payment_times`. A list may be a rule:
        a mapping of ``start``, ``end``, ``every``, ``calendar``, ``roll`` and ``lag``.
    valuation_date : datetime.date, optional
        Today's date, which any other date needs. It may be given to the scenario instead.
    day_count : {"ACT/365F", "ACT/360"}
        How dates become years.
    start_date : datetime.date, optional
        The day on which the trade began or begins. `every`, `periods` and a tenor are counted from it.
    every : str, optional
        The step from one date to the next, such as ``"3M"``, in place of `periods`.
    calendar : str or sequence of str, optional
        Exchanges' codes. A business day is one on which all are open; by default, any weekday.
    roll : {"following", "modified-following", "preceding", "none"}, optional
        What becomes of a date that is no business day. By default the following one takes its place.
    payment_lag : int, optional
        The business days from each date to its payment.
    holidays : mapping of str to sequence of datetime.date, optional
        Dates to add to a calendar, or those of a new one.
    closed_days : sequence of datetime.date, optional
        The calendar's holidays during the trade. It is filled in, so that a stored trade never changes.
    """

    _place = "[note]"
    _key = "note"
    _date_noun = "observation"
    _action = ("call", "the note is called")
    _schedule = ("observation_times", "observation_dates")
    _percentages: ClassVar[Mapping[str, Number]] = {
        "coupon_per_period": _COUPON,
        "coupon_barrier": _TRIGGER,
        "call_level": _TRIGGER,
        "barrier": _BARRIER,
        "strike": _STRIKE,
        "credit_spread": _SPREAD,
    }
    _per_asset = ("initial",)
    _claims = ("touched", "missed_coupons")
    _dated: ClassVar[Mapping[str, str]] = {
        "maturity": "expiry",
        "observation_times": "observation_dates",
        "payment_times": "payment_dates",
    }

    notional: Annotated[float, field(price(Number(0, MAX_PRICE, strict=True), "an amount"))] = 100.0
    initial: Annotated[PerAsset | None, field(per_asset(price(SPOT, "the fixing as a price")))] = None
    maturity: Maturity = None
    periods: Annotated[int | None, field(whole(1, MAX_DATES, "observations"))] = None
    observation_times: Annotated[tuple[float, ...] | None, field(_to_times)] = None
    payment_times: Annotated[tuple[float, ...] | None, field(_to_times)] = None
    coupon_per_period: Annotated[PerDate, field(_per_date(_COUPON))] = 0.0
    coupon_barrier: Annotated[PerDate, field(_per_date(_TRIGGER))] = 0.0
    memory: Annotated[bool, field(to_flag)] = False
    missed_coupons: Annotated[int, field(whole(0, MAX_STATES, "states of a contract"))] = 0
    call: Annotated[str, field(one_of("none", "auto", "issuer"))] = "none"
    call_level: Annotated[PerDate, field(_per_date(_TRIGGER))] = 1.0
    first_call: Annotated[int, field(whole(1, MAX_DATES))] = 1
    call_every: Annotated[int, field(whole(1, MAX_DATES))] = 1
    barrier: Annotated[float | None, field(_BARRIER)] = None
    watch: Annotated[str | int | None, field(watching("observations", "maturity", "continuous"))] = None
    touched: Annotated[bool, field(to_flag)] = False
    strike: Annotated[float, field(_STRIKE)] = 1.0
    credit_spread: Annotated[float, field(_SPREAD)] = 0.0
    expiry: Date = None
    observation_dates: Annotated[tuple[dt.date, ...] | None, field(_to_dates)] = None
    payment_dates: Annotated[tuple[dt.date, ...] | None, field(_to_dates)] = None
    valuation_date: Date = None
    day_count: DayCount = "ACT/365F"
    start_date: StartDate = None
    every: Every = None
    calendar: Calendars = None
    roll: Roll = None
    payment_lag: Lag = None
    holidays: OwnHolidays = None
    closed_days: ClosedDays = None

    @property
    def times(self) -> tuple[float, ...]:
        """The times of the observations to come, in years."""
        return tuple(time for time in self._observations() if time > SAME_TIME)

    @property
    def dates(self) -> tuple[dt.date, ...] | None:
        """The calendar dates that match `times`, if the note was given by a list of dates."""
        if not (self.observation_dates and self.valuation_date):
            return None
        return tuple(date for date in self.observation_dates if date > self.valuation_date)

    @property
    def _count(self) -> int:
        """The number of observations, past ones included; 0 if they are not given."""
        return len(self.observation_times or self.observation_dates or ()) or self.periods or 0

    def _observations(self) -> tuple[float, ...]:
        """Return the times of all observations, past ones included."""
        dated = tuple(map(self._day_counter.years, self.observation_dates or ()))
        return self.observation_times or dated or self._equal_periods()

    def _payments(self) -> tuple[float, ...]:
        """Return the times at which those observations pay."""
        dated = tuple(map(self._day_counter.years, self.payment_dates or ()))
        return self.payment_times or dated or self._observations()

    def _calls(self) -> range:
        """Return the observations with a call, counted from 0."""
        return range(self.first_call - 1, (self._count - 1) * (self.call != "none"), self.call_every)

    def _call_levels(self) -> PerDate:
        """Return one call level, or one for each observation. Those without a call repeat a neighbour's."""
        levels, calls = self.call_level, self._calls()
        if not isinstance(levels, tuple) or len(levels) == self._count:
            return levels
        return tuple(levels[max(bisect_right(calls, number) - 1, 0)] for number in range(self._count))

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (cls._settle_dates, cls._check_span, *note_rules.CHECKS)

    @classmethod
    def _sentences(cls, stored: Stored) -> Iterator[str]:
        return wording.sentences(stored)

    @classmethod
    def _size(cls, stored: Stored) -> float:
        return stored.terms.get("notional", 100.0)

    def _features(self) -> list[str]:
        return ["a note"]

    def _has_past(self) -> bool:
        return super()._has_past() or (self.observation_times or (1.0,))[0] <= SAME_TIME

    def _resolved(self, past: Past) -> ResolvedNote:
        times, count, assets = self._observations(), self._count, len(past.spot)
        past = past if self.observation_dates else replace(past, fixings=None)
        start = None if self.start_date is None else self._day_counter.years(self.start_date)
        barrier, said = None, self.model_fields_set
        if self.barrier is not None and self.watch is not None:
            watch = watch_of(
                self, self.watch, times, past, counts_today=bool(self.initial or self.start_date)
            )
            touched = self.touched if "touched" in said else None
            barrier = ResolvedBarrier(one_each(self.barrier, assets), -1, True, watch, touched)
        return ResolvedNote(
            past=past,
            start=start,
            schedule=times,
            payments=tuple(map(max, times, self._payments())),
            notional=self.notional,
            initial=None if self.initial is None else tuple(one_each(self.initial, assets)),
            coupons=one_each(self.coupon_per_period, count),
            coupon_levels=one_each(self.coupon_barrier, count),
            memory=self.memory,
            missed_coupons=self.missed_coupons if "missed_coupons" in said else None,
            call=self.call,
            calls=self._calls(),
            call_levels=one_each(self._call_levels(), count),
            barrier=barrier,
            strike=self.strike,
            credit_spread=self.credit_spread,
            accrues_from=0.0 if self.periods else start,
        )

    @classmethod
    def _levels(cls, stored: Stored) -> dict[str, float]:
        return wording.levels(stored)

    def _past_notices(self, spot: PerAsset, assets: int, with_fixings: bool) -> Iterator[str]:
        return note_rules.past_notices(self, spot, assets, with_fixings)

    def _notices(self, spot: PerAsset, assets: int) -> Iterator[str]:
        return note_rules.notices(self, spot, assets)
