"""What a period's cash dividends take from a leap over it, with no walk from one dividend to the next.

Each payment needs its asset's growth up to then. Given the leap's Gaussian coordinates, that is a linear
function of them, plus a remainder that is independent of them. A dividend is small beside the price, so the
remainder matters little, and the sets of a group share theirs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import normals
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.levy.records import relative, shrunk
from jddist.processes.shocks import Jumps


class Payments:
    """The cash dividends of one period, in the order of their assets.

    Parameters
    ----------
    drift : ndarray (intervals, assets)
        Of the log-prices, a year.
    root : ndarray (assets, drivers)
        Of the correlation.
    """

    def __init__(
        self, intervals: SubIntervals, drift: np.ndarray, root: np.ndarray, spot: np.ndarray
    ) -> None:
        self._asset, self._interval = asset, interval = np.nonzero(intervals.cash.T)
        self._cash = relative(intervals.cash[interval, asset], spot[asset])
        self._root, self._stdev = root, np.sqrt(intervals.variance * intervals.years[:, None])
        self._elapsed = (np.cumsum(intervals.years) / intervals.years.sum())[interval]
        self._trend = (np.cumsum(drift * intervals.years[:, None] + intervals.fall, 0) - intervals.shift)[
            interval, asset, None
        ]
        so_far = self._stdev[:, asset] * (np.arange(len(intervals.years))[:, None] <= interval)
        self._covariance = (so_far.T @ self._stdev) * (root[asset] @ root.T)

    def given(self, root: np.ndarray, merged: LogJumps | None, jumps: int) -> Given:
        """For leaps whose Gaussian part has this `root`, and holds this many `jumps` of a `merged` source."""
        return Given(self, np.linalg.pinv(root), merged, jumps)


class Given:
    """The payments of the leaps in one stratum."""

    def __init__(self, payments: Payments, inverse: np.ndarray, merged: LogJumps | None, jumps: int) -> None:
        self._payments, self._inverse, self._merged, self._jumps = payments, inverse, merged, jumps
        parts = [
            payments._covariance,
            *([merged.size_covariance[payments._asset]] if merged and jumps else []),
        ]
        self._slopes = (np.array(parts) @ inverse.T).astype(np.float32)

    def _explained(self, z: np.ndarray, before: np.ndarray) -> np.ndarray:
        """For coordinates (rank, ...), and the merged jumps `before` each payment."""
        parts = np.tensordot(self._slopes, z, 1)
        return parts[0] + before * parts[1] if len(parts) > 1 else parts[0]

    def _remainders(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """From paths drawn freely: what the coordinates leave (payments, count), and the jumps before."""
        p = self._payments
        steps = p._stdev[..., None] * (p._root @ normals(rng, len(p._stdev), p._root.shape[1], count))
        path, total, before = np.cumsum(steps, 0)[p._interval, p._asset], steps.sum(0), np.zeros((1, count))
        for _ in range(self._jumps):
            assert self._merged
            z = normals(rng, len(self._merged.spreads), count)
            sizes, early = np.zeros_like(total), rng.random(count) < p._elapsed[:, None]
            self._merged.add(rng, sizes, Jumps(np.arange(count), np.zeros(count, int), z))
            path, before = path + early * sizes[p._asset], before + early
            total += sizes - self._merged.mean[:, None]
        return path + p._trend - self._explained(self._inverse @ total, before), before

    def owed(
        self,
        rng: np.random.Generator,
        z: np.ndarray,
        others: Sequence[tuple[LogJumps, Jumps]],
        out: np.ndarray,
    ) -> None:
        """Add to `out` (assets, sets, points), for coordinates (rank, sets * points) and unmerged jumps."""
        p, (assets, sets, points) = self._payments, out.shape
        shape = (-1, sets // GROUP, 1, points)
        left, before = (
            part.astype(np.float32).reshape(shape) for part in self._remainders(rng, sets // GROUP * points)
        )
        growth = self._explained(z.reshape(len(z), -1, GROUP, points), before) + left
        growth = growth.reshape(len(growth), -1)
        for source, jumps in others:
            sizes, moments = np.zeros((assets, len(jumps.path))), rng.random(len(jumps.path))
            source.add(rng, sizes, jumps._replace(path=np.arange(len(jumps.path))))
            for row, asset, elapsed in zip(growth, p._asset, p._elapsed, strict=True):
                np.add.at(row, jumps.path, (sizes[asset] * (moments < elapsed)).astype(np.float32))
        for asset, paid in zip(p._asset, shrunk(growth, p._cash), strict=True):
            out[asset] += paid.reshape(sets, points)
