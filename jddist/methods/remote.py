"""The value of waiting at prices far inside the exercise region.

Few paths go there, and an extrapolated fit can be off by more than the little that separates waiting from
exercise. The better of two European options, to the next date and to maturity, is a lower bound that
becomes exact there.
"""

from __future__ import annotations

import numpy as np

from jddist.methods.common import BATCH
from jddist.methods.policies import Policy
from jddist.numerics.levy import GrowthRule, Levy
from jddist.numerics.problem import Problem
from jddist.numerics.sampling import stream

_WAY = 0.82 ** np.arange(1, 19)  # Fractions of the way from the spot, in log-prices.


def continuation(policy: Policy, x: np.ndarray, date: int) -> np.ndarray:
    """The policy's continuation values (paths,), mended where it exercises on the way from the spot."""
    problem, model = policy.problem, policy.problem.dynamics
    values, payoff = np.maximum(policy.continuation(x, date), 0, dtype=float), problem.payoff(x)
    paying = np.flatnonzero(payoff > 0)
    if not (isinstance(model, Levy) and len(paying)):
        return values
    beyond, growth = np.zeros(len(paying), bool), x[:, paying] / model.spot[:, None]
    for fraction in _WAY:
        nearer = np.ascontiguousarray(model.spot[:, None] * growth**fraction)
        beyond[policy.stops(nearer, date, problem.payoff(nearer))] = True
    if len(remote := paying[beyond]):
        ends = {date + 1, problem.dates}
        floor = np.max([_european(problem, model, x[:, remote], date, end) for end in ends], axis=0)
        wrong = (values[remote] < floor) | ((values[remote] > payoff[remote]) & (payoff[remote] > floor))
        values[remote[wrong]] = floor[wrong]
    return values


def _european(problem: Problem, model: Levy, x: np.ndarray, date: int, expiry: int) -> np.ndarray:
    n, years = len(x), problem.times[expiry] - problem.times[date]
    moves, weights = GrowthRule(model, years, 32).draw(stream(0, "remote"), 1)
    sets = max(1, 64 // n)
    growth, weights = (
        np.exp(moves[:, :sets].reshape(n, -1), dtype=float),
        weights[:sets].ravel().astype(float),
    )
    weights /= weights.sum()
    # With exact forwards, the value is exact wherever the payoff is linear.
    growth *= (np.exp(model.spread.carry * years) / (growth @ weights))[:, None]
    batches = np.array_split(x, -(-x.shape[1] // max(1, 8 * BATCH // growth.size)), axis=1)
    paid = (problem.payoff((batch[..., None] * growth[:, None]).reshape(n, -1)) for batch in batches)
    means = np.concatenate([values.reshape(-1, len(weights)) @ weights for values in paid])
    return means * problem.discounts[expiry] / problem.discounts[date]
