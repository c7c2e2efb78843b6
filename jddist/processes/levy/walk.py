"""The path of a Lévy model through a period's intervals, filled in from the period's shocks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from jddist.numerics.sampling import Mixer, bridge, normals
from jddist.processes.intervals import SubIntervals
from jddist.processes.jump_sources import LogJumps
from jddist.processes.levy.records import PathObserver
from jddist.processes.shocks import Jumps, Shocks


class Walk:
    """Simulates the log-growth beyond the forwards', exactly at each sub-interval's end.

    The shocks' Wiener part is the sum of the sub-intervals' increments, each weighted by its volatility, so
    that it explains as much as it can. That is what lets quasi-random shocks pay.

    Parameters
    ----------
    correlate : Mixer
        Turns the drivers into the assets' own, each of variance 1.
    drift : ndarray (intervals, assets)
        Of the log-prices, a year.
    """

    def __init__(
        self, intervals: SubIntervals, drift: np.ndarray, correlate: Mixer, sources: Sequence[LogJumps]
    ) -> None:
        self._intervals, self._correlate, self._sources = intervals, correlate, sources
        variance = intervals.variance * intervals.years[:, None]
        self._drift, self._stdev, self._fall = (
            part[..., None].astype(np.float32)
            for part in (drift * intervals.years[:, None], variance**0.5, intervals.fall)
        )
        shares = variance.sum(1) + 1e-30
        self._loadings = np.sqrt(shares / shares.sum())
        self._ends = np.cumsum(intervals.years)[:-1]

    def __call__(
        self,
        rng: np.random.Generator,
        shocks: Shocks,
        record: PathObserver,
        uncounted: np.ndarray | None = None,
        mirror: int = 0,
    ) -> np.ndarray:
        """Return the float32 growth (assets, paths). Jumps that no cell counts are also summed apart.

        With `mirror`, each run of that many paths is filled in with the opposite noise of the run before.
        That halves the drawing, and serves where the two runs need not be independent.
        """
        intervals, paths = self._intervals, shocks.wiener.shape[1]
        growth = np.repeat(-intervals.shift[:, None].astype(np.float32), paths, axis=1)
        given = shocks.wiener * np.float32(max(intervals.years.sum(), 1e-30) ** -0.5)
        parts = zip(self._increments(rng, given, mirror), self._jumps(rng, shocks), strict=True)
        for interval, (change, jumps) in enumerate(parts):
            change *= self._stdev[interval]
            change += self._drift[interval]
            if intervals.continuous:
                record.observe(growth)
                self._monitor(rng, growth, change, jumps, self._stdev[interval], record)
            else:
                growth += change
                for source, drawn in jumps:
                    if uncounted is None or source.counted:
                        source.add(rng, growth, drawn)
                    else:
                        source.add(rng, sizes := np.zeros_like(growth), drawn)
                        growth += sizes
                        uncounted += sizes
            if intervals.fall[interval].any():
                growth += self._fall[interval]
            if intervals.cash[interval].any():
                record.pay(growth, intervals.cash[interval])
            if intervals.monitored[interval]:
                record.observe(growth)
        return growth

    def _increments(self, rng: np.random.Generator, given: np.ndarray, mirror: int) -> Iterator[np.ndarray]:
        """Each sub-interval's correlated standard normals (assets, paths).

        `given` is (waves * drivers, paths). With several waves, the sub-intervals are cut into as many
        stretches, and an orthogonal matrix of cosines over time turns the waves into the stretches' sums.
        """
        drivers, paths = self._correlate.root.shape[1], given.shape[1]

        def draw() -> np.ndarray:
            if not mirror:
                return self._correlate(normals(rng, drivers, paths))
            half = self._correlate(normals(rng, drivers, paths // 2)).reshape(-1, 1, mirror)
            both = np.empty((len(half), 2, mirror), np.float32)
            both[:, :1] = half
            np.negative(half, out=both[:, 1:])
            return both.reshape(-1, paths)

        waves = given.reshape(-1, drivers, paths)
        if len(waves) == 1:
            yield from bridge(draw, self._correlate(given), self._loadings)
            return
        stretches = np.array_split(self._loadings, len(waves))
        sizes = np.array([np.linalg.norm(stretch) for stretch in stretches])
        middles = (np.arange(len(waves)) + 0.5) / len(waves)
        turn, _ = np.linalg.qr(sizes[:, None] * np.cos(np.pi * np.outer(middles, np.arange(len(waves)))))
        sums = np.tensordot(turn.astype(np.float32), waves, 1)
        for total, stretch, size in zip(sums, stretches, sizes, strict=True):
            yield from bridge(draw, self._correlate(total), stretch / size)

    def _jumps(self, rng: np.random.Generator, shocks: Shocks) -> Iterator[list[tuple[LogJumps, Jumps]]]:
        """Each sub-interval's jumps. A sum cannot be dealt out, so a dense source is drawn afresh."""
        intervals, dealt = self._intervals, []
        for jumps in shocks.jumps:
            times = rng.random(len(jumps.path) * (jumps.summed is None)) * intervals.years.sum()
            interval = np.searchsorted(self._ends, times)
            order = np.argsort(interval, kind="stable")
            dealt.append(
                np.split(order, np.searchsorted(interval[order], np.arange(1, len(intervals.years))))
            )
        for k, years in enumerate(intervals.years):
            mine = []
            for source, jumps, which in zip(self._sources, shocks.jumps, dealt, strict=True):
                if source.dense:
                    draw = source.draw_each if intervals.continuous else source.draw
                    mine.append((source, draw(rng, shocks.wiener.shape[1], years)))
                elif len(which[k]):
                    mine.append((source, jumps.picked(which[k])))
            yield mine

    def _monitor(
        self,
        rng: np.random.Generator,
        growth: np.ndarray,
        left: np.ndarray,
        jumps: list[tuple[LogJumps, Jumps]],
        stdev: np.ndarray,
        record: PathObserver,
    ) -> None:
        """Add a sub-interval's diffusion, `left`, and its jumps at their moments, monitoring in between."""
        to_go = np.ones(growth.shape[1], np.float32)  # of the sub-interval
        for paths, moment, sizes in _in_turn(rng, jumps, len(growth)):
            piece = np.maximum(to_go[paths] - (1 - moment), 0)
            share = piece / np.maximum(to_go[paths], 1e-30)
            noise = self._correlate(normals(rng, self._correlate.root.shape[1], len(paths))) * stdev
            change = left[:, paths] * share + noise * np.sqrt(piece * (1 - share))
            start = growth[:, paths]
            record.bridge(rng, paths, start, start + change, stdev**2 * piece)
            growth[:, paths] = start + change + sizes
            record.land(paths, growth)
            left[:, paths] -= change
            to_go[paths] -= piece
        record.bridge(rng, slice(None), growth, growth + left, stdev**2 * to_go)
        growth += left


def _in_turn(
    rng: np.random.Generator, jumps: list[tuple[LogJumps, Jumps]], assets: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each path's first jump, then its second and so on: the paths, the moments in (0, 1), and the sizes."""
    if not jumps:
        return
    path = np.concatenate([drawn.path for _, drawn in jumps])
    sizes, first = np.zeros((assets, len(path)), np.float32), 0
    for source, drawn in jumps:
        source.add(rng, sizes, drawn._replace(path=first + np.arange(len(drawn.path))))
        first += len(drawn.path)
    moments = rng.random(len(path), np.float32)
    waiting = np.lexsort([moments, path])
    while len(waiting):
        leads = np.diff(path[waiting], prepend=-1) > 0
        now, waiting = waiting[leads], waiting[~leads]
        yield path[now], moments[now], sizes[:, now]
