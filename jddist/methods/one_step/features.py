"""Features that pool many assets into a few numbers, so that a value function stays small.

Each asset's weight in a pool is fitted with the value function, as a combination of a few attributes of the
asset. `feature_kernels` computes the same features at inner points.

A value function is linear far from where it was fitted. Where the true value levels off, a heavy tail would
turn that slope into a large error on rare paths. So there the features level off too, past a *saturation
level*.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from jddist.contracts.european import one_factor
from jddist.contracts.payoff import Aggregator
from jddist.methods.one_step.feature_kernels import (
    EXTREME,
    FAINTEST,
    LEVEL,
    LOG2_BASKET_LIMIT,
    LOG2_LEVEL_LIMIT,
    LOG2_LIMIT,
    LOG2_ZERO,
    PRODUCT,
    SUM,
    encode_growth,
)
from jddist.numerics.value_function import Inputs, Kink
from jddist.processes.shocks import CovarianceProxy

_LIMIT = 2.0**LOG2_LIMIT
_MOST_ATTRIBUTES = 12
_ATTRIBUTES_FOR_MORE_POOLS = 3  # With fewer, or with as many as units, more pools cost more than they gain.
_UNITS_FOR_MORE_POOLS = (8, 16)  # From each of these on, four more pools are a better buy than more units.
_POOLS_APART = 1.2  # the spread of their first log-weights, since pools that start alike stay alike
_JUMPS_IN_A_KINK = 0.05  # A rare jump hardly smooths a kink, so only this share of its variance counts.
_STILL = 1e-14  # With less variance all paths round alike, and a sharp kink would make a bias of that.
_KINK_WIDTHS = (1e-5, 1.0)  # A float32 cannot place a narrower one, and a wider one is no kink.


def saturation(level: np.ndarray, saturation_level: float) -> np.ndarray:
    """The factor that leaves a level up to `saturation_level` as it is, and holds any below twice that."""
    share = (
        np.float32(saturation_level) / np.maximum(level, np.float32(saturation_level))
        if saturation_level < np.inf
        else np.ones_like(level)
    )
    return share * (2 - share)


class Features(ABC):
    """One family of features.

    Attributes
    ----------
    family, side
        As the kernels take them.
    count, levels : int
        The number of features, and how many of them are like the first, which is the contract's level.
    initial : ndarray (pools, attributes)
        The parameters before fitting.
    unmoved, offsets : ndarray (inputs,)
        The encoded state that leaves a move as it is, and that of the spots.
    lead, only_lead
        As `Process.moves` takes them.
    cost : float
        Rough nanoseconds for one inner point's features.
    """

    family: int
    side = 1
    count: int
    levels = 1
    initial: np.ndarray = np.zeros((0, 0))
    unmoved: np.ndarray
    offsets: np.ndarray
    lead: np.ndarray | None = None
    only_lead = False
    cost: float

    def __init__(self, proxy: CovarianceProxy, spot: np.ndarray, saturation_level: float) -> None:
        self._proxy, self._spot, self.saturation_level = proxy, spot[:, None], saturation_level

    def initial_for(self, units: int) -> np.ndarray:
        """The parameters before fitting, for a value function of this size. Each row is one feature's."""
        return self.initial

    def kink(self, places: Sequence[float], years: float, later_years: float) -> Kink:
        """The contract's kinks as they are seen `years` before maturity."""
        covariance = self._proxy.diffusion + _JUMPS_IN_A_KINK * self._proxy.jumps
        variance = np.diag(covariance).mean() if self.lead is None else self.lead @ covariance @ self.lead
        size = 1 if self.family == SUM else places[0] or 1
        variance = variance if variance > _STILL else np.inf
        width, later = np.clip(
            np.sqrt(max(variance, 0) * np.array([years, later_years or years])), *_KINK_WIDTHS
        )
        return Kink(self.levels, tuple(places), size * float(width), float(width / later))

    def encode(self, prices: np.ndarray) -> np.ndarray:
        """Prices (assets, paths) as the kernel's float32 inputs (inputs, paths)."""
        return (self._logs(prices) * self.side + self.offsets[:, None]).astype(np.float32)

    def _logs(self, prices: np.ndarray) -> np.ndarray:
        if prices.min() > 0:
            return np.log2(prices) - np.log2(self._spot)
        return np.log2(prices, np.full(prices.shape, LOG2_ZERO), where=prices > 0) - np.log2(self._spot)

    def encode_moves(self, tiles: np.ndarray) -> np.ndarray:
        """Likewise for the log-growth in tiles (tiles, planes, assets, LANES), which it may overwrite."""
        encode_growth(self.family, float(self.side), tiles)
        return tiles

    @abstractmethod
    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        """The kernel's weights (5, inputs), and any further pools', with `years` to maturity."""

    @abstractmethod
    def inputs(self, prices: np.ndarray, years: float) -> Inputs:
        """The features of training states, ready to be computed for many parameters."""


class ProductLevel(Features):
    """One asset or a geometric basket. Unless the prices matter `apart`, its level is the only input."""

    family, count = PRODUCT, 1

    def __init__(
        self,
        proxy: CovarianceProxy,
        spot: np.ndarray,
        powers: np.ndarray,
        level: float,
        saturation_level: float,
        apart: bool,
    ) -> None:
        super().__init__(proxy, spot, saturation_level)
        self.lead, self.only_lead = powers, not apart
        self._joined = not apart and (len(powers) > 1 or powers[0] != 1)
        self._weights = np.ones(1) if self._joined else powers
        self.offsets = self._weights * np.log2(level) / (self._weights @ self._weights)
        self.unmoved, self.cost = np.zeros(len(self._weights), np.float32), 0.35 + 0.05 * len(self._weights)
        self._powers = powers

    def _logs(self, prices: np.ndarray) -> np.ndarray:
        logs = super()._logs(prices)
        return (self._powers @ logs)[None] if self._joined else logs

    def encode_moves(self, tiles: np.ndarray) -> np.ndarray:
        joined = (
            np.einsum("a,tpal->tpl", self._powers.astype(np.float32), tiles)[:, :, None]
            if self._joined
            else tiles
        )
        return super().encode_moves(np.ascontiguousarray(joined))

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        return np.outer(np.arange(5) == LEVEL, self._weights)

    def inputs(self, prices: np.ndarray, years: float) -> Inputs:
        logs = np.clip(self._weights @ self.encode(prices), -LOG2_LEVEL_LIMIT, LOG2_LIMIT)
        level = np.exp2(logs).astype(np.float32)
        return Inputs((level * saturation(level, self.saturation_level))[None])


class PowerMeans(Features):
    """The extreme price, and four weighted power means that approach it.

    The value is a smooth function of such means, whereas order statistics put kinks in it. The powers
    are 0.5, 1, 2 and 4 over the spread that the assets' own risk will add by maturity.
    """

    family = EXTREME
    count = levels = 5

    def __init__(
        self, proxy: CovarianceProxy, spot: np.ndarray, aggregator: Aggregator, saturation_level: float
    ) -> None:
        super().__init__(proxy, spot, saturation_level)
        n, self.side, self.offsets = (
            len(spot),
            aggregator.side,
            aggregator.side * np.log2(spot * aggregator.weights),
        )
        self.unmoved, self.cost = np.zeros(n, np.float32), 1.2 + 0.3 * n
        variances = np.diag(proxy.total)
        apart = (variances[:, None] + variances - 2 * proxy.total).sum() / (2 * n * (n - 1))
        self._volatility = np.sqrt(max(apart, 0.01 * variances.mean()))
        self.attributes = attributes(proxy, []).astype(np.float32)
        self.initial = np.zeros((4, self.attributes.shape[1]))

    def initial_for(self, units: int) -> np.ndarray:
        """Four means cannot tell more unequal assets apart. A larger fit gets each twice or three times."""
        attributes, more = self.attributes.shape[1], sum(units >= least for least in _UNITS_FOR_MORE_POOLS)
        if not (more and _ATTRIBUTES_FOR_MORE_POOLS <= attributes < units):
            return self.initial
        return np.random.default_rng(0).normal(0, _POOLS_APART / attributes**0.5, (4 + 4 * more, attributes))

    def sharpness(self, years: float) -> float:
        return float(0.5 / np.clip(self._volatility * years**0.5, 1e-4, 2))

    def weights(self, pooling: np.ndarray) -> np.ndarray:
        weights = np.exp(np.clip(pooling @ self.attributes.T, -12, 12))
        return (weights / weights.sum(1, keepdims=True)).astype(np.float32)

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        return np.insert(self.weights(pooling), LEVEL, self.sharpness(years), axis=0)

    def inputs(self, prices: np.ndarray, years: float) -> Inputs:
        return _PowerInputs(self, self.encode(prices), self.sharpness(years))


class _PowerInputs(Inputs):
    def __init__(self, means: PowerMeans, logs: np.ndarray, sharpness: float) -> None:
        self._means, top = means, logs.max(0)
        self._terms = np.empty((4, *logs.shape), np.float32)
        np.exp2(np.maximum((logs - top) * sharpness, FAINTEST), out=self._terms[0])
        for k in range(3):
            np.square(self._terms[k], out=self._terms[k + 1])
        self._top = top * means.side
        self._reach = (means.side / (sharpness * 2.0 ** np.arange(4)))[:, None].astype(np.float32)
        self._saturation = saturation(np.exp2(np.clip(self._top, -1, LOG2_LIMIT)), means.saturation_level)

    def __call__(self, pooling: np.ndarray, slopes: bool = True) -> tuple[np.ndarray, np.ndarray]:
        weights, columns = self._means.weights(pooling), self._means.attributes.T[: None if slopes else 0]
        centred = columns - (weights @ columns.T)[..., None]
        factors = np.concatenate([weights[:, None], weights[:, None] * centred], axis=1)
        sums = (factors.reshape(-1, 4, *factors.shape[1:]) @ self._terms).reshape(*factors.shape[:2], -1)
        reach = np.tile(self._reach, (len(pooling) // 4, 1))
        plain = sums[:, 0] + np.float32(1e-30)
        logs = np.concatenate([[self._top], self._top + np.log2(plain) * reach])
        features = np.exp2(np.clip(logs, -LOG2_LIMIT, LOG2_LIMIT)) * self._saturation
        return features, sums[:, 1:] * (features[1:] * reach / plain)[:, None]


class BasketSums(Features):
    """The basket, two other weighted sums, and the root of a weighted sum of squares."""

    family, count = SUM, 4

    def __init__(
        self, proxy: CovarianceProxy, spot: np.ndarray, aggregator: Aggregator, saturation_level: float
    ) -> None:
        super().__init__(proxy, spot, saturation_level)
        self.lead = self.parts = aggregator.weights * spot
        self.unmoved, self.offsets = np.ones(len(spot), np.float32), np.zeros(len(spot))
        self.cost = 0.3 + 0.08 * len(spot)
        beta = proxy.total @ self.parts
        basis = attributes(proxy, [beta, np.sign(aggregator.weights)])
        self.attributes = np.column_stack([np.ones(len(spot)), basis]).astype(np.float32)
        starts = np.array([beta - beta.mean(), proxy.carry - proxy.carry.mean(), 0 * beta])
        self.initial = starts @ self.attributes / len(spot)
        self.initial /= np.maximum(np.linalg.norm(self.initial, axis=1, keepdims=True), 1e-9)

    def encode(self, prices: np.ndarray) -> np.ndarray:
        return np.minimum(prices / self._spot, 2**LOG2_BASKET_LIMIT).astype(np.float32)

    def table(self, pooling: np.ndarray, years: float) -> np.ndarray:
        (a, b, c), parts = pooling @ self.attributes.T, self.parts
        return np.array(
            [parts * a, parts * b, parts**2 * np.exp(np.clip(c, -8, 8)), 0 * parts, parts], np.float32
        )

    def inputs(self, prices: np.ndarray, years: float) -> Inputs:
        return _BasketInputs(self, np.minimum(self.encode(prices), _LIMIT))


class _BasketInputs(Inputs):
    def __init__(self, basket: BasketSums, prices: np.ndarray) -> None:
        prices = prices * saturation(basket.parts.astype(np.float32) @ prices, basket.saturation_level)
        self._basket, self._squares = basket, prices * prices
        self._sums = (basket.attributes.T * basket.parts).astype(np.float32) @ prices

    def __call__(self, pooling: np.ndarray, slopes: bool = True) -> tuple[np.ndarray, np.ndarray]:
        squares = (self._basket.attributes.T * self._basket.table(pooling, 0)[2]) @ self._squares
        root = np.sqrt(squares[:1]) + np.float32(1e-20)
        features = np.concatenate([self._sums[:1], pooling[:2].astype(np.float32) @ self._sums, root])
        return np.clip(features, -_LIMIT, _LIMIT), np.array([self._sums, self._sums, squares / (2 * root)])


def features_of(
    proxy: CovarianceProxy,
    spot: np.ndarray,
    aggregator: Aggregator,
    level: float,
    saturation_level: float,
    apart: bool,
) -> Features:
    """The family for a level whose value today is `level`."""
    if aggregator.family == "product" or (aggregator.family == "extreme" and len(spot) == 1):
        powers = aggregator.weights if aggregator.family == "product" else np.ones(1)
        return ProductLevel(proxy, spot, powers, level, saturation_level, apart)
    return {"extreme": PowerMeans, "sum": BasketSums}[aggregator.family](
        proxy, spot, aggregator, saturation_level
    )


def attributes(proxy: CovarianceProxy, more: list[np.ndarray]) -> np.ndarray:
    """Columns (assets, k) with mean 0 and variance 1 that span how the assets differ, the main ways first.

    Interchangeable assets have none, and a few unequal ones get a weight each.
    """
    total = proxy.total
    volatility, n = np.sqrt(np.diag(total)), len(total)
    loadings, own = one_factor(total)
    jumps = np.sqrt(np.diag(proxy.jumps))
    candidates = [
        *more,
        volatility,
        proxy.carry,
        np.sqrt(own),
        total.mean(1),
        jumps,
        volatility**2,
        loadings,
    ]
    candidates += [
        volatility**3,
        volatility * proxy.carry,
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
