"""A period cut into time steps: each step's coefficients, and the noise that drives them."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from jddist.numerics.sampling import normals
from jddist.numerics.simd import LANES
from jddist.processes.bridges import MOST_MODES, QUASI_RANDOM, Bridge
from jddist.processes.heston import kernels
from jddist.processes.heston.kernels import Noise, Schedule
from jddist.processes.heston.loadings import loadings, scale_of
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.moves import NUMBERS_AT_A_TIME, Layout
from jddist.processes.periods import HAIR
from jddist.processes.shocks import Jumps

ALIKE = 4
"""Tiles of inner points that share their paths' course between the ends of steps, which matters little."""
_NOISE_AT_A_TIME = 4 * NUMBERS_AT_A_TIME  # It is read only once or twice, so it need not fit the cache.
_STEPS_A_LEVERAGE = 2  # in the time 1 / (rho sigma); the martingale correction needs at least 5/6
# A bridge with the step's whole variance touches a barrier a little too often. Less a multiple of its slant
# squared, a price that is stopped at the barrier stays a martingale to the next order. The multiple is this
# line in rho**2, found by quadrature.
_SURPLUS = (4 / 3, 0.8)
_LEAST_SIGMA = 1e-20  # Its reciprocal is a float32.
_LARGEST_LEVEL = 1e30
_TILE_AXES = (0, 0, 0, 1, 0)  # of the fields of `Noise`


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

    def later_variance(self, variances: np.ndarray, years: float) -> tuple[np.ndarray, np.ndarray]:
        """The means and the standard deviations after this time, from `variances` (..., assets)."""
        span = years * exprel(-self.kappa * years)
        kept, inflow = variances * np.exp(-self.kappa * years), self.kappa * self.theta * span
        spreads = self.sigma * np.sqrt((kept + inflow / 2) * span)
        return (kept + inflow).astype(np.float32), spreads.astype(np.float32)


class Watch(NamedTuple):
    """What is asked of the path, beyond what the sub-intervals say.

    Attributes
    ----------
    dates : ndarray
        The monitoring dates that end no sub-interval, in years from the period's start.
    lone : bool
        Whether all that matters is if one barrier is touched.
    """

    sides: Sequence[int] = ()
    dates: np.ndarray = np.zeros(0)
    lone: bool = False


class TimeSteps:
    """Each of a period's sub-intervals in `counts` (intervals,) equal steps.

    Attributes
    ----------
    pooled : bool
        Whether a price's own noise adds up to one normal on each sub-interval, given the variance's path.
    weighed : bool
        Whether a mean can take the chance of a touch in place of a sampled one.
    """

    def __init__(
        self, dynamics: HestonConstants, intervals: SubIntervals, watch: Watch, counts: np.ndarray
    ) -> None:
        self.dynamics, self.intervals, self._watch, self.counts = dynamics, intervals, watch, counts
        self.total, pieces = int(counts.sum()), 1 + int(np.count_nonzero(intervals.cash, axis=0).max())
        self.layout = Layout.of(True, bool(intervals.cash.any()), watch.sides, pieces if watch.sides else 1)
        self.pooled = not (intervals.continuous or len(watch.dates))
        self.weighed = intervals.continuous and watch.lone and not self.layout.owed
        self._years = np.repeat(intervals.years / counts, counts)

    def recut(self, counts: np.ndarray) -> TimeSteps:
        return TimeSteps(self.dynamics, self.intervals, self._watch, counts)

    @functools.cached_property
    def law(self) -> Hashable:
        """Equal for periods that the same noise can drive, and whose walked planes are read alike."""
        years, dates = (
            times.astype(np.float32).tobytes() for times in (self.intervals.years, self._watch.dates)
        )
        return years, dates, self.counts.tobytes(), self.intervals.continuous, self.weighed, self.layout

    @functools.cached_property
    def schedule(self) -> Schedule:
        ends, dates = np.cumsum(self._years), self._watch.dates
        step = np.searchsorted(ends[:-1] + HAIR, dates)
        shares = np.minimum(1 - (ends[step] - dates) / self._years[step], 1).astype(np.float32)
        firsts = np.searchsorted(step, np.arange(self.total + 1))
        return Schedule(self.counts, firsts, shares, self.intervals.continuous)

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The kernel's coefficients (intervals, assets)."""
        model, intervals, h = self.dynamics, self.intervals, (self.intervals.years / self.counts)[:, None]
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
        table["sine"], table["slant"] = (
            model.rho * np.sqrt(np.minimum(seen, 1)),
            model.rho * model.sigma * h / 4,
        )
        table["surplus"] = table["slant"] ** 2 * (_SURPLUS[0] + _SURPLUS[1] * model.rho**2)
        table["drift"], table["quanto"] = (
            (intervals.carry - model.compensator) * h,
            model.fx_covariance * h**0.5,
        )
        if model.root is not None or model.fx_covariance.any():
            table["scale"] = scale_of(model.kappa, model.theta, model.sigma, h)
            assets = np.column_stack([model.kappa, model.theta, model.sigma, model.rho]).tolist()
            lengths, which = np.unique(h.ravel().astype(np.float32), return_inverse=True)
            found = [[loadings(tuple(asset), length) for asset in assets] for length in lengths.tolist()]
            for k, name in enumerate(("sines", "shares", "volatilities")):
                table[name] = np.array([[each[k] for each in row] for row in found])[which]
        table["start"], table["fall"], table["monitored"] = (
            -intervals.shift,
            intervals.fall,
            intervals.monitored[:, None],
        )
        table["cash"] = np.minimum(intervals.cash / model.spot, _LARGEST_LEVEL)
        return table

    @functools.cached_property
    def _bridges(self) -> tuple[Bridge, Bridge]:
        """For `Noise.of_steps` and `Noise.own`. The drivers' totals come first."""
        root, n = self.dynamics.root, len(self.dynamics.spot)
        stepped, years = (
            n if root is None else n + root.shape[1],
            self.intervals.years if self.pooled else self._years,
        )
        totals = np.split(np.arange(stepped + n), [n if root is None else stepped])
        places, used = [[total] for total in (totals[::-1] if root is None else totals)], stepped + n
        for mode in range(1, MOST_MODES):
            # Little of a correlated price's noise is its own, so only the total of that matters.
            for own, slots in zip(places, (self.total, len(years) * (root is None)), strict=True):
                if mode < slots and used + len(own[0]) <= QUASI_RANDOM:
                    own.append(used + np.arange(len(own[0])))
                    used += len(own[0])
        return (
            Bridge(self._years, np.array(places[0]), root, n if root is None else 2 * n),
            Bridge(years, np.array(places[1]), None, n),
        )

    @property
    def coordinates(self) -> int:
        """How many normals are worth making quasi-random."""
        return sum(bridge.places.size for bridge in self._bridges)

    def standard(self, wiener: np.ndarray) -> np.ndarray:
        """Increments over the period, as standard normals."""
        return wiener * np.float32(max(self.intervals.years.sum(), 1e-30) ** -0.5)

    def led_by_prices(self, main: np.ndarray) -> np.ndarray:
        """Turn quasi-random `coordinates` in pairs, so that the earlier one alone drives a lone price."""
        if self.dynamics.root is None:
            rho = self.dynamics.rho.astype(np.float32)[:, None]
            for rows, own in zip(*(bridge.places for bridge in self._bridges), strict=False):
                first, second = (main[each] for each in sorted((rows, own), key=min))
                main[rows] = rho * first + np.sqrt(1 - rho**2) * second
                main[own] = np.sqrt(1 - rho**2) * first - rho * second
        return main

    def noise(
        self,
        rng: np.random.Generator,
        main: np.ndarray,
        jumps: Sequence[Jumps],
        *,
        weighed: bool = False,
        alike: bool = False,
    ) -> Iterator[tuple[int, Noise]]:
        """Fill in the paths, a few tiles at a time. Yield the first tile's number with each batch.

        `main` (drivers or `coordinates`, paths) has standard normals, for whole tiles. Paths that are to be
        `weighed` get no extremes. If they may be `alike`, a run of `ALIKE` tiles shares some noise.
        """
        n, tiles = len(self.dynamics.spot), main.shape[1] // LANES
        run = ALIKE if alike else 1
        most = run * max(1, _NOISE_AT_A_TIME // (run * self.numbers * n * LANES))
        for first in range(0, tiles, most):
            size = min(most, tiles - first)
            of_steps, own = (bridge.filled(rng, main, first, size, alike) for bridge in self._bridges)
            here = jumps if tiles <= most else [drawn.within(first * LANES, size * LANES) for drawn in jumps]
            extremes = rng.standard_exponential(
                (size, self.total * (self.intervals.continuous and not weighed), n, LANES), np.float32
            )
            yield (
                first,
                Noise(
                    of_steps,
                    own,
                    self._of_dates(rng, size // run).repeat(run, 0),
                    self._dealt(rng, here, size),
                    extremes,
                ),
            )

    @property
    def numbers(self) -> int:
        """The normals of one asset on one path."""
        own = len(self.counts) if self.pooled else self.total
        return self.total * (1 if self.dynamics.root is None else 2) + own + len(self._watch.dates)

    def _of_dates(self, rng: np.random.Generator, tiles: int) -> np.ndarray:
        (_, firsts, shares, _), root, n = self.schedule, self.dynamics.root, len(self.dynamics.spot)
        out = np.empty((tiles, len(shares), n, LANES), np.float32)
        if out.size:
            before = np.where(np.isin(np.arange(len(shares)), firsts), np.float32(0), np.roll(shares, 1))
            kept = (1 - shares) / np.maximum(1 - before, np.float32(1e-30))
            drawn = normals(rng, tiles, len(shares), n if root is None else root.shape[1], LANES)
            root = np.ascontiguousarray(np.zeros((0, 0)) if root is None else root, np.float32)
            kernels.bridges(drawn, root, kept * (before > 0), np.sqrt((shares - before) * kept), out)
        return out

    def _dealt(self, rng: np.random.Generator, jumps: Sequence[Jumps], tiles: int) -> np.ndarray:
        """The jumps in their slots. A sum cannot be dealt out, so a dense source is drawn afresh."""
        sources, n = self.dynamics.sources, len(self.dynamics.spot)
        if not sources:
            return np.zeros((n, tiles, 0, LANES), np.float32)
        if self.intervals.continuous:
            ends = np.cumsum(np.repeat(self._years / 2, 2))
        else:
            ends = np.sort(np.append(np.cumsum(self.intervals.years), self._watch.dates))
        slots, years = len(ends), np.diff(ends, prepend=0)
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

    def walked(self, noise: Noise, variances: np.ndarray, levels: np.ndarray | None = None) -> np.ndarray:
        """Walk each of the noise's paths from its own variances (assets, paths): (planes, assets, paths).

        Paths that are weighed need their barrier's `levels`, as `kernels.walk` takes them.
        """
        n, tiles, layout = len(variances), np.arange(len(noise.of_steps)), self.layout
        out = np.empty((len(tiles), layout.planes, n, LANES), np.float32)
        out[:, kernels.VARIANCE] = variances.reshape(n, -1, LANES).swapaxes(0, 1)
        if levels is not None:
            out[:, layout.lowest + layout.highest] = levels.reshape(n, -1, LANES).swapaxes(0, 1)
        kernels.walk(
            tuple(noise), tiles, 0 * tiles, self.table[None], tuple(self.schedule), tuple(layout), out
        )
        return out.transpose(1, 2, 0, 3).reshape(layout.planes, n, -1)

    def walked_from_each(self, noises: Sequence[Noise], variances: np.ndarray, tiles: int) -> np.ndarray:
        """Walk the first `tiles` from all variances (assets, starts): (planes, assets, starts, paths)."""
        (n, starts), fields = variances.shape, zip(*noises, strict=True)
        noise = tuple(np.concatenate(f, axis) for f, axis in zip(fields, _TILE_AXES, strict=True))
        out, jobs = (
            np.empty((starts * tiles, self.layout.planes, n, LANES), np.float32),
            np.arange(starts * tiles),
        )
        out[:, kernels.VARIANCE] = variances.T[jobs // tiles, :, None]
        kernels.walk(
            noise, jobs % tiles, 0 * jobs, self.table[None], tuple(self.schedule), tuple(self.layout), out
        )
        return out.transpose(1, 2, 0, 3).reshape(self.layout.planes, n, starts, -1)
