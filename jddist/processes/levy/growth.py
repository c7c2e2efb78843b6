"""Quasi-random points for the growth of a Lévy model's prices from one time to another."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from jddist.numerics.quadrature import GROUP, Stratum, nodes, strata
from jddist.numerics.sampling import principal_root, turned
from jddist.numerics.simd import LANES, aligned
from jddist.processes.clocks import FEW_JUMPS, Clocks
from jddist.processes.jump_sources import LogJumps
from jddist.processes.levy import kernels
from jddist.processes.levy.jump_sums import JumpSums
from jddist.processes.levy.payments import NO_JUMPS, NOTHING_PAID, Payments, Remainders, Unmerged
from jddist.processes.moves import Layout

# The sums of a source without kinds cannot be quasi-random, so it is stratified up to this many jumps.
_SOME_JUMPS = 5.0
_MOST_NUMBERS = 2**19  # in the tiles of the periods that are made together, to stay near the cache


def is_rare(source: LogJumps, years: float) -> bool:
    """Whether its jumps in a period are drawn one by one, and not as their sum."""
    return bool(source.rates.sum() * years <= (FEW_JUMPS if source.kinds else _SOME_JUMPS))


class Leap(NamedTuple):
    """What sets one period apart from others of its length.

    Attributes
    ----------
    drift, diffusion : ndarray (assets,), (assets, assets)
        The mean and the covariance of the part without jumps, over the period.
    like : ndarray (assets, assets) or None
        Another `diffusion`. On the same random numbers, the points lie as near as they can to its points.
    payments : Payments or None
        Its cash dividends, if any is paid before its end. Every source must then be rare.
    final : ndarray (assets,)
        Else those at its end, over the spots.
    """

    drift: np.ndarray
    diffusion: np.ndarray
    like: np.ndarray | None
    payments: Payments | None
    final: np.ndarray


class Form(NamedTuple):
    """A stratum's map from normals to growth. Each array has a row for each period and asset.

    Attributes
    ----------
    spans : ndarray (rows, 2)
        The columns of `roots` (rows, rank) outside which a row is 0.
    """

    roots: np.ndarray
    spans: np.ndarray
    drifts: np.ndarray
    final: np.ndarray


class GrowthRule:
    """Sets of log-moves over some periods of one length, each drawn in one leap from the same noise.

    Parameters
    ----------
    lead : ndarray (assets,), optional
        The combination of log-prices that matters most. The best coordinate is turned to drive it.
    only_lead : bool
        Nothing else matters, so the other Gaussian directions are left out.
    """

    def __init__(
        self,
        sources: Sequence[LogJumps],
        years: float,
        leaps: Sequence[Leap],
        lead: np.ndarray | None = None,
        only_lead: bool = False,
    ) -> None:
        self._leaps, self._lead = leaps, (lead, only_lead)
        self._rare = rare = [source for source in sources if is_rare(source, years)]
        self._frequent = [JumpSums(source, years) for source in sources if source not in rare]
        self._clocks = Clocks(rare, years)
        # Given their number, Merton's jumps on one clock are just more Gaussian variance.
        self._merged = rare[0] if len(rare) == 1 and rare[0].shared and rare[0].law.gaussian else None

        one_jump = sum(np.trace(s.covariance) for s in rare) * years / max(self._clocks.expected, 1e-300)
        variance = np.mean([np.trace(leap.diffusion if leap.like is None else leap.like) for leap in leaps])
        self._jump_to_diffusion = one_jump / max(float(variance), 1e-30)
        self.layout = Layout.of(False, any(leap.payments or leap.final.any() for leap in leaps), ())
        self._strata: dict[int, list[Stratum]] = {}
        self._roots: dict[bytes, np.ndarray] = {}
        self._forms: dict[int, tuple[Form, Remainders | None]] = {}

    def _strata_of(self, points: int) -> list[Stratum]:
        """The largest first, so that each one's points lie in whole tiles or within one."""
        if points not in self._strata:
            found = strata(self._clocks.expected, self._jump_to_diffusion, points, fewer=True)
            self._strata[points] = sorted(found, key=lambda stratum: -stratum.size)
        return self._strata[points]

    def _root(self, covariance: np.ndarray) -> np.ndarray:
        """Most periods have the volatilities of some other."""
        if (key := covariance.tobytes()) not in self._roots:
            self._roots[key] = _root(covariance, *self._lead)
        return self._roots[key]

    def _form(self, jumps: int) -> tuple[Form, Remainders | None]:
        """For the points that hold this many merged jumps."""
        if jumps not in self._forms:
            leaps, merged, n = self._leaps, self._merged, len(self._leaps[0].drift)
            extra, mean = (jumps * merged.size_covariance, jumps * merged.mean) if merged else (0, 0)
            roots, rank = np.zeros((len(leaps), n, n + 1)), 1
            for leap, own in zip(leaps, roots, strict=True):
                root = self._root(leap.diffusion + extra)
                root = root if leap.like is None else turned(root, self._root(leap.like + extra))
                own[:, : root.shape[1]], rank = root, max(rank, root.shape[1])
            rows, payments = roots[..., :rank].reshape(-1, rank), [leap.payments for leap in leaps]
            form = Form(
                np.ascontiguousarray(rows, np.float32),
                np.column_stack([(rows != 0).argmax(1), rank - (rows[:, ::-1] != 0).argmax(1)]),
                np.concatenate([leap.drift + mean for leap in leaps], dtype=np.float32),
                np.concatenate([leap.final for leap in leaps], dtype=np.float32),
            )
            paid = Remainders(payments, roots[..., :rank], merged, jumps) if any(payments) else None
            self._forms[jumps] = form, paid
        return self._forms[jumps]

    def draw(
        self, rng: np.random.Generator, groups: int, points: int
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """A few leaps at a time: the first one's number, their tiles, and the weights (sets, points).

        The tiles are (leaps, sets, tiles a set, planes, assets, LANES). A group has `GROUP` sets, of about
        this many `points`.
        """
        found, start = self._strata_of(points), 0
        weights, parts = np.empty((groups * GROUP, sum(stratum.size for stratum in found)), np.float32), []
        for stratum in found:
            noise, weight = self._stratum(rng, groups, stratum)
            weights[:, start : start + stratum.size] = weight.reshape(len(weights), -1)
            parts.append((*noise, stratum.size, start))
            start += stratum.size
        shape = len(weights), start // LANES, self.layout.planes, len(self._leaps[0].drift), LANES
        size = math.prod(shape)
        for first in range(0, len(self._leaps), most := max(1, _MOST_NUMBERS // size)):
            tiles = aligned(min(most, len(self._leaps) - first) * size).reshape(-1, *shape)
            for part in parts:
                kernels.place(*part, first, tiles)
            yield first, tiles, weights

    def _stratum(self, rng: np.random.Generator, groups: int, stratum: Stratum) -> tuple[tuple, np.ndarray]:
        """The first five arguments of `kernels.place`, and the weights."""
        merged = stratum.jumps if self._merged else 0
        (form, remainders), (normal, uniform) = self._form(merged), self._clocks.needs(stratum.jumps - merged)
        normals = [*accumulate([form.roots.shape[1], normal, *(sums.normals for sums in self._frequent)])]
        uniforms = [*accumulate([uniform, *(sums.uniforms for sums in self._frequent)])]
        z, u, weight = nodes(rng, groups, stratum, normals[-1], uniforms[-1], self._lead[0] is not None)
        (gaussian, sizes, *zs), (picks, *us) = _cut(z, normals), _cut(u, uniforms)
        more, dealt = normal or stratum.last or self._frequent, []
        rest = np.zeros((len(self._leaps[0].drift), len(weight) if more else 0))
        if more:
            dealt = list(zip(self._rare, self._clocks.deal(rng, stratum, sizes, picks), strict=True))
            for source, jumps in dealt:
                source.add(rng, rest, jumps)
        for sums, *coordinates in zip(self._frequent, zs, us, strict=True):
            sums.add(rng, rest, *coordinates)
        paid, unmerged = NOTHING_PAID, NO_JUMPS
        if remainders:
            paid = remainders.draw(rng, groups * max(stratum.size, LANES))
            unmerged = Unmerged.of(rng, dealt, len(weight))
        return (gaussian, rest, tuple(form), tuple(paid), tuple(unmerged)), weight


def _cut(rows: np.ndarray, ends: list[int]) -> list[np.ndarray]:
    return [rows[first:last] for first, last in pairwise([0, *ends])]


def _root(covariance: np.ndarray, lead: np.ndarray | None, only_lead: bool) -> np.ndarray:
    if lead is None or (variance := lead @ covariance @ lead) <= 1e-12 * (lead @ lead) * np.trace(covariance):
        return principal_root(covariance)
    first = covariance @ lead / np.sqrt(variance)
    rest = covariance - np.outer(first, first)
    if only_lead or np.trace(rest) <= 1e-12 * np.trace(covariance):
        return first[:, None]
    return np.column_stack([first, principal_root(rest)])
