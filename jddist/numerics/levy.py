"""The exponential jump-diffusion, sampled exactly between dates."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from jddist.numerics.dynamics import Ahead, Dynamics, Jump, Spread, Step
from jddist.numerics.quadrature import GROUP, Clocks, Stratum, nodes, strata
from jddist.numerics.sampling import Mixer, normals, principal_root
from jddist.numerics.sources import LogJumps, correlation_root, each
from jddist.numerics.totals import Totals
from jddist.scenario import Model

# Points are stratified by the number of jumps up to these means: for a source with kinds, and without.
_FEW, _SOME = 1.5, 5.0


class Levy(Dynamics):
    """Log-prices with independent increments, and the risk-neutral drift.

    Jumps that are not counted in cells are many or small. They follow the Wiener processes in
    `Step.wiener`, as one compensated increment for each asset.

    Attributes
    ----------
    move_cost : float
        Rough nanoseconds for one of a `GrowthRule`'s moves.
    """

    sources: list[LogJumps]

    def __init__(self, model: Model, longest_period: float) -> None:
        n = model.assets
        self.spot = self.units = each(model.spot, n)
        self.volatility = each(model.volatility, n)
        self.sources = [
            LogJumps(given, n, longest_period) for given in model.jumps if np.any(given.intensity)
        ]
        carry = model.rate - each(model.dividend, n)
        self.drift = carry - self.volatility**2 / 2 - sum(source.compensator for source in self.sources)

        correlated = correlation_root(model.correlation, n)
        self.correlate = Mixer(correlated)
        root = self.volatility[:, None] * correlated
        self._mix = Mixer(root)
        self.spread = Spread(
            carry, root @ root.T, sum((s.covariance for s in self.sources), np.zeros((n, n)))
        )

        folded = [source for source in self.sources if not source.counted]
        self._folded_growth = sum((source.compensator for source in folded), np.zeros(n))[:, None]
        self._folded_stdev = np.sqrt(sum((np.diag(s.covariance) for s in folded), np.full(n, 1e-18)))[:, None]
        self.rank = root.shape[1]
        self.drivers = self.rank + n * bool(folded)
        jumps = sum(min(source.intensity.mean() * longest_period, 5) for source in self.sources)
        self.cost = 4 + n * (5 + 20 * jumps + n / 50)
        dearer = sum(50 * source.heavy_tailed + (20 + 8 * n) * (not source.shared) for source in self.sources)
        self.move_cost = 3 + 0.4 * self.cost + dearer

    def step(
        self,
        rng: np.random.Generator,
        x: np.ndarray,
        t: float,
        dt: float,
        stretch: float = 1,
        boost: float = 1,
    ) -> Step:
        paths = x.shape[1]
        wiener = normals(rng, self.rank, paths)
        wiener *= np.float32(stretch * dt**0.5)
        moves = self._mix(wiener) + self.drift[:, None] * dt
        folded = np.zeros_like(moves) if self.drivers > self.rank else moves
        jumps = [source.draw(rng, paths, dt * (boost if source.counted else 1)) for source in self.sources]
        for source, drawn in zip(self.sources, jumps, strict=True):
            source.add(rng, moves if source.counted else folded, drawn)
        if folded is not moves:
            moves += folded
            surprise = np.expm1(np.minimum(folded - self._folded_growth * dt, 40)) / self._folded_stdev
            wiener = np.concatenate([wiener, surprise], dtype=np.float32)
        return Step(_grown(x, moves), wiener, jumps)

    def cumulant(self, powers: np.ndarray) -> np.ndarray:
        """The growth a year (k,) of the mean of each product of powers (k, assets) of the prices."""
        gaussian = powers @ self.drift + ((powers @ self.spread.diffusion) * powers).sum(1) / 2
        return gaussian + sum(source.cumulant(powers) for source in self.sources)

    def entropy(self, powers: np.ndarray) -> np.ndarray:
        """How fast a year (k,) the paths that carry each product's mean become rare."""
        here, above = self.cumulant(powers), self.cumulant(powers * (1 + 1e-6))
        return np.where(
            np.isfinite(above), (above - np.minimum(here, 1e300)) / 1e-6 - np.minimum(here, 1e300), np.inf
        )

    def exposure(self, t: float, x: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        relative = (x * gradient).astype(np.float32)
        loadings = self._mix.root.T @ relative
        if self.drivers == self.rank:
            return loadings
        return np.concatenate([loadings, self._folded_stdev * relative], dtype=np.float32)

    def jumper(self, jumps: Sequence[Jump]) -> Callable[[float, np.ndarray], np.ndarray]:
        sizes = [self.sources[jump.source].log_size(jump.clock, jump.normals) for jump in jumps]
        factors = np.exp(np.column_stack([np.zeros(len(self.spot)), *sizes]))
        return lambda t, x: x[:, None, :] * factors[..., None]

    def ahead(self, dt: float, points: int) -> Ahead:
        rule = GrowthRule(self, dt, points)

        def ahead(rng: np.random.Generator, x: np.ndarray, t: float) -> tuple[np.ndarray, np.ndarray]:
            moves, weights = rule.draw(rng, x.shape[1] // GROUP)
            return _grown(x[..., None], moves.astype(float)), weights

        return ahead


def _grown(x: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """``x * exp(moves)``, in the place of `moves`, and short of 0 and infinity."""
    np.exp(np.minimum(moves, 300, out=moves), out=moves)
    moves *= x
    return np.clip(moves, 1e-150, 1e150, out=moves)


class GrowthRule:
    """Sets of log-moves over one period. They do not depend on the prices, so paths can share them.

    Parameters
    ----------
    lead : ndarray (assets,), optional
        The combination of log-prices that matters most. The best coordinate is turned to drive it.
    only_lead : bool
        Nothing else matters, so the other Gaussian directions are left out.
    """

    def __init__(
        self, model: Levy, dt: float, points: int, lead: np.ndarray | None = None, only_lead: bool = False
    ) -> None:
        self._dt, self._points = dt, points
        self._drift = model.drift[:, None] * dt
        self._rare = rare = [s for s in model.sources if s.rates.sum() * dt <= (_FEW if s.kinds else _SOME)]
        self._frequent = [Totals(source, dt) for source in model.sources if source not in rare]
        self._clocks = Clocks(rare, dt)
        # Given their number, Merton's jumps on one clock are just more Gaussian variance.
        self._merged = rare[0] if len(rare) == 1 and rare[0].shared and rare[0].law.gaussian else None

        diffusion = model.spread.diffusion * dt
        one_jump = (
            sum(np.trace(source.covariance) for source in rare) * dt / max(self._clocks.expected, 1e-300)
        )
        self._strata = strata(self._clocks.expected, one_jump / max(np.trace(diffusion), 1e-30), points)
        extra = self._merged.size_covariance if self._merged else 0
        roots = {
            k: _root(diffusion + k * extra, lead, only_lead) for k in {self._merges(s) for s in self._strata}
        }
        self._mixers = [Mixer(roots[self._merges(stratum)]) for stratum in self._strata]

    def _merges(self, stratum: Stratum) -> int:
        return stratum.jumps if self._merged else 0

    def draw(self, rng: np.random.Generator, groups: int) -> tuple[np.ndarray, np.ndarray]:
        """Float32 log-moves (assets, sets, points) and weights (sets, points), `GROUP` sets a group."""
        n, sets = len(self._drift), groups * GROUP
        moves = np.empty((n, sets, self._points), np.float32)
        weights, start = np.empty((sets, self._points), np.float32), 0
        for stratum, mix in zip(self._strata, self._mixers, strict=True):
            gaussian, rest, weight = self._stratum(rng, groups, stratum, mix)
            place, start = slice(start, start + stratum.size), start + stratum.size
            rest = rest.astype(np.float32).reshape((n, sets, -1) if rest.shape[1] > 1 else (n, 1, 1))
            np.add(gaussian.reshape(n, sets, -1), rest, out=moves[:, :, place])
            weights[:, place] = weight.reshape(sets, -1)
        return moves, weights

    def _stratum(
        self, rng: np.random.Generator, groups: int, stratum: Stratum, mix: Mixer
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rank, (normal, uniform) = mix.root.shape[1], self._clocks.needs(stratum.jumps - self._merges(stratum))
        normals = np.cumsum([rank, normal, *(totals.normals for totals in self._frequent)])
        uniforms = np.cumsum([uniform, *(totals.uniforms for totals in self._frequent)])
        z, u, weight = nodes(rng, groups, stratum, int(normals[-1]), int(uniforms[-1]))
        (gaussian, sizes, *zs), (picks, *us) = np.split(z, normals[:-1]), np.split(u, uniforms[:-1])
        rest = self._drift + (stratum.jumps * self._merged.mean[:, None] if self._merged else 0)
        if normal or stratum.last or self._frequent:
            rest = np.repeat(rest, len(weight), axis=1)
            for source, jumps in zip(self._rare, self._clocks.deal(rng, stratum, sizes, picks), strict=True):
                source.add(rng, rest, jumps)
        for totals, *coordinates in zip(self._frequent, zs, us, strict=True):
            totals.add(rng, rest, *coordinates)
        return mix(gaussian), rest, weight


def _root(covariance: np.ndarray, lead: np.ndarray | None, only_lead: bool) -> np.ndarray:
    if lead is None or (variance := lead @ covariance @ lead) <= 1e-12 * (lead @ lead) * np.trace(covariance):
        return principal_root(covariance)
    first = covariance @ lead / np.sqrt(variance)
    rest = covariance - np.outer(first, first)
    if only_lead or np.trace(rest) <= 1e-12 * np.trace(covariance):
        return first[:, None]
    return np.column_stack([first, principal_root(rest)])
