"""Payoffs without a ceiling, on prices whose tails are too heavy for a sample to show."""

from __future__ import annotations

import logging

import numpy as np

from jddist.methods.common import Bounds, Estimate
from jddist.methods.one_step.planner import tolerance, width
from jddist.numerics.levy import Levy
from jddist.numerics.payoffs import Struck
from jddist.numerics.problem import Problem

logger = logging.getLogger("jddist")

# The paths that carry a price's mean have a probability of about exp(-entropy). At 4, one path in 400
# carries half of a lognormal mean.
_HEAVIEST = 4.0
_ORDER = 1.75  # Without a moment of this order, a visible part of the mean lies beyond what is simulated.


def _ceiling(problem: Problem) -> float | None:
    """An upper bound that needs no simulation, if a simulated one cannot be trusted."""
    model, payoff = problem.dynamics, problem.payoff
    if not (problem.dates and isinstance(model, Levy) and isinstance(payoff, Struck)):
        return None
    fixed, factors, powers = payoff.ceiling()
    if not len(factors):
        return None
    entropy = problem.times[-1] * model.entropy(powers).max()
    if entropy <= _HEAVIEST and np.isfinite(model.cumulant(_ORDER * powers)).all():
        return None
    growth = np.minimum(np.outer(model.cumulant(powers), problem.times[1:]), 600)
    # A discounted product of powers is a martingale times a trend, so its best stopping time is fixed.
    discounts = problem.discounts[1:]
    return float(fixed * discounts.max() + factors @ (np.exp(growth) * discounts).max(1))


def warn(problem: Problem) -> None:
    """Say so if the run asks for an upper bound that `guarded` will replace."""
    if problem.scenario.run.method != ("longstaff-schwartz",) and _ceiling(problem) is not None:
        logger.warning(
            "%s: the payoff has no ceiling, and much of its value lies on paths too rare to sample. "
            "The upper bound is the value of what the option delivers, which is safe but wide.",
            problem.scenario.name,
        )


def guarded(problem: Problem, found: Bounds, has_tolerance: bool) -> Bounds:
    """Missing the rare paths only lowers a lower bound, but it would make an upper bound wrong."""
    if found.upper is None or (ceiling := _ceiling(problem)) is None:
        return found
    lower, upper = found.lower._replace(value=min(found.lower.value, ceiling)), Estimate(ceiling, 0.0)
    met = not has_tolerance or width(problem, lower, upper) <= tolerance(problem, lower.value)
    return found._replace(lower=lower, upper=upper, converged=bool(met))
