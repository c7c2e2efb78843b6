"""The report's terms and models in words."""

import json
from pathlib import Path

import pytest

import jddist
from jddist.results.trade import Trade
from jddist.scenario.wording import market
from tests.results.desk import entries
from tests.results.samples import trade

CASES = sorted((Path(__file__).parents[2] / "pipelines" / "cases").glob("*.json"))
PUT = {"payoff": "put", "strike": 40, "maturity": 1}
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
KOU = {"law": "kou", "intensity": [1, 3], "p_up": 0.4, "eta_up": 10, "eta_down": 5, "clock": "per-asset"}


def words(given):
    made = Trade("x", given, {})
    return " ".join([*made.sentences(), *market.sentences(made)])


@pytest.mark.parametrize(
    ("place", "said", "unsaid"),
    [
        (
            0,
            [
                "An autocallable note on the worst of ACME and BOLT, with notional 1,000",
                "105 for ACME and 50 for BOLT",
                "of which 1 is past",
                "coupon of 2% of the notional, if the level is at least 70%",
                "today it owes 1 coupon",
                "from number 2",
                "at least 100% on number 2, 95% on number 3 and 90% on number 4",
                "level of 60%, watched 252 times a year, and has not yet been touched",
                "2.1% to 0.5 years, 2.6% to 1 year",
                "ACME: spot 100; volatility by a curve (40% to 2027-07-05 and 26% to 2029-01-04)",
                "a dividend of 1.5 on 2027-06-01",
                "BOLT: spot 48.5; volatility 20%; dividend yield 1.5%; quanto",
                "its own currency's rate 0.5%",
                "The correlation is 0.6.",
                "sizes is 0.8",
            ],
            ["CRUX", "9.75"],
        ),
        (1, ["An American put on ACME, with strike 95", "any moment up to 2027-12-17", "ACT/365F"], ["BOLT"]),
        (
            2,
            [
                "today and on 4 evenly",
                "2,600, watched continuously",
                "ends",
                "at or above",
                "3% of the price",
            ],
            ["1.5 on"],
        ),
        (
            3,
            ["swing put", "0.5 for BOLT and 0.4 for ACME", "at 0.25, 0.5 and 1 year", "2 rights"],
            ["barrier"],
        ),
    ],
)
def test_a_desks_trades(place, said, unsaid):
    text = words(entries()[place]["input"])
    assert [part for part in said if part not in text] + [part for part in unsaid if part in text] == []


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"model": {"volatility": None, "heston": HESTON}}, "variance 0.04 today (v0), reverting to 0.05"),
        ({"model": {"volatility": "650%", "rate": "120%"}}, "rate is 120%"),
        ({"model": {"rate": {"times": [1], "discounts": [0.97]}}}, "discount factors 0.97 to 1 year"),
        (
            {"model": {"assets": 2, "jumps": [KOU]}},
            "1 for asset 0 and 3 for asset 1, to each asset independently",
        ),
        ({"model": {"spot": list(range(1, 501))}}, "The scenario file has 436 more assets."),
        ({"option": PUT | {"style": "european"}}, "It may be exercised at 1 year."),
        ({"option": PUT | {"periods": 2, "barrier": {"kind": "down-and-in", "level": 30}}}, "comes to life"),
        ({"option": {"payoff": abs, "exercise_times": [1, 2]}}, "the Python function builtins.abs"),
        ({"note": {"maturity": 1, "periods": 4, "call": "issuer", "call_every": 2}}, "one observation in 2"),
        ({"note": {"maturity": 1, "periods": 1, "credit_spread": 0.01}}, "credit spread of 1%"),
    ],
)
def test_other_terms_and_models(given, said):
    assert said in words(trade(**given)["input"])


def test_an_equation_is_given_by_its_functions():
    model = jddist.Equation(spot=[1, 2], rate=0.1, drift=min, diffusion=max)
    text = words(jddist.Scenario(model, jddist.Option("max-call", 1, maturity=1, periods=2)).to_dict())
    assert "drift builtins.min and diffusion builtins.max" in text


def test_every_benchmark_case_has_words():
    records = [record for file in CASES for record in json.loads(file.read_text()) if "scenario" in record]
    assert len(records) > 100
    for record in records:
        given = jddist.Scenario.from_dict(record["scenario"]).to_dict()
        assert not {"{", "["} & set(text := words(given)) and "None" not in text
