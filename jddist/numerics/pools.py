"""Features that pool many assets into at most five numbers, so that a surface stays small.

Each asset's weight in a pool is fitted with the surface, as a combination of a few attributes of the
asset. `jddist.numerics.fused` computes the same features at inner points.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from jddist.numerics import fused
from jddist.numerics.dynamics import Spread
from jddist.numerics.elementary import LOG2_E
from jddist.numerics.european import one_factor
from jddist.numerics.surface import Inputs, Kink

_LIMIT = 2.0**fused.LOG2_LIMIT
_MOST_ATTRIBUTES = 12


class Pools(ABC):
    """One family of features.

    Attributes
    ----------
    terms : tuple
        The kernel's family, the side of an extreme, the payoff's sign and its strike.
    count, levels : int
        The number of features, and how many of them are like the first, which is the payoff's level.
    initial : ndarray (pools, attributes)
        The parameters before fitting.
    unmoved : ndarray (inputs,)
        The encoded state that leaves a move as it is.
    lead, only_lead
        As `GrowthRule` takes them.
    cost : float
        Rough nanoseconds for one inner point's features.
    """

    terms: tuple[int, float, float, float]
    count: int
    levels = 1
    initial: np.ndarray = np.zeros((0, 0))
    unmoved: np.ndarray
    lead: np.ndarray | None = None
    only_lead = False
    cost: float

    def kink(self, spread: Spread, years: float, later_years: float) -> Kink:
        """The payoff's kink as it is seen `years` before maturity."""
        covariance, strike = spread.diffusion + 0.05 * spread.jumps, self.terms[3]
        variance = np.diag(covariance).mean() if self.lead is None else self.lead @ covariance @ self.lead
        size = 1 if self.terms[0] == fused.BASKET else strike or 1
        width = size * float(np.clip(np.sqrt(max(variance, 0) * years), 1e-5, 1))
        return Kink(self.levels, strike, width, (years / (later_years or years)) ** 0.5)

    @abstractmethod
    def encode(self, x: np.ndarray) -> np.ndarray:
        """Prices (assets, paths) as the kernel's float32 inputs (inputs, paths)."""

    @abstractmethod
    def encode_moves(self, moves: np.ndarray) -> np.ndarray:
        """Likewise for log-moves (assets, points), which it may overwrite."""

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        """The kernel's weights (5, inputs), with `years` to maturity."""
        return np.zeros((5, len(self.unmoved)), np.float32)

    @abstractmethod
    def inputs(self, x: np.ndarray, years: float) -> Inputs:
        """The features of training states, ready to be computed for many parameters."""


class ProductLevel(Pools):
    """One asset or a geometric basket, whose level is all that matters."""

    count, unmoved, only_lead, cost = 1, np.zeros(1, np.float32), True, 0.4

    def __init__(
        self, powers: np.ndarray, level: Callable[..., np.ndarray], sign: int, strike: float
    ) -> None:
        self.lead, self._level = powers, level
        self._log2_powers = (powers * LOG2_E).astype(np.float32)
        self.terms = (fused.LOG_LEVEL, 1.0, float(sign), strike)

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.log2(np.maximum(self._level(x), 1e-300))[None].astype(np.float32)

    def encode_moves(self, moves: np.ndarray) -> np.ndarray:
        return moves * self._log2_powers if len(moves) == 1 else (self._log2_powers @ moves)[None]

    def inputs(self, x: np.ndarray, years: float) -> Inputs:
        return Inputs(np.minimum(self._level(x), _LIMIT)[None].astype(np.float32))


class PowerMeans(Pools):
    """The extreme price, and four weighted power means that approach it.

    The value is a smooth function of such means, whereas order statistics put kinks in it. The powers
    are 0.5, 1, 2 and 4 over the spread that the assets' own risk will add by maturity.
    """

    count = levels = 5

    def __init__(
        self, spread: Spread, spot: np.ndarray, side: int, sign: int, strike: float, scale: float
    ) -> None:
        n, self._side, self._scale = len(spot), side, scale
        self.terms = (fused.POWER_MEANS, float(side), float(sign), strike)
        self.unmoved, self.cost = np.zeros(n, np.float32), 1.2 + 0.3 * n
        variances = np.diag(spread.total)
        apart = (variances[:, None] + variances - 2 * spread.total).sum() / (2 * n * (n - 1))
        self._volatility = np.sqrt(max(apart, 0.01 * variances.mean()))
        self._attributes = attributes(spread, []).astype(np.float32)
        self.initial = np.zeros((4, self._attributes.shape[1]))

    def encode(self, x: np.ndarray) -> np.ndarray:
        return (np.log2(x / self._scale) * self._side).astype(np.float32)

    def encode_moves(self, moves: np.ndarray) -> np.ndarray:
        return np.multiply(moves, np.float32(self._side * LOG2_E), out=moves)

    def sharpness(self, years: float) -> float:
        return float(0.5 / np.clip(self._volatility * years**0.5, 1e-4, 2))

    def weights(self, pooling: np.ndarray) -> np.ndarray:
        weights = np.exp(np.clip(pooling @ self._attributes.T, -12, 12))
        return (weights / weights.sum(1, keepdims=True)).astype(np.float32)

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        return np.concatenate(
            [self.weights(pooling), [self.unmoved + self.sharpness(years)]], dtype=np.float32
        )

    def inputs(self, x: np.ndarray, years: float) -> Inputs:
        return _PowerInputs(self, self.encode(x), self.sharpness(years))


class _PowerInputs(Inputs):
    def __init__(self, pools: PowerMeans, logs: np.ndarray, sharpness: float) -> None:
        self._pools, top = pools, logs.max(0)
        self._terms = np.empty((4, *logs.shape), np.float32)
        np.exp2(np.maximum((logs - top) * sharpness, fused.FAINTEST), out=self._terms[0])
        for rung in range(3):
            np.square(self._terms[rung], out=self._terms[rung + 1])
        self._top = top * pools._side
        self._reach = (pools._side / (sharpness * 2.0 ** np.arange(4)))[:, None].astype(np.float32)

    def __call__(self, pooling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights, columns = self._pools.weights(pooling), self._pools._attributes.T
        centred = columns - (weights @ columns.T)[..., None]
        sums = np.concatenate([weights[:, None], weights[:, None] * centred], axis=1) @ self._terms
        plain = sums[:, 0] + np.float32(1e-30)
        logs = np.concatenate([[self._top], self._top + np.log2(plain) * self._reach])
        features = np.exp2(np.clip(logs, -fused.LOG2_LIMIT, fused.LOG2_LIMIT))
        return features, sums[:, 1:] / plain[:, None] * (features[1:] * self._reach)[:, None]


class BasketPools(Pools):
    """The basket, two other weighted sums, and the root of a weighted sum of squares."""

    count = 4

    def __init__(
        self, spread: Spread, spot: np.ndarray, weights: np.ndarray, sign: int, strike: float
    ) -> None:
        self._spot, self._parts = spot[:, None], weights * spot
        self.lead, self.terms = self._parts, (fused.BASKET, 1.0, float(sign), strike)
        self.unmoved, self.cost = np.ones(len(spot), np.float32), 0.3 + 0.08 * len(spot)
        beta = spread.total @ self._parts
        basis = attributes(spread, [beta, np.sign(weights)])
        self._attributes = np.column_stack([np.ones(len(spot)), basis]).astype(np.float32)
        starts = np.array([beta - beta.mean(), spread.carry - spread.carry.mean(), 0 * beta])
        self.initial = starts @ self._attributes / len(spot)
        self.initial /= np.maximum(np.linalg.norm(self.initial, axis=1, keepdims=True), 1e-9)

    def encode(self, x: np.ndarray) -> np.ndarray:
        return np.minimum(x / self._spot, _LIMIT).astype(np.float32)

    def encode_moves(self, moves: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(moves, 20, out=moves), out=moves)

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        a, b, c = pooling @ self._attributes.T
        parts = self._parts
        return np.array(
            [parts * a, parts * b, parts**2 * np.exp(np.clip(c, -8, 8)), 0 * parts, parts], np.float32
        )

    def inputs(self, x: np.ndarray, years: float) -> Inputs:
        return _BasketInputs(self, self.encode(x))


class _BasketInputs(Inputs):
    def __init__(self, pools: BasketPools, prices: np.ndarray) -> None:
        self._pools, self._squares = pools, prices * prices
        self._sums = (pools._attributes.T * pools._parts).astype(np.float32) @ prices

    def __call__(self, pooling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        squares = (self._pools._attributes.T * self._pools.table(pooling, 0)[2]) @ self._squares
        root = np.sqrt(squares[:1]) + np.float32(1e-20)
        features = np.concatenate([self._sums[:1], pooling[:2].astype(np.float32) @ self._sums, root])
        return np.clip(features, -_LIMIT, _LIMIT), np.array([self._sums, self._sums, squares / (2 * root)])


def attributes(spread: Spread, more: list[np.ndarray]) -> np.ndarray:
    """Columns (assets, k) with mean 0 and variance 1 that span how the assets differ, the main ways first.

    Interchangeable assets have none, and a few unequal ones get a weight each.
    """
    total = spread.total
    volatility, n = np.sqrt(np.diag(total)), len(total)
    loadings, own = one_factor(total)
    jumps = np.sqrt(np.diag(spread.jumps))
    candidates = [
        *more,
        volatility,
        spread.carry,
        np.sqrt(own),
        total.mean(1),
        jumps,
        volatility**2,
        loadings,
    ]
    candidates += [
        volatility**3,
        volatility * spread.carry,
        volatility * loadings,
        volatility**4,
        volatility**5,
    ]
    basis = [np.ones(n)]
    for column in candidates:
        rest = column
        for _ in range(2):
            rest = rest - np.array(basis).T @ (np.array(basis) @ rest) / n
        if np.abs(rest).max() > 1e-7 * np.abs(column).max() + 1e-12 and len(basis) <= _MOST_ATTRIBUTES:
            basis.append(rest / rest.std())
    return np.array(basis)[1:].T
