"""The moved markets behind each sensitivity, and the weights that turn their prices into it."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jddist.errors import InputError
from jddist.methods.problem import Problem
from jddist.risks.markets import Mover, fitted_values
from jddist.scenario import Scenario
from jddist.scenario.market.parameters import Parameter

MEASURES = {
    "volatility": ("vega", 0.01),
    "skew": ("skew", 0.01),
    "correlation": ("correlation", 0.01),
    "rate": ("rate", 1e-4),
    "dividend": ("dividend", 1e-4),
    "cash_dividend": ("cash_dividend", 0.01),
    "jump_intensity": ("jump_intensity", 0.01),
    "fx_correlation": ("fx_correlation", 0.01),
    "credit_spread": ("credit_spread", 1e-4),
}
"""For each kind of parameter: the name of its rows, and the desk's step in which they are given."""

_SHARE = 0.04  # of a parameter's scale. A shorter bump is noisier at a barrier, and a longer one is biased.
_ROOM = 6  # bumps must fit between the market and the nearest impossible one, where the price has a kink
_HALVINGS = 6  # Float32 would blur a shorter bump.
_LEAST_VOLATILITY = 0.05  # as a scale, for an asset that has next to none
_LEAST_GAP = 0.1  # of a quoted maturity. Nearer neighbours do not shorten its bump further.
_SHORTER = (1, 1 / 3, 1 / 9)  # times the usual bump, until a fit to quotes follows it smoothly
_FARTHEST = 0.16  # of themselves, by which a fit's values may move in a bump, as a rule
_CROOKED = 0.1  # of their move, by which they may leave a straight line
_SMALL_VALUE, _UNMOVED = 0.02, 1e-4  # A smaller value counts as this large, and a smaller share as no move.
_LENGTHS_AN_OCTAVE = 2  # which changes no bump by more than a fifth
_KEPT_ASSETS = 32  # With more, the moved markets would fill a worker's memory.


@dataclass(frozen=True)
class BumpedMarket:
    """A moved market, known by its `moves`. With none, it is today's."""

    moves: Hashable = None
    scenario: Scenario | None = field(default=None, compare=False)

    @classmethod
    def after(
        cls, mover: Mover, moves: Mapping[Parameter, float], refitted: bool = True, linear: bool = False
    ) -> BumpedMarket:
        return cls((*moves.items(), refitted, linear), mover.moved(moves, refitted, linear))

    def of(self, problem: Problem) -> Problem:
        """Today's `problem` in this market."""
        return problem.once(_moved, self) if problem.assets <= _KEPT_ASSETS else _moved(problem, self)


TODAY = BumpedMarket()


def _moved(problem: Problem, market: BumpedMarket) -> Problem:
    return problem if market.scenario is None else problem.moved(market.scenario)


class Bump(NamedTuple):
    """A finite difference along one parameter.

    Attributes
    ----------
    moves : tuple of float
        The parameter's two.
    slope, bend : tuple of float
        Weights on the prices in the `markets`, per desk's step: for the slope, and for how much that
        changes over the first move. A central difference does not measure the second.
    is_crooked : bool
        Whether the fit to the quotes follows even this short a move erratically.
    """

    parameter: Parameter
    moves: tuple[float, float]
    markets: tuple[BumpedMarket, ...]
    slope: tuple[float, ...]
    bend: tuple[float, ...]
    is_crooked: bool = False


def scale_of(problem: Problem, parameter: Parameter) -> float:
    """About how far a parameter must move to change the law of the prices altogether."""
    variances, years = np.diag(problem.process.proxy.total), float(problem.times[-1])
    variance = variances.min() if parameter.asset is None else variances[parameter.asset]
    volatility = max(float(variance) ** 0.5, _LEAST_VOLATILITY)
    drift = min(volatility * years**0.5, 1) / years
    return {
        "volatility": volatility,
        "skew": volatility / max(20 * volatility * years**0.5, 1),  # two deviations, in steps of 10%
        "rate": drift,
        "dividend": drift,
        "credit_spread": 1 / years,
        "cash_dividend": 2.0,
        "fx_correlation": 2.0,
        "jump_intensity": max(2 / years, 1),
    }.get(parameter.kind, 1.0)


def bump_of(problem: Problem, mover: Mover, parameter: Parameter) -> Bump:
    """A central difference where the market can move both ways, and else a one-sided one of second order."""
    for low, high in _moves(_usual_length(problem, mover, parameter)):
        with suppress(InputError):
            for move in (low, high) if not mover.is_quoted(parameter) else ():
                mover.moved({parameter: _ROOM * move}, refitted=False)
            for factor in _SHORTER:
                bump = _difference(mover, parameter, factor * low, factor * high)
                if not (mover.maturities and low == -high and _is_far(mover, bump.markets)):
                    return bump
            return bump._replace(is_crooked=True)
    raise InputError("the market is impossible on both sides of today's value")


def lengthened(mover: Mover, bump: Bump, factor: float) -> Bump:
    """The bump with moves up to `_ROOM` times as long, if the market can take them."""
    try:
        return _difference(mover, bump.parameter, *(factor * move for move in bump.moves))
    except InputError:
        return bump


def _difference(mover: Mover, parameter: Parameter, low: float, high: float) -> Bump:
    """`high` is minus `low`, or twice it."""
    step = MEASURES[parameter.kind][1]
    markets = tuple(BumpedMarket.after(mover, {parameter: move}, linear=True) for move in (low, high))
    if low == -high:
        return Bump(parameter, (low, high), markets, (-step / (2 * high), step / (2 * high)), (0, 0))
    slope, bend = (np.array([[-1.5, 2, -0.5], [1, -2, 1]]) * step / low).tolist()
    return Bump(parameter, (low, high), (TODAY, *markets), tuple(slope), tuple(bend))


def _is_far(mover: Mover, markets: Sequence[BumpedMarket]) -> bool:
    """Whether fitting again has moved the model too far or too crookedly for a finite difference."""
    today, low, high = map(
        fitted_values, (mover.plain, *(market.scenario or mover.plain for market in markets))
    )
    if not len(today) == len(low) == len(high):  # A number for all assets has become one for each.
        today = (low + high) / 2
    sizes = np.maximum(np.abs(today), _SMALL_VALUE)
    moves, bends = np.abs(high - low) / (2 * sizes), np.abs(high + low - 2 * today) / (2 * sizes)
    if not (moved := moves > _UNMOVED).any():
        return False
    return bool(moves @ moves > _FARTHEST * moves.sum() or bends[moved].sum() > _CROOKED * moves.sum())


def _moves(usual: float) -> Iterator[tuple[float, float]]:
    lengths = [usual / 2**k for k in range(_HALVINGS + 1)]
    yield from ((-length, length) for length in lengths)
    yield from ((sign * length / 2, sign * length) for length in lengths for sign in (1, -1))


def _usual_length(problem: Problem, mover: Mover, parameter: Parameter) -> float:
    """One maturity's quotes move the volatility between it and a near neighbour many times as far."""
    length, time = _SHARE * scale_of(problem, parameter), parameter.bucket
    if time is not None and parameter.asset is not None and mover.is_quoted(parameter):
        gap = min(abs(other - time) for other in (0, *mover.maturities[parameter.asset]) if other != time)
        length *= max(gap / time, _LEAST_GAP)
    return common_length(length) if mover.maturities else length


def common_length(length: float) -> float:
    """The nearest of a few lengths, so that trades on one asset can share the fits to its moved markets."""
    return 2 ** (round(_LENGTHS_AN_OCTAVE * math.log2(length)) / _LENGTHS_AN_OCTAVE)
