"""The finite differences against known prices, and against the convolution where the surface is flat."""

import pytest

from pipelines.references import case
from tests.grid import grid_greeks, grid_price

FLAT = {"times": [0.3, 1], "prices": [80, 120], "local": [[0.25, 0.25]] * 2}
KOU = {"law": "kou", "intensity": 1, "p_up": 0.4, "eta_up": 10, "eta_down": 5}
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "periods": 3}
KNOCK_OUT = {"barrier": {"kind": "up-and-out", "level": 115, "watch": "continuous"}}


@pytest.mark.parametrize("name", ["skew-autocall", "rough-knock-out", "skew-and-cash", "skew-quanto"])
def test_known_prices(name):
    known = case(name)
    assert known.low <= grid_price(known.record["scenario"]) <= known.high


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "option", "error"),
    [
        ({"jumps": [KOU]}, {}, 1e-4),
        ({}, KNOCK_OUT, 1e-3),
        ({"spot": [100, 95], "correlation": -0.5, "jumps": [KOU]}, {"payoff": "min-put"}, 1e-3),
    ],
)
def test_a_flat_surface_gives_the_convolutions_price(model, option, error):
    flat, local = (
        {"model": {"spot": 100, "rate": 0.04, "volatility": v} | model, "option": PUT | option}
        for v in (0.25, FLAT)
    )
    assert grid_price(local) == pytest.approx(grid_price(flat), abs=error)


def test_a_flat_surface_gives_the_convolutions_greeks():
    flat, local = (
        grid_greeks({"model": {"spot": 100, "rate": 0.04, "volatility": v}, "option": PUT})
        for v in (0.25, FLAT)
    )
    assert local == pytest.approx(flat, rel=2e-4)
