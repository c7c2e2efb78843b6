"""European options that are priced by simulation on a fitted surface give its reported volatilities back."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import jddist
from pipelines import surface_fits
from tests.calibration.markets import HESTON, MERTON, market, options, quoted

pytestmark = pytest.mark.slow

# The intervals are this many points of volatility wide.
WIDTH = 0.1


def misses(fit, forward, discount, numbers):
    """How far the price at each reported volatility lies outside its simulated interval, in points."""
    for quote in (fit.quotes[n] for n in numbers):
        maturity, strike = quote["maturity"], quote["strike"]
        side, deviation = 1 if strike >= forward(maturity) else -1, quote["model_volatility"] * maturity**0.5
        high = math.log(forward(maturity) / strike) / deviation + deviation / 2
        price = side * (
            forward(maturity) * norm.cdf(side * high) - strike * norm.cdf(side * (high - deviation))
        )
        point = discount(maturity) * forward(maturity) * norm.pdf(high) * maturity**0.5 / 100
        option = jddist.Option("call" if side > 0 else "put", strike, exercise_times=[maturity])
        result = jddist.price(
            jddist.Scenario(fit.model, option, run={"confidence": 0.999}), atol=WIDTH * point
        )
        low, high = result.ci_low.item(), result.ci_high.item()
        assert high - low < 2 * WIDTH * point
        yield max(low - discount(maturity) * price, discount(maturity) * price - high, 0) / point


def test_on_the_euro_stoxx():
    model, quotes = surface_fits.euro_stoxx()
    fit = jddist.calibrate(model, quotes, fit="local")
    assert max(misses(fit, lambda t: model["spot"], lambda t: 1, range(4, 155, 25))) < 0.002


def test_on_the_dax():
    model, quotes = surface_fits.dax()
    fit = jddist.calibrate(model, quotes, fit="local")

    def discount(maturity):
        return math.exp(-maturity * np.interp(maturity, model["rate"].times, model["rate"].values))

    assert max(misses(fit, lambda t: model["spot"] / discount(t), discount, (16, 3, 49, 64, 103))) < 0.002


def test_with_jumps_and_a_cash_dividend():
    more = {"jumps": [MERTON | {"intensity": 0.1}], "discrete_dividends": [{"time": 0.3, "amount": 3}]}
    fit = jddist.calibrate(
        market(volatility=0.2, **more), quoted(market(heston=HESTON, **more), options()), fit="local"
    )

    def forward(maturity):
        return (100 - 3 * math.exp(-0.009) * (maturity > 0.3)) * math.exp(0.03 * maturity)

    assert max(misses(fit, forward, lambda t: math.exp(-0.03 * t), (2, 5, 8, 11))) < 0.002
