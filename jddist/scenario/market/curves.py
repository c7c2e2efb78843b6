"""Term structures of rates, yields and volatilities."""

from __future__ import annotations

import datetime as dt
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

from jddist.parsing.fields import Number, each, field
from jddist.parsing.labels import labelled
from jddist.parsing.numerals import as_percent, inline, is_percent, to_items, to_number
from jddist.parsing.table import Fault, Faults, Table, under
from jddist.parsing.words import folded, is_sheet, plain
from jddist.scenario.limits import MAX_KNOTS, MAX_YEARS
from jddist.scenario.market import sheets
from jddist.scenario.market.knots import Frozen, ResolvedCurve
from jddist.scenario.times import DayCounter, date_list, moment, out_of_order, time_list
from jddist.scenario.values import per_asset

FROM_QUOTES = "quotes"
"""In a list of volatilities, the entry of an asset that has quotes."""

_DISCOUNT = Number(0, 1e6, strict=True, doubt=20, sure=200, note=", as a discount factor is positive")
# A total variance may fall by this share of itself, which is the rounding of a flat stretch.
_ROUNDING = 1e-12


class _Percentages(tuple[float, ...]):
    """Values of which those from 100% up were written with a percent sign, and so are meant."""


def _knots(parser: Callable[[Any], float], value: Any) -> tuple[float, ...]:
    return each(parser, to_items(value, MAX_KNOTS, "knots") or [value], "knot")


def _to_values(value: Any) -> tuple[float, ...]:
    values = _knots(to_number, value)
    items = to_items(value, MAX_KNOTS, "knots") or [value]
    large = [item for item, number in zip(items, values, strict=True) if abs(number) >= 1]
    return _Percentages(values) if large and all(map(is_percent, large)) else values


class Curve(Table):
    """A rate, a yield or a volatility that depends on the term. Give times or dates, and values or discounts.

    Each value runs from today to its knot, as it is quoted. The integral (of the variance, for a
    volatility) is linear between knots, and the last forward runs on.

    Parameters
    ----------
    times : sequence of float, optional
        The knots, in years from today and in increasing order.
    values : sequence of float, optional
        Zero rates or zero yields, continuously compounded, or term volatilities.
    dates : sequence of datetime.date, optional
        The knots as dates, in a scenario with a valuation date.
    discounts : sequence of float, optional
        Discount factors, for a rate or a yield.
    """

    _dated: ClassVar[Mapping[str, str]] = {"times": "dates"}

    times: Annotated[tuple[float, ...] | None, field(time_list(0, MAX_KNOTS, "knot"))] = None
    values: Annotated[tuple[float, ...] | None, field(_to_values)] = None
    dates: Annotated[tuple[dt.date, ...] | None, field(date_list(MAX_KNOTS, "knot"))] = None
    discounts: Annotated[tuple[float, ...] | None, field(lambda value: _knots(_DISCOUNT, value))] = None

    @classmethod
    def _checks(cls) -> Iterable[Callable[[Any], Iterator[Fault]]]:
        return cls._check_form, cls._check_knots

    def _check_form(self) -> Iterator[Fault]:
        yield from self._one_of("times", "dates", "the knots as times in years, or as dates")
        yield from self._one_of("values", "discounts", "values or discounts, one for each knot")

    def _check_knots(self) -> Iterator[Fault]:
        across, knots = ("times", self.times) if self.times else ("dates", self.dates)
        yield from out_of_order(across, knots, "knot")
        key, figures = ("values", self.values) if self.values else ("discounts", self.discounts)
        if knots and figures and len(knots) != len(figures):
            yield (
                key,
                f"has length {len(figures)}, but {across} has length {len(knots)}; give one for each knot",
            )

    def _given(self) -> dict[str, Any]:
        given = super()._given()
        if isinstance(self.values, _Percentages):
            given["values"] = tuple(as_percent(value) if abs(value) >= 1 else value for value in self.values)
        if self.discounts:
            given["discounts"] = _DISCOUNT.written(self.discounts)
        return given

    def _knot(self, index: int) -> str:
        return f"knot {index + 1} ({moment((self.times or self.dates or ())[index])})"

    def _years(self, day_counter: DayCounter) -> tuple[float, ...]:
        return self.times or tuple(map(day_counter.years, self.dates or ()))

    def _in_years(self, day_counter: DayCounter) -> ResolvedCurve:
        """Return the curve by times and values, without a knot of today, which says nothing."""
        if self.times and self.values and self.times[0] > 0:
            return ResolvedCurve(self.times, self.values)
        knots = zip(self._years(day_counter), self.values or self.discounts or (), strict=True)
        times, values = zip(*((time, figure) for time, figure in knots if time > 0), strict=True)
        if self.discounts:
            values = tuple(0.0 - math.log(factor) / time for time, factor in zip(times, values, strict=True))
        return ResolvedCurve(times, values)


def check_span(
    key: str, times: tuple[float, ...], knot: Callable[[int], str], day_counter: DayCounter
) -> Iterator[Fault]:
    """Check that knots at these times lie ahead, and not too far; `knot` names one by its index."""
    if times[0] < 0:
        yield key, f"{knot(0)} is before the valuation date {day_counter.today}; remove it"
    elif times[-1] == 0:
        yield key, "no knot lies after today; add one, or give a plain number"
    elif times[-1] > MAX_YEARS:
        yield key, f"{knot(len(times) - 1)} is over {MAX_YEARS:g} years away; correct it"


Term = float | Curve
TermPerAsset = float | Curve | tuple[float | Curve, ...]


def _is_curve(value: Any) -> bool:
    """Tell a curve's table from a dict of values by asset."""
    if isinstance(value, Mapping):
        return not value or any(folded(str(key)) in Curve.model_fields for key in value)
    return isinstance(value, Curve)


@dataclass(frozen=True, eq=False)
class Quoted:
    """What a field quotes, as a number or a curve.

    Attributes
    ----------
    number : Number
        The parser of each value.
    doubtful : float
        From this size up, a value gets the notice that it may be in per cent.
    is_volatility : bool
        Whether it is the variance that adds up over time.
    """

    number: Number
    doubtful: float
    is_volatility: bool = False

    def one(self, value: Any) -> Term:
        """Read a number or a curve."""
        if is_sheet(value):
            table = sheets.read("curve", value)
            try:
                return self.one(table)
            except ValueError as error:
                raise Faults([("", f"{os.fspath(value)}: {text}") for _, text in under("", error)]) from None
        if not isinstance(value := inline(value), Curve | Mapping):
            return self.number(value)
        try:
            curve = Curve._of(value)
        except Faults as error:
            raise Faults(error.faults) from None  # no later check can use a curve that is partly read
        if curve.discounts and self.is_volatility:
            raise Faults([("discounts", "a volatility has no discount factors; give values")])
        try:
            each(self.number, curve._given().get("values", ()), "knot")
        except ValueError as error:
            raise Faults(under("values", error)) from None
        if curve.times and (faults := list(self.check(curve, DayCounter()))):
            raise Faults(faults)
        return curve

    def per_asset(self, value: Any, read_list: Callable[[Any], Any] | None = None) -> TermPerAsset:
        """Read a number or a curve for all assets, or a list with one for each, by `read_list` if given."""
        if is_sheet(value) or _is_curve(value := inline(value)):
            return self.one(value)
        if any(isinstance(label, float | dt.date) for label in getattr(labelled(value), "labels", ())):
            raise ValueError(
                "its labels are times, not assets; give a Curve with times (or dates) and values"
            )
        return (read_list or per_asset(self.one))(value)

    def check(self, curve: Curve, day_counter: DayCounter) -> Iterator[Fault]:
        """Check what depends on the knots' distance from today."""
        times = curve._years(day_counter)
        if faults := list(check_span("times" if curve.times else "dates", times, curve._knot, day_counter)):
            yield from faults
        elif curve.discounts:
            yield from self._check_discounts(curve, times, curve.discounts)
        elif self.is_volatility:
            yield from self._check_variance(curve, times, curve.values or ())

    def _check_discounts(
        self, curve: Curve, times: tuple[float, ...], discounts: tuple[float, ...]
    ) -> Iterator[Fault]:
        for index, (time, factor) in enumerate(zip(times, discounts, strict=True)):
            if abs(math.log(factor)) > self.number.high * time:
                cause = (
                    f"means a rate of {-math.log(factor) / time:.0%}" if time else "is today's, so must be 1"
                )
                yield "discounts", f"{plain(factor)} at {curve._knot(index)} {cause}; correct it"
                return

    def _check_variance(
        self, curve: Curve, times: tuple[float, ...], values: tuple[float, ...]
    ) -> Iterator[Fault]:
        totals = [time * value**2 for time, value in zip(times, values, strict=True)]
        for index in range(1, len(totals)):
            if totals[index] < totals[index - 1] * (1 - _ROUNDING):
                least = math.ceil(1e4 * math.sqrt(totals[index - 1] / times[index])) / 1e4
                yield (
                    "values",
                    f"the total variance (volatility squared times years) falls from {totals[index - 1]:.4g} "
                    f"at {curve._knot(index - 1)} to {totals[index]:.4g} at {curve._knot(index)}; give at "
                    f"least {least:g} at the later knot, or lower the earlier one",
                )
                return

    def notices(self, key: str, value: Any) -> Iterator[str]:
        """Yield a notice if a value that can be meant is more likely in per cent."""
        largest = max(figures(value), key=abs, default=0.0)
        # From the parser's own doubt up, the value was written with a percent sign.
        if self.doubtful <= abs(largest) < self.number.doubt:
            yield (
                f"{key} of {plain(largest)} is read as {as_percent(largest)} a year; "
                f'if it is in per cent, write "{plain(largest)}%"'
            )


def figures(value: Any) -> Iterable[float]:
    """Return every number of a field, with those of its curves. A surface has none that is quoted."""
    if isinstance(value, tuple):
        return [figure for item in value for figure in figures(item)]
    if isinstance(value, Curve | ResolvedCurve):
        return value.values or ()
    return () if value is None or isinstance(value, Table | Frozen | str) else (value,)


def curves(key: str, value: Any) -> list[tuple[str, Curve]]:
    """Return a field's curves with their dotted keys."""
    if isinstance(value, tuple):
        return [(f"{key}.{index}", item) for index, item in enumerate(value) if isinstance(item, Curve)]
    return [(key, value)] if isinstance(value, Curve) else []


def in_years(value: Any, day_counter: DayCounter) -> Any:
    """Return a field's value with each of its curves and surfaces by times."""
    if isinstance(value, tuple) and any(isinstance(item, Table) for item in value):
        return tuple(in_years(item, day_counter) for item in value)
    return value._in_years(day_counter) if hasattr(value, "_in_years") else value


YIELD = Quoted(Number(-10, 10, doubt=1), doubtful=0.25)
VOLATILITY = Quoted(Number(0, 100, doubt=5), doubtful=3, is_volatility=True)
