"""The randomness that drives a period, and a constant sketch of what it does to the prices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jddist.numerics.sampling import normals


class Jumps(NamedTuple):
    """The jumps of one source in one step.

    Attributes
    ----------
    path, clock : ndarray (jumps,)
        Where each one happens, and on which of the source's clocks.
    normals : ndarray (dimensions, jumps)
        The standard normals that set their sizes.
    summed : ndarray (jumps,), optional
        When given, each entry stands for the sum of this many jumps.
    """

    path: np.ndarray
    clock: np.ndarray
    normals: np.ndarray
    summed: np.ndarray | None = None

    def picked(self, which: np.ndarray) -> Jumps:
        summed = None if self.summed is None else self.summed[which]
        return Jumps(self.path[which], self.clock[which], self.normals[:, which], summed)

    def within(self, first: int, paths: int) -> Jumps:
        """Those on a run of paths, numbered from its first."""
        some = self.picked(np.flatnonzero((self.path >= first) & (self.path < first + paths)))
        return some._replace(path=some.path - first)

    @staticmethod
    def joined(parts: Sequence[Jumps]) -> Jumps:
        given = (field for field in zip(*parts, strict=True) if field[0] is not None)
        return Jumps(*(np.concatenate(field, -1) for field in given))


class Jump(NamedTuple):
    """One jump: its source's index, its clock, and the normals (dimensions,) that set its size."""

    source: int
    clock: int
    normals: np.ndarray


class Source:
    """Poisson clocks with one law of jumps.

    Attributes
    ----------
    rates : ndarray (clocks,)
        Jumps a year: one clock for all assets, or one for each.
    spreads : ndarray (dimensions,)
        How much each of a jump's normals matters, the largest first.
    counted : bool
        Whether the paper's martingale counts these jumps in cells.
    dense : bool
        Whether they are so many that `draw` gives only their sums.
    heavy_tailed : bool
        Whether the sizes are known to have heavier tails than a normal law.
    """

    rates: np.ndarray
    spreads: np.ndarray
    counted = True
    dense = False
    heavy_tailed = False

    def draw_each(self, rng: np.random.Generator, paths: int, years: float) -> Jumps:
        """Draw the total number, then place them: most paths have none, and cost nothing."""
        clock = np.repeat(np.arange(len(self.rates)), rng.poisson(self.rates * (years * paths)))
        return Jumps(rng.integers(0, paths, len(clock)), clock, normals(rng, len(self.spreads), len(clock)))

    def draw(self, rng: np.random.Generator, paths: int, years: float) -> Jumps:
        return self.draw_each(rng, paths, years)


class Shocks(NamedTuple):
    """The randomness that matters most over a period. A process draws the finer detail as it goes.

    Attributes
    ----------
    wiener : ndarray (drivers, paths)
        Independent float32 normals, whose variance is the period's length.
    jumps : list of Jumps
        One for each source.
    """

    wiener: np.ndarray
    jumps: list[Jumps]


class CovarianceProxy(NamedTuple):
    """A constant sketch of a model, a year and relative to `Process.units`. No bound relies on it.

    Attributes
    ----------
    carry : ndarray (assets,)
        The rate at which forwards grow.
    diffusion, jumps : ndarray (assets, assets)
        The covariance that each part adds.
    """

    carry: np.ndarray
    diffusion: np.ndarray
    jumps: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.diffusion + self.jumps
