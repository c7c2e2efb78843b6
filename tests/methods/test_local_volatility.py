"""Prices, Greeks and policies under local volatility, against known prices and the tests' own grid."""

import numpy as np
import pytest

from jddist.methods import rows
from pipelines.references import case, cases
from tests.grid import grid_greeks, grid_ladder, grid_price
from tests.inline import assert_holds, fitted, held, inline_pool, priced, problem_of
from tests.surfaces import KINDS, flat_surface, random_surface

SKEW = {
    "times": [0.3, 1],
    "prices": [50, 85, 100, 125],
    "local": [[0.7, 0.35, 0.2, 0.17], [0.5, 0.3, 0.22, 0.15]],
}
CRASHES = {"law": "merton", "intensity": 0.5, "mean": -0.15, "stdev": 0.1}
KOU = {"law": "kou", "intensity": 1, "p_up": 0.4, "eta_up": 10, "eta_down": 5}
PUT = {"payoff": "put", "strike": 100, "maturity": 1, "periods": 4}
NOTE = {"maturity": 1, "periods": 4, "coupon_per_period": 0.03, "coupon_barrier": 0.8, "barrier": 0.7}
SMALL = {
    "longstaff_schwartz.training_paths": 20_000,
    "longstaff_schwartz.paths": 40_000,
    "true_martingale.training_paths": 10_000,
    "true_martingale.paths": 1000,
    "true_martingale.substeps": 20,
    "andersen_broadie.outer_paths": 100,
    "andersen_broadie.inner_paths": 200,
}


def on(volatility, terms, **model):
    return {"model": {"spot": 100, "rate": 0.04, "volatility": volatility} | model} | terms


def barrier(kind, level, watch):
    return {"barrier": {"kind": kind, "level": level, "watch": watch}}


@pytest.mark.parametrize("name", ["skew-autocall", "skew-and-cash", "skew-beside-flat"])
def test_known_prices_hold_and_the_interval_includes_the_step_error(name):
    row = held(case(name), rtol=5e-3)
    assert row["step_error"] > 0
    assert row["ci_high"] == pytest.approx(row["upper"] + 1.959964 * row["upper_se"] + row["step_error"])


@pytest.mark.slow
@pytest.mark.parametrize("known", cases("surfaces"), ids=lambda known: known.name)
def test_every_known_price_holds_at_the_default_tolerance(known):
    assert held(known)["converged"]


@pytest.mark.parametrize(
    ("terms", "model"),
    [
        ({"option": PUT}, {"jumps": [KOU], "discrete_dividends": [{"time": 0.4, "amount": 5}]}),
        ({"option": PUT | barrier("up-and-out", 115, "continuous")}, {}),
    ],
)
def test_a_flat_surface_holds_the_flat_models_price(terms, model):
    row = priced(on(flat_surface(0.25), terms, **model), rtol=3e-3)
    assert_holds(row, grid_price(on(0.25, terms, **model)), 1e-4)
    assert row["step_error"] < 0.05 * row["tolerance"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "model"),
    [
        ({"option": PUT | barrier("down-and-in", 75, "continuous")}, {"jumps": [CRASHES]}),
        ({"option": PUT | {"rights": 2}}, {"discrete_dividends": [{"time": 0.6, "amount": 70}]}),
        (
            {"option": PUT | {"payoff": "call", "maturity": 15, "periods": 3}},
            {"dividend": 0.04, "jumps": [KOU]},
        ),
        (
            {"option": {"payoff": "call", "strike": 95, "style": "american", "maturity": 0.5}},
            {"discrete_dividends": [{"time": 0.3, "amount": 4}, {"time": 0.5, "fraction": 0.03}]},
        ),
        ({"note": NOTE | {"call": "auto", "memory": True, "watch": 252}}, {}),
        (
            {"option": PUT | {"payoff": "max-call"}},
            {
                "spot": [100, 90],
                "volatility": [SKEW, {"times": [0.5, 1], "values": [0.4, 0.3]}],
                "correlation": -0.6,
                "quanto": {"rate": 0.01, "fx_volatility": 0.2, "fx_correlation": 0.5},
            },
        ),
    ],
)
def test_contracts_and_markets_hold_the_grids_price(terms, model):
    scenario = on(SKEW, terms)
    scenario["model"] |= model
    assert_holds(priced(scenario, rtol=3e-3), grid_price(scenario), 2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_random_surfaces_hold_the_grids_price(kind, seed):
    terms = {"note": NOTE | {"call": "issuer", "watch": 12}} if seed else {"option": PUT}
    scenario = on(random_surface(10 + seed, kind), terms)
    assert_holds(priced(scenario, atol=0.02, max_effort=4), grid_price(scenario), 2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["longstaff-schwartz", "true-martingale", "andersen-broadie"])
def test_the_papers_methods_bracket_the_price_with_a_step_error(method):
    scenario = on(SKEW, {"option": PUT}, jumps=[CRASHES])
    row, exact = priced(scenario, method, **SMALL), grid_price(scenario)
    assert_holds(row, exact)
    assert 0 < row["step_error"] < row["lower_se"]
    assert row["lower"] > 0.95 * exact and row.get("upper", 0) < 1.15 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        on(SKEW, {"option": PUT}),
        on(SKEW, {"note": NOTE | {"call": "auto", "watch": "maturity"}}),
        on(random_surface(1, "rough"), {"option": PUT}),
    ],
)
def test_greeks_keep_the_surface_fixed_in_price(scenario):
    with inline_pool() as pool:
        row = rows.row(pool, problem_of(scenario, max_effort=3), "one-step", True)
    for greek, exact in grid_greeks(scenario).items():
        if greek != "price":
            found, error = np.ravel(row[greek])[0], np.ravel(row[f"{greek}_se"])[0]
            assert abs(found - exact) < 4 * error < 0.4 * abs(exact), greek


def test_an_option_that_expires_today_is_worth_its_payoff():
    assert (
        priced(on(SKEW, {"option": {"payoff": "put", "strike": 110, "exercise_times": [0]}}))["price"] == 10
    )


def test_the_policy_values_waiting_far_from_the_spot():
    prices, policy = [55, 75, 100, 130], fitted(on(SKEW, {"option": PUT}), rtol=3e-3)
    later = on(SKEW | {"times": [0.05, 1]}, {"option": {"payoff": "put", "strike": 100}})
    later["option"]["exercise_times"] = [0.25, 0.5, 0.75]
    exact = grid_ladder(later, prices, bumps=False)["price"]
    np.testing.assert_allclose(policy.continuation(0.25, np.reshape(prices, (-1, 1))), exact, atol=0.1)
