"""The value ``V = max(payoff, surface)`` at given prices, and its mean over inner points a period ahead."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jddist.numerics import fused
from jddist.numerics.dynamics import Dynamics
from jddist.numerics.levy import GrowthRule, Levy
from jddist.numerics.payoffs import Payoff
from jddist.numerics.pools import Pools
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, padded
from jddist.numerics.surface import Inputs, Kink, Surface

_BATCH = 2**18  # numbers made at a time, to stay in the cache
_KEPT_RULES = 32


class Date(NamedTuple):
    """An exercise date: the period before it, the years after it, and its surface (None at maturity)."""

    start: float
    period: float
    remaining: float
    surface: Surface | None


class Valuer(ABC):
    """Evaluates surfaces. Outer and inner points go through the same arithmetic, so its errors cancel.

    Attributes
    ----------
    pooling : ndarray
        The features' parameters before fitting.
    features : int
        How many there are.
    """

    pooling: np.ndarray
    features: int

    @abstractmethod
    def inputs(self, x: np.ndarray, remaining: float) -> Inputs:
        """The features of training states."""

    def kink(self, remaining: float, later_remaining: float) -> Kink:
        """What is known of the payoff's kink, on a date and the one after it."""
        return Kink()

    @abstractmethod
    def values(self, x: np.ndarray, date: Date) -> np.ndarray:
        """The value and the continuation value, (2, paths)."""

    @abstractmethod
    def means(
        self, rng: np.random.Generator, xs: Sequence[np.ndarray], dates: Sequence[Date], points: int
    ) -> np.ndarray:
        """Unbiased estimates (dates, paths) of each date's mean value, from the prices a period before.

        The dates have equal periods, and the paths come in whole groups, which are independent.
        """

    @abstractmethod
    def point_cost(self, units: int, uses: float) -> float:
        """Rough nanoseconds for one inner point, if a set of points could be used `uses` times."""


class Fused(Valuer):
    """For the built-in models and payoffs: sets of moves are shared, and one kernel does the rest."""

    def __init__(self, dynamics: Levy, pools: Pools) -> None:
        self._dynamics, self._pools = dynamics, pools
        self.pooling, self.features = pools.initial, pools.count
        self._rules: dict[tuple[float, int], GrowthRule] = {}

    def inputs(self, x: np.ndarray, remaining: float) -> Inputs:
        return self._pools.inputs(x, remaining)

    def kink(self, remaining: float, later_remaining: float) -> Kink:
        return self._pools.kink(self._dynamics.spread, remaining, later_remaining)

    def _stacked(self, dates: Sequence[Date]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The kernels' tables, packed surfaces, and which dates have one."""
        parts: dict[int, tuple[np.ndarray, np.ndarray | None]] = {}
        for date in dates:
            if id(date) not in parts:
                table = self._pools.table(
                    date.surface.pooling if date.surface else self.pooling, date.remaining
                )
                parts[id(date)] = table, date.surface.packed() if date.surface else None
        tables, packs = zip(*(parts[id(date)] for date in dates), strict=True)
        spare = next((pack for pack in packs if pack is not None), np.zeros((2, 2), np.float32))
        packed = np.array([spare if pack is None else pack for pack in packs])
        return np.array(tables), packed, np.array([pack is not None for pack in packs])

    def _values(self, encoded: np.ndarray, *stacked: np.ndarray) -> np.ndarray:
        out = fused.tile_values(self._pools.terms, self._pools.unmoved, _tiled(padded(encoded)), *stacked)
        return out[:, : encoded.shape[1]]

    def values(self, x: np.ndarray, date: Date) -> np.ndarray:
        return self._values(self._pools.encode(x), *self._stacked([date]))

    def means(
        self, rng: np.random.Generator, xs: Sequence[np.ndarray], dates: Sequence[Date], points: int
    ) -> np.ndarray:
        pools, key = self._pools, (dates[0].period, points)
        if (rule := self._rules.get(key)) is None:
            rule = GrowthRule(self._dynamics, *key, pools.lead, pools.only_lead)
            self._rules = {key: rule} | dict(list(self._rules.items())[:_KEPT_RULES])
        encoded, stacked = [pools.encode(x) for x in xs], self._stacked(dates)
        # The weights add up to 1 on average only, so they are applied to changes from the present value.
        present = [
            self._values(states, *(part[d : d + 1] for part in stacked))[0]
            for d, states in enumerate(encoded)
        ]
        values, states = np.array(present, float), np.ascontiguousarray(np.swapaxes(encoded, 1, 2))
        (assets, paths), first = xs[0].shape, 0
        while groups := min((paths - first) // GROUP, max(1, _BATCH // (GROUP * points * assets))):
            moves, weights = rule.draw(rng, groups)
            tiles = _tiled(pools.encode_moves(moves.reshape(assets, -1)))
            fused.add_mean_changes(pools.terms, states, first, tiles, weights, *stacked, values)
            first += groups * GROUP
        return values

    def point_cost(self, units: int, uses: float) -> float:
        return self._pools.cost + units * (0.11 + 0.012 * self.features) + self._dynamics.move_cost / uses


def _tiled(inputs: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(inputs.reshape(len(inputs), -1, LANES).swapaxes(0, 1))


class Plain(Valuer):
    """For users' own functions: inner points and features are NumPy arrays."""

    pooling = np.zeros((0, 0))

    def __init__(self, dynamics: Dynamics, payoff: Payoff) -> None:
        self._dynamics, self._payoff = dynamics, payoff
        self.features = len(payoff.features(dynamics.start(len(dynamics.spot) + 65)))
        # Users' features may have any size.
        sizes = np.abs(payoff.features(dynamics.spot[:, None] * np.linspace(0.7, 1.4, 67))).max(
            1, keepdims=True
        )
        self._sizes = np.where(sizes > 0, sizes, 1)

    def _features(self, x: np.ndarray) -> np.ndarray:
        return np.clip(self._payoff.features(x) / self._sizes, -1e9, 1e9)

    def inputs(self, x: np.ndarray, remaining: float) -> Inputs:
        return Inputs(self._features(x).astype(np.float32))

    def values(self, x: np.ndarray, date: Date) -> np.ndarray:
        out = np.zeros((2, x.shape[1]))
        if date.surface:
            out[1] = fused.ridge_values(padded(self._features(x)), date.surface.packed()[None])[: x.shape[1]]
        np.maximum(self._payoff(x), out[1], out=out[0])
        return out

    def means(
        self, rng: np.random.Generator, xs: Sequence[np.ndarray], dates: Sequence[Date], points: int
    ) -> np.ndarray:
        ahead, (assets, paths) = self._dynamics.ahead(dates[0].period, points), xs[0].shape
        batch = GROUP * max(1, _BATCH // (4 * GROUP * points * assets))
        means = np.array([self.values(x, date)[0] for x, date in zip(xs, dates, strict=True)])
        for mean, x, date in zip(means, xs, dates, strict=True):
            for first in range(0, paths, batch):
                here = slice(first, first + batch)
                prices, weights = ahead(rng, x[:, here], date.start)
                values = self.values(prices.reshape(assets, -1), date)[0].reshape(weights.shape)
                mean[here] += np.einsum("pk,pk->p", values - mean[here, None], weights)
        return means

    def point_cost(self, units: int, uses: float) -> float:
        return self._dynamics.cost + 10 + 8 * len(self._dynamics.spot) + self.features * (4 + 0.012 * units)


def resolve_valuer(dynamics: Dynamics, payoff: Payoff) -> Valuer:
    if isinstance(dynamics, Levy) and (pools := payoff.pools()):
        return Fused(dynamics, pools)
    return Plain(dynamics, payoff)
