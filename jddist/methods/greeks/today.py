"""The Greeks of exercising today, and what to say where that is about as good as waiting."""

from __future__ import annotations

import numpy as np

from jddist.methods.estimates import Bounds, z_score
from jddist.methods.greeks.figures import Figure, Figures
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem

_STEP = 1e-4  # of a price
_ROUNDING = 1e-14  # A second difference below this is rounding,
_KINK = 1e-3  # and one above this share of the first is a kink.
# Dates that stand in for every moment blur the boundary, from this many times what gamma earns in a period
# below the payoff to this many above it: about two of a period's standard deviations either way.
_BLURRED = (10, 4)
_CLOSE_CALL = 1e-4  # of the value, within which the value functions cannot tell whether to use a right today

KINKED = (
    "the payoff has a kink at today's prices: delta is the mean of its two sides, and gamma leaves it out"
)
UNDECIDED = (
    "the Greeks jump at the exercise boundary, and today's prices are too near it to tell the side; "
    "their standard errors allow for either, and a tighter rtol may settle it"
)


def of_payoff(problem: Problem, sizes: dict[str, int]) -> tuple[Figures, list[str]]:
    """Each Greek, with this many entries, of what exercise pays today."""
    figures = {greek: Figure(np.zeros(size), np.zeros(size)) for greek, size in sizes.items()}
    if not problem.contract.acts_today:
        return figures, []
    spot, h, n = problem.process.spot[:, None], _STEP * problem.process.scales, problem.assets
    moves = np.diag(h)
    values = np.array([problem.pays_today(spot + k * moves) for k in range(-2, 3)])
    curvatures = np.diff(values, 2, axis=0)
    kinked = np.abs(curvatures[1]) > np.maximum(
        _KINK * np.abs(values[3] - values[1]), 4 * np.abs(_least(curvatures))
    )
    kinked &= np.abs(curvatures[1]) > _ROUNDING
    figures["delta"] = Figure((values[3] - values[1]) / (2 * h), kinked * np.abs(curvatures[1]) / (2 * h))
    figures["gamma"].value[:] = _least(curvatures) / h**2
    if "rho" in figures and problem.contract.pays_later:
        figures["rho"].value[:] = -problem.contract.today_paid_at * values[2, 0]
    if sizes.get("cross_gamma"):
        i, j = np.triu_indices(n, 1)
        corners = [
            a
            * b
            * (
                problem.pays_today(spot + a * moves[:, i] + b * moves[:, j])
                - values[2 + a, i]
                - values[2 + b, j]
                + values[2, 0]
            )
            for a in (1, -1)
            for b in (1, -1)
        ]
        figures["cross_gamma"].value[:] = _least(np.array(corners)) / (h[i] * h[j])
    return figures, [KINKED] * bool(kinked.any())


def _least(curvatures: np.ndarray) -> np.ndarray:
    """The second difference on the smoothest side."""
    least = np.take_along_axis(curvatures, np.abs(curvatures).argmin(0)[None], 0)[0]
    return np.where(np.abs(least) > _ROUNDING, least, 0)


def surely_exercised(problem: Problem, bounds: Bounds) -> bool:
    """An American option is never sure, as its dates only stand in."""
    if not (problem.today and bounds.upper) or problem.contract.anytime:
        return False
    return problem.today > bounds.upper.value + z_score(problem) * bounds.upper.error + (
        bounds.step_error or 0
    )


def decided(policy: FittedPolicy, bounds: Bounds, waiting: Figures) -> tuple[Figures, list[str]]:
    """The Greeks with today's choice made, given those of the rights that the policy keeps."""
    problem = policy.problem
    pay = problem.pays_today(problem.process.start(1))[0] if problem.contract.acts_today else 0
    if not pay:
        return waiting, []
    paid, notices = of_payoff(problem, {greek: len(figure.value) for greek, figure in waiting.items()})
    if problem.today is None:
        return _with_right(policy, pay, waiting, paid, notices)
    lead, doubt = bounds.lower.value - pay, z_score(problem) * bounds.lower.error + (bounds.step_error or 0)
    below, above = doubt, doubt
    if problem.contract.anytime:
        lengths = problem.once(BumpSizes.of).smooth * problem.process.scales
        earned = np.abs(waiting["gamma"].value - paid["gamma"].value) @ lengths**2 / 2
        if barrier := problem.contract.anytime.exercised_at:
            # Waiting and exercise are worth the same at the barrier, so beside it their slopes tell more.
            distances = barrier.levels - problem.process.spot
            k = int(np.argmin(shares := np.abs(distances) / np.maximum(lengths, 1e-300)))
            if shares[k] < 1:
                slope, bend = (paid[g].value[k] - waiting[g].value[k] for g in ("delta", "gamma"))
                lead, earned = distances[k] * (slope + bend * distances[k] / 2), earned * shares[k]
                doubt = z_score(problem) * waiting["delta"].error[k] * abs(distances[k])
        below, above = doubt + _BLURRED[0] * earned, doubt + _BLURRED[1] * earned
    elif bounds.upper:
        below = np.inf  # Had the upper bound been clearly below, nothing would have been simulated.
    chosen, notices = (waiting, []) if lead > 0 else (paid, notices)
    if not -below < lead < above:
        return chosen, notices
    apart = {greek: np.abs(waiting[greek].value - paid[greek].value) for greek in chosen}
    share = 1 if problem.contract.anytime and lead <= 0 else 1 / 2
    return _widened(chosen, {greek: share * far for greek, far in apart.items()}), [*notices, UNDECIDED]


def _with_right(
    policy: FittedPolicy, pay: float, kept: Figures, paid: Figures, notices: list[str]
) -> tuple[Figures, list[str]]:
    """One of several rights may be used today. In doubt, it is the payoff or is like the rest."""
    rights = policy.problem.contract.rights - policy.used_today
    if policy.used_today:
        found = {
            g: Figure(kept[g].value + paid[g].value, np.hypot(kept[g].error, paid[g].error)) for g in kept
        }
    else:
        found, notices = kept, []
    every, fewer, *_ = policy.continuations_today(
        policy.problem.process.start(1)[:, 0], policy.problem.timeline.today(1)
    )
    if abs(pay + fewer - every) > _CLOSE_CALL * every:
        return found, notices
    apart = {greek: np.abs(kept[greek].value / rights - paid[greek].value) / 2 for greek in kept}
    return _widened(found, apart), [*notices, UNDECIDED]


def _widened(figures: Figures, more: dict[str, np.ndarray]) -> Figures:
    return {greek: Figure(value, np.hypot(error, more[greek])) for greek, (value, error) in figures.items()}
