"""Correlation matrices of less than full rank, for every method. One Brownian motion then drives it all."""

import numpy as np
import pytest

from tests.inline import assert_holds, priced
from tests.scenarios import DUALS, SMALL

RATE, VOLATILITY, PERIODS, STEPS = 0.05, 0.3, 5, 400
PAYOFFS = {
    "min-put": lambda prices: 100 - prices.min(0),
    "max-call": lambda prices: prices.max(0) - 100,
    "basket-put": lambda prices: 100 - prices.mean(0),
    "geometric-put": lambda prices: 100 - np.exp(np.log(prices).mean(0)),
}


def binomial(payoff, signs):
    """The Bermudan's price, where each asset's driver is that one motion times its sign."""
    total, values = PERIODS * STEPS, 0
    for step in range(total, -1, -1):
        if step < total:
            values = np.exp(-RATE / total) * (values[1:] + values[:-1]) / 2
        if step % STEPS == 0:
            motion = np.outer(signs, np.arange(-step, step + 1, 2)) / total**0.5
            prices = 100 * np.exp((RATE - VOLATILITY**2 / 2) * step / total + VOLATILITY * motion)
            values = np.maximum(values, PAYOFFS[payoff](prices))
    return values[0]


@pytest.mark.parametrize("method", ["longstaff-schwartz", *DUALS])
@pytest.mark.parametrize(
    ("payoff", "signs"),
    [
        ("min-put", [1, -1]),
        ("basket-put", [1, -1]),
        pytest.param("geometric-put", [1, -1], marks=pytest.mark.slow),
        pytest.param("min-put", [1, 1], marks=pytest.mark.slow),
        pytest.param("max-call", [1, -1, 1, -1], marks=pytest.mark.slow),
    ],
)
def test_opposed_and_identical_assets_hold(payoff, signs, method):
    model = {"spot": [100] * len(signs), "rate": RATE, "volatility": VOLATILITY}
    model["correlation"] = np.outer(signs, signs).tolist()
    option = {"payoff": payoff, "strike": 100, "maturity": 1, "periods": PERIODS}
    row, price = priced({"model": model, "option": option} | SMALL, method), binomial(payoff, signs)
    assert_holds(row, price, 5e-4 * price + 1e-4)
    assert row.get("ci_high", price) - row["ci_low"] < 0.3 * price + 0.1
