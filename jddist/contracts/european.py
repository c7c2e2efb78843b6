"""Prices of the European option with the jumps left out.

They serve as basis functions only, so an approximation costs some width and never validity.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import LOG2_E, exp2_within, normal_cdf, normal_density
from jddist.numerics.sampling import principal_root
from jddist.numerics.simd import LANES, load, maximum, padded, splat, sqrt, store
from jddist.processes.shocks import CovarianceProxy

_TINY_VARIANCE = 1e-12


class European(ABC):
    """Undiscounted values, in the payoff's units.

    Attributes
    ----------
    cost : float
        Rough nanoseconds for one value.
    """

    cost: float

    @abstractmethod
    def values(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        """Shape (horizons, paths), for prices (assets, paths) and years to expiry."""

    @abstractmethod
    def gradients(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        """Shape (horizons, assets, paths): the derivatives in the prices."""


def one_factor(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Loadings on one common factor and own variances, exact for equal correlations above 0."""
    stdev = np.sqrt(np.diag(covariance))
    correlation = covariance / np.maximum(np.outer(stdev, stdev), 1e-300)
    np.fill_diagonal(correlation, 0)
    np.fill_diagonal(correlation, np.abs(correlation).max(1))
    loadings = stdev * np.clip(principal_root(correlation)[:, 0], -1, 1)
    return loadings, np.maximum(stdev**2 - loadings**2, 0)


def relative_logs(x: np.ndarray, unit: float | np.ndarray) -> np.ndarray:
    """``log(x / unit)`` in float32, finite for any x."""
    ratio = x * (1 / unit)
    return np.log(np.clip(ratio, 1e-30, 1e30, out=ratio).astype(np.float32))


class Lognormal(European):
    """Black's formula on the largest or smallest price, taken as lognormal by Clark's (1961) recursion.

    It is exact for one asset. `side` is 1 for the largest, and `sign` is 1 for a call.
    """

    def __init__(self, proxy: CovarianceProxy, side: int, sign: int, strike: float, scale: float) -> None:
        self._drift = proxy.carry - np.diag(proxy.diffusion) / 2
        self._loadings, self._own = one_factor(proxy.diffusion)
        self._terms, self._scale = (float(side), float(sign), strike, np.log(max(strike, 1e-30))), scale
        self.cost = 4 * len(self._drift)

    def _evaluate(
        self, x: np.ndarray, horizons: Sequence[float], slopes: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        logs = padded(relative_logs(x, self._scale))
        values = np.empty((len(horizons), logs.shape[1]), np.float32)
        gradients = np.empty((len(horizons), len(x) * slopes, logs.shape[1]), np.float32)
        for k, years in enumerate(horizons):
            moments = np.array(
                [self._drift * years, self._loadings * years**0.5, self._own * years], np.float32
            )
            _clark(logs, moments, *self._terms, values[k], gradients[k])
        return values[:, : x.shape[1]], gradients[..., : x.shape[1]]

    def values(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        return self._evaluate(x, horizons, False)[0]

    def gradients(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        return self._evaluate(x, horizons, True)[1] / np.maximum(x, 1e-30 * self._scale)


@piece
def _larger(mean: Any, loading: Any, own: Any, other: Any, other_loading: Any, other_own: Any) -> Any:
    """The moments of the larger of two normals, and the probability that it is the first."""
    apart, lead = loading - other_loading, mean - other
    stdev = sqrt(apart * apart + own + other_own + _TINY_VARIANCE)
    first, bump = normal_cdf(lead / stdev), stdev * normal_density(lead / stdev)
    second, excess = 1.0 - first, lead * first + bump
    square = (lead * lead + loading * loading + own) * first + lead * bump
    square = square + (other_loading * other_loading + other_own) * second
    loading = loading * first + other_loading * second
    return other + excess, loading, maximum(square - excess * excess - loading * loading, 0.0), first


@kernel
def _clark(
    logs: np.ndarray,
    moments: np.ndarray,
    side: float,
    sign: float,
    strike: float,
    log_strike: float,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    assets, paths = logs.shape
    for p in range(0, paths, LANES):
        mean, loading, own = (
            side * (load(logs, p) + moments[0, 0]),
            splat(moments[1, 0]),
            splat(moments[2, 0]),
        )
        for i in range(1, assets):
            other = side * (load(logs, i * paths + p) + moments[0, i])
            mean, loading, own, first = _larger(mean, loading, own, other, moments[1, i], moments[2, i])
            if slopes.size:
                store(slopes, i * paths + p, first)
        variance = loading * loading + own + _TINY_VARIANCE
        low = (side * mean - log_strike) / sqrt(variance)
        forward = exp2_within(LOG2_E * (side * mean + 0.5 * variance), 40.0)
        slope = sign * forward * normal_cdf(sign * (low + sqrt(variance)))
        store(values, p, slope - sign * strike * normal_cdf(sign * low))
        if slopes.size:
            for i in range(assets - 1, 0, -1):
                first = load(slopes, i * paths + p)
                store(slopes, i * paths + p, slope * (1.0 - first))
                slope = slope * first
            store(slopes, p, slope)


class OnProduct(European):
    """Black's formula on a geometric basket, which is exact."""

    def __init__(
        self,
        proxy: CovarianceProxy,
        powers: np.ndarray,
        level: Callable[..., np.ndarray],
        sign: int,
        strike: float,
    ) -> None:
        variance = np.array([[max(powers @ proxy.diffusion @ powers, 0)]])
        carry = powers @ (proxy.carry - np.diag(proxy.diffusion) / 2) + variance[0] / 2
        self._single = Lognormal(CovarianceProxy(carry, variance, 0 * variance), 1, sign, strike, 1.0)
        self._powers, self._level, self.cost = powers, level, 6 + 4 * len(powers)

    def values(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        return self._single.values(self._level(x)[None], horizons)

    def gradients(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        level = self._level(x)[None]
        return (
            self._single.gradients(level, horizons) * level * (self._powers[:, None] / np.maximum(x, 1e-150))
        )


class Bachelier(European):
    """A basket taken as normal, with its present variance. It suits spreads, whose level has either sign."""

    def __init__(self, proxy: CovarianceProxy, weights: np.ndarray, sign: int, strike: float) -> None:
        self._carry, self._weights, self._sign, self._strike = proxy.carry, weights, sign, strike
        self._loadings, self._own = one_factor(proxy.diffusion)
        self.cost = 8 + 2 * len(weights)

    def _evaluate(self, x: np.ndarray, years: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weights = self._sign * self._weights * np.exp(self._carry * years)
        forward, common = np.array([weights, weights * self._loadings]) @ x
        variance = (common**2 + (weights**2 * self._own) @ (x * x)) * years
        moments = padded(np.clip([forward - self._sign * self._strike, variance], -1e15, 1e15))
        _bachelier(moments)
        return moments[0, : x.shape[1]], moments[1, : x.shape[1]], weights

    def values(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        return np.array([self._evaluate(x, years)[0] for years in horizons])

    def gradients(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        parts = (self._evaluate(x, years) for years in horizons)
        return np.array([np.outer(weights, chance) for _, chance, weights in parts])


@kernel
def _bachelier(moments: np.ndarray) -> None:
    """Turn the mean and the variance of a normal into the mean of its positive part, and its chance."""
    paths = moments.shape[1]
    for p in range(0, paths, LANES):
        mean, stdev = load(moments, p), sqrt(load(moments, paths + p) + _TINY_VARIANCE)
        chance = normal_cdf(mean / stdev)
        store(moments, p, mean * chance + stdev * normal_density(mean / stdev))
        store(moments, paths + p, chance)


class Sampled(European):
    """Any payoff, averaged over a few fixed moves of the prices."""

    _PAIRS = 6

    def __init__(
        self, proxy: CovarianceProxy, payoff: Callable[[np.ndarray], np.ndarray], scales: np.ndarray
    ) -> None:
        root, rng = principal_root(proxy.diffusion), np.random.default_rng(0)
        sizes = ndtri(0.5 + (np.arange(self._PAIRS) + 0.5) / (2 * self._PAIRS))
        half = rng.permuted(np.tile(sizes / np.sqrt(np.mean(sizes**2)), (root.shape[1], 1)), axis=1)
        half *= rng.choice([-1, 1], half.shape)
        self._moves = root @ np.concatenate([half, -half], axis=1)
        self._drift = (proxy.carry - np.diag(proxy.diffusion) / 2)[:, None]
        self._payoff, self._scales = payoff, scales[:, None]
        self.cost = 2 * self._PAIRS * (5 + 4 * len(scales))

    def _mean(self, x: np.ndarray, years: float) -> np.ndarray:
        factors = np.exp(np.minimum(self._drift * years + self._moves * years**0.5, 30))
        return np.mean([self._payoff(x * factor[:, None]) for factor in factors.T], axis=0)

    def values(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        return np.array([self._mean(x, years) for years in horizons])

    def gradients(self, x: np.ndarray, horizons: Sequence[float]) -> np.ndarray:
        out, bumps = np.empty((len(horizons), *x.shape)), 0.01 * np.maximum(np.abs(x), 1e-6 * self._scales)
        for i, bump in enumerate(bumps):
            up, down = x.copy(), x.copy()
            up[i] += bump
            down[i] -= np.where(x[i] > 0, np.minimum(bump, x[i] / 2), bump)
            out[:, i] = (self.values(up, horizons) - self.values(down, horizons)) / (up[i] - down[i])
        return out
