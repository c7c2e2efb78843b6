"""An option: what it pays, and when it may be exercised."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import Field

from jddist.parsing.fields import Number, field, whole
from jddist.parsing.table import Fault
from jddist.parsing.words import one_of, plain
from jddist.scenario.limits import MAX_DATES, MAX_PRICE, MAX_RIGHTS, MAX_YEARS
from jddist.scenario.schedule import dates_or_rule
from jddist.scenario.terms.barrier import Barrier, too_many_watches
from jddist.scenario.terms.base import (
    FAR_OFF,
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
from jddist.scenario.terms.payoff import PAYOFFS, STOCK, Payoff, to_payoff
from jddist.scenario.terms.resolved import ResolvedBarrier, ResolvedOption
from jddist.scenario.times import SAME_TIME, days_notice, time_list, unmistakable
from jddist.scenario.values import PerAsset, per_asset, price
from jddist.scenario.wording import option as wording
from jddist.scenario.wording.stored import Stored
from jddist.scenario.wording.stored import listed as as_list

STOCK_FIELDS = ("payoff", "valuation_date", "day_count", "holidays")
"""All that a holding of shares has."""
_AMOUNT = Number(-MAX_PRICE, MAX_PRICE)
_to_date_list = dates_or_rule(MAX_DATES, "exercise date")
_to_payments = dates_or_rule(MAX_DATES, "payment")
_to_time_list = time_list(0, MAX_DATES + 1, "exercise date")


def _to_weights(value: Any) -> PerAsset:
    return per_asset(_AMOUNT)(unmistakable(value))


def _to_times(value: Any) -> tuple[float, ...]:
    times: list[float] = []
    for time in sorted(_to_time_list(value)):
        if not times or time - times[-1] > SAME_TIME:
            times.append(time if time > SAME_TIME else 0.0)
    if len(times) - (times[0] == 0) > MAX_DATES:
        raise ValueError(f"the list is past the limit of {MAX_DATES:,} exercise dates; shorten it")
    return tuple(times)


def _to_dates(value: Any) -> Any:
    """Read a rule, or one exercise date or several, and return those in order, each once."""
    return tuple(sorted(set(dates))) if isinstance(dates := _to_date_list(value), tuple) else dates


def _to_barrier(value: Any) -> Barrier:
    if isinstance(value, int | float):
        raise ValueError(
            'a level alone is no barrier; write { kind = "down-and-out", level = 80 }, for example'
        )
    return Barrier._of(value)


class Option(Terms):
    """An option with early exercise.

    Give a Bermudan's dates in one of three forms: `maturity` and `periods`, `exercise_times`, or
    `exercise_dates`. An American or a European option takes `maturity` alone.

    Parameters
    ----------
    payoff : str, Payoff or callable
        ``"put"`` or ``"call"``, alone or after ``min-``, ``max-``, ``basket-`` or ``geometric-``.
        ``"stock"`` is the asset itself, and has no strike or dates.
    strike : float
        In the spots' currency. Optional with a `Payoff`.
    weights : float or sequence of float, optional
        Per asset: factors in a basket, exponents in a geometric one. By default 1 / assets.
    maturity : float, optional
        In years. With `periods`, exercise is at ``j * maturity / periods`` for j = 0 .. periods.
    periods : int, optional
        The number of equal periods up to `maturity`.
    exercise_times : sequence of float, optional
        In years from today.
    valuation_date : datetime.date, optional
        Today's date, which any other date needs. It may be given to the scenario instead.
    exercise_dates : sequence of datetime.date, optional
        Those before `valuation_date` are past. The list may be a rule: a mapping of ``start``, ``end``,
        ``every``, ``calendar``, ``roll`` and ``lag``.
    day_count : {"ACT/365F", "ACT/360"}
        How dates become years.
    style : {"bermudan", "american", "european"}
        Exercise on the given dates, at any moment up to `maturity`, or at `maturity` only.
    rights : int
        The number of exercises, at most one a date. More than one makes a swing option.
    barrier : Barrier, optional
        A level that knocks the option out or in.
    expiry : datetime.date, optional
        The maturity as a date.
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
    payment_dates : sequence of datetime.date, optional
        When an exercise on each date is paid. By default at once.
    """

    _place = "[option]"
    _key = "option"
    _date_noun = "exercise date"
    _schedule = ("exercise_times", "exercise_dates")
    _unwritten = ("style", "rights")
    _settled = ("strike",)
    _per_asset = ("weights",)
    _nested = ("barrier",)
    _dated: ClassVar[Mapping[str, str]] = {"maturity": "expiry", "exercise_times": "exercise_dates"}

    payoff: Annotated[str | Payoff, field(to_payoff), Field(description=f"one of: {', '.join(PAYOFFS)}")]
    strike: Annotated[float, field(price(_AMOUNT, "the strike as a price"))] = 0.0
    weights: Annotated[PerAsset | None, field(_to_weights)] = None
    maturity: Maturity = None
    periods: Annotated[int | None, field(whole(1, MAX_DATES, "exercise dates"))] = None
    exercise_times: Annotated[tuple[float, ...] | None, field(_to_times)] = None
    valuation_date: Date = None
    exercise_dates: Annotated[tuple[dt.date, ...] | None, field(_to_dates)] = None
    day_count: DayCount = "ACT/365F"
    style: Annotated[str, field(one_of("bermudan", "american", "european"))] = "bermudan"
    rights: Annotated[int, field(whole(1, MAX_RIGHTS, "rights"))] = 1
    barrier: Annotated[Barrier | None, field(_to_barrier)] = None
    expiry: Date = None
    start_date: StartDate = None
    every: Every = None
    calendar: Calendars = None
    roll: Roll = None
    payment_lag: Lag = None
    holidays: OwnHolidays = None
    closed_days: ClosedDays = None
    payment_dates: Annotated[tuple[dt.date, ...] | None, field(_to_payments)] = None

    @property
    def times(self) -> tuple[float, ...]:
        """The exercise times in years, increasing. The first is 0 only if exercise today is allowed.

        An American option has only its maturity here.
        """
        if self.payoff == STOCK:
            return (0.0,)
        if self.exercise_dates:
            return tuple(time for time in map(self._day_counter.years, self.exercise_dates) if time >= 0)
        if self.exercise_times:
            return self.exercise_times
        ends = self._equal_periods()
        return (0.0, *ends) if self.periods and ends[-1] > 0 else ends[-1:]

    @property
    def dates(self) -> tuple[dt.date, ...] | None:
        """The calendar dates that match `times`, if the option was given by a list of dates."""
        if not (self.exercise_dates and self.valuation_date):
            return None
        return tuple(date for date in self.exercise_dates if date >= self.valuation_date)

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return (
            cls._settle_dates,
            cls._check_strike,
            cls._check_weights,
            cls._check_exercise,
            cls._check_span,
            cls._check_rights,
            cls._check_barrier,
            cls._check_payments,
        )

    def _checked(self, faults: list[Fault]) -> list[Fault]:
        if self.__dict__.get("payoff") != STOCK:
            return super()._checked(faults)
        # Some systems give every position a style, or a strike of 0.
        return faults + [
            (key, "a holding of stock has no such term; remove it, or give the payoff of an option")
            for key, value in self.__dict__.items()
            if key not in (*STOCK_FIELDS, "style") and value != type(self).model_fields[key].default
        ]

    def _check_strike(self) -> Iterator[Fault]:
        if isinstance(self.__dict__.get("payoff"), Payoff):
            return
        if self.strike == 0 and "strike" not in self.model_fields_set:
            yield "strike", "missing; give the strike price"
        elif self.strike < 0 and not str(self.payoff).startswith("basket"):
            yield "strike", f"{plain(self.strike)} is negative, which only a basket allows; give 0 or more"

    def _check_weights(self) -> Iterator[Fault]:
        if self.weights is None:
            return
        if isinstance(self.payoff, Payoff) or not self.payoff.startswith(("basket", "geometric")):
            yield (
                "weights",
                "only basket- and geometric- payoffs have weights; remove them, or change the payoff",
            )
        elif not (any(self.weights) if isinstance(self.weights, tuple) else self.weights):
            yield "weights", "all are 0; give at least one that is not"

    def _check_exercise(self) -> Iterator[Fault]:
        if self.style == "bermudan":
            remedy = "give maturity and periods, or exercise_times, or valuation_date and exercise_dates"
            if not self._has("periods") and (self._has("maturity") or self._has("expiry")):
                remedy += '; a maturity alone needs style = "american" or "european"'
            yield from self._check_form(remedy, "no exercise dates")
        elif listed := [key for key in ("periods", *self._schedule) if self._has(key)]:
            yield (
                listed[0],
                f'style = "{self.style}" takes a maturity or an expiry alone; remove {listed[0]}, '
                'or use style = "bermudan"',
            )
        else:
            yield from self._one_of("maturity", "expiry", "the maturity in years, or the expiry date")

    def _check_rights(self) -> Iterator[Fault]:
        if self.rights > 1 and self.style != "bermudan":
            yield (
                "rights",
                f'several rights are used one a date, and style = "{self.style}" has no list of dates; '
                "remove the style and give the exercise dates, or give one right",
            )

    def _check_barrier(self) -> Iterator[Fault]:
        if self.barrier is None:
            return
        if self.style == "american" and self.barrier.watch not in ("exercise", "continuous"):
            yield (
                "barrier.watch",
                'an American option\'s barrier is watched at every moment; set watch = "continuous", '
                "or remove the style and give exercise dates",
            )
        yield from too_many_watches("barrier.watch", self.barrier.watch, self._last_time())

    def _check_payments(self) -> Iterator[Fault]:
        if not (payments := self.payment_dates):
            return
        key = "payment_lag" if self._stated.given.get("payment_lag") else "payment_dates"
        dates = self.exercise_dates or (self.expiry,) * (self.style == "european" and self._has("expiry"))
        if self.style == "american":
            yield key, "an American option is paid when it is exercised; remove this, or give exercise dates"
        elif len(payments) != len(dates):
            yield (
                key,
                f"has length {len(payments)}, but there are {len(dates)} exercise dates; give one for each",
            )
        for number, (date, paid) in enumerate(zip(dates, payments, strict=False), 1):
            if date and not 0 <= (paid - date).days <= 365 * MAX_YEARS:
                yield (
                    key,
                    f"payment {number} ({paid}) is not on or soon after its exercise, {date}; correct it",
                )
                return

    @classmethod
    def _sentences(cls, stored: Stored) -> Iterator[str]:
        return wording.sentences(stored)

    @classmethod
    def _size(cls, stored: Stored) -> float:
        terms, count = stored.terms, stored.assets
        weights = terms.get("weights", 1 / count) if str(terms["payoff"]).startswith("basket") else 1.0
        pairs = zip(as_list(stored.model["spot"], count), as_list(weights, count), strict=True)
        return abs(terms.get("strike", 0.0)) or max(abs(spot * weight) for spot, weight in pairs)

    @property
    def _has_functions(self) -> bool:
        return isinstance(self.payoff, Payoff)

    def _features(self) -> list[str]:
        """Name what this option has beyond a plain Bermudan."""
        if self.payoff == STOCK:
            return []
        return (
            ["American exercise"] * (self.style == "american")
            + ["several rights"] * (self.rights > 1)
            + ["a payment lag"] * (self.payment_dates is not None)
            + ["a barrier"] * (self.barrier is not None)
        )

    def _resolved(self, past: Past) -> ResolvedOption:
        years, dated = self._day_counter.years, self.exercise_dates or (self.expiry and not self.periods)
        times = tuple(map(years, self.exercise_dates or ())) or self.times
        past = past if dated else replace(past, fixings=None)
        is_american, barrier = self.style == "american" and times[-1] > 0, None
        keyed = bool(self.start_date or self.payment_dates)
        if given := self.barrier:
            watch = "continuous" if self.style == "american" else given.watch
            barrier = ResolvedBarrier(
                levels=tuple(one_each(given.level, len(past.spot))),
                side=1 if given.kind.startswith("up") else -1,
                knocks_in=given.kind.endswith("in"),
                watch=watch_of(self, watch, times, past, counts_today=keyed or past.fixings is not None),
                touched=given.touched if "touched" in given.model_fields_set else None,
            )
        return ResolvedOption(
            past=past,
            start=None if self.start_date is None else years(self.start_date),
            schedule=times,
            payments=tuple(map(years, self.payment_dates or ())) or times,
            payoff="call" if self.payoff == STOCK else self.payoff,  # a share is a call with no strike
            strike=self.strike,
            weights=self.weights,
            style="american" if is_american else "bermudan",
            rights=max(1, min(self.rights, sum(time >= 0 for time in times))),
            barrier=barrier,
            settles_today=keyed,
        )

    def _is_european(self) -> bool:
        return self.style != "american" and sum(time > 0 for time in self.times) == 1

    def _notices(self, spot: PerAsset, assets: int) -> Iterator[str]:
        yield from days_notice("option.maturity", self.maturity)
        yield from days_notice("the last of option.exercise_times", max(self.exercise_times or [0.0]))
        if self.rights > 1 and self.rights > (dates := len(self.times)) > 0:
            yield f"only {dates} of the {self.rights} rights can be used, at one a date"
        if self.barrier and not self.barrier.touched:
            if "watch" not in self.barrier.model_fields_set and self._is_european():
                yield (
                    "the barrier has no watch, so it is looked at on expiry alone. For a barrier that holds "
                    'at every moment, give watch = "continuous" (252 for daily closes); watch = "maturity" '
                    "ends this notice"
                )
            levels, spots = one_each(self.barrier.level, assets), one_each(spot, assets)
            if any(0 < level <= 2 < today / FAR_OFF for today, level in zip(spots, levels, strict=True)):
                yield "option.barrier.level is read as a price, not as a fraction of the spot"

    def _past_notices(self, spot: PerAsset, assets: int, with_fixings: bool) -> Iterator[str]:
        barrier = self.barrier
        yield from self._ageing_notices(with_fixings or bool(barrier and barrier.touched))
        if barrier and not (barrier.touched or (with_fixings and self.start_date)):
            sign = 1 if barrier.kind.startswith("up") else -1
            pairs = zip(one_each(spot, assets), one_each(barrier.level, assets), strict=True)
            if any(sign * (today - level) >= 0 for today, level in pairs) and self._last_time() >= 0:
                yield "a spot is at or beyond the barrier; if it has been touched, set touched = true"
