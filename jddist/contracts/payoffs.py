"""The built-in payoffs: calls and puts on an extreme, a basket or a product. A new one is listed below."""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from jddist.contracts.european import Bachelier, European, Lognormal, OnProduct
from jddist.contracts.payoff import FEW_ASSETS, Aggregator, Ceiling, Payoff, ranked
from jddist.contracts.user_payoff import UserPayoff
from jddist.errors import InputError
from jddist.processes.jump_sources import each
from jddist.processes.process import Process
from jddist.scenario.terms.resolved import ResolvedOption

_LARGEST_LOG = 300  # of a geometric basket, whose square must be a double


class Struck(Payoff):
    """A call (`sign` 1) or a put (-1) on a level. `strike` is in units of `scale`."""

    def __init__(self, sign: int, strike: float, weights: np.ndarray, process: Process) -> None:
        super().__init__(process)
        self.sign, self._weights, self._strike = sign, weights, strike
        largest, whole = self._sizes()
        self.size, self.scale = abs(strike) or largest, max(abs(strike), whole)
        self.strike = self.kink = strike / self.scale
        self.line = (float(sign), -sign * self.strike)
        self.bounded = process.positive and not len(self.ceiling().factors) and weights.min() >= 0

    @abstractmethod
    def _sizes(self) -> tuple[float, float]:
        """The largest weighted spot, and the size of the whole level, in money."""

    @abstractmethod
    def _in_money(self, prices: np.ndarray) -> np.ndarray:
        """The level in money."""

    @abstractmethod
    def elasticities(self, x: np.ndarray) -> np.ndarray:
        """The level's derivatives (assets, paths) in the log-prices."""

    @abstractmethod
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Factors and powers of products whose sum is at least ``sign * level``, as in `Ceiling`."""

    def level(self, x: np.ndarray) -> np.ndarray:
        return self._in_money(self._prices(x)) / self.scale

    def in_money(self, x: np.ndarray) -> np.ndarray:
        """Without a round trip through `scale`, so that 105 less 100 is 5."""
        return np.maximum(self.sign * (self._in_money(self._prices(x)) - self._strike), 0)

    def minorant(self, near: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The tangent, where the payoff is convex. It needs a known `curvature`."""
        there = self.excess(near)
        if self.curvature != 1:
            return self.excess(x) * (there > 0)
        changes = np.divide(x - near, near, np.zeros_like(x), where=near > 0)
        return (there + self.sign * (self.elasticities(near) * changes).sum(0)) * (there > 0)

    def ceiling(self) -> Ceiling:
        factors, powers = self._terms()
        return Ceiling(max(0.0, self.line[1]), factors[factors > 0], powers[factors > 0])


class Extreme(Struck):
    """On the largest price (`side` 1) or the smallest (-1)."""

    def __init__(self, side: int, sign: int, strike: float, weights: np.ndarray, process: Process) -> None:
        self._side = side
        super().__init__(sign, strike, weights, process)
        self.aggregator = Aggregator("extreme", np.full(len(weights), 1 / self.scale), side)
        self.curvature = side * sign * (len(weights) > 1)

    def _sizes(self) -> tuple[float, float]:
        return self._scales.max(), self._scales.max() if self._side > 0 else self._scales.min()

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        calmest = np.arange(len(self._spot)) == np.argmin(np.diag(self._proxy.total))
        return self.sign * self._spot / self.scale * (calmest | (self._side > 0)), np.eye(len(self._spot))

    def _in_money(self, prices: np.ndarray) -> np.ndarray:
        return prices.max(0) if self._side > 0 else prices.min(0)

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        leads = self._prices(x) == self._in_money(self._prices(x))
        return leads * (self.level(x) / leads.sum(0))

    def summary(self, x: np.ndarray) -> np.ndarray:
        return ranked(self._prices(x), self._side, min(len(self._spot), FEW_ASSETS)) / self.scale

    def european(self) -> European:
        if (self._spot <= 0).any():
            return super().european()
        return Lognormal(self._proxy, self._side, self.sign, self.strike, self.scale)

    def neutral_growth(self, process: Process, start: float, end: float) -> np.ndarray | None:
        return process.curves.known_growth(start, end) if self.curvature in (0, 1) else None


class Worst(Payoff):
    """A note's: the level is the lowest price over its `initial`, and the unit is the notional.

    Its line is the capital that a touched note loses.
    """

    bounded = True

    def __init__(self, notional: float, strike: float, initial: np.ndarray, process: Process) -> None:
        super().__init__(process)
        self.scale = self.size = notional
        self._initial, self.kink, self.line = initial[:, None], strike, (-1 / strike, 1.0)
        self.aggregator = Aggregator("extreme", 1 / initial, -1)

    def level(self, x: np.ndarray) -> np.ndarray:
        return (self._prices(x) / self._initial).min(0)

    def summary(self, x: np.ndarray) -> np.ndarray:
        return ranked(self._prices(x) / self._initial, -1, min(len(self._spot), FEW_ASSETS))


class Aggregate(Payoff):
    """For a contract with no payoff of its own: any aggregator's level, and the `scale` of its money."""

    line = (0.0, 0.0)
    aggregator: Aggregator

    def __init__(
        self, aggregator: Aggregator, scale: float, bounded: bool, process: Process, power: float = 0.0
    ) -> None:
        super().__init__(process)
        self._power = power
        self.aggregator, self.scale, self.size, self.bounded = aggregator, scale, scale, bounded

    def level(self, x: np.ndarray) -> np.ndarray:
        family, weights, side = self.aggregator
        if family == "sum":
            return weights @ self._prices(x)
        return (np.max if side > 0 else np.min)(weights[:, None] * self._prices(x), axis=0)

    def summary(self, x: np.ndarray) -> np.ndarray:
        return self.level(x)[None]

    def ceiling(self) -> Ceiling | None:
        """It grows as a power of the prices, by a factor that is not known."""
        assets = len(self._spot)
        return Ceiling(0.0, np.full(assets, np.inf), self._power * np.eye(assets)) if self._power else None


class Basket(Struck):
    """On a weighted sum."""

    def __init__(self, sign: int, strike: float, weights: np.ndarray, process: Process) -> None:
        super().__init__(sign, strike, weights, process)
        self.aggregator, self.curvature = Aggregator("sum", weights / self.scale), 0

    def _sizes(self) -> tuple[float, float]:
        parts = np.abs(self._weights) * self._scales
        return parts.max(), parts.sum()

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sign * self._weights * self._spot / self.scale, np.eye(len(self._spot))

    def _in_money(self, prices: np.ndarray) -> np.ndarray:
        return self._weights @ prices

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        return self._weights[:, None] / self.scale * self._prices(x)

    def summary(self, x: np.ndarray) -> np.ndarray:
        parts = self.elasticities(x)
        return np.array([parts.sum(0), np.sqrt(np.einsum("ap,ap->p", parts, parts))])

    def european(self) -> European:
        return Bachelier(self._proxy, self._weights / self.scale, self.sign, self.strike)

    def neutral_growth(self, process: Process, start: float, end: float) -> np.ndarray | None:
        return process.curves.known_growth(start, end)

    def offset(self, x: np.ndarray) -> np.ndarray | float:
        if self._weights.min() >= 0:
            return 0.0
        return np.maximum(-self.sign * self._weights, 0) @ self._prices(x) / self.scale

    def gross(self, x: np.ndarray) -> np.ndarray:
        return abs(self.strike) + np.abs(self._weights) @ self._prices(x) / self.scale

    def level_factor(self, spot: np.ndarray, factors: np.ndarray) -> float:
        return float(np.average(factors, weights=np.abs(self._weights) * spot))


class Geometric(Struck):
    """On a product of powers."""

    def __init__(self, sign: int, strike: float, weights: np.ndarray, process: Process) -> None:
        super().__init__(sign, strike, weights, process)
        self.aggregator, self.bounded = Aggregator("product", weights), sign < 0
        self.curvature = -sign if weights.min() >= 0 and weights.sum() <= 1 + 1e-12 else None
        if sign > 0 and (tails := process.tails()) and np.isinf(tails.lift(weights[None])[0]):
            raise InputError(
                "option.weights: a cash dividend can take a price with a negative exponent to 0, which makes "
                "the call worth infinitely much. Give that dividend as a fraction."
            )

    def _sizes(self) -> tuple[float, float]:
        log_level = self._weights @ np.log(self._scales)
        if abs(log_level) > _LARGEST_LOG:
            raise InputError(
                f"option.weights: the geometric basket is exp({log_level:.0f}) today. "
                "The weights are exponents; make them add up to about 1."
            )
        return np.exp(log_level), np.exp(log_level)

    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sign * self.level(self._spot[:, None]), self._weights[None]

    def _in_money(self, prices: np.ndarray) -> np.ndarray:
        logs = np.log(prices, np.full(prices.shape, -1e9), where=prices > 0)
        return np.exp(np.minimum(self._weights @ logs, np.log(self.scale) + 100))

    def elasticities(self, x: np.ndarray) -> np.ndarray:
        return np.outer(self._weights, self.level(x))

    def summary(self, x: np.ndarray) -> np.ndarray:
        return self.level(x)[None]

    def european(self) -> European:
        return OnProduct(self._proxy, self._weights, self.level, self.sign, self.strike)

    def neutral_growth(self, process: Process, start: float, end: float) -> np.ndarray | None:
        """The level is one more asset if its own forward is known. Else a put on a mean is convex."""
        weights = self._weights
        if (
            (tails := process.tails())
            and tails.exact
            and np.isfinite(growth := tails.log_means(weights[None], start, end)[0])
        ):
            return weights * (growth / (weights @ weights))
        return process.curves.known_growth(start, end) if self.curvature == 1 else None

    def log_change(self, interest: np.ndarray, growth: np.ndarray) -> float:
        return super().log_change(interest, growth @ self._weights[:, None])

    def level_factor(self, spot: np.ndarray, factors: np.ndarray) -> float:
        return float(np.prod(factors**self._weights))


_LEVELS: dict[str, Callable[[int, float, np.ndarray, Process], Payoff]] = {
    "": functools.partial(Extreme, 1),
    "max": functools.partial(Extreme, 1),
    "min": functools.partial(Extreme, -1),
    "basket": Basket,
    "geometric": Geometric,
}


def resolve_payoff(option: ResolvedOption, process: Process) -> Payoff:
    if not isinstance(option.payoff, str):
        return UserPayoff(option.payoff, option.strike, process)
    (level, _, side), n = option.payoff.rpartition("-"), len(process.spot)
    weights = each(1 / n if option.weights is None else option.weights, n)
    return _LEVELS[level](1 if side == "call" else -1, option.strike, weights, process)
