"""What a model knows in closed form of its prices' moments."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np

from jddist.processes.curves import MarketCurves
from jddist.processes.outcomes import Sampler, Step
from jddist.processes.periods import Period

_NUDGE = 1e-6  # of the powers, for a derivative


class Limit(NamedTuple):
    """Tails are within it if they have a moment of this `order`, and no more `entropy` than this.

    The paths that carry a price's mean have a probability of about exp(-entropy).
    """

    entropy: float
    order: float


LIGHT = Limit(1.0, 3.0)
"""Beyond it, a standard error from a few thousand plain paths is itself unreliable."""


class Numeraire(Protocol):
    """An even mixture of a model with `count` tilts of it, which make the paths that carry means common."""

    count: int

    def sampler(self, rng: np.random.Generator, paths: int) -> Sampler: ...

    def step(self, term: int, rng: np.random.Generator, x: np.ndarray, period: Period) -> Step:
        """A period under one tilt."""


class Tails(ABC):
    """The moments of products of powers (k, assets) of the prices, dividend dates aside.

    Attributes
    ----------
    exact : bool
        Whether they are exact, and the same from any state. If not, they are upper bounds from today's.
    """

    exact: bool

    def __init__(self, curves: MarketCurves) -> None:
        self._curves = curves

    @abstractmethod
    def excess(self, powers: np.ndarray, start: float, end: float) -> np.ndarray:
        """The logarithm (k,) of each product's mean growth beyond the forwards'. It may be infinite."""

    def log_means(self, powers: np.ndarray, start: float, end: float) -> np.ndarray:
        """The logarithm (k,) of each product's mean growth."""
        return powers @ self._curves.forward_growth(start, end) + self.excess(powers, start, end)

    def lift(self, powers: np.ndarray) -> np.ndarray:
        """The most (k,) that dividends add to each product's logarithm: they raise negative powers."""
        dividends = self._curves.dividends
        unbounded = (powers < 0) @ dividends.cash.any(0)
        return np.where(unbounded, np.inf, np.minimum(powers, 0) @ dividends.fall.sum(0))

    def within(self, powers: np.ndarray, start: float, end: float, limit: Limit) -> bool:
        """Whether every product's growth keeps to the limit."""
        if not np.isfinite(self.excess(limit.order * powers, start, end)).all():
            return False
        here, above = (self.excess(p, start, end) for p in (powers, powers * (1 + _NUDGE)))
        return bool(((above - here) / _NUDGE - here).max() <= limit.entropy)

    def numeraire(self, powers: np.ndarray) -> Numeraire | None:
        """A way to sample the paths that carry those means, if the model has one."""
        return None
