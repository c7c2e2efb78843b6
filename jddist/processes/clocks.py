"""Quasi-random shocks for one period, stratified by the number of jumps."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP, Stratum, nodes, poisson_quantile, strata
from jddist.numerics.sampling import normals
from jddist.processes.shocks import CovarianceProxy, Jumps, Shocks, Source

FEW_JUMPS = 1.5
"""Up to this many jumps a period, a few strata hold nearly all the probability."""


class Clocks:
    """Sources whose jumps are counted together, to be dealt out among them afterwards."""

    def __init__(self, sources: Sequence[Source], dt: float) -> None:
        self.sources = sources
        rates = np.concatenate([np.zeros(0), *(source.rates for source in sources)])
        self.expected = float(rates.sum() * dt)
        self._edges = np.cumsum(rates)[:-1] / max(rates.sum(), 1e-300)
        self._dimensions = max((len(source.spreads) for source in sources), default=0)

    def needs(self, jumps: int) -> tuple[int, int]:
        """The normals and the uniforms that describe this many jumps."""
        return jumps * self._dimensions, jumps * (len(self._edges) > 0)

    def deal(self, rng: np.random.Generator, stratum: Stratum, z: np.ndarray, u: np.ndarray) -> list[Jumps]:
        """Each source's jumps: as many as `z` and `u` describe, and a last stratum's surplus at random."""
        count, path = int(z.shape[1]), np.zeros(0, int)
        if stratum.last:
            surplus = poisson_quantile(rng.random(count), self.expected, stratum.jumps) - stratum.jumps
            path = np.repeat(np.arange(count), surplus)
        described = len(z) // max(self._dimensions, 1)
        given = z.reshape(described, self._dimensions, count)
        z = np.concatenate([*given, normals(rng, self._dimensions, len(path))], axis=1)
        picks = np.concatenate([u.ravel(), rng.random(len(path))])
        path = np.concatenate([np.tile(np.arange(count), described), path])
        clock = np.searchsorted(self._edges, picks) if len(self._edges) else np.zeros(len(path), int)
        dealt = []
        for source in self.sources:
            mine = np.flatnonzero((clock >= 0) & (clock < len(source.rates)))
            dealt.append(Jumps(path[mine], clock[mine], z[: len(source.spreads)].take(mine, axis=1)))
            clock = clock - len(source.rates)
        return dealt


class ShockRule:
    """Sets of shocks whose weighted mean is unbiased. Frequent jumps are simply drawn at random."""

    def __init__(
        self, sources: Sequence[Source], proxy: CovarianceProxy, drivers: int, years: float, points: int
    ) -> None:
        """A process may ask for more `drivers` than its own, to shape the path within the period."""
        self._sources, self._drivers, self._years, self._points = sources, drivers, years, points
        rare = [s for s in sources if s.rates.sum() * years <= FEW_JUMPS and not s.dense]
        self._clocks = Clocks(rare, years)
        one_jump = np.trace(proxy.jumps) / max(self._clocks.expected, 1e-300)
        self._strata = strata(self._clocks.expected, one_jump / max(np.trace(proxy.diffusion), 1e-30), points)

    def draw(self, rng: np.random.Generator, groups: int) -> tuple[Shocks, np.ndarray]:
        """Shocks for ``sets * points`` paths, and their weights (sets, points), `GROUP` sets a group."""
        drivers, sets, points = self._drivers, groups * GROUP, self._points
        wiener, weights = np.empty((drivers, sets, points), np.float32), np.empty((sets, points), np.float32)
        dealt: dict[Source, list[Jumps]] = {source: [] for source in self._clocks.sources}
        first = 0
        for stratum in self._strata:
            normal, uniform = self._clocks.needs(stratum.jumps)
            z, u, weight = nodes(rng, groups, stratum, drivers + normal, uniform)
            place = slice(first, first + stratum.size)
            np.multiply(z[:drivers].reshape(drivers, sets, -1), self._years**0.5, out=wiener[:, :, place])
            weights[:, place] = weight.reshape(sets, -1)
            for parts, jumps in zip(
                dealt.values(), self._clocks.deal(rng, stratum, z[drivers:], u), strict=True
            ):
                which, point = np.divmod(jumps.path, stratum.size)
                parts.append(jumps._replace(path=which * points + first + point))
            first += stratum.size
        drawn = [
            Jumps.joined(dealt[source]) if source in dealt else source.draw(rng, sets * points, self._years)
            for source in self._sources
        ]
        return Shocks(wiener.reshape(drivers, -1), drawn), weights
