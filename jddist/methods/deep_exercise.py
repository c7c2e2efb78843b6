"""The value of waiting at prices far inside a plain option's exercise region.

Few paths go there, and an extrapolated fit can be off by more than the little that separates waiting from
exercise. Waiting is worth at least a European option that expires on the next date, and at least one that
expires at maturity. The larger of the two becomes exact far inside the region.
"""

from __future__ import annotations

import itertools

import numpy as np

from jddist.methods.policies import Policy
from jddist.methods.problem import Problem
from jddist.processes.periods import Period

_WAY = 0.82 ** np.arange(1, 19)  # Fractions of the way from the spot, in log-prices.
_EXPLAINED = 0.7  # of the lead of waiting. The few points may miss some of the error.
_BATCH_NUMBERS = 8192  # of the states in a batch, each of which gets all the points


def continuation(policy: Policy, x: np.ndarray, date: int) -> np.ndarray:
    """The policy's continuation values (paths,), mended where it exercises on the way from the spot."""
    problem, spot = policy.problem, policy.problem.process.spot[:, None]
    values, payoff = np.maximum(policy.continuation(x, date), 0, dtype=float), problem.payoff(x)
    paying, moves = np.flatnonzero(payoff > 0), problem.process.moves()
    if date in problem.timeline.auxiliary or not (len(paying) and moves):
        return values
    beyond, (prices, variances) = np.zeros(len(paying), bool), np.split(x[:, paying], [len(spot)])
    for fraction in _WAY:
        nearer = np.ascontiguousarray(np.vstack([spot * (prices / spot) ** fraction, variances]))
        beyond[policy.stops(nearer, date, problem.payoff(nearer))] = True
    if len(deep := paying[beyond]):
        floor = _floor(problem, x[:, deep], date)
        wrong = (values[deep] < floor) | ((values[deep] > payoff[deep]) & (payoff[deep] > floor))
        values[deep[wrong]] = floor[wrong]
    return values


def today(policy: Policy, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Today's simulated continuation values, mended where it is the next date's errors that say to wait.

    That needs a variance, since paths that fall far have a high one, and the fit has seen no others.
    """
    problem, values, payoff = policy.problem, values.copy(), policy.problem.payoff(x)
    waits = np.flatnonzero((values > payoff) & (payoff > 0))
    moves = problem.process.moves()
    if not (len(waits) and problem.dates > 1 and moves and len(problem.process.variances)):
        return values
    points = moves.forward_points(problem.periods[0])
    for path, floor in zip(waits, _floor(problem, x[:, waits], 0), strict=True):
        if floor < payoff[path]:
            ends, weights, _ = points(x[:, [path]])
            ends, paid = ends[:, 0], problem.payoff(ends[:, 0]) * (1 not in problem.timeline.auxiliary)
            fitted, mended = (
                np.maximum(v, paid) for v in (policy.continuation(ends, 1), continuation(policy, ends, 1))
            )
            if (fitted - mended) @ weights > _EXPLAINED * (values[path] - payoff[path]):
                values[path] = floor
    return values


def _floor(problem: Problem, x: np.ndarray, date: int) -> np.ndarray:
    following = next(later for later in itertools.count(date + 1) if later not in problem.timeline.auxiliary)
    return np.max([_european(problem, x, date, end) for end in {following, problem.dates}], axis=0)


def _european(problem: Problem, x: np.ndarray, date: int, expiry: int) -> np.ndarray:
    first, last = problem.periods[date], problem.periods[expiry - 1]
    period = Period(first.start, last.end, None, first.cum_start, last.cum_end)
    moves = problem.process.moves()
    assert moves
    parts = np.array_split(x, min(x.shape[1], -(-x.size // _BATCH_NUMBERS)), axis=1)
    batches = map(moves.forward_points(period), parts)
    means = [problem.payoff(ends.reshape(len(x), -1)).reshape(-1, len(w)) @ w for ends, w, _ in batches]
    return np.concatenate(means) * problem.discounts[expiry] / problem.discounts[date]
