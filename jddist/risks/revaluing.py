"""Values along simulated paths in moved markets, all by the base's fitted value functions.

The same `seed` gives the same shocks and the same inner points in every market.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jddist.methods.greeks.values import whole_paths as ledger_totals
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Origin


class PeriodStart(NamedTuple):
    """Paths as the period to `date` begins.

    Attributes
    ----------
    weights, used : ndarray (paths,)
        Their discounted weights, which are 0 once the contract has ended, and the rights that they have used.
    """

    date: int
    origin: Origin
    weights: np.ndarray
    used: np.ndarray

    def picked(self, paths: np.ndarray) -> PeriodStart:
        x, state, guess = self.origin
        origin = Origin(
            x.take(paths, -1), state.each(lambda field: field.take(paths, -1)), guess.take(paths, -1)
        )
        return PeriodStart(self.date, origin, self.weights[paths], self.used[paths])


def standings(policy: FittedPolicy, rng: np.random.Generator, paths: int) -> Iterator[PeriodStart]:
    """Follow the policy along fresh paths, in its own market."""
    origin, primal, weights = policy.first_origin(paths), policy.primal(paths), np.ones(paths)
    for visit in policy.visits(policy.sampler(rng, paths), origin):
        state = origin.state._replace(flags=np.where(primal.alive, origin.state.flags, -1))
        yield PeriodStart(
            visit.date, origin._replace(state=state), weights * primal.alive, primal.used.copy()
        )
        primal.decide(visit)
        origin, weights = visit.origin, visit.weights


def next_value(policy: FittedPolicy, standing: PeriodStart, seed: int, points: int, share: int) -> np.ndarray:
    """The weighted mean (paths,) of the next date's fitted value, over one period of the policy's market."""
    date, discounts, rng = standing.date, policy.problem.discounts, np.random.default_rng(seed)
    origin = standing.origin
    if date == 1:  # Today's state may have moved too, as a variance does.
        origin = origin._replace(x=policy.problem.process.start(origin.x.shape[1]))
    (means,) = policy.valuer.means(rng, [origin], [policy.dates[date]], points, share)
    own = np.take_along_axis(means, np.minimum(standing.used, len(means) - 1)[None], 0)[0]
    return own * standing.weights * (discounts[date] / discounts[date - 1])


def whole_paths(
    policy: FittedPolicy, walker: FittedPolicy, seed: int, paths: int, points: int, share: int
) -> np.ndarray:
    """The policy's value and the gap between the bounds (2, paths), along paths of the `walker`'s market.

    If that is not the policy's own, only the fit's errors are weighed by it: the inner points are not moved,
    and the first period's mean is left out.
    """
    return ledger_totals(
        policy, walker.problem.process.start(paths), seed, points, share, walker is policy, walker
    )


class Costs(NamedTuple):
    """Rough nanoseconds for a path's period, for valuing an inner point and for drawing one.

    Attributes
    ----------
    numbers : int
        How many a path holds.
    """

    step: float
    point: float
    drawing: float
    numbers: int


def costs_of(policy: FittedPolicy, units: int) -> Costs:
    """With value functions of this many units."""
    problem, valuer, outputs = policy.problem, policy.valuer, policy.problem.timeline.outputs
    step = problem.step_cost + 100 + 10 * problem.assets + 15 * (outputs - 1)
    drawing = float(np.mean([valuer.move_cost(period) for period in problem.periods]))
    return Costs(
        step, valuer.point_cost(units, problem.contract.rights), drawing, max(problem.assets, outputs)
    )
