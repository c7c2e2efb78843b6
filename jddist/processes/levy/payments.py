"""What a period's cash dividends take from a leap over it, with no walk from one dividend to the next.

Each payment needs its asset's growth up to then. Given the leap's Gaussian coordinates, that is a linear
function of them, plus a remainder that is independent of them. A dividend is small beside the price, so the
remainder matters little, and the sets of a group share theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jddist.numerics.sampling import normals
from jddist.numerics.simd import LANES
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.levy.records import relative
from jddist.processes.shocks import Jumps


class Payments(NamedTuple):
    """The cash dividends of one period, in the order of their assets. Arrays have a row for each.

    Attributes
    ----------
    elapsed, trend : ndarray (payments,)
        The share of the period that has passed, and the growth by then without any noise.
    so_far, whole : ndarray (payments, normals), (assets, normals)
        From the normals of all sub-intervals to the diffusion up to each payment, and over the period.
    """

    asset: np.ndarray
    cash: np.ndarray
    elapsed: np.ndarray
    trend: np.ndarray
    so_far: np.ndarray
    whole: np.ndarray

    @classmethod
    def of(cls, intervals: SubIntervals, drift: np.ndarray, root: np.ndarray, spot: np.ndarray) -> Payments:
        """For the log-prices' `drift` (intervals, assets) a year, and the correlation's `root`."""
        years, (asset, interval) = intervals.years, np.nonzero(intervals.cash.T)
        loadings = np.sqrt(intervals.variance * years[:, None]).T[..., None] * root[:, None]
        so_far = loadings[asset] * (np.arange(len(years)) <= interval[:, None])[..., None]
        return cls(
            asset,
            relative(intervals.cash[interval, asset], spot[asset])[:, 0],
            (np.cumsum(years) / years.sum())[interval],
            (np.cumsum(drift * years[:, None] + intervals.fall, 0) - intervals.shift)[interval, asset],
            so_far.reshape(len(asset), loadings[0].size),
            loadings.reshape(len(spot), -1),
        )


class Paid(NamedTuple):
    """The payments of some periods, for a stratum's points. Arrays after the first have a row for each.

    A payment's growth is ``(slopes + before * jump_slopes) @ z + left``.

    Attributes
    ----------
    firsts : ndarray (periods * assets + 1,)
        Where each asset's payments in each period begin.
    left, before : ndarray (payments, remainders)
        What the coordinates leave, and the merged jumps so far. The latter is empty if there are none.
    """

    firsts: np.ndarray
    cash: np.ndarray
    elapsed: np.ndarray
    slopes: np.ndarray
    jump_slopes: np.ndarray
    left: np.ndarray
    before: np.ndarray


class Unmerged(NamedTuple):
    """Jumps that the Gaussian coordinates do not hold, in the order of their points.

    Attributes
    ----------
    starts : ndarray (vectors + 1,)
        Where those of each vector of points begin.
    moments, sizes : ndarray (jumps,), (assets, jumps)
        The share of the period before each, and what it adds to the log-prices.
    """

    starts: np.ndarray
    points: np.ndarray
    moments: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, rng: np.random.Generator, dealt: Sequence[tuple[LogJumps, Jumps]], points: int) -> Unmerged:
        if not dealt:
            return NO_JUMPS._replace(starts=np.zeros(points // LANES + 1, np.intp))
        path = np.concatenate([jumps.path for _, jumps in dealt])
        sizes, first = np.zeros((len(dealt[0][0].mean), len(path)), np.float32), 0
        for source, jumps in dealt:
            source.add(rng, sizes, jumps._replace(path=first + np.arange(len(jumps.path))))
            first += len(jumps.path)
        order = np.argsort(path, kind="stable")
        starts = np.searchsorted(path[order], np.arange(0, points + 1, LANES))
        return cls(starts, path[order], rng.random(len(path)), sizes.take(order, axis=1))


_NO_PLACES, _NO_ROWS = np.zeros(0, np.intp), np.zeros((0, 0), np.float32)
NOTHING_PAID = Paid(_NO_PLACES, _NO_ROWS.ravel(), np.zeros(0), *[_NO_ROWS] * 4)
NO_JUMPS = Unmerged(_NO_PLACES, _NO_PLACES, np.zeros(0), _NO_ROWS)


class Remainders:
    """Draws `Paid` for one stratum of several periods, which share the noise.

    Parameters
    ----------
    roots : ndarray (periods, assets, rank)
        Of each period's Gaussian part, which holds this many `jumps` of a `merged` source.
    """

    def __init__(
        self, periods: Sequence[Payments | None], roots: np.ndarray, merged: LogJumps | None, jumps: int
    ) -> None:
        self._merged, self._jumps, n = merged, jumps, roots.shape[1]
        paying = {k: own for k, own in enumerate(periods) if own}
        self._normals = max(own.whole.shape[1] for own in paying.values())
        self._asset, cash, elapsed, trend = (
            np.concatenate([own[field] for own in paying.values()]) for field in range(4)
        )
        slopes, lefts = [], []
        for k, own in paying.items():
            # The noise is the sub-intervals' normals, and then the sum of the jumps less its mean.
            inverse, spare = np.linalg.pinv(roots[k]), self._normals - own.whole.shape[1]
            total = inverse @ np.hstack([own.whole, np.zeros((n, spare)), np.eye(n)])
            each = merged.size_covariance[own.asset] if merged else np.zeros((len(own.asset), n))
            slopes.append(np.array([own.so_far @ own.whole.T, each]) @ inverse.T)
            lefts.append(-slopes[-1] @ total)
            lefts[-1][0, :, : own.whole.shape[1]] += own.so_far
        self._lefts = np.concatenate(lefts, axis=1, dtype=np.float32)
        self._trend = trend[:, None].astype(np.float32)
        rows = np.concatenate([k * n + own.asset for k, own in paying.items()])
        firsts = np.searchsorted(rows, np.arange(len(periods) * n + 1))
        plain, of_jumps = np.concatenate(slopes, axis=1, dtype=np.float32)
        self._paid = Paid(firsts, cash, elapsed, plain, of_jumps, _NO_ROWS, _NO_ROWS)

    def draw(self, rng: np.random.Generator, count: int) -> Paid:
        """From paths drawn freely, less what their own coordinates explain."""
        noise = normals(rng, self._normals, count)
        if not (self._merged and self._jumps):
            return self._paid._replace(left=self._lefts[0, :, : self._normals] @ noise + self._trend)
        source, drawn = self._merged, self._jumps * count
        flat, z = np.zeros((len(source.mean), drawn), np.float32), normals(rng, len(source.spreads), drawn)
        source.add(rng, flat, Jumps(np.arange(drawn), np.zeros(drawn, int), z))
        sizes = flat.reshape(-1, self._jumps, count)
        early = rng.random((self._jumps, count)) < self._paid.elapsed[:, None, None]
        centred = sizes.sum(1) - (self._jumps * source.mean[:, None]).astype(np.float32)
        (left, each), before = self._lefts @ np.vstack([noise, centred]), early.sum(1, np.float32)
        left += before * each + (early * sizes[self._asset]).sum(1) + self._trend
        return self._paid._replace(left=left, before=before)
