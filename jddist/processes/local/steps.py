"""A period cut into time steps: each step's tables, and the noise that drives them."""

from __future__ import annotations

import functools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jddist.numerics.sampling import normals
from jddist.numerics.simd import LANES
from jddist.processes.bridges import MOST_MODES, QUASI_RANDOM, Bridge
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.local import kernels
from jddist.processes.local.kernels import Noise
from jddist.processes.local.surface import Surface
from jddist.processes.local.tables import Tables
from jddist.processes.moves import NUMBERS_AT_A_TIME, Layout
from jddist.processes.shocks import Jumps

_FEW_MODES = 3  # of each of several drivers. Measured on three, five left as much noise.
_LARGEST_CASH = 1e30


class LocalConstants(NamedTuple):
    """A model's constants. Arrays are (assets,).

    Attributes
    ----------
    surfaces : mapping
        By asset. The others' volatilities are curves.
    root : ndarray (assets, drivers)
        Of the correlation.
    compensator : ndarray
        The growth a year that the jumps bring.
    """

    spot: np.ndarray
    surfaces: Mapping[int, Surface]
    root: np.ndarray
    fx_covariance: np.ndarray
    sources: Sequence[LogJumps]
    compensator: np.ndarray
    tables: Tables

    @property
    def correlated(self) -> bool:
        return not np.array_equal(self.root, np.eye(len(self.root)))


class TimeSteps:
    """Each of a period's sub-intervals in `counts` equal steps.

    Parameters
    ----------
    rows : ndarray (sub-intervals, surfaces)
        The row of each surface that holds there.
    sides : sequence of int
        The extremes to report: -1 for the lowest and 1 for the highest.
    """

    def __init__(
        self,
        dynamics: LocalConstants,
        parts: SubIntervals,
        rows: np.ndarray,
        sides: Sequence[int],
        counts: np.ndarray,
    ) -> None:
        self.dynamics, self.parts, self._rows, self.counts = dynamics, parts, rows, counts
        self.sides, self.total, self.layout = sides, int(counts.sum()), Layout.of(False, False, sides)
        self._grid = counts, np.cumsum(parts.years), np.array(sides, np.float32)
        self._years, drivers = np.repeat(parts.years / counts, counts), dynamics.root.shape[1]
        modes = min(max(_FEW_MODES, MOST_MODES // drivers), QUASI_RANDOM // drivers, self.total)
        self.coordinates = drivers * max(modes, 1)
        """How many normals are worth making quasi-random."""

    def recut(self, counts: np.ndarray) -> TimeSteps:
        return TimeSteps(self.dynamics, self.parts, self._rows, self.sides, counts)

    @functools.cached_property
    def law(self) -> Hashable:
        """Equal for periods that the same noise can drive, and whose walked planes are read alike."""
        years = self.parts.years.astype(np.float32)
        return years.tobytes(), self.counts.tobytes(), self.parts.continuous, self.layout

    @functools.cached_property
    def table(self) -> np.ndarray:
        """The kernel's `INTERVAL` records (sub-intervals, assets)."""
        model, parts, years = self.dynamics, self.parts, self.parts.years / self.counts
        table, growth = np.zeros(parts.carry.shape, kernels.INTERVAL), parts.carry - model.compensator
        steps = table[list(kernels.STEP.names or ())]
        steps["scale"], steps["deviation"] = 1, np.sqrt(parts.variance * years[:, None])
        steps["drift"] = (growth - parts.variance / 2) * years[:, None]
        for (asset, surface), rows in zip(model.surfaces.items(), self._rows.T.tolist(), strict=True):
            pull, each = -model.fx_covariance[asset], zip(rows, years, growth[:, asset], strict=True)
            for k, (row, length, rate) in enumerate(each):
                steps[k, asset] = model.tables.step((asset, row), surface.rows[row], length, rate, pull)
        table["fall"], table["cash"] = parts.fall, np.minimum(parts.cash / model.spot, _LARGEST_CASH)
        table["monitored"], table["leaves"] = parts.monitored[:, None], True
        table["leaves"][:-1] = (steps[1:] != steps[:-1]) | (parts.fall[:-1] != 0) | (parts.cash[:-1] != 0)
        return table

    @functools.cached_property
    def _bridge(self) -> Bridge:
        root = self.dynamics.root
        places = np.arange(self.coordinates).reshape(-1, root.shape[1])
        return Bridge(self._years, places, root if self.dynamics.correlated else None, len(root))

    def noise(
        self, rng: np.random.Generator, wiener: np.ndarray, jumps: Sequence[Jumps], mirrored: bool = False
    ) -> Iterator[tuple[int, Noise]]:
        """Fill in the paths, a few tiles at a time. Yield the first tile's number with each batch.

        `wiener` (drivers or `coordinates`, paths) has normals whose variance is the period's length, for
        whole tiles. `mirrored` is as `Bridge.filled` has it.
        """
        main = wiener * np.float32(max(self.parts.years.sum(), 1e-30) ** -0.5)
        tiles, n = main.shape[1] // LANES, len(self.dynamics.spot)
        most = 2 * max(1, NUMBERS_AT_A_TIME // (2 * self.total * n * LANES))
        for first in range(0, tiles, most):
            size = min(most, tiles - first)
            here = [drawn.within(first * LANES, size * LANES) for drawn in jumps]
            filled = self._bridge.filled(rng, main, first, size, mirrored)
            yield first, Noise(filled, self._exponentials(rng, size), *self._in_order(rng, here, size))

    def _exponentials(self, rng: np.random.Generator, tiles: int) -> np.ndarray:
        """A step's extremes are joined as the drivers are, which is exact at correlations of -1, 0 and 1."""
        root, steps = self.dynamics.root.astype(np.float32), self.total * self.parts.continuous
        out = np.empty((tiles, steps, len(self.sides), len(root), LANES), np.float32)
        if out.size:
            z = normals(rng, tiles * steps, root.shape[1], LANES)
            z = root @ z if self.dynamics.correlated else z
            kernels.to_exponentials(z, self._grid[2], out.reshape(-1, *out.shape[2:]))
        return out

    def _in_order(
        self, rng: np.random.Generator, jumps: Sequence[Jumps], tiles: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The jumps' fields of `Noise`. A sum cannot be dealt out, so a dense source is drawn afresh."""
        years, n, paths = self._grid[1][-1], len(self.dynamics.spot), tiles * LANES
        found = [(np.zeros(0, int), np.zeros(0), np.zeros((n, 0), np.float32))]
        for source, drawn in zip(self.dynamics.sources, jumps, strict=True):
            if source.dense and source.rates.sum() * years > self.total:
                for end, length in zip(np.cumsum(self._years), self._years, strict=True):
                    source.add(
                        rng, sizes := np.zeros((n, paths), np.float32), source.draw(rng, paths, length)
                    )
                    found.append((np.arange(paths), end - length * rng.random(paths), sizes))
                continue
            each = source.draw_each(rng, paths, years) if source.dense else drawn
            sizes = np.zeros((n, len(each.path)), np.float32)
            source.add(rng, sizes, each._replace(path=np.arange(len(each.path))))
            found.append((each.path, years * rng.random(len(each.path)), sizes))
        path, times, sizes = (np.concatenate(field, -1) for field in zip(*found, strict=True))
        (tile, lane), times = np.divmod(path, LANES), np.minimum(times, np.nextafter(years, -1))
        order = np.argsort(tile * (2 * years + 1) + times)
        firsts = np.searchsorted(tile[order], np.arange(tiles + 1))
        return firsts, times[order], lane[order], sizes.take(order, axis=1)

    def walk(
        self, noise: Noise, tiles: np.ndarray, starts: np.ndarray, tables: np.ndarray, periods: np.ndarray
    ) -> np.ndarray:
        """Tiles (jobs, planes, assets, LANES) of moves from the spots.

        Each job takes one of the noise's `tiles` from its log-prices, `starts` (jobs, assets, LANES or 1),
        through one of the `periods` in `tables` (k, sub-intervals, assets).
        """
        out = np.empty((len(tiles), self.layout.planes, starts.shape[1], LANES), np.float32)
        out[:, 0] = starts
        kernels.walk(tuple(noise), tiles, periods, tables, self._grid, self.dynamics.tables.cells, out)
        return out

    def walked(self, noise: Noise, starts: np.ndarray) -> np.ndarray:
        """Walk each of the noise's paths from its own log-prices (assets, paths): (planes, assets, paths)."""
        n, tiles = len(starts), np.arange(len(noise.normals))
        out = self.walk(
            noise, tiles, starts.reshape(n, -1, LANES).swapaxes(0, 1), self.table[None], 0 * tiles
        )
        return out.transpose(1, 2, 0, 3).reshape(self.layout.planes, n, -1)
