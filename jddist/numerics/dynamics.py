"""What every model offers the methods. Prices are float64 arrays (assets, paths) throughout."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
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
    heavy_tailed : bool
        Whether the sizes are known to have heavier tails than a normal law.
    """

    rates: np.ndarray
    spreads: np.ndarray
    counted = True
    heavy_tailed = False

    def draw(self, rng: np.random.Generator, paths: int, years: float) -> Jumps:
        """Draw the total number, then place them: most paths have none, and cost nothing."""
        clock = np.repeat(np.arange(len(self.rates)), rng.poisson(self.rates * (years * paths)))
        return Jumps(rng.integers(0, paths, len(clock)), clock, normals(rng, len(self.spreads), len(clock)))


class Step(NamedTuple):
    """The prices after a step, and the increments that led to them.

    Attributes
    ----------
    wiener : ndarray (drivers, paths)
        Martingale increments, with a variance of the step's length.
    jumps : list of Jumps
        One for each source.
    """

    prices: np.ndarray
    wiener: np.ndarray
    jumps: list[Jumps]


class Spread(NamedTuple):
    """A constant sketch of a model, a year and relative to `Dynamics.units`. Only bases rely on it.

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


Ahead = Callable[[np.random.Generator, np.ndarray, float], tuple[np.ndarray, np.ndarray]]
"""From prices (assets, paths) and a time: inner points (assets, paths, points), weights (paths, points)."""


class Dynamics(ABC):
    """A Markov model that can be simulated from any prices.

    Attributes
    ----------
    spot, units : ndarray (assets,)
        Today's prices, and a positive typical size of each.
    drivers : int
        The rows of `Step.wiener`.
    cost : float
        Rough nanoseconds for one path over one period.
    """

    spot: np.ndarray
    units: np.ndarray
    sources: Sequence[Source]
    spread: Spread
    drivers: int
    cost: float

    @abstractmethod
    def step(
        self,
        rng: np.random.Generator,
        x: np.ndarray,
        t: float,
        dt: float,
        stretch: float = 1,
        boost: float = 1,
    ) -> Step:
        """Simulate a whole period. Training paths may `stretch` the Wiener part and `boost` rare jumps."""

    def substeps(self, wanted: int) -> int:
        """The number of equal parts in which a period can be simulated with its law unchanged."""
        return wanted

    def substep(self, rng: np.random.Generator, x: np.ndarray, t: float, dt: float) -> Step:
        """Simulate one of those parts."""
        return self.step(rng, x, t, dt)

    @abstractmethod
    def exposure(self, t: float, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Turn a function's gradient (assets, paths), in prices, into its loadings on the drivers."""

    @abstractmethod
    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        """A map from a time and prices to (assets, 1 + jumps, paths): unmoved, then after each jump."""

    @abstractmethod
    def ahead(self, dt: float, points: int) -> Ahead:
        """A randomised rule for expectations over one period, for paths in whole groups."""

    def start(self, paths: int) -> np.ndarray:
        return np.repeat(self.spot[:, None], paths, axis=1)
