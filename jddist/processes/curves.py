"""What is known beforehand of a `Model`: its rates, carries, volatilities and dividends through time."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np

from jddist.processes.jump_sources import each
from jddist.processes.periods import HAIR, Period
from jddist.processes.piecewise import Piecewise, forwards, on_knots
from jddist.scenario.market.knots import ResolvedCurve
from jddist.scenario.market.resolved import ResolvedModel

_LEAST_KEPT = 1e-12  # of a price, by a dividend of 100%, so that its logarithm stays finite


class Dividends(NamedTuple):
    """At each of `times`, a price S goes to ``max(exp(fall) * S - cash, 0)``. Both are (times, assets)."""

    times: np.ndarray
    fall: np.ndarray
    cash: np.ndarray

    def between(self, after: float, until: float) -> Dividends:
        first, last = np.searchsorted(self.times, [after, until], "right")
        return Dividends(*(field[first:last] for field in self))


class Curves:
    """Those of any model: a constant rate, and nothing known of the forwards."""

    def __init__(self, rate: float) -> None:
        self.rate = Piecewise(np.zeros(1), np.array([[rate]]))
        self.dividends = Dividends(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))

    def discounts(self, times: np.ndarray) -> np.ndarray:
        """What 1 at each time is worth today."""
        return np.exp(-self.rate.integrals(times)[:, 0])

    def paid_at_start(self, period: Period) -> Dividends:
        return self.dividends.between(
            period.start + HAIR * (-1 if period.cum_start else 1), period.start + HAIR
        )

    def known_growth(self, start: float, end: float) -> np.ndarray | None:
        """The logarithm (assets,) of the forwards' growth, dividend dates aside, if it is known today."""
        return None

    def knots(self) -> np.ndarray:
        """The times at which a forward rate or a volatility changes."""
        return np.zeros(0)


class MarketCurves(Curves):
    """The curves of a `Model`, up to a horizon.

    Attributes
    ----------
    rate, carry, variance : Piecewise
        A year: the rate that discounts, and each asset's growth and variance.
    fx_covariance : ndarray (assets,)
        What a quanto's carry loses for each unit of its own volatility. `carry` has it, for the curve's.
    """

    def __init__(self, model: ResolvedModel, years: float) -> None:
        n, quanto = model.assets, model.quanto
        own, yields = _listed(quanto.rate if quanto else model.rate, n), _listed(model.dividend, n)
        known = [v if isinstance(v, float | ResolvedCurve) else None for v in _listed(model.volatility, n)]
        volatilities = [v or 0.0 for v in known]
        curves = dict.fromkeys([model.rate, *own, *yields, *volatilities])
        knots = np.unique(np.concatenate([forwards(curve)[0] for curve in curves]))
        knots = knots[knots <= years]
        variance = np.maximum(on_knots(volatilities, knots, 2), 0)
        self.fx_covariance = (
            each(quanto.fx_correlation, n) * each(quanto.fx_volatility, n) if quanto else np.zeros(n)
        )
        self._adjusted_later = bool((self.fx_covariance * [v is None for v in known]).any())
        carry = on_knots(own, knots) - on_knots(yields, knots) - self.fx_covariance * np.sqrt(variance)
        times, rates = forwards(model.rate)  # Payments may come after the horizon.
        self.rate = Piecewise(times, rates[:, None])
        self.carry, self.variance = Piecewise(knots, carry), Piecewise(knots, variance)
        self.dividends = _dividends(model).between(0, years + HAIR)

    def known_growth(self, start: float, end: float) -> np.ndarray | None:
        """A quanto's depends on the volatility to come, unless that is a curve."""
        return None if self._adjusted_later else self.forward_growth(start, end)

    def forward_growth(self, start: float, end: float) -> np.ndarray:
        """The logarithm (assets,) of the forwards' growth, dividend dates aside."""
        return self.carry.means(np.array([start, end]))[0] * (end - start)

    def mean_carry(self, spot: np.ndarray, years: float) -> np.ndarray:
        """The constant carry (assets,) that gives about the same forwards at the horizon."""
        carry, paid = self.carry.means(np.array([0, years]))[0], self.dividends
        if not (len(paid.times) and years):
            return carry
        left = 1 - (paid.cash * np.exp(-self.carry.integrals(paid.times))).sum(0) / spot
        return carry + np.log(np.maximum(left * np.exp(paid.fall.sum(0)), 0.1)) / years

    def volatility_products(self, start: float, end: float) -> np.ndarray:
        """The mean (assets, assets) of the product of each two volatilities."""
        pieces, shares = self.variance.pieces(start, end)
        volatility = np.sqrt(self.variance.values[pieces])
        return (volatility.T * shares) @ volatility

    def knots(self) -> np.ndarray:
        return np.unique(
            np.concatenate([curve.knots[1:] for curve in (self.rate, self.carry, self.variance)])
        )

    def turns(self) -> np.ndarray:
        """The knots at which the volatilities change their proportions, which changes the correlation."""
        variance = self.variance.values
        shares = variance / np.maximum(variance.sum(1, keepdims=True), 1e-300)
        return self.variance.knots[1:][np.abs(np.diff(shares, axis=0)).max(1, initial=0) > 1e-12]

    def paid_within(self, period: Period) -> Dividends:
        """Those after the period's first moment."""
        return self.dividends.between(period.start + HAIR, period.end + HAIR * (-1 if period.cum_end else 1))


def after_dividends(prices: np.ndarray, paid: Dividends) -> np.ndarray:
    for fall, cash in zip(paid.fall, paid.cash, strict=True):
        prices = np.maximum(prices * np.exp(fall)[:, None] - cash[:, None], 0)
    return prices


def _listed(value: Any, assets: int) -> list[Any]:
    return list(value) if isinstance(value, tuple) else [value] * assets


def _dividends(model: ResolvedModel) -> Dividends:
    """Those of one moment are paid in the order in which they are listed."""
    times, falls, amounts = [], [], []
    for time, same_time in itertools.groupby(model.discrete_dividends, lambda dividend: dividend.time):
        kept, cash = np.ones(model.assets), np.zeros(model.assets)
        for dividend in same_time:
            payers: Any = slice(None) if dividend.asset is None else dividend.asset
            share = 1 - np.asarray(dividend.fraction or 0)
            kept[payers] *= share
            cash[payers] = cash[payers] * share + np.asarray(dividend.amount or 0)
        if cash.any() or (kept < 1).any():
            times.append(time)
            falls.append(np.log(np.maximum(kept, _LEAST_KEPT)))
            amounts.append(cash)
    return Dividends(np.array(times), *(np.reshape(rows, (-1, model.assets)) for rows in (falls, amounts)))
