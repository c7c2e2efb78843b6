"""A period cut into time steps: each step's coefficients, and the noise that drives them."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from jddist.numerics.simd import LANES
from jddist.processes.bridges import MOST_MODES, QUASI_RANDOM, Bridge
from jddist.processes.heston import kernels
from jddist.processes.heston.kernels import Noise
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.moves import NUMBERS_AT_A_TIME, Layout
from jddist.processes.shocks import Jumps

_STEPS_A_LEVERAGE = 2  # in the time 1 / (rho sigma); the martingale correction needs at least 5/6
_LEAST_SIGMA = 1e-20  # Its reciprocal is a float32.
_LARGEST_LEVEL = 1e30
_TILE_AXES = (0, 0, 1, 0)  # of the fields of `Noise`


class HestonConstants(NamedTuple):
    """A model's constants. Arrays are (assets,).

    Attributes
    ----------
    root : ndarray (assets, factors) or None
        Of the prices' correlation, which is None if there is none. Then an asset's two drivers are its
        variance's and what is left of its price's. Else they are its price's and what is left of the other.
    compensator : ndarray
        The growth a year that the jumps bring.
    """

    spot: np.ndarray
    v0: np.ndarray
    kappa: np.ndarray
    theta: np.ndarray
    sigma: np.ndarray
    rho: np.ndarray
    root: np.ndarray | None
    fx_covariance: np.ndarray
    sources: Sequence[LogJumps]
    compensator: np.ndarray

    def fewest_steps(self, years: np.ndarray) -> np.ndarray:
        """Over longer steps, the mean price could be infinite."""
        return years * _STEPS_A_LEVERAGE * (self.rho * self.sigma).max()

    def mean_variance(self, years: float) -> np.ndarray:
        """Over the time from today."""
        return self.theta + (self.v0 - self.theta) * exprel(-self.kappa * years)


class TimeSteps:
    """Each of a period's sub-intervals in `counts` (intervals,) equal steps."""

    def __init__(
        self, dynamics: HestonConstants, intervals: SubIntervals, sides: Sequence[int], counts: np.ndarray
    ) -> None:
        self._dynamics, self.intervals, self._sides, self.counts = dynamics, intervals, sides, counts
        self.total, pieces = int(counts.sum()), 1 + int(np.count_nonzero(intervals.cash, axis=0).max())
        self.layout = Layout.of(True, bool(intervals.cash.any()), sides, pieces if sides else 1)
        # Given the variance's path, a lone price's own noise adds up to one normal.
        self.pooled = dynamics.root is None and not intervals.continuous
        self._years = np.repeat(intervals.years / counts, counts)

    def recut(self, counts: np.ndarray) -> TimeSteps:
        return TimeSteps(self._dynamics, self.intervals, self._sides, counts)

    @functools.cached_property
    def law(self) -> Hashable:
        """Equal for periods that the same noise can drive, and whose walked planes are read alike."""
        intervals, years = self.intervals, self.intervals.years.astype(np.float32)
        return (
            years.tobytes(),
            self.counts.tobytes(),
            intervals.continuous,
            self.layout,
        )

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The kernel's coefficients (intervals, assets)."""
        model, intervals, h = self._dynamics, self.intervals, (self.intervals.years / self.counts)[:, None]
        table = np.zeros(intervals.carry.shape, kernels.COEFFICIENTS)
        # The next variance has the mean v * decay + inflow.
        decay, share = np.exp(-model.kappa * h), exprel(-model.kappa * h)
        table["fade"], table["span"] = (
            1 - decay,
            share * h,
        )  # A float32 near 1 would lose a short step's decay.
        table["inflow"] = model.kappa * model.theta * share * h
        table["sigma"], table["per_sigma"] = model.sigma, 1 / np.maximum(model.sigma, _LEAST_SIGMA)
        # Its integral is (v + v') * ends + middle: a trapezoid, bent so that its mean is exact.
        seen = 2 * share / (1 + decay)
        table["ends"], table["middle"] = seen * h / 2, model.theta * h * np.maximum(1 - seen, 0)
        # The two ends show only the share `seen` of the variance's driver. The rest acts as the price's own.
        explained = model.rho**2 * seen
        table["unexplained"] = np.maximum(1 - explained, 0)
        table["leverage"] = 2 * model.rho / (1 + decay) - explained * model.sigma * seen * h / 4
        sine = model.rho * np.sqrt(np.minimum(seen, 1)) * (model.root is not None)
        table["cosine"], table["sine"] = np.sqrt(1 - sine**2), sine
        table["slant"] = model.rho * model.sigma * h / 4
        table["drift"], table["quanto"] = (
            (intervals.carry - model.compensator) * h,
            model.fx_covariance * h / 2,
        )
        table["start"], table["fall"], table["monitored"] = (
            -intervals.shift,
            intervals.fall,
            intervals.monitored[:, None],
        )
        table["cash"] = np.minimum(intervals.cash / model.spot, _LARGEST_LEVEL)
        return table

    @functools.cached_property
    def _bridges(self) -> tuple[Bridge, ...]:
        """For the steps' normals, and the sub-intervals' if they have any. The drivers' totals come first."""
        root, n = self._dynamics.root, len(self._dynamics.spot)
        drivers = n + (n if root is None else root.shape[1])
        parts = [(self._years, n), (self.intervals.years, n)] if self.pooled else [(self._years, drivers)]
        places, used = [[np.arange(drivers)[-parts[0][1] :]], [np.arange(n)]], drivers
        for mode in range(1, MOST_MODES):
            for own, (years, width) in zip(places, parts, strict=False):
                if mode < len(years) and used + width <= QUASI_RANDOM:
                    own.append(used + np.arange(width))
                    used += width
        return tuple(
            Bridge(years, np.array(own), root, n if self.pooled else 2 * n)
            for own, (years, _) in zip(places, parts, strict=False)
        )

    @property
    def coordinates(self) -> int:
        """How many normals are worth making quasi-random."""
        return sum(bridge.places.size for bridge in self._bridges)

    def standard(self, wiener: np.ndarray) -> np.ndarray:
        """Increments over the period, as standard normals."""
        return wiener * np.float32(max(self.intervals.years.sum(), 1e-30) ** -0.5)

    def noise(
        self, rng: np.random.Generator, main: np.ndarray, jumps: Sequence[Jumps]
    ) -> Iterator[tuple[int, Noise]]:
        """Fill in the paths, a few tiles at a time. Yield the first tile's number with each batch.

        `main` (drivers or `coordinates`, paths) has standard normals, for whole tiles.
        """
        n = len(self._dynamics.spot)
        tiles, rows = main.shape[1] // LANES, n if self.pooled else 2 * n
        most = max(1, NUMBERS_AT_A_TIME // (self.total * rows * LANES))
        for first in range(0, tiles, most):
            size = min(most, tiles - first)
            normals = [bridge.filled(rng, main, first, size) for bridge in self._bridges]
            if not self.pooled:
                normals.append(np.zeros((size, 0, n, LANES), np.float32))
            here = jumps if tiles <= most else [drawn.within(first * LANES, size * LANES) for drawn in jumps]
            extremes = rng.standard_exponential(
                (size, self.total * self.intervals.continuous, n, LANES), np.float32
            )
            yield first, Noise(normals[0], normals[1], self._dealt(rng, here, size), extremes)

    def _dealt(self, rng: np.random.Generator, jumps: Sequence[Jumps], tiles: int) -> np.ndarray:
        """The jumps in their slots. A sum cannot be dealt out, so a dense source is drawn afresh."""
        sources, n = self._dynamics.sources, len(self._dynamics.spot)
        years = self._years if self.intervals.continuous else self.intervals.years
        slots, ends = len(years) * bool(sources), np.cumsum(years)
        sizes = np.zeros((n, tiles * slots * LANES), np.float32)
        for source, drawn in zip(sources, jumps, strict=True):
            parts: list[tuple[Jumps, np.ndarray | int]] = [(drawn, 0)]
            if slots > 1 and source.dense:
                parts = [(source.draw(rng, tiles * LANES, part), slot) for slot, part in enumerate(years)]
            elif slots > 1:
                parts = [(drawn, np.searchsorted(ends[:-1], rng.random(len(drawn.path)) * ends[-1]))]
            for some, slot in parts:
                tile, lane = np.divmod(some.path, LANES)
                source.add(rng, sizes, some._replace(path=(tile * slots + slot) * LANES + lane))
        return sizes.reshape(n, tiles, slots, LANES)

    def walked(self, noise: Noise, variances: np.ndarray) -> np.ndarray:
        """Walk each of the noise's paths from its own variances (assets, paths): (planes, assets, paths)."""
        n, tiles = len(variances), np.arange(len(noise.of_steps))
        out = np.empty((len(tiles), self.layout.planes, n, LANES), np.float32)
        out[:, kernels.VARIANCE] = variances.reshape(n, -1, LANES).swapaxes(0, 1)
        kernels.walk(tuple(noise), tiles, 0 * tiles, self.table[None], self.counts, tuple(self.layout), out)
        return out.transpose(1, 2, 0, 3).reshape(self.layout.planes, n, -1)

    def walked_from_each(self, noises: Sequence[Noise], variances: np.ndarray, tiles: int) -> np.ndarray:
        """Walk the first `tiles` from all variances (assets, starts): (planes, assets, starts, paths)."""
        (n, starts), fields = variances.shape, zip(*noises, strict=True)
        noise = tuple(np.concatenate(f, axis) for f, axis in zip(fields, _TILE_AXES, strict=True))
        out, jobs = (
            np.empty((starts * tiles, self.layout.planes, n, LANES), np.float32),
            np.arange(starts * tiles),
        )
        out[:, kernels.VARIANCE] = variances.T[jobs // tiles, :, None]
        kernels.walk(noise, jobs % tiles, 0 * jobs, self.table[None], self.counts, tuple(self.layout), out)
        return out.transpose(1, 2, 0, 3).reshape(self.layout.planes, n, starts, -1)
