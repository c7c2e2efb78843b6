"""What a Greek may be off by: noise, and each kind of bias."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jddist.methods.estimates import Bounds
from jddist.methods.greeks.parts import DUAL, DUAL_LEVEL, ESTIMATE, STEP_BIAS, Seen
from jddist.methods.greeks.sizing import Found
from jddist.methods.greeks.steps import BumpSizes
from jddist.methods.problem import Problem

_AT_THE_MONEY = 0.4  # An option there is worth this share of a standard deviation.
_NEAR_ZERO = 0.1  # of a Greek's natural size, below which errors are judged against that instead
_POLICY_SHARE = 0.35  # of the gap between the bounds is the policy's loss, about; the rest is the dual's
# A policy's loss is the square of its boundary's error, and the worth of waiting that of the distance to the
# boundary. A slope on a policy that lags is off by the ratio of those lengths, times up to about this.
_LAG = 0.05
_FLOAT32 = 2.0**-23
_FINEST = 2e-5  # of a Greek: float32's rounding of the price, over a step of about half a per cent
_WIDE = 0.01  # of the price. A gap beyond that has more causes than the policy, such as unsampled tails.
_NO_UPPER = 3e-4  # of the price, about what an American option's dates lose where no bound shows it


class Errors(NamedTuple):
    """Independent parts (entries,) of a standard error.

    Attributes
    ----------
    noise : ndarray
    step : ndarray
        From the distance between the bumps.
    price : ndarray
        From what the price itself misses: the best policy, every moment of exercise, continuous time.
    """

    noise: np.ndarray
    step: np.ndarray
    price: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return np.hypot(self.noise, np.hypot(self.step, self.price))


class Judge:
    """Knows how large each Greek of a problem naturally is, and how good its price is."""

    def __init__(self, problem: Problem, bounds: Bounds) -> None:
        self._problem, self._bounds, self._price = problem, bounds, bounds.size
        life, years, n = problem.once(BumpSizes.of).life, problem.times[-1], problem.assets
        lengths, (i, j) = life * problem.process.scales, np.triu_indices(n, 1)
        self._per_value = {
            "delta": 1 / (n * lengths),
            "gamma": 1 / (n * lengths**2),
            "cross_gamma": 1 / (n * lengths[i] * lengths[j]),
            "vega": years**0.5 / (n * life),
            "rho": np.array([years / min(life.mean(), 1)]),
            "theta": np.array([1 / years]),
        }
        size = problem.payoff.size / problem.payoff.scale
        self._most_at_stake = _AT_THE_MONEY * size * life.mean()
        self._at_stake = min(self._price, self._most_at_stake)

    def note_delta(self, delta: np.ndarray) -> None:
        """Beside a knock-out the price is nearly 0, and it is delta that shows how much is at stake."""
        moved = np.abs(delta / self._per_value["delta"]) * np.abs(self._problem.once(BumpSizes.of).away)
        self._at_stake = max(self._at_stake, min(moved.max(), self._most_at_stake))

    def sizes(self, greeks: np.ndarray, values: np.ndarray) -> np.ndarray:
        """What each entry's error is judged against: its Greek's largest entry, unless that is near 0."""
        sizes = np.empty(len(greeks))
        for greek in set(greeks):
            natural, mine = self._per_value[greek], greeks == greek
            largest = max(np.abs(values[mine] / natural).max(), _NEAR_ZERO * self._at_stake, 1e-100)
            sizes[mine] = largest * natural
        return sizes

    def errors(self, greeks: np.ndarray, parts: list[Found]) -> Errors:
        bounds, values = self._bounds, sum(part.mean[ESTIMATE] for part in parts)
        assert isinstance(values, np.ndarray)
        natural = np.concatenate([self._per_value[greek] for greek in dict.fromkeys(greeks)])
        seen = Seen(values, np.maximum(self.sizes(greeks, values), self._at_stake * natural), self._price)
        steps = [found.part.bias(self._problem, found.beyond_noise(STEP_BIAS), seen) for found in parts]

        gap = max(bounds.upper.value - bounds.lower.value, 0) if bounds.upper else _NO_UPPER * self._price
        # The bumps' gap has the right shape, but their few inner points make it too large.
        shape, level = (sum(found.mean[row] for found in parts) for row in (DUAL, DUAL_LEVEL))
        policy = _POLICY_SHARE * np.abs(shape) * np.minimum(1, gap / np.maximum(level, 1e-300))
        if any(found.part.lags() for found in parts):
            waiting = min(self._at_stake, abs(self._price - (self._problem.today or 0)))
            policy = np.hypot(policy, _LAG * np.sqrt(gap / max(waiting + gap, 1e-300)) * np.abs(values))
        unsure = bounds.lower.error**2 / max(self._price + bounds.lower.error, 1e-300)
        missed = (bounds.step_error or 0) + unsure + _FLOAT32 * self._price
        missed += max(gap - _WIDE * self._price, 0) if bounds.upper else gap
        noise = np.linalg.norm([found.error[ESTIMATE] for found in parts], axis=0)
        return Errors(
            noise, np.linalg.norm([*steps, _FINEST * values], axis=0), np.hypot(policy, missed * natural)
        )
