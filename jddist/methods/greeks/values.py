"""What bumps are worth, path by path. The same `seed` gives the same shocks and the same inner points.

Values have two rows: by the policy, and by how much the dual lies above that.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from jddist.methods.one_step.ledgers import Ledgers
from jddist.methods.one_step.paths import martingale
from jddist.methods.one_step.policy import FittedPolicy

VALUE, GAP = range(2)

_AT_ONCE = 256  # bumps that are held together, to use one drawing of the points


def first_period(policy: FittedPolicy, starts: Iterator[np.ndarray], seed: int, points: int) -> np.ndarray:
    """The mean fitted value on the first date (bumps, 2, paths), from each of `starts` (rows, paths)."""
    valuer, means = policy.valuer, []
    while some := list(itertools.islice(starts, _AT_ONCE if valuer.shares else 1)):
        origin, rng = policy.first_origin(some[0].shape[1]), np.random.default_rng(seed)
        means.append(
            valuer.means(rng, [origin._replace(x=x) for x in some], [policy.dates[1]] * len(some), points)
        )
    values = np.concatenate(means)[:, policy.used_today] * policy.problem.discounts[1]
    return np.stack([values, np.zeros_like(values)], axis=1)


def whole_paths(
    policy: FittedPolicy,
    start: np.ndarray,
    seed: int,
    points: int,
    share: int,
    with_first: bool,
    walker: FittedPolicy | None = None,
) -> np.ndarray:
    """The advantages (2, paths) from `start` (rows, paths), perhaps with the first period's mean.

    Only rights that the policy keeps today count. The paths may be those of a `walker` in another market.
    """
    paths = start.shape[1]
    outer, inner = (np.random.default_rng([seed, k]) for k in range(2))
    origin = policy.first_origin(paths)._replace(x=start)
    ledgers = Ledgers(policy.problem.timeline, paths)
    if policy.used_today:
        ledgers.use_today(0)
    for gains, visit in martingale(
        policy, (walker or policy).sampler(outer, paths), origin, inner, points, share
    ):
        if visit.date == 1:
            gains = gains if with_first else np.zeros_like(gains)
            gains[: policy.used_today] = -np.inf
        ledgers.expect(gains)
        ledgers.decide(visit)
    lower, upper = ledgers.bounds
    return np.array([ledgers.primal.total, upper - lower])
