"""The contract: what it pays, and when it may be exercised."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Annotated, Any

from pydantic import Field

from jddist.scenario.dates import to_date, to_dates
from jddist.scenario.fields import Number, PerAsset, each, field, function, per_asset, whole
from jddist.scenario.limits import MAX_DATES, MAX_PRICE, MAX_YEARS, MIN_YEARS
from jddist.scenario.model import Function
from jddist.scenario.numerals import is_percent, to_items
from jddist.scenario.table import Fault, Table
from jddist.scenario.words import one_of, plain, shown

PAYOFFS = tuple(
    prefix + side for prefix in ("", "min-", "max-", "basket-", "geometric-") for side in ("put", "call")
)
EXERCISE_FORMS = (("maturity", "periods"), ("exercise_times",), ("valuation_date", "exercise_dates"))
_DAYS_A_YEAR = {"ACT/365F": 365, "ACT/360": 360}
_IN_YEARS = " (years from today; for calendar dates use valuation_date and exercise_dates)"
_TIME = Number(0, MAX_YEARS, note=_IN_YEARS)
_AMOUNT = Number(-MAX_PRICE, MAX_PRICE)
_to_payoff_name = one_of(*PAYOFFS)


class Payoff(Table):
    """A payoff written in NumPy.

    Parameters
    ----------
    function : callable
        Maps prices (paths, assets) to what exercise pays (paths,).
    features : callable, optional
        Maps prices (paths, assets) to regression features (paths, k) that suit the payoff.
    """

    function: Function
    features: Annotated[Callable[..., Any] | None, field(function)] = None


def _to_payoff(value: Any) -> str | Payoff:
    if isinstance(value, Payoff | Mapping):
        return Payoff._of(value)
    return Payoff(function=value) if callable(value) else _to_payoff_name(value)


def _to_strike(value: Any) -> float:
    if is_percent(value) and _AMOUNT(value):
        raise ValueError(f"{shown(value)} would not be taken of the spot; give the strike as a price")
    return _AMOUNT(value)


def _unmistakable(value: Any) -> Any:
    """Refuse ``"0,1"`` where 0 and 1 are as likely as 0.1."""
    if isinstance(value, str) and (match := re.fullmatch(r"0,([1-9]\d?)", value.strip())):
        raise ValueError(f"{shown(value)} could be one number or a list; write 0.{match[1]} or 0|{match[1]}")
    return value


def _to_weights(value: Any) -> PerAsset:
    return per_asset(_AMOUNT)(_unmistakable(value))


def _to_times(value: Any) -> tuple[float, ...]:
    items = to_items(_unmistakable(value), MAX_DATES + 1, "exercise dates, today included")
    times: list[float] = []
    for time in sorted((_TIME(value),) if items is None else each(_TIME, items)):
        # 0.3 and 0.1 + 0.2 are one date.
        if not times or time - times[-1] > 1e-12:
            times.append(time if time > 1e-12 else 0.0)
    if len(times) - (times[0] == 0) > MAX_DATES:
        raise ValueError(f"the list is past the limit of {MAX_DATES:,} exercise dates; shorten it")
    return tuple(times)


class Option(Table):
    """A Bermudan option. Give its exercise dates in exactly one of the three forms.

    Parameters
    ----------
    payoff : str, Payoff or callable
        ``"put"`` or ``"call"``, alone or after ``min-``, ``max-``, ``basket-`` or ``geometric-``.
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
        Today's date, which `exercise_dates` needs.
    exercise_dates : sequence of datetime.date, optional
        Those before `valuation_date` are dropped.
    day_count : {"ACT/365F", "ACT/360"}
        How dates become years.
    """

    _place = "[option]"

    payoff: Annotated[str | Payoff, field(_to_payoff), Field(description=f"one of: {', '.join(PAYOFFS)}")]
    strike: Annotated[float, field(_to_strike)] = 0.0
    weights: Annotated[PerAsset | None, field(_to_weights)] = None
    maturity: Annotated[float | None, field(Number(MIN_YEARS, MAX_YEARS, note=_IN_YEARS))] = None
    periods: Annotated[int | None, field(whole(1, MAX_DATES, "exercise dates"))] = None
    exercise_times: Annotated[tuple[float, ...] | None, field(_to_times)] = None
    valuation_date: Annotated[dt.date | None, field(to_date)] = None
    exercise_dates: Annotated[tuple[dt.date, ...] | None, field(to_dates)] = None
    day_count: Annotated[str, field(one_of(*_DAYS_A_YEAR))] = "ACT/365F"

    @property
    def times(self) -> tuple[float, ...]:
        """The exercise times in years, increasing. The first is 0 only if exercise today is allowed."""
        if self.maturity and self.periods:
            return (*(j * self.maturity / self.periods for j in range(self.periods)), self.maturity)
        return self.exercise_times or tuple(map(self._years_to, self.dates or ()))

    @property
    def dates(self) -> tuple[dt.date, ...] | None:
        """The calendar dates that match `times`, if the option was given by dates."""
        if not (self.exercise_dates and self.valuation_date):
            return None
        return tuple(date for date in self.exercise_dates if date >= self.valuation_date)

    def _years_to(self, date: dt.date) -> float:
        return (date - (self.valuation_date or date)).days / _DAYS_A_YEAR[self.day_count]

    def _last_time(self) -> float:
        if self.exercise_dates:
            return self._years_to(self.exercise_dates[-1])
        return self.exercise_times[-1] if self.exercise_times else self.maturity or 0.0

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_strike, cls._check_weights, cls._check_form, cls._check_dates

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

    def _check_form(self) -> Iterator[Fault]:
        # A field that could not be read was given all the same.
        given = [[key for key in form if self.__dict__.get(key, True) is not None] for form in EXERCISE_FORMS]
        remedy = "give maturity and periods, or exercise_times, or valuation_date and exercise_dates"
        used = [keys[0] for keys in given if keys]
        if len(used) != 1:
            cause = f"{' and '.join(used)} are different forms of exercise" if used else "no exercise dates"
            yield "", f"{cause}; {remedy}"
            return
        for form, keys in zip(EXERCISE_FORMS, given, strict=True):
            for key in form if keys else ():
                if key not in keys:
                    yield key, f"missing, and {keys[0]} needs it; {remedy}"

    def _check_dates(self) -> Iterator[Fault]:
        if not (self.exercise_dates and self.valuation_date):
            return
        last = self.exercise_dates[-1]
        if last < self.valuation_date:
            yield (
                "exercise_dates",
                f"no exercise date is left: the last, {last}, is before the valuation date "
                f"{self.valuation_date}; remove the expired option, or correct the dates",
            )
        elif self._years_to(last) > MAX_YEARS:
            yield (
                "exercise_dates",
                f"{last} is over {MAX_YEARS:g} years after {self.valuation_date}; correct it",
            )

    def _notices(self) -> Iterator[str]:
        if self.exercise_dates and self.valuation_date and self.exercise_dates[0] < self.valuation_date:
            past = len(self.exercise_dates) - len(self.dates or ())
            yield f"dropped {past} past exercise date{'s' * (past > 1)}, before {self.valuation_date}"
