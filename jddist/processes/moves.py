"""Inner points in the form that the compiled kernel takes: what a period does to a price, in tiles."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jddist.numerics.compiled import kernel
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, aligned
from jddist.processes.outcomes import Extremes, InnerPoints
from jddist.processes.periods import Period

NUMBERS_AT_A_TIME = 2**18
"""Noise and inner points are made in batches of this size, to stay in the cache."""

_LARGEST_PRICE = 1e150  # Its square is still a double.


def grown(x: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """``x * exp(growth)``, short of infinity."""
    factors = np.exp(np.minimum(growth, 300, dtype=float))
    with np.errstate(over="ignore"):
        return np.minimum(factors * x, _LARGEST_PRICE)


class Layout(NamedTuple):
    """The first plane of each field of `Moves`, or 0 for one that is absent. The growth is plane 0."""

    variances: int
    owed: int
    lowest: int
    highest: int
    owed_by: int
    pieces: int
    planes: int

    @classmethod
    def of(cls, variances: bool, owed: bool, sides: Sequence[int], pieces: int = 1) -> Layout:
        sizes = [
            variances,
            owed,
            pieces * (-1 in sides),
            pieces * (1 in sides),
            pieces * (owed and bool(sides)),
        ]
        firsts = [1 + sum(sizes[:k]) if size else 0 for k, size in enumerate(sizes)]
        return cls(firsts[0], firsts[1], firsts[2], firsts[3], firsts[4], pieces, 1 + sum(sizes))


class Moves(NamedTuple):
    """Simulated periods. Each field is float32 (assets, ...), or None where the period has no use for it.

    A start S, in units of the spot, goes to ``exp(growth) * max(S - owed, 0)``, where `owed` stands for the
    cash dividends. They cut the period into pieces, so the last three fields are (pieces, assets, ...): the
    lowest price is the least of ``lowest * max(S - owed_by, 0)``, and likewise the highest.
    """

    growth: np.ndarray
    variances: np.ndarray | None = None
    owed: np.ndarray | None = None
    lowest: np.ndarray | None = None
    highest: np.ndarray | None = None
    owed_by: np.ndarray | None = None

    @classmethod
    def of(cls, planes: np.ndarray, layout: Layout) -> Moves:
        """From an array (planes, assets, ...)."""
        whole = (planes[first] if first else None for first in layout[:2])
        pieced = (planes[first : first + layout.pieces] if first else None for first in layout[2:5])
        return cls(planes[0], *whole, *pieced)

    def tiled(self) -> tuple[np.ndarray, Layout]:
        """As tiles (tiles, planes, assets, LANES), with their layout."""
        extremes = {
            side: field for side, field in ((-1, self.lowest), (1, self.highest)) if field is not None
        }
        pieces = max(map(len, extremes.values()), default=1)
        layout = Layout.of(self.variances is not None, self.owed is not None, list(extremes), pieces)
        planes = [field for field in self[:3] if field is not None]
        return tiled(
            [*planes, *(plane for field in self[3:] if field is not None for plane in field)]
        ), layout

    def apply(self, start: np.ndarray, spot: np.ndarray) -> tuple[np.ndarray, Extremes]:
        """The states at the end, and the extremes. The `start` prices broadcast against the fields."""
        scale = spot.reshape(-1, *[1] * (start.ndim - 1))
        left, left_by = (
            start if owed is None else np.maximum(start - owed * scale, 0)
            for owed in (self.owed, self.owed_by)
        )
        x = grown(left, self.growth)
        extremes = Extremes(
            None if self.lowest is None else (self.lowest * left_by).min(0),
            None if self.highest is None else (self.highest * left_by).max(0),
        )
        return x if self.variances is None else np.concatenate([x, self.variances]), extremes


def tiled(planes: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays (rows, ...) of whole vectors, as tiles (tiles, planes, rows, LANES)."""
    rows = len(planes[0])
    if rows == len(planes) == 1:
        return planes[0].reshape(-1, 1, 1, LANES)
    tiles = aligned(len(planes) * planes[0].size).reshape(-1, len(planes), rows, LANES)
    for index, plane in enumerate(planes):
        tiles[:, index] = plane.reshape(rows, -1, LANES).swapaxes(0, 1)
    return tiles


class Tiles(NamedTuple):
    """Inner points, and whose they are.

    Attributes
    ----------
    jobs : ndarray (jobs, 4), int32
        A period's index, a path, and the first of its `length` tiles in `moves` and in `weights`.
    moves : ndarray (tiles, planes, assets, LANES), float32
        Whoever takes them may overwrite the growth.
    weights : ndarray (tiles of weights, LANES), float32
        Points are left out if no point of their tile with the same flags has a positive one.
    """

    jobs: np.ndarray
    length: int
    moves: np.ndarray
    weights: np.ndarray
    layout: Layout

    def repeated(self, times: np.ndarray) -> Tiles:
        """With a path taking `times` (periods,) neighbouring sets, a power of two. A job must be a set."""
        each = times[self.jobs[:, 0]]
        jobs = np.repeat(self.jobs, each, axis=0)
        fellows = np.arange(len(jobs)) & np.repeat(each - 1, each)
        jobs[:, 2:] = (jobs[:, 2:] // self.length ^ fellows[:, None]) * self.length
        return self._replace(jobs=jobs)


@kernel
def jobs_for(wanted: np.ndarray, share: int, first: int, tiles: np.ndarray, each: int) -> np.ndarray:
    """The `Tiles.jobs` of some `tiles`, which lie in sets of `each` that are numbered from `first`.

    A set serves `share` of the `wanted` (periods, paths) in each period, moving on through their groups.
    """
    jobs, made = np.empty((len(tiles) * len(wanted) * share, 4), np.int32), 0
    for tile in tiles:
        number = first + tile // each
        for period in range(len(wanted)):
            for copy in range(share):
                path = (number // GROUP * share + copy) * GROUP + (number + period + copy) % GROUP
                jobs[made, 0], jobs[made, 1], jobs[made, 2], jobs[made, 3] = period, path, tile, tile
                made += wanted[period, path]
    return jobs[:made]


class MoveSource(ABC):
    """Draws a process's inner points for the compiled kernel.

    Attributes
    ----------
    spot : ndarray (assets,)
    homogeneous : bool
        Whether a price's growth has the same law from any price.
    """

    spot: np.ndarray
    homogeneous: bool

    @abstractmethod
    def shifted(self, x: np.ndarray, period: Period) -> np.ndarray:
        """The prices (assets, paths) from which the period's moves start."""

    @abstractmethod
    def law(self, period: Period) -> Hashable:
        """Equal for periods that `tiles` can take together."""

    @abstractmethod
    def move_costs(self, period: Period) -> tuple[float, float]:
        """Rough nanoseconds for drawing a point's noise, and for each path that then walks it."""

    @abstractmethod
    def tiles(
        self,
        rng: np.random.Generator,
        periods: Sequence[Period],
        starts: Sequence[np.ndarray],
        wanted: np.ndarray,
        points: int,
        share: int,
    ) -> Iterator[Tiles]:
        """About `points` for each of the `wanted` (periods, paths), from each period's states (rows, paths).

        Their weighted sum is unbiased. The paths come in independent runs of ``share * GROUP``.
        """

    @abstractmethod
    def forward_points(self, period: Period) -> Callable[[np.ndarray], InnerPoints]:
        """A map from states to states ahead, by one fixed set of noise with weights (points,).

        Their means are the forwards, cash dividends aside. No bound relies on them.
        """

    def points(self, period: Period, points: int, rng: np.random.Generator, x: np.ndarray) -> InnerPoints:
        """The same as `tiles`, in NumPy's form. A path with fewer than others repeats some, at no weight."""
        paths, moves, weights, owners = x.shape[1], [], [], []
        for jobs, length, tiles, its_weights, layout in self.tiles(  # noqa: B007 (it is the same in all)
            rng, [period], [x], np.ones((1, paths), bool), points, 1
        ):
            moves.append(tiles[(jobs[:, 2, None] + np.arange(length)).ravel()])
            weights.append(its_weights[(jobs[:, 3, None] + np.arange(length)).ravel()])
            owners.append(np.repeat(jobs[:, 1], length))
        counts = np.bincount(np.concatenate(owners))[:, None]
        ranks, order = np.arange(counts.max()), np.argsort(np.concatenate(owners), kind="stable")
        taken = order[np.cumsum(counts)[:, None] - counts + ranks % counts]
        planes = np.concatenate(moves)[taken.ravel()].transpose(1, 2, 0, 3)
        shares = np.concatenate(weights)[taken] * (ranks < counts)[..., None]
        found = Moves.of(planes.reshape(*planes.shape[:2], paths, -1), layout)
        ends, extremes = found.apply(self.shifted(x, period)[..., None], self.spot)
        return InnerPoints(ends, shares.reshape(paths, -1), extremes)
