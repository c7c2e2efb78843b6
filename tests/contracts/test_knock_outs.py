"""An American knock-out is exercised as its barrier is reached, unless a jump or a dividend comes first."""

import numpy as np
import pytest

import jddist
from jddist.methods import rows
from pipelines.barrier_prices import Trade, exact
from tests.contracts.test_american import american, paying
from tests.inline import assert_holds, fitted, held, inline_pool, priced, problem_of
from tests.methods.test_greeks import assert_agree, greeks
from tests.remembered import remembered_price
from tests.scenarios import merton, on_grid

QUICK = {"rtol": 0.01, "max_effort": 1}
CALL = Trade("call", 100, "up-and-out", 110, "continuous", 0, 1, 100, 0.04, 0.01, 0.25)
PUT = CALL._replace(payoff="put", kind="down-and-out", level=90)
STILL_VARIANCE = {"v0": 0.0625, "kappa": 1, "theta": 0.0625, "sigma": 0, "rho": 0}


def knock_out(payoff, level, strike=100, **model):
    kind = "up-and-out" if np.min(level) > 100 else "down-and-out"
    return american(payoff, strike, {"barrier": {"kind": kind, "level": level}}, **model)


def under_heston(scenario):
    """The same law, from a process that cannot tell how the barrier was reached."""
    model = {key: value for key, value in scenario["model"].items() if key != "volatility"}
    return scenario | {"model": model | {"heston": STILL_VARIANCE}}


def width(row):
    return (row["ci_high"] - row["ci_low"]) / row["price"]


@pytest.mark.parametrize("trade", [CALL, pytest.param(PUT, marks=pytest.mark.slow)], ids=["call", "put"])
def test_the_price_and_the_greeks_are_those_of_exercise_at_the_barrier(trade):
    row, ((price, delta), _) = greeks(trade.document(), rtol=0.01, max_effort=1.5), exact(trade)
    up, down = (exact(trade._replace(volatility=0.25 + step))[0][0] for step in (0.005, -0.005))
    assert_holds(row, price, 2e-4)
    assert width(row) < 0.015
    assert_agree(row, {"delta": delta, "vega": (up - down) / 0.01}, ("delta", "vega"))


def test_a_cent_from_the_barrier_the_holder_still_waits():
    trade = CALL._replace(spot=109.99)
    assert_agree(greeks(trade.document(), max_effort=0.3), {"delta": exact(trade)[0][1]}, ("delta",))


KNOWN = {
    "a crash kills a put": knock_out("put", 85, jumps=merton(0.5, -0.2, 0.1)),
    "a rally kills a call": knock_out("call", 115, jumps=merton(0.5, 0.15, 0.1)),
    "jumps where the barrier is out of the money": knock_out("put", 115, jumps=merton(2, 0, 0.1)),
    "dividends fall through": knock_out("put", 90, discrete_dividends=paying(0.3, 1, amount=6)),
    "a call in the money at a lower barrier": knock_out("call", 88, 80, rate=0.1),
    "a basket": knock_out("basket-call", 125, assets=2, correlation=0.4),
}
OFTEN = ("a crash kills a put", "dividends fall through")


@pytest.mark.parametrize(
    "name", [pytest.param(k, marks=[pytest.mark.slow] * (k not in OFTEN)) for k in KNOWN]
)
def test_jumps_dividends_and_baskets_hold(name):
    assert width(held(on_grid(KNOWN[name]), **QUICK)) < 0.1


@pytest.mark.parametrize("levels", [[110, 110], [110, 120]])
def test_a_second_asset_far_below_changes_nothing(levels):
    """With unequal levels the payoff at the touch is not known, and the period's end stands in."""
    row = priced(knock_out("max-call", levels, spot=[100, 20], rate=0.04, dividend=0.01), **QUICK)
    assert_holds(row, exact(CALL)[0][0], 2e-4)
    assert width(row) < 0.03


@pytest.mark.slow
def test_any_process_gives_a_finite_interval_and_says_if_jumps_keep_it_wide():
    row = priced(under_heston(CALL.document()), rtol=0.01, max_effort=4)
    assert_holds(row, exact(CALL)[0][0], 2e-4)
    assert width(row) < 0.01 and not row["notices"]
    scenario = KNOWN["a crash kills a put"]
    row = priced(under_heston(scenario), **QUICK)
    assert_holds(row, remembered_price(scenario), 5e-3)
    assert row["ci_high"] < 15 and "stays wide" in row["notices"][0]


def test_a_users_payoff_is_exercised_at_the_barrier_too():
    scenario = CALL.document()
    row = priced(scenario | {"option": scenario["option"] | {"payoff": lambda x: x[:, 0] - 100}}, **QUICK)
    assert "upper" not in row
    assert row["lower"] == pytest.approx(exact(CALL)[0][0], abs=0.01 + 4 * row["lower_se"])


def test_the_policy_exercises_before_a_dividend_that_would_knock_it_out():
    policy = fitted(knock_out("put", 90, discrete_dividends=paying(0.5, amount=6)), rtol=0.1)
    assert policy.exercise(0.5, [95, 99]).tolist() == [True, False]


def test_functions_that_were_stored_for_the_plain_payoff_are_read_as_they_are():
    problem = problem_of(PUT.document(), rtol=0.2)
    with inline_pool() as pool:
        record = rows.bounds(pool, problem, "one-step").policy
    stored = {key: value for key, value in record.items() if key != "raised"}
    new, old = (
        jddist.Policy(problem.scenario, "one-step", r).continuation(0.5, 95) for r in (record, stored)
    )
    assert 0.1 < old - new < 0.3  # about a sixteenth of a year's interest on the strike, less the yield
