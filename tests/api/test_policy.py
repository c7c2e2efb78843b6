"""Fitted policies, and audits of other rules."""

import datetime as dt

import numpy as np
import pytest

import jddist
from tests.grid import grid_price
from tests.scenarios import SMALL, document, merton

PUT = document("put", jumps=merton(1, -0.1, 0.2), option={"periods": 4})
METHODS = ["one-step", "longstaff-schwartz"]


@pytest.fixture(scope="module")
def run(client, tmp_path_factory):
    store = tmp_path_factory.mktemp("policy") / "run.zarr"
    return store, jddist.price(jddist.Scenario.from_dict(PUT), METHODS, client=client, store=store)


def waiting(spot, times):
    return grid_price(document(spot=spot, jumps=PUT["model"]["jumps"], option={"exercise_times": times}))


@pytest.mark.parametrize(("method", "error"), [("one-step", 0.03), ("longstaff-schwartz", 0.4)])
def test_the_continuation_value_is_the_price_of_the_remaining_option(run, method, error):
    policy, spots = jddist.load_policy(run[0], method=method), [70, 85, 95, 110]
    exact = [waiting(spot, [0.25, 0.5]) for spot in spots]
    np.testing.assert_allclose(policy.continuation(0.5, spots), exact, atol=error)
    assert policy.exercise(0.5, spots).tolist() == [True, False, False, False]
    assert policy.continuation(0, 100) == pytest.approx(grid_price(PUT), abs=error)
    assert policy.continuation(1, 90) == 0 and policy.exercise(1, 90)


@pytest.mark.parametrize("method", METHODS)
def test_the_policy_is_right_far_deeper_in_the_money_than_paths_go(run, method):
    policy, spots = jddist.load_policy(run[0], method=method), [0.01, 5, 20, 40]
    exact = [waiting(spot, [0.25, 0.5, 0.75]) for spot in spots]
    np.testing.assert_allclose(policy.continuation(0.25, spots), exact, atol=0.02)
    assert policy.exercise(0.25, spots).all()


def test_a_policy_takes_calendar_dates_and_refuses_others(client, tmp_path):
    dates = {"valuation_date": "2027-01-15", "exercise_dates": ["2027-04-15", "2027-07-15"]}
    dated = PUT | {"option": {"payoff": "put", "strike": 100} | dates}
    jddist.price(jddist.Scenario.from_dict(dated), client=client, store=tmp_path)
    policy = jddist.load_policy(tmp_path)
    assert policy.continuation(dt.date(2027, 4, 15), 90) == policy.continuation(90 / 365, 90) > 10
    for time, prices, message in [
        ("2027-04-16", 90, "not an exercise time.*2027-04-15"),
        ("2027-04-15", [[90, 90]] * 3 + [[90]], "not an array"),
        ("2027-04-15", np.nan, "NaN"),
    ]:
        with pytest.raises(jddist.InputError, match=message):
            policy.exercise(time, prices)


def test_a_policy_with_python_functions_needs_its_own_scenario(client, tmp_path):
    own, other = (
        jddist.Scenario.from_dict(document(payoff=lambda x, k=k: k - x[:, 0]) | SMALL) for k in (100, 90)
    )
    jddist.price(own, "longstaff-schwartz", client=client, store=tmp_path)
    assert jddist.load_policy(tmp_path, own).exercise(0.5, 70)
    for scenario, message in ((None, "Pass the Scenario itself"), (other, "another model or option")):
        with pytest.raises(jddist.InputError, match=message):
            jddist.load_policy(tmp_path, scenario)


def test_never_exercising_early_is_the_european_option_and_loses_the_premium(client):
    audit = jddist.audit(jddist.Scenario.from_dict(PUT), lambda time, prices: False, client=client)
    european = waiting(100, [1])
    premium = grid_price(PUT) - european
    assert abs(audit.value - european) <= 4 * audit.value_se < 0.02
    assert audit.loss_lower - 4 * audit.loss_lower_se <= premium <= audit.loss_upper + 4 * audit.loss_upper_se
    assert audit.loss_ci_high - audit.loss_ci_low < 0.1 * premium


def test_the_fitted_policy_loses_no_more_than_the_runs_gap(client, run):
    store, result = run
    policy, row = jddist.load_policy(store), result.sel(scenario="put", method="one-step")
    audit = jddist.audit(policy.scenario, policy.exercise, client=client)
    assert abs(audit.loss_lower) <= 4 * audit.loss_lower_se
    assert audit.loss_upper <= row.upper - row.lower + 4 * audit.loss_upper_se


def test_exercising_at_once_is_worth_the_payoff(client):
    scenario = PUT | {"model": PUT["model"] | {"spot": 95}}
    audit = jddist.audit(jddist.Scenario.from_dict(scenario), lambda t, x: x[:, 0] < 100, client=client)
    assert (audit.value, audit.value_se) == (pytest.approx(5), 0)
    assert audit.loss_lower == pytest.approx(grid_price(scenario) - 5, abs=0.01)


def test_a_rule_that_does_not_answer_yes_or_no_is_refused(client):
    with pytest.raises(jddist.InputError, match="Return True where it exercises"):
        jddist.audit(jddist.Scenario.from_dict(PUT), lambda t, x: x[:, 0], client=client)
