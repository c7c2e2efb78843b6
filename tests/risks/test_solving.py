"""Solved values against roots of independent prices."""

import pytest
from scipy.optimize import brentq

import jddist
from pipelines import risk as study
from tests.grid import grid_price

MODEL = {"spot": 100, "rate": 0.03, "volatility": 0.25}
NOTE = {"maturity": 1, "periods": 2, "coupon_per_period": 0.05, "call": "issuer"}


def assert_holds(frame, value):
    """The interval reaches about two standard errors either way, and is given twice that."""
    (row,) = frame.itertuples()
    width = row.ci_high - row.ci_low
    assert row.ci_low <= row.value <= row.ci_high
    assert row.ci_low - width / 2 <= value <= row.ci_high + width / 2
    return width


@pytest.mark.parametrize(
    ("table", "key", "target", "ends"),
    [
        ("note", "coupon_per_period", 96, (0, 0.1)),
        ("model", "spot", 80, (50, 100)),
        ("model", "dividend", 97, (0, 0.2)),
    ],
)
def test_the_interval_holds_the_root_and_is_as_narrow_as_the_price_allows(table, key, target, ends):
    """The fixing defaults to the spot, and stays when that is solved for."""
    scenario = {"model": MODEL, "note": NOTE | {"initial": 100}}

    def miss(value):
        return grid_price(scenario | {table: scenario[table] | {key: value}}) - target

    root = brentq(miss, *ends, xtol=1e-7)
    found = jddist.solve(jddist.Scenario.from_dict({"model": MODEL, "note": NOTE, "quote": target}), key)
    width = assert_holds(found, root)
    assert abs(miss(root + width)) <= 1.2e-3 * target


def test_what_a_script_fixes_today_stays_when_the_spot_is_solved_for():
    text = "def call(start, expiry):\n    strike = 0\n    with each(start):\n        strike = spot\n"
    text += "    with each(expiry):\n        pay(max(spot - strike, 0))\n"
    script = {"text": text, "terms": {"start": 0, "expiry": 1}}
    option = {"payoff": "call", "strike": 100, "exercise_times": [1]}
    root = brentq(lambda spot: grid_price({"model": MODEL | {"spot": spot}, "option": option}) - 15, 100, 120)
    assert_holds(
        jddist.solve(jddist.Scenario.from_dict({"model": MODEL, "script": script}), "spot", 15), root
    )


def test_two_solutions_are_refused_with_the_prices_found():
    barrier = {"kind": "up-and-out", "level": 130, "watch": "maturity"}
    option = {"payoff": "call", "strike": 100, "exercise_times": [1], "barrier": barrier}
    scenario = jddist.Scenario.from_dict({"model": MODEL, "option": option, "run": {"rtol": 0.01}})
    with pytest.raises(
        jddist.InputError, match=r"more than one value of spot gives 2. The prices found are .* at 100,"
    ):
        jddist.solve(scenario, "spot", 2)


@pytest.mark.slow
def test_a_mark_implies_a_correlation():
    model = MODEL | {"spot": [100, 100], "correlation": 0.7}
    mark = grid_price({"model": model, "note": NOTE})
    scenario = jddist.Scenario.from_dict({"model": model | {"correlation": 0.0}, "note": NOTE, "quote": mark})
    assert assert_holds(jddist.solve(scenario, "correlation"), 0.7) < 0.03


@pytest.mark.slow
def test_the_reference_coupon():
    known = study.known_cases()["callable-2"]
    asked = known.record["solve"]
    assert assert_holds(jddist.solve(known.scenario, asked["for"], asked["target"]), asked["value"]) < 5e-4
