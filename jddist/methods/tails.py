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


def guarded(problem: Problem, found: Bounds, has_tolerance: bool) -> Bounds:
    """Replace an upper bound that cannot be trusted by one that needs no simulation.

    Missing the rare paths only lowers a lower bound, but it would make an upper bound wrong.
    """
    model, payoff = problem.dynamics, problem.payoff
    if found.upper is None or not (isinstance(model, Levy) and isinstance(payoff, Struck)):
        return found
    fixed, factors, powers = payoff.ceiling()
    years = problem.times[-1]
    if not len(factors) or (
        (years * model.entropy(powers)).max() <= _HEAVIEST
        and np.isfinite(model.cumulant(_ORDER * powers)).all()
    ):
        return found
    growth = np.minimum(np.outer(model.cumulant(powers), problem.times[1:]), 600)
    # A discounted product of powers is a martingale times a trend, so its best stopping time is fixed.
    ceiling = fixed * problem.discounts[1:].max() + factors @ (np.exp(growth) * problem.discounts[1:]).max(1)
    logger.warning(
        "%s: the payoff has no ceiling, and most of its value lies on paths too rare to sample. The upper "
        "bound is the value of what the option delivers, which is safe but wide.",
        problem.scenario.name,
    )
    lower, upper = found.lower._replace(value=min(found.lower.value, ceiling)), Estimate(float(ceiling), 0.0)
    met = not has_tolerance or width(problem, lower, upper) <= tolerance(problem, lower.value)
    return found._replace(lower=lower, upper=upper, converged=bool(met))
