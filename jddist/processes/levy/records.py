"""What is kept of a path through a period, in a form that does not depend on where it starts.

Prices are in units of the spots. With X the log-growth so far, a start at S has become
``exp(X) * (S - owed)``, where `owed` sums each cash dividend over the growth up to it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from jddist.processes.moves import Moves
from jddist.processes.periods import Barrier, Monitor

Paths = np.ndarray | slice
_LARGEST_LOG = 80.0  # Its exponential is still a float32.
_LARGEST_LEVEL = 1e30
_TOWARDS = {-1: np.minimum, 1: np.maximum}


def relative(prices: np.ndarray, spot: np.ndarray) -> np.ndarray:
    """Prices in units of the spots, as a float32 column."""
    return np.minimum(prices / spot, _LARGEST_LEVEL).astype(np.float32)[:, None]


def shrunk(growth: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The starts that grow to these `relative` levels."""
    with np.errstate(over="ignore"):
        return np.minimum(levels * np.exp(-np.clip(growth, -_LARGEST_LOG, _LARGEST_LOG)), _LARGEST_LEVEL)


class PathObserver(ABC):
    """Is shown the log-growth (assets, paths) whenever something happens.

    Attributes
    ----------
    owed : ndarray (assets, paths) or None
        None until a cash dividend is paid.
    """

    def __init__(self, spot: np.ndarray) -> None:
        self.owed: np.ndarray | None = None
        self._spot = spot

    def pay(self, growth: np.ndarray, cash: np.ndarray) -> None:
        """A cash dividend (assets,) is paid now."""
        self.owed, paying = np.zeros_like(growth) if self.owed is None else self.owed, cash > 0
        self.owed[paying] += shrunk(growth[paying], relative(cash, self._spot)[paying])

    def land(self, paths: np.ndarray, growth: np.ndarray) -> None:  # noqa: B027 (few records need it)
        """Some `paths` have just jumped, under continuous monitoring."""

    @abstractmethod
    def observe(self, growth: np.ndarray) -> None:
        """This is a monitoring date."""

    @abstractmethod
    def bridge(
        self, rng: np.random.Generator, paths: Paths, start: np.ndarray, end: np.ndarray, variance: np.ndarray
    ) -> None:
        """The barrier is monitored while the growth of some `paths` diffuses from `start` to `end`."""


class ExtremeGrowth(PathObserver):
    """Keeps each asset's extreme growth, from one of its cash dividends to the next."""

    def __init__(self, monitor: Monitor | None, spot: np.ndarray) -> None:
        super().__init__(spot)
        self._sides = monitor.sides if monitor else ()
        self._running: np.ndarray | None = None  # (sides, assets, paths)
        self._asks_landings = bool(monitor and monitor.landings)
        self._landed: np.ndarray | None = None  # (assets, paths)
        self._seen = np.zeros(len(spot), bool)
        self._pieces: list[list[np.ndarray]] = [[] for _ in spot]  # each (sides and what is owed, paths)

    def pay(self, growth: np.ndarray, cash: np.ndarray) -> None:
        self._close(cash > 0)
        super().pay(growth, cash)

    def _close(self, assets: np.ndarray) -> None:
        for asset in np.flatnonzero(assets & self._seen):
            assert self._running is not None
            running = self._running[:, asset]
            owed = np.zeros_like(running[0]) if self.owed is None else self.owed[asset]
            self._pieces[asset].append(np.vstack([_factors(running), owed]))
            running[:], self._seen[asset] = -np.inf * np.array(self._sides)[:, None], False

    def observe(self, growth: np.ndarray) -> None:
        self._seen[:] = True
        if self._running is None:
            self._running = np.array([growth] * len(self._sides))
            self._landed = np.full_like(growth, -np.inf * self._sides[0]) if self._asks_landings else None
            return
        for side, running in zip(self._sides, self._running, strict=True):
            _TOWARDS[side](running, growth, out=running)

    def land(self, paths: np.ndarray, growth: np.ndarray) -> None:
        if self._landed is not None:
            self._landed[:, paths] = _TOWARDS[self._sides[0]](self._landed[:, paths], growth[:, paths])

    def bridge(
        self, rng: np.random.Generator, paths: Paths, start: np.ndarray, end: np.ndarray, variance: np.ndarray
    ) -> None:
        """Draw each asset's extreme from the law of its Brownian bridge, independently of the others'.

        A short bridge hardly ever goes far both ways, so its two extremes take opposite quantiles.
        """
        assert self._running is not None
        exponential = rng.standard_exponential(start.shape, np.float32)
        for side, running in zip(self._sides, self._running, strict=True):
            if side != self._sides[0]:
                exponential = -np.log(np.maximum(-np.expm1(-exponential), 1e-30))
            reach = np.square(end - start)
            reach += 2 * variance * exponential
            running[:, paths] = _TOWARDS[side](running[:, paths], (start + end + side * np.sqrt(reach)) / 2)

    def moves(self, growth: np.ndarray) -> Moves:
        """Those of the paths, which have ended with this growth."""
        if self._running is None:
            return Moves(growth, owed=self.owed)
        if self.owed is None:
            extremes, owed_by = _factors(self._running)[:, None], None
        else:
            self._close(self._seen.copy())
            most = max(map(len, self._pieces))
            filled = np.array([own + own[-1:] * (most - len(own)) for own in self._pieces], np.float32)
            extremes, owed_by = filled.transpose(2, 1, 0, 3)[:-1], filled[:, :, -1].swapaxes(0, 1)
        by_side = dict(zip(self._sides, extremes, strict=True))
        if self._landed is not None:
            assert self.owed is None, "landings are asked only of periods with no dividend inside"
            by_side[-self._sides[0]] = _factors(self._landed)[None]
        return Moves(growth, None, self.owed, by_side.get(-1), by_side.get(1), owed_by)


def _factors(growth: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(growth, -_LARGEST_LOG, _LARGEST_LOG), dtype=np.float32)


class Survival(PathObserver):
    """Brackets the probability that given starts do not touch a barrier that is monitored continuously.

    Between two steps each asset's chance of a touch is known, but not how their touches go together.
    They overlap at most entirely. They overlap at least as if independent when no correlation is negative
    (Pitt, 1982), and else perhaps not at all. What `ExtremeGrowth` draws lies between the two.
    The chance that a price also reaches a barrier on the other side within the step widens the bracket.

    Attributes
    ----------
    least, most : ndarray (paths,)
    """

    def __init__(
        self,
        barrier: Barrier,
        others: Sequence[Barrier],
        spot: np.ndarray,
        start: np.ndarray,
        associated: bool,
    ) -> None:
        super().__init__(spot)
        self._barrier, self._start, self._associated = barrier, start / spot[:, None], associated
        self._opposite = [other for other in others if other.side != barrier.side]
        self.least, self.most = np.ones((2, start.shape[1]))

    def _distance(self, barrier: Barrier, paths: Paths, growth: np.ndarray) -> np.ndarray:
        left = self._start[:, paths] - (0 if self.owed is None else self.owed[:, paths])
        levels = relative(np.array(barrier.levels), self._spot)
        logs = np.log(np.maximum(levels, 1e-30)) - np.log(np.maximum(left, 1e-300))
        return np.maximum(barrier.side * (logs - growth), 0)

    def observe(self, growth: np.ndarray) -> None:
        clear = self._distance(self._barrier, slice(None), growth).all(0)
        self.least, self.most = self.least * clear, self.most * clear

    def bridge(
        self, rng: np.random.Generator, paths: Paths, start: np.ndarray, end: np.ndarray, variance: np.ndarray
    ) -> None:
        first, last = (self._distance(self._barrier, paths, growth) for growth in (start, end))
        steepness = -2 / np.maximum(variance, 1e-30)
        chances, twice = np.exp(steepness * first * last), 0
        for other in self._opposite:  # By reflection in one barrier, and then in the other.
            width = first + self._distance(other, paths, start)
            both_ways = 2 * np.exp(steepness * width * np.maximum(width - np.abs(last - first), 0))
            twice += np.minimum(both_ways, chances).sum(0)
        self.most[paths] *= 1 - chances.max(0)
        least = (1 - chances).prod(0) if self._associated else 1 - chances.sum(0)
        self.least[paths] *= np.maximum(least - twice, 0)
