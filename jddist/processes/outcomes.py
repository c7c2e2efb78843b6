"""What simulating a period gives.

The market's state `x` is a float64 array (rows, paths) throughout: a price for each asset, and below them
the variances, if they are stochastic.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from jddist.processes.periods import Barrier, Period
from jddist.processes.shocks import Jumps


class Extremes(NamedTuple):
    """The extreme prices (assets, ...) over a period's monitoring dates, on the sides that are asked for."""

    lowest: np.ndarray | None = None
    highest: np.ndarray | None = None

    def touch(self, barrier: Barrier) -> np.ndarray | float:
        prices = self[barrier.side > 0]
        return 0.0 if prices is None else barrier.reached(prices) * 1.0

    def each(self, change: Callable[[np.ndarray], np.ndarray]) -> Extremes:
        return Extremes(*(None if prices is None else change(prices) for prices in self))

    def put(self, paths: np.ndarray, others: Extremes) -> None:
        """Replace those of some paths."""
        for own, other in zip(self, others, strict=True):
            if own is not None:
                own[:, paths] = other

    @classmethod
    def at_end(cls, prices: np.ndarray, period: Period) -> Extremes:
        """Those of a path that goes nowhere beyond these prices at the period's end."""
        monitor = period.monitor
        seen = monitor and (monitor.times is None or np.isclose(monitor.times[-1], period.end))
        return cls(prices, prices) if seen else UNMONITORED


UNMONITORED = Extremes()


class Step(NamedTuple):
    """The state after a period, and how it came about.

    Attributes
    ----------
    wiener : ndarray (hedged, paths)
        Martingale increments, with a variance of the period's length: the drivers' first.
    growth : ndarray (assets, paths), optional
        The logarithm of each price's growth beyond its forward's, if the process has a numeraire.
    """

    x: np.ndarray
    wiener: np.ndarray
    jumps: list[Jumps]
    extremes: Extremes = UNMONITORED
    growth: np.ndarray | None = None


class InnerPoints(NamedTuple):
    """States (rows, paths, points) a period ahead, with their weights (paths, points) and extremes."""

    x: np.ndarray
    weights: np.ndarray
    extremes: Extremes = UNMONITORED


Ahead = Callable[[np.random.Generator, np.ndarray], InnerPoints]
"""A randomised rule for expectations over one period, for paths in whole groups."""


class Trial(NamedTuple):
    """Outcomes of one period on the same noise, whose differences show what the time step adds to a mean.

    Attributes
    ----------
    outcomes : sequence of (x, Extremes)
    weights : ndarray (estimates, outcomes, paths or 1)
        Turn the outcomes' values into estimates of the error. The one with the largest mean counts.
    bounds : bool
        Whether the estimates are parts of one bound instead, whose sizes add up on each path.
    """

    outcomes: Sequence[tuple[np.ndarray, Extremes]]
    weights: np.ndarray
    bounds: bool = False

    def errors(self, values: np.ndarray) -> np.ndarray:
        """The estimates (k, paths), from the outcomes' values (outcomes, paths)."""
        errors = (self.weights * values).sum(1)
        return np.abs(errors).sum(0, keepdims=True) if self.bounds else errors


class Sampler(Protocol):
    """Simulates paths one period after another. `weights` (paths,) are those up to the latest step."""

    weights: np.ndarray

    def step(self, x: np.ndarray, period: Period) -> Step: ...
