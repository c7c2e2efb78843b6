"""An asset's quotes, set against its forwards.

Quoted options are in the asset's own currency. Under a quanto the forward therefore grows at that
currency's rate, and has no quanto adjustment: that belongs to the contract which is priced afterwards.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jddist.calibration.black import Array
from jddist.calibration.cash import Cash
from jddist.calibration.quotes import Quote
from jddist.calibration.smile import Smile
from jddist.errors import InputError
from jddist.processes.piecewise import Piecewise, forwards
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.times import SAME_TIME


def of_asset(value: Any, asset: int) -> Any:
    """Return one asset's entry of a per-asset field."""
    return value[asset] if isinstance(value, tuple) else value


def smile_of(model: ResolvedModel, asset: int, quotes: Sequence[Quote]) -> tuple[Smile, Cash]:
    """Return an asset's quotes against its forwards, and its cash dividends, for a model in years."""
    maturity, strike, volatility, weight = np.array(
        [(q.maturity, q.strike, q.implied_volatility, q.weight) for q in quotes]
    ).T
    cash, forward = _cash(model, asset), forwards_of(model, asset, maturity)
    if (forward <= 0).any():
        raise InputError(
            f"{quotes[int(np.argmax(forward <= 0))].place}: the dividends up to this maturity take the whole "
            "price, which leaves no forward to imply a volatility from; check them, or remove the quote"
        )
    none = np.zeros(len(quotes))
    smile = Smile(maturity, np.log(strike / forward), volatility, weight, none, none)
    return replace(smile, shift=cash.shifts(smile)), cash


def forwards_of(model: ResolvedModel, asset: int, times: Array) -> Array:
    """Return an asset's forward prices, for a model in years."""
    return growth(model, asset, times) * _cash(model, asset).left(times)


def _cash(model: ResolvedModel, asset: int) -> Cash:
    own = [dividend for dividend in model.discrete_dividends if dividend.asset in (None, asset)]
    times, amounts, shares = np.reshape(
        [(d.time, d.amount or 0.0, d.fraction or 0.0) for d in own], (-1, 3)
    ).T
    kept = np.cumprod(1 - shares)
    paid = (amounts > 0) & (kept > 0)
    return Cash(times[paid], amounts[paid] / (kept[paid] * _grown(model, asset, times[paid])))


def growth(model: ResolvedModel, asset: int, times: Array) -> Array:
    """Return the forwards that an asset would have without its cash dividends."""
    grown = _grown(model, asset, times)
    for dividend in model.discrete_dividends:
        if dividend.asset in (None, asset) and dividend.fraction:
            grown = grown * np.where(dividend.time <= times + SAME_TIME, 1 - dividend.fraction, 1)
    return grown


def _grown(model: ResolvedModel, asset: int, time: Any) -> Array:
    rate = model.rate if model.quanto is None else of_asset(model.quanto.rate, asset)
    carry = integral(rate, time) - integral(of_asset(model.dividend, asset), time)
    return of_asset(model.spot, asset) * np.exp(carry)


def integral(curve: Any, time: Any, power: int = 1) -> Array:
    """Return the integral from today of a number's or a curve's forward values, each to a `power`."""
    knots, values = forwards(curve, power)
    return Piecewise(knots, values[:, None]).integrals(np.ravel(time)).reshape(np.shape(time))
