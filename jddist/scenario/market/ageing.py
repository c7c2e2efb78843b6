"""A market some time later, with prices unchanged. Forward rates and volatilities stay at their dates."""

from __future__ import annotations

from typing import Any

from jddist.errors import InputError
from jddist.scenario.market.equation import Equation
from jddist.scenario.market.knots import ResolvedCurve, ResolvedSurface
from jddist.scenario.market.resolved import ResolvedModel

_HAIR = 1e-9  # A knot or a dividend this many years after the new today falls on it.


def aged(model: ResolvedModel | Equation, years: float) -> ResolvedModel:
    """Return a model in years as it is so many `years` later. The dividends until then are gone."""
    if not isinstance(model, ResolvedModel):
        raise InputError("days cannot pass for an Equation, whose functions count time from today")
    to_come = (paid for paid in model.discrete_dividends if paid.time > years + _HAIR)
    return model._with(
        rate=_aged(model.rate, years, 1),
        dividend=_aged(model.dividend, years, 1),
        volatility=_aged(model.volatility, years, 2),
        quanto=model.quanto and model.quanto._with(rate=_aged(model.quanto.rate, years, 1)),
        discrete_dividends=tuple(paid._with(time=paid.time - years) for paid in to_come),
    )


def _aged(term: Any, years: float, power: int) -> Any:
    """It is the values to this `power` that add up over time."""
    if isinstance(term, tuple):
        return tuple(_aged(own, years, power) for own in term)
    if not isinstance(term, ResolvedCurve | ResolvedSurface):
        return term
    times = term.times
    first = min(sum(time <= years + _HAIR for time in times), len(times) - 1)
    later = tuple(time - years if time > years + _HAIR else 1.0 for time in times[first:])
    if isinstance(term, ResolvedSurface):
        return term._with(times=later, prices=term.prices[first:], local=term.local[first:])
    knots = (0.0, *times)
    totals = (0.0, *(time * value**power for time, value in zip(times, term.values, strict=True)))
    forward = (totals[first + 1] - totals[first]) / (knots[first + 1] - knots[first])
    means = [
        (total - totals[first + 1] + forward * later[0]) / time
        for total, time in zip(totals[first + 1 :], later, strict=True)
    ]
    return term._with(
        times=later, values=tuple(mean if power == 1 else max(mean, 0) ** 0.5 for mean in means)
    )
