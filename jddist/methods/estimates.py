"""What every method answers with, and how that becomes an interval."""

from __future__ import annotations

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments
from jddist.numerics.simd import LANES

Record = dict[str, Any]
"""Something fitted, in the form that tasks and the store take: names and arrays."""

_DEFAULT_RTOL, _DEFAULT_ATOL = 1e-3, 1e-5
_DEFAULT_EFFORT = 100.0
# No sample within reach knows a price below this share of the contract's size to a share of itself.
_WORTHLESS = 1e-6
# Exercise today must win by this many standard errors for the other bound's error to count for nothing.
_CLEARLY = 6
_UNSEEN_SHARE = 0.25  # An unseen path would pay about this share of a standard deviation of the prices,
_FEW_PAYING = 10  # until this many paths have paid and speak for themselves.
_CALM = 0.01  # Prices that move less than this by maturity hold fewer surprises, and still ones none.


class Estimate(NamedTuple):
    value: float
    error: float


class Bounds(NamedTuple):
    """A method's answer, in the payoff's units and without exercise today.

    Attributes
    ----------
    effort : float
        The counted seconds that it took.
    step_error : float or None
        What a time step may add to either bound.
    figures : mapping
        More keys for the result, as they are.
    gross : float or None
        The mean size of the cash, where the price can be negative.
    """

    lower: Estimate
    upper: Estimate | None
    policy: Record
    sizes: dict[str, Any]
    effort: float = 0.0
    step_error: float | None = None
    notices: tuple[str, ...] = ()
    figures: Mapping[str, Any] = MappingProxyType({})
    gross: float | None = None

    @property
    def size(self) -> float:
        """What a relative tolerance is taken of."""
        return max(self.lower.value, 0) if self.gross is None else self.gross


class Demand(NamedTuple):
    """What a method expects to need: tasks, bytes for one task and in the store, and counted seconds.

    `unavoidable` are those that it spends even if `max_effort` is less, where that is worth a thought.
    """

    tasks: int
    memory: float
    disk: float
    effort: float
    unavoidable: float = 0.0


def z_score(problem: Problem) -> float:
    """The standard errors that the interval reaches beyond each bound."""
    return float(ndtri(0.5 + problem.scenario.run.confidence / 2))


def budget(problem: Problem) -> float:
    return problem.scenario.run.max_effort or _DEFAULT_EFFORT


def is_worthless(problem: Problem, price: float) -> bool:
    """Whether `rtol` alone was asked of a price too small for it. The default `atol` then stands in."""
    run, payoff = problem.scenario.run, problem.payoff
    return bool(run.rtol is not None and run.atol is None and price < _WORTHLESS * payoff.size / payoff.scale)


def tolerance(problem: Problem, price: float) -> float:
    """The width that is asked for, in the payoff's units."""
    run, payoff = problem.scenario.run, problem.payoff
    if (run.rtol is None and run.atol is None) or is_worthless(problem, price):
        return max(_DEFAULT_ATOL * payoff.size / payoff.scale, _DEFAULT_RTOL * price)
    return max((run.atol or 0) / payoff.scale, (run.rtol or 0) * price)


def with_today(problem: Problem, bound: Estimate) -> Estimate:
    """Let the holder exercise today. Where that is clearly better, nothing is left to chance."""
    today = problem.today
    if today is None or bound.value >= today:
        return bound
    return Estimate(today, max(0.0, bound.error - (today - bound.value) / _CLEARLY))


def width(problem: Problem, lower: Estimate, upper: Estimate, step_error: float | None = None) -> float:
    lower, upper = with_today(problem, lower), with_today(problem, upper)
    other_lower, other_upper = (error / problem.payoff.scale for error in problem.comparison.errors)
    noise = math.hypot(lower.error, other_upper) + math.hypot(upper.error, other_lower)
    return upper.value - lower.value + z_score(problem) * noise + 2 * (step_error or 0)


def unseen(problem: Problem, paths: float, paying: float) -> float:
    """A floor for a standard error: what one more paying path might add, while few have paid.

    Without it, a sample in which no path ends in the money would claim to be exact. So would a note
    whose inner points all miss its barrier, and there the floor is what one more point might lose.
    """
    move = math.sqrt(np.diag(problem.process.proxy.total).max() * problem.times[-1])
    one_path = _UNSEEN_SHARE * min(move, 1) * problem.payoff.size / problem.payoff.scale / paths
    one_point = (
        max(problem.contract.principal, not problem.contract.payoff) * min(move / _CALM, 1) / (LANES * paths)
    )
    return max(one_path / (1 + (paying / _FEW_PAYING) ** 2), one_point)


def mean_of(problem: Problem, moments: Moments) -> Estimate:
    """The mean of per-path samples whose last quantity says whether the path was ever in the money."""
    paths = moments.samples[0]
    floor = unseen(problem, paths, paths * moments.mean[-1])
    return Estimate(float(moments.mean[0]), math.hypot(moments.cautious_error[0], floor))
