"""Payoffs, each with the bases that suit it. Values are in units of the payoff's `scale`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jddist.contracts.european import European, Sampled
from jddist.processes.periods import Barrier
from jddist.processes.process import Process

FEW_ASSETS = 3
"""Up to this many assets, the prices themselves are the regressors."""
_PRICES_AS_FEATURES = 16  # Beyond this many assets, a value function on every price is too dear to fit.


class Aggregator(NamedTuple):
    """How a level is made of the prices, for kernels that compute it themselves.

    Attributes
    ----------
    family : {"extreme", "sum", "product"}
        The largest (`side` 1) or the smallest (-1) of price times weight, their sum, or the product of
        the prices' growth to the power of the weights, times today's level.
    """

    family: str
    weights: np.ndarray
    side: int = 1


class Ceiling(NamedTuple):
    """A payoff is at most `fixed`, plus `factors` (k,) times products of `powers` (k, assets) of growth."""

    fixed: float
    factors: np.ndarray
    powers: np.ndarray


class Payoff(ABC):
    """What exercise pays: a line in a *level*, or nothing where that is negative.

    Methods take states (rows, paths), of which they read the prices.

    Attributes
    ----------
    scale : float
        The money that 1 stands for, chosen so that values and features are of order 1.
    size : float
        The contract's size, in money: its strike, or its largest weighted spot where the strike is 0.
    line : tuple of float
        The line's slope and intercept.
    kink : float or None
        The level at which the payoff bends, if that is known.
    bounded : bool
        Whether it stays bounded however far the prices rise.
    aggregator : Aggregator or None
        None if only NumPy can compute the level.
    curvature : int or None
        1 if `excess` is convex in the prices, 0 if linear and -1 if concave. None if that is not known.
    """

    scale: float
    size: float
    line: tuple[float, float]
    kink: float | None = None
    bounded: bool
    aggregator: Aggregator | None = None
    curvature: int | None = None

    def __init__(self, process: Process) -> None:
        self._proxy, self._spot, self._scales = process.proxy, process.spot, process.scales

    def _prices(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self._spot)]

    @abstractmethod
    def level(self, x: np.ndarray) -> np.ndarray:
        """The level (paths,), in units of `scale`."""

    def level_at(self, prices: Sequence[float] | np.ndarray) -> float:
        return float(self.level(np.array(prices, float)[:, None])[0])

    def excess(self, x: np.ndarray) -> np.ndarray:
        """The payoff before its floor at 0."""
        return self.line[0] * self.level(x) + self.line[1]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(self.excess(x), 0)

    def in_money(self, x: np.ndarray) -> np.ndarray:
        """The payoff in money."""
        return self(x) * self.scale

    @abstractmethod
    def summary(self, x: np.ndarray) -> np.ndarray:
        """A few numbers (k, paths) that say most about the option's value."""

    def regressors(self, x: np.ndarray) -> np.ndarray:
        """The variables (k, paths) of the Longstaff-Schwartz polynomials."""
        return x / self._scales[:, None] if len(x) <= FEW_ASSETS else self.summary(x)

    def features(self, x: np.ndarray) -> np.ndarray:
        """The inputs (k, paths) of a value function that is evaluated in NumPy."""
        prices = self._prices(x) / self._scales[:, None]
        if len(prices) == 1:
            return prices
        return np.concatenate([self.summary(x), prices[: len(prices) * (len(prices) <= _PRICES_AS_FEATURES)]])

    def european(self) -> European:
        return Sampled(self._proxy, self, self._scales)

    def ceiling(self) -> Ceiling | None:
        return None

    def offset(self, x: np.ndarray) -> np.ndarray | float:
        """How much of the prices a spread subtracts (paths,). It is 0 for any other payoff."""
        return 0.0

    # The bounds of an American option need the rest.

    def reaches_with(self, barrier: Barrier) -> bool:
        """Whether the level is the same whichever asset touches the barrier first."""
        if not self.aggregator or self.aggregator.family != "extreme" or self.aggregator.side != barrier.side:
            return False
        return not np.ptp(self.aggregator.weights * barrier.levels)

    def minorant(self, near: np.ndarray, x: np.ndarray) -> np.ndarray:
        """A concave function of the prices `x`, which is nowhere above the payoff and meets it `near`."""
        return np.zeros(x.shape[1])

    def neutral_growth(self, process: Process, start: float, end: float) -> np.ndarray | None:
        """A log-growth (assets,) such that, on prices with it taken out, the mean payoff cannot fall.

        None if there is no such proof.
        """
        return None

    def log_change(self, interest: np.ndarray, growth: np.ndarray) -> float:
        """The most by which a term's logarithm changes from one row (moments, 1 or assets) to the next."""
        return float(np.abs(np.diff(interest - growth, axis=0)).max())

    def gross(self, x: np.ndarray) -> np.ndarray | float:
        """At least the size of the terms that are subtracted, wherever the payoff is positive."""
        return abs(self.line[1])

    def level_factor(self, spot: np.ndarray, factors: np.ndarray) -> float:
        """About how much the level grows when the prices (assets,) grow by these factors."""
        return float(factors.mean())


def ranked(x: np.ndarray, side: int, count: int) -> np.ndarray:
    """The `count` largest (`side` 1) or smallest prices of each path, the most extreme first."""
    better, worse = (np.maximum, np.minimum)[::side]
    best = np.full((count, x.shape[1]), -side * np.inf)
    for price in x:
        for place in best:
            place[:], price = better(place, price), worse(place, price)
    return best
