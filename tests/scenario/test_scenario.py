"""The scenario classes: what they accept, what they refuse, and how they say so."""

import datetime as dt
import json
import pickle

import numpy as np
import pytest

from jddist.errors import InputError
from jddist.scenario import Equation, Kou, Model, Option, Payoff, Scenario, check_book, override

KOU = {"law": "kou", "intensity": 1, "p_up": 0.3, "eta_up": 9, "eta_down": 5, "size_correlation": 0}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"volatility": 25}, ["model.volatility", "0.25", "25%"]),
        ({"rate": 4}, ["model.rate", "0.04", "4%"]),
        ({"spot": float("nan")}, ["model.spot", "finite"]),
        ({"spot": [40, -1]}, ["entry 2", "positive"]),
        ({"spot": True}, ["not a number"]),
        ({"spot": "40,38"}, ["one number or a list"]),
        ({"volatility": [0.1, 0.2, 0.3]}, ["model.volatility", "length 3"]),
        ({"correlation": [[1, 0.5], [0.4, 1]]}, ["symmetric"]),
        ({"correlation": [[1, 0.5], [0.5, 0.9]]}, ["diagonal"]),
        ({"assets": 3, "spot": 40, "correlation": -0.6}, ["positive semi-definite"]),
        ({"assets": 3, "spot": 40, "correlation": "1 .9 -.9|.9 1 .9|-.9 .9 1"}, ["eigenvalue"]),
        ({"model.jumps": [KOU | {"eta_up": 1}]}, ["model.jumps.0.eta_up", "infinite"]),
        ({"model.jumps": [KOU | {"size_correlation": 0.5}]}, ["only 0 or 1"]),
        ({"model.jumps": [KOU | {"size_correlation": 1, "p_up": [0.1, 0.2]}]}, ["make them equal"]),
        ({"jump_size_correlation": None}, ["size_correlation: missing"]),
        ({"jump_intensity": [1, 2]}, ["per-asset"]),
        ({"payoff": "put"}, ["min-put"]),
        ({"payoff": "minput"}, ["did you mean 'min-put'"]),
        ({"weights": [1, 1]}, ["only basket"]),
        ({"strike": "95%"}, ["as a price"]),
        ({"periods": 2.5}, ["whole"]),
        ({"periods": 2001}, ["2,000"]),
        ({"assets": 501}, ["500 assets"]),
        ({"exercise_times": "0,1"}, ["0.1 or 0|1"]),
        ({"exercise_times": [1], "maturity": 1}, ["different forms"]),
        ({"rtol": 0}, ["never be met"]),
        ({"model.volatilty": 0.2}, ["did you mean 'model.volatility'"]),
        ({"paths": 10}, ["true_martingale.paths"]),
    ],
)
def test_refusal_names_field_and_remedy(document, values, words):
    with pytest.raises(InputError) as caught:
        Scenario.from_dict(document).with_values(values)
    assert all(word in str(caught.value) for word in words), caught.value


@pytest.mark.parametrize(
    ("text", "number"),
    [("4.1%", 0.041), (" 4,1 % ", 0.041), ("\u22120.5", -0.5), ("1,234.5", 1234.5), ("1E3", 1000)],
)
def test_numbers_as_text(text, number):
    assert Option("basket-put", strike=0, weights=[text], exercise_times=1).weights == (number,)


@pytest.mark.parametrize(
    "text",
    ["2027-03-15", "2027/3/15", "20270315", "15/03/2027", "3/15/2027", "15-Mar-27", "March 15th, 2027"],
)
def test_date_spellings(text):
    option = Option("put", strike=1, valuation_date="2027-01-01 00:00:00", exercise_dates=text)
    assert option.dates == (dt.date(2027, 3, 15),)


@pytest.mark.parametrize(
    "text", ["03/04/2027", "3.4.2027", "03/04/27", "461", "2027-02-30", "2027-03-15 9:30"]
)
def test_doubtful_dates_are_refused(text):
    with pytest.raises(InputError, match="exercise_dates"):
        Option("put", strike=1, valuation_date="2027-01-01", exercise_dates=text)


def test_the_three_forms_of_exercise():
    assert Option("put", strike=1, maturity=1, periods=2).times == (0, 0.5, 1)
    assert Option("put", strike=1, exercise_times=[1, 0.3, 0.1 + 0.2]).times == (0.3, 1)
    dates = {"valuation_date": "2027-01-01", "exercise_dates": ["2026-12-31", "2027-04-01"]}
    assert Option("put", strike=1, **dates).times == (90 / 365,)
    assert Option("put", strike=1, day_count="act/360", **dates).times == (0.25,)


def test_singular_correlation_and_arrays_are_accepted():
    model = Model(spot=np.array([1.0, 2, 3]), rate=0, volatility=0, correlation=np.ones((3, 3)))
    assert (model.assets, model.spot) == (3, (1, 2, 3))


def test_weights_may_give_the_number_of_assets(document):
    document["model"]["spot"] = 40
    document["option"] |= {"payoff": "basket-call", "weights": [1, -1, 2], "strike": 0}
    assert Scenario.from_dict(document).model.assets == 3


def test_scenarios_are_frozen_values(document):
    scenario = Scenario.from_dict(document).with_values({"volatility": "600%", "model.jumps": [Kou(**KOU)]})
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert len({scenario, pickle.loads(pickle.dumps(scenario))}) == 1
    with pytest.raises(ValueError, match="frozen"):
        scenario.model.rate = 0


def test_functions_come_from_python_only():
    model = Equation(spot=[1, 2], rate=0, drift=np.add, diffusion=np.multiply)
    scenario = Scenario(model, Option(np.sum, exercise_times=[1]))
    assert (scenario.model.assets, scenario.option.payoff) == (2, Payoff(np.sum))
    with pytest.raises(InputError, match="not a function"):
        Scenario.from_dict(scenario.to_dict())


def test_override_copies_and_checks(document):
    scenario = Scenario.from_dict(document)
    (copy,) = override([scenario], {"run.seed": "7", "model.spot": 36})
    assert (copy.run.seed, copy.model.spot, copy.model.assets, scenario.run.seed) == (7, 36, 2, 0)
    with pytest.raises(InputError, match=r"pair: run\.method"):
        override([scenario], {"run.method": "magic"})


def test_check_book(document):
    scenario = Scenario.from_dict(document)
    check_book([scenario, scenario.with_values({"name": "other"})])
    for book, words in [
        ([], "no scenario"),
        ([document], "not a Scenario"),
        ([scenario, scenario.with_values({"name": "PAIR"})], "duplicate"),
        ([scenario] * 100_001, "100,000"),
    ]:
        with pytest.raises(InputError, match=words):
            check_book(book)
