"""A run keeps to its `max_effort`, whether the trade is worth nothing or is very large."""

import pytest

import jddist
from jddist.api import estimate, needs
from jddist.methods import rows
from jddist.methods.one_step import frugal
from pipelines.references import case
from tests.inline import assert_holds, held, inline_pool, priced, problem_of
from tests.remembered import remembered_price
from tests.scenarios import document

WIDE = document(payoff="min-put", assets=500, correlation=0.3, option={"periods": 400})


def test_a_worthless_trade_stops_soon_under_rtol_alone_and_says_why():
    scenario = document(strike=20, option={"maturity": 0.25, "periods": 3})
    row = priced(scenario, rtol=1e-3)
    assert row["converged"] and row["ci_low"] == 0 and row["ci_high"] <= row["tolerance"] <= 2.1e-4
    assert row["sizes"]["paths"] < 50_000 and "atol" in row["notices"][0]
    assert not priced(scenario, rtol=1e-3, atol=1e-9, max_effort=0.05)["converged"]


def test_a_large_contract_spends_about_what_it_may_and_what_was_foreseen():
    """A geometric basket has the price of one asset, however many it holds."""
    basket = document(payoff="geometric-put", assets=400, correlation=0.5, option={"periods": 60})
    variance = 0.2**2 * (0.5 + 0.5 / 400)
    single = document(volatility=variance**0.5, dividend=(0.2**2 - variance) / 2, option={"periods": 60})
    problem = problem_of(basket, max_effort=1.5)
    assert frugal.sizes(problem)
    with inline_pool() as pool:
        found = rows.bounds(pool, problem, "one-step")
    assert 0.7 * rows.demand(problem, "one-step").effort < found.effort < 1.2 * 1.5
    row = {
        key: figure * problem.payoff.scale
        for key, figure in zip(
            ("lower", "lower_se", "upper", "upper_se"), (*found.lower, *found.upper), strict=True
        )
    }
    assert_holds(row | {"ci_low": 0}, remembered_price(single), 1e-3)


@pytest.mark.slow
def test_settled_sizes_measure_the_time_step_too(monkeypatch):
    monkeypatch.setattr(frugal, "_TRIFLE", 0)
    row = held(case("heston-put-10"), max_effort=0.02)
    assert row["step_error"] > 0 and row["sizes"]["training_paths"] < 1024


def test_one_that_cannot_is_refused_before_any_work_with_the_remedy():
    scenario = jddist.Scenario.from_dict(WIDE).with_values({"max_effort": 5})
    with pytest.raises(jddist.InputError, match=r"max_effort=\d+, or give it fewer dates") as refusal:
        jddist.price(scenario)
    enough = int(str(refusal.value).split("max_effort=")[1].split(",")[0])
    assert estimate([scenario])[0]["cpu_seconds"] == pytest.approx(enough, abs=1.1)
    assert needs.need(scenario.with_values({"max_effort": enough}), False).effort < 1.1 * enough
    assert needs.need(scenario, True).finished


def test_greeks_that_need_too_many_bumps_are_refused():
    terms = {"maturity": 5, "periods": 60, "call": "auto", "barrier": 0.6, "watch": 252}
    note = jddist.Scenario.from_dict({"model": WIDE["model"] | {"assets": 100}, "note": terms})
    assert needs.need(note, False).effort <= 101
    with pytest.raises(jddist.InputError, match="without the Greeks"):
        needs.need(note, False, greeks=True)
