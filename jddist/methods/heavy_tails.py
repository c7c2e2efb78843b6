"""Payoffs without a ceiling, on prices whose tails are too heavy for a plain sample to show.

The one-step method samples those tails, under `numeraire`. Where it cannot, and for the other methods,
the upper bound is the value of what the option delivers: missing rare paths only lowers a lower bound, but
it would make an upper bound wrong.
"""

from __future__ import annotations

import numpy as np

from jddist.errors import InputError
from jddist.methods.estimates import Bounds, Estimate, z_score
from jddist.methods.problem import Problem
from jddist.processes.tails import LIGHT, Limit, Numeraire

_PLAIN = Limit(4.0, 1.75)  # Beyond, one path in 400 carries half the mean, or a part of it is never drawn.
_UNTILTED = Limit(3.0, 2.25)  # for a model with no numeraire, whose narrow intervals need a finite variance
_TILTED = Limit(25.0, 1.02)  # Beyond, tilted prices leave the range of a float32.

_NOTICE = (
    "the payoff has no ceiling, and much of its value lies on paths too rare to sample; the upper bound is "
    "the value of what the option delivers, which is safe but wide"
)
_REFUSAL = (
    "the cash has no ceiling, and much of its value lies on paths too rare to sample, so no interval is "
    "honest. Cap the cash with min(), or check the volatility and the jumps."
)


def _within(problem: Problem, limit: Limit) -> bool:
    ceiling, tails = problem.payoff.ceiling(), problem.process.tails()
    if not (problem.dates and ceiling and tails and len(ceiling.factors)) or problem.payoff.bounded:
        return True
    return tails.within(ceiling.powers, 0, float(problem.times[-1]), limit)


def numeraire(problem: Problem) -> Numeraire | None:
    """The measure under which half of the one-step method's paths and points are drawn, if they need one."""
    ceiling, tails = problem.payoff.ceiling(), problem.process.tails()
    if not (ceiling and tails) or _within(problem, LIGHT) or not _within(problem, _TILTED):
        return None
    return tails.numeraire(ceiling.powers)


def _delivered(problem: Problem) -> float:
    """An upper bound that needs no simulation.

    A discounted product of powers is a martingale times a trend, so its best stopping time is fixed.
    """
    ceiling, tails, times = problem.payoff.ceiling(), problem.process.tails(), problem.times[1:]
    assert ceiling and tails
    if problem.contract.anytime:
        times = np.union1d(problem.times, problem.process.curves.knots()).clip(max=times[-1])
    growth = np.array([tails.log_means(ceiling.powers, 0, time) for time in times]) + tails.lift(
        ceiling.powers
    )
    discounts = problem.discount(times)
    terms = (np.exp(np.minimum(growth, 600)) * discounts[:, None]).max(0)
    return float(ceiling.fixed * discounts.max() + ceiling.factors @ terms) * problem.contract.rights


def _plain_limit(problem: Problem) -> Limit:
    tails = problem.process.tails()
    return _PLAIN if tails and tails.exact else _UNTILTED


def refuse_unbounded(problem: Problem) -> None:
    """Refuse a contract whose tails cannot be sampled, and that has no safe bound to fall back on."""
    ceiling = problem.payoff.ceiling()
    unknown = ceiling is not None and np.isinf(ceiling.factors).any()
    if unknown and not (_within(problem, _plain_limit(problem)) or problem.once(numeraire)):
        raise InputError(_REFUSAL)


def guarded(problem: Problem, found: Bounds, tilted: bool) -> Bounds:
    """Replace an upper bound that cannot be trusted, or is worse. `tilted` says if tails were sampled."""
    if found.upper is None or _within(problem, _plain_limit(problem)):
        return found
    ceiling = _delivered(problem)
    if problem.contract.acts_today and problem.today is None:
        ceiling += float(problem.payoff(problem.process.start(1))[0])
    can_tilt = problem.once(numeraire) is not None
    sampled = tilted and can_tilt
    if sampled and found.upper.value + z_score(problem) * found.upper.error < ceiling:
        return found
    return found._replace(
        lower=found.lower._replace(value=min(found.lower.value, ceiling)),
        upper=Estimate(ceiling, 0.0),
        notices=found.notices + (() if sampled else (_NOTICE + "; use one-step" * can_tilt,)),
    )
