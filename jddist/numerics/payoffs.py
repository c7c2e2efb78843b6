"""Payoffs, each with the bases that suit it. Values are in units of the payoff's `scale`."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from jddist.errors import InputError
from jddist.numerics.dynamics import Dynamics
from jddist.numerics.european import Bachelier, European, Lognormal, OnProduct, Sampled
from jddist.numerics.functions import call, rows, shaped
from jddist.numerics.pools import BasketPools, Pools, PowerMeans, ProductLevel
from jddist.numerics.sources import each
from jddist.scenario import Option
from jddist.scenario import Payoff as UserPayoff

_FEW = 3  # Up to this many assets, the prices themselves are the regressors.


class Payoff(ABC):
    """What exercise pays.

    Attributes
    ----------
    scale : float
        The money that 1 stands for, chosen so that values and features are of order 1.
    size : float
        The contract's size, in money: its strike, or its largest weighted spot where the strike is 0.
    """

    scale: float
    size: float

    def __init__(self, dynamics: Dynamics) -> None:
        self._spread, self._spot, self._units = dynamics.spread, dynamics.spot, dynamics.units

    @abstractmethod
    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The payoff (paths,), never negative, at prices (assets, paths)."""

    @abstractmethod
    def summary(self, x: np.ndarray) -> np.ndarray:
        """A few numbers (k, paths) that say most about the option's value."""

    def regressors(self, x: np.ndarray) -> np.ndarray:
        """The variables (k, paths) of the Longstaff-Schwartz polynomials."""
        return x / self._units[:, None] if len(x) <= _FEW else self.summary(x)

    def features(self, x: np.ndarray) -> np.ndarray:
        """The inputs (k, paths) of a surface that has no `pools`."""
        prices = x / self._units[:, None]
        return prices if len(x) == 1 else np.concatenate([self.summary(x), prices[: len(x) * (len(x) <= 16)]])

    def european(self) -> European:
        return Sampled(self._spread, self, self._units)

    def pools(self) -> Pools | None:
        """Features that the fused kernel can compute under a `Levy` model, if there are any."""
        return None


class Struck(Payoff):
    """A call (`sign` 1) or a put (-1) on a level."""

    def __init__(self, option: Option, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self.sign = 1 if str(option.payoff).endswith("call") else -1
        n = len(dynamics.spot)
        self._weights = each(1 / n if option.weights is None else option.weights, n)
        largest, whole = self._sizes()
        self.size, self.scale = abs(option.strike) or largest, max(abs(option.strike), whole)
        self.strike = option.strike / self.scale

    @abstractmethod
    def _sizes(self) -> tuple[float, float]:
        """The largest weighted spot, and the size of the whole level, in money."""

    @abstractmethod
    def level(self, x: np.ndarray) -> np.ndarray:
        """The level (paths,), in units of `scale`."""

    @abstractmethod
    def elasticities(self, x: np.ndarray) -> np.ndarray:
        """The level's derivatives (assets, paths) in the log-prices."""

    @abstractmethod
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Factors and powers of products whose sum is at least ``sign * level``, as in `ceiling`."""

    def ceiling(self) -> tuple[float, np.ndarray, np.ndarray]:
        """A constant, factors (k,) and powers (k, assets) that bound the payoff from above.

        The bound is the constant plus each factor times its product of powers of the prices' growth.
        """
        factors, powers = self._terms()
        return max(0.0, -self.sign * self.strike), factors[factors > 0], powers[factors > 0]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        level = self.level(x)
        return np.maximum(level - self.strike if self.sign > 0 else self.strike - level, 0)


class Extreme(Struck):
    """On the largest price (`side` 1) or the smallest (-1)."""

    def __init__(self, side: int, option: Option, dynamics: Dynamics) -> None:
        self._side = side
        super().__init__(option, dynamics)

    def _sizes(self) -> tuple[float, float]:
        return self._units.max(), self._units.max() if self._side > 0 else self._units.min()

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        calmest = np.arange(len(self._spot)) == np.argmin(np.diag(self._spread.total))
        return self.sign * self._spot / self.scale * (calmest | (self._side > 0)), np.eye(len(self._spot))

    def level(self, x: np.ndarray) -> np.ndarray:
        return (x.max(0) if self._side > 0 else x.min(0)) / self.scale

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        leads = x == (x.max(0) if self._side > 0 else x.min(0))
        return leads * (self.level(x) / leads.sum(0))

    def summary(self, x: np.ndarray) -> np.ndarray:
        return ranked(x, self._side, min(len(x), _FEW)) / self.scale

    def european(self) -> European:
        if (self._spot <= 0).any():
            return super().european()
        return Lognormal(self._spread, self._side, self.sign, self.strike, self.scale)

    def pools(self) -> Pools:
        if len(self._spot) == 1:
            return ProductLevel(np.ones(1), self.level, self.sign, self.strike)
        return PowerMeans(self._spread, self._spot, self._side, self.sign, self.strike, self.scale)


class Basket(Struck):
    """On a weighted sum."""

    def _sizes(self) -> tuple[float, float]:
        parts = np.abs(self._weights) * self._units
        return parts.max(), parts.sum()

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sign * self._weights * self._spot / self.scale, np.eye(len(self._spot))

    def level(self, x: np.ndarray) -> np.ndarray:
        return self._weights @ x / self.scale

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        return self._weights[:, None] / self.scale * x

    def summary(self, x: np.ndarray) -> np.ndarray:
        parts = self.elasticities(x)
        return np.array([parts.sum(0), np.sqrt(np.einsum("ap,ap->p", parts, parts))])

    def european(self) -> European:
        return Bachelier(self._spread, self._weights / self.scale, self.sign, self.strike)

    def pools(self) -> Pools:
        return BasketPools(self._spread, self._spot, self._weights / self.scale, self.sign, self.strike)


class Geometric(Struck):
    """On a product of powers."""

    def _sizes(self) -> tuple[float, float]:
        log_level = self._weights @ np.log(self._units)
        if abs(log_level) > 300:
            raise InputError(
                f"option.weights: the geometric basket is exp({log_level:.0f}) today. "
                "The weights are exponents; make them add up to about 1."
            )
        return np.exp(log_level), np.exp(log_level)

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sign * self.level(self._spot[:, None]), self._weights[None]

    def level(self, x: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(self._weights @ np.log(np.maximum(x, 1e-150)) - np.log(self.scale), 100))

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        return np.outer(self._weights, self.level(x))

    def summary(self, x: np.ndarray) -> np.ndarray:
        return self.level(x)[None]

    def european(self) -> European:
        return OnProduct(self._spread, self._weights, self.level, self.sign, self.strike)

    def pools(self) -> Pools:
        return ProductLevel(self._weights, self.level, self.sign, self.strike)


class Custom(Payoff):
    """A user's function. The holder never has to exercise, so what is negative counts as 0."""

    def __init__(self, given: UserPayoff, strike: float, dynamics: Dynamics) -> None:
        super().__init__(dynamics)
        self._given, self.scale = given, 1.0
        moves = np.random.default_rng(0).standard_normal((len(self._spot), len(self._spot) + 255))
        probe = (
            self._spot[:, None] * np.exp(0.3 * moves)
            + (self._spot == 0)[:, None] * self._units[:, None] * moves
        )
        self.size = abs(strike) or float(self._units.max())
        self.scale = float(self(probe).max()) or self.size
        if not strike:  # A payoff need not be in the spots' units, as a digital shows.
            self.size = min(self.size, 4 * self.scale)
        self.summary(probe)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        paid = shaped("The payoff", call("The payoff", self._given.function, rows(x)), x.shape[1:], "paths,")
        return np.maximum(paid, 0) / self.scale

    def summary(self, x: np.ndarray) -> np.ndarray:
        if self._given.features is None:
            prices = x / self._units.mean()
            extremes = [ranked(prices, side, min(len(x) - 1, 2)) for side in (1, -1)]
            return np.concatenate([[self(x)], prices.mean(0, keepdims=True), *extremes])
        given = call("features", self._given.features, rows(x))
        columns = given.shape[1] if given.ndim == 2 and len(given) == x.shape[1] else 1
        if columns > 64:
            raise InputError(f"features returned {columns} columns. Return at most 64.")
        return shaped("features", given, (x.shape[1], columns), "paths, features").T

    def regressors(self, x: np.ndarray) -> np.ndarray:
        return self.summary(x) if self._given.features else super().regressors(x)

    def features(self, x: np.ndarray) -> np.ndarray:
        if self._given.features is None:
            return super().features(x)
        return np.concatenate([self.summary(x), (x / self._units[:, None])[: len(x) * (len(x) <= _FEW)]])


def ranked(x: np.ndarray, side: int, count: int) -> np.ndarray:
    """The `count` largest (`side` 1) or smallest prices of each path, the most extreme first."""
    better, worse = (np.maximum, np.minimum)[::side]
    best = np.full((count, x.shape[1]), -side * np.inf)
    for price in x:
        for place in best:
            place[:], price = better(place, price), worse(place, price)
    return best


_LEVELS: dict[str, Callable[[Option, Dynamics], Payoff]] = {
    "": functools.partial(Extreme, 1),
    "max": functools.partial(Extreme, 1),
    "min": functools.partial(Extreme, -1),
    "basket": Basket,
    "geometric": Geometric,
}


def resolve_payoff(option: Option, dynamics: Dynamics) -> Payoff:
    if isinstance(option.payoff, UserPayoff):
        return Custom(option.payoff, option.strike, dynamics)
    return _LEVELS[option.payoff.rpartition("-")[0]](option, dynamics)
