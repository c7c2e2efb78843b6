"""Quasi-random points for the growth of a Lévy model's prices from one time to another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP, Stratum, nodes, strata
from jddist.numerics.sampling import Mixer, principal_root, turned
from jddist.processes.clocks import FEW_JUMPS, Clocks
from jddist.processes.jump_sources import LogJumps
from jddist.processes.levy.jump_sums import JumpSums
from jddist.processes.levy.payments import Payments
from jddist.processes.shocks import Jumps

# The sums of a source without kinds cannot be quasi-random, so it is stratified up to this many jumps.
_SOME_JUMPS = 5.0


def is_rare(source: LogJumps, years: float) -> bool:
    """Whether its jumps in a period are drawn one by one, and not as their sum."""
    return bool(source.rates.sum() * years <= (FEW_JUMPS if source.kinds else _SOME_JUMPS))


class GrowthRule:
    """Sets of log-moves over one period, drawn in one leap.

    Parameters
    ----------
    drift, diffusion : ndarray (assets,), (assets, assets)
        The mean and the covariance of the part without jumps, over the period.
    lead : ndarray (assets,), optional
        The combination of log-prices that matters most. The best coordinate is turned to drive it.
    only_lead : bool
        Nothing else matters, so the other Gaussian directions are left out.
    like : ndarray (assets, assets), optional
        Another `diffusion`. On the same random numbers, the points lie as near as they can to its points.
    payments : Payments, optional
        Cash dividends within the period. Every source must then be rare.
    """

    def __init__(
        self,
        sources: Sequence[LogJumps],
        drift: np.ndarray,
        diffusion: np.ndarray,
        dt: float,
        points: int,
        lead: np.ndarray | None = None,
        only_lead: bool = False,
        like: np.ndarray | None = None,
        payments: Payments | None = None,
    ) -> None:
        self._led = lead is not None
        self._drift = drift[:, None]
        self._rare = rare = [source for source in sources if is_rare(source, dt)]
        self._frequent = [JumpSums(source, dt) for source in sources if source not in rare]
        self._clocks = Clocks(rare, dt)
        # Given their number, Merton's jumps on one clock are just more Gaussian variance.
        self._merged = rare[0] if len(rare) == 1 and rare[0].shared and rare[0].law.gaussian else None

        one_jump = (
            sum(np.trace(source.covariance) for source in rare) * dt / max(self._clocks.expected, 1e-300)
        )
        variance = np.trace(diffusion if like is None else like)
        self._strata = strata(self._clocks.expected, one_jump / max(variance, 1e-30), points, fewer=True)
        self._points = sum(stratum.size for stratum in self._strata)
        extra = self._merged.size_covariance if self._merged else 0
        roots = {
            k: _root(diffusion + k * extra, lead, only_lead) for k in {self._merges(s) for s in self._strata}
        }
        if like is not None:
            roots = {k: turned(root, _root(like + k * extra, lead, only_lead)) for k, root in roots.items()}
        self._mixers = [Mixer(roots[self._merges(stratum)]) for stratum in self._strata]
        self._paid = [
            payments.given(roots[jumps], self._merged, jumps) if payments else None
            for jumps in map(self._merges, self._strata)
        ]

    def _merges(self, stratum: Stratum) -> int:
        return stratum.jumps if self._merged else 0

    def draw(self, rng: np.random.Generator, groups: int) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
        """Float32 log-moves and what they owe (assets, sets, points), and weights (sets, points).

        A group has `GROUP` sets.
        """
        n, sets = len(self._drift), groups * GROUP
        moves = np.empty((n, sets, self._points), np.float32)
        owed = np.zeros_like(moves) if self._paid[0] else None
        weights, start = np.empty((sets, self._points), np.float32), 0
        for stratum, mix, paid in zip(self._strata, self._mixers, self._paid, strict=True):
            z, rest, weight, jumps = self._stratum(rng, groups, stratum, mix.root.shape[1])
            place, start = slice(start, start + stratum.size), start + stratum.size
            rest = rest.astype(np.float32).reshape((n, sets, -1) if rest.shape[1] > 1 else (n, 1, 1))
            np.add(mix(z).reshape(n, sets, -1), rest, out=moves[:, :, place])
            weights[:, place] = weight.reshape(sets, -1)
            if paid and owed is not None:
                paid.owed(rng, z, jumps, owed[:, :, place])
        return moves, owed, weights

    def _stratum(
        self, rng: np.random.Generator, groups: int, stratum: Stratum, rank: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[tuple[LogJumps, Jumps]]]:
        """The Gaussian coordinates, the rest of the moves, the weights, and the jumps that are not merged."""
        normal, uniform = self._clocks.needs(stratum.jumps - self._merges(stratum))
        normals = np.cumsum([rank, normal, *(sums.normals for sums in self._frequent)])
        uniforms = np.cumsum([uniform, *(sums.uniforms for sums in self._frequent)])
        z, u, weight = nodes(rng, groups, stratum, int(normals[-1]), int(uniforms[-1]), self._led)
        (gaussian, sizes, *zs), (picks, *us) = np.split(z, normals[:-1]), np.split(u, uniforms[:-1])
        rest = self._drift + (stratum.jumps * self._merged.mean[:, None] if self._merged else 0)
        dealt = []
        if normal or stratum.last or self._frequent:
            rest = np.repeat(rest, len(weight), axis=1)
            dealt = list(zip(self._rare, self._clocks.deal(rng, stratum, sizes, picks), strict=True))
            for source, jumps in dealt:
                source.add(rng, rest, jumps)
        for sums, *coordinates in zip(self._frequent, zs, us, strict=True):
            sums.add(rng, rest, *coordinates)
        return gaussian, rest, weight, dealt


def _root(covariance: np.ndarray, lead: np.ndarray | None, only_lead: bool) -> np.ndarray:
    if lead is None or (variance := lead @ covariance @ lead) <= 1e-12 * (lead @ lead) * np.trace(covariance):
        return principal_root(covariance)
    first = covariance @ lead / np.sqrt(variance)
    rest = covariance - np.outer(first, first)
    if only_lead or np.trace(rest) <= 1e-12 * np.trace(covariance):
        return first[:, None]
    return np.column_stack([first, principal_root(rest)])
