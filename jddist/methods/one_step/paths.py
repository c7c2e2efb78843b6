"""The one-step martingale along fresh paths, and the two bounds that it gives.

Its increment is the value at the path's next state, less the value's mean over inner points drawn from
the present one. That has mean 0 whatever the surface, so a poor surface only widens the interval.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jddist.methods.common import BATCH, NANOSECOND, Blocks, Estimate, Record, batches, unseen
from jddist.methods.policies import SurfacePolicy
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream

LOWER, UPPER, GAP, PAYING, RULE = range(5)
"""A sample's rows: both bounds, their difference, whether the policy paid, and an audited rule's value."""

Rule = Callable[[int, np.ndarray], np.ndarray]
"""Says which paths (paths,) stop, given a date and their prices."""


class RunSize(NamedTuple):
    """Groups of fresh paths, and inner points on each of their dates."""

    groups: int
    points: int

    def blocks(self, problem: Problem, units: int) -> Blocks:
        return Blocks(self.groups, self.groups * group_effort(problem, units, self.points))


def _windows(problem: Problem) -> list[range]:
    """Runs of dates whose states are held together, so that equal periods can share their points."""
    ends = np.cumsum([1, *batches(problem.dates, GROUP)])
    return list(map(range, ends, ends[1:]))


def group_effort(problem: Problem, units: int, points: int) -> float:
    """The counted seconds of one group."""
    draws = sum(len({problem.periods[date - 1] for date in window}) for window in _windows(problem))
    point = problem.valuer.point_cost(units, problem.dates / draws)
    return (
        GROUP
        * problem.dates
        * (problem.dynamics.cost + 100 + 10 * problem.assets + points * point)
        * NANOSECOND
    )


def martingale(
    policy: SurfacePolicy, outer: np.random.Generator, inner: np.random.Generator, paths: int, points: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each exercise date with its prices, continuation values and martingale."""
    problem = policy.problem
    x, value = problem.dynamics.start(paths), np.zeros(paths)
    for window in _windows(problem):
        states = {window[0] - 1: x}
        means: dict[int, np.ndarray] = {}
        alike: dict[float, list[int]] = defaultdict(list)
        for date in window:
            x = states[date] = problem.step(outer, x, date - 1).prices
            alike[problem.periods[date - 1]].append(date)
        for dates in alike.values():
            found = problem.valuer.means(
                inner, [states[d - 1] for d in dates], [policy.dates[d] for d in dates], points
            )
            means.update(zip(dates, found, strict=True))
        for date in window:
            reached, continuation = problem.valuer.values(states[date], policy.dates[date])
            value = value + problem.discounts[date] * (reached - means[date])
            yield date, states[date], continuation, value


def group_samples(
    problem: Problem,
    block: int,
    groups: int,
    record: Record,
    purpose: str,
    points: int,
    rule: Rule | None = None,
) -> Iterator[np.ndarray]:
    """Samples (rows, groups), a batch at a time. Outer paths do not depend on the number of `points`."""
    policy, outer = SurfacePolicy(problem, record), stream(problem.seed, purpose, block)
    inner = stream(problem.seed, f"{purpose}.points", block, points)
    for size in batches(groups, max(4, min(256, BATCH // (2 * GROUP * problem.assets)))):
        rows = np.zeros((5, size * GROUP))
        rows[UPPER] = -np.inf
        waiting, ruled = np.ones((2, size * GROUP), bool)
        for date, x, continuation, value in martingale(policy, outer, inner, size * GROUP, points):
            payoff, last = problem.payoff(x), date == problem.dates
            net, candidate = problem.discounts[date] * payoff - value, (payoff > 0) | last
            rows[UPPER] = np.where(candidate, np.maximum(rows[UPPER], net), rows[UPPER])
            stop = np.flatnonzero(waiting & candidate & (payoff >= continuation))
            rows[LOWER, stop], rows[PAYING, stop], waiting[stop] = net[stop], payoff[stop] > 0, False
            if rule:
                stop = np.flatnonzero(ruled & (last or rule(date, x)))
                rows[RULE, stop], ruled[stop] = net[stop], False
        rows[GAP] = rows[UPPER] - rows[LOWER]
        yield rows.reshape(5, size, GROUP).mean(2)


def sample(
    problem: Problem, block: int, groups: int, record: Record, purpose: str, *points: int
) -> np.ndarray:
    """A block's moments: the rows before `RULE`, for each number of inner points in turn."""
    runs = (group_samples(problem, block, groups, record, purpose, count) for count in points)
    return np.concatenate([merge([block_moments(rows[:RULE]) for rows in run]) for run in runs], axis=1)


def rounding(problem: Problem, price: float, paying: float) -> float:
    """An allowance for what float32 may bias, which no standard error would show."""
    return 2.0**-22 * math.sqrt(problem.dates) * (abs(price) + paying)


def estimates(problem: Problem, moments: Moments) -> tuple[Estimate, Estimate]:
    """The lower and the upper bound. Groups are the independent units."""
    paths, paying = GROUP * moments.samples[0], moments.mean[PAYING]
    lower, upper = np.hypot(moments.cautious_error[[LOWER, UPPER]], unseen(problem, paths, paths * paying))
    margin = rounding(problem, moments.mean[UPPER], paying)
    return Estimate(float(moments.mean[LOWER] - margin), float(lower)), Estimate(
        float(moments.mean[UPPER] + margin), float(upper)
    )
