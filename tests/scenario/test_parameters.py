"""A market's parameters by label, and copies of it with some moved."""

import pytest

import jddist
from jddist.scenario.market.parameters import Parameter, correlations, moved, parameters
from jddist.scenario.times import DayCounter

SURFACE = {"times": [0.25, 1], "prices": [80, 120], "local": [[0.3, 0.2], [0.28, 0.22]]}


def market(**more):
    given = {
        "spot": [100, 50, 20],
        "rate": {"times": [1, 2], "values": [0.02, 0.03]},
        "volatility": [0.2, {"times": [0.5, 1], "values": [0.3, 0.25]}, SURFACE],
        "correlation": 0.5,
        "discrete_dividends": [{"time": 0.3, "amount": [1, 0, 2]}],
        "jumps": [{"law": "merton", "intensity": 0.5, "mean": -0.1, "stdev": 0.1, "size_correlation": 1}],
        "quanto": {"rate": 0.01, "fx_volatility": [0.1, 0, 0], "fx_correlation": 0.3},
    }
    return jddist.Model(**given | more)._in_years(DayCounter())


def test_a_market_lists_each_parameter_once():
    listed = [tuple(parameter) for parameter in parameters(market())]
    assert [p[1:] for p in listed if p[0] == "volatility"] == [
        (0, None, None),
        *((1, None, time) for time in (0.5, 1)),
        *((2, None, time) for time in (0.25, 1)),
    ]
    assert [p[1:3] for p in listed if p[0] == "correlation"] == [(0, 1), (0, 2), (1, 2)]
    assert [p[3] for p in listed if p[0] == "rate"] == [1, 2]
    assert [p[1] for p in listed if p[0] == "cash_dividend"] == [0, 2]
    assert [p[1] for p in listed if p[0] == "fx_correlation"] == [0]
    assert [p[3] for p in listed if p[0] == "jump_intensity"] == [0]
    assert len(set(listed)) == len(listed) == 20


@pytest.mark.parametrize("parameter", parameters(market()), ids=str)
def test_each_parameter_moves_its_own_copy_of_the_market(parameter):
    model = market()
    copies = [moved(model, {other: 0.01}) for other in parameters(model)]
    assert model == market()
    assert copies.count(moved(model, {parameter: 0.01})) == 1
    assert model not in copies


def test_moves_are_added_or_relative_as_they_are_quoted():
    moves = {
        Parameter("spot", 1): -0.2,
        Parameter("volatility", 2, bucket=1.0): 0.02,
        Parameter("correlation", 0, 2): 0.1,
        Parameter("rate"): 0.01,
        Parameter("cash_dividend", 2): 0.5,
    }
    model = moved(market(), moves)
    assert model.spot == (100, 40, 20)
    assert [*model.volatility[2].local[0], *model.volatility[2].local[1]] == pytest.approx(
        [0.3, 0.2, 0.3, 0.24]
    )
    assert correlations(model) == [[1, 0.5, 0.6], [0.5, 1, 0.5], [0.6, 0.5, 1]]
    assert model.rate.values == pytest.approx((0.03, 0.04))
    assert [(paid.asset, paid.amount) for paid in model.discrete_dividends] == [(0, 1), (1, 0), (2, 3)]


def test_under_heston_it_is_todays_volatility_that_moves():
    heston = {"v0": 0.04, "kappa": 1, "theta": 0.05, "sigma": 0.5, "rho": -0.5}
    model = moved(market(volatility=None, heston=heston), {Parameter("volatility", 1): 0.1})
    assert model.heston.v0 == pytest.approx((0.04, 0.09, 0.04))


def test_many_assets_have_one_correlation():
    model = jddist.Model(spot=100, rate=0.02, volatility=0.2, assets=11)._in_years(DayCounter())
    assert [p for p in parameters(model) if p.kind == "correlation"] == [Parameter("correlation")]


@pytest.mark.parametrize(
    ("parameter", "amount", "words"),
    [
        (Parameter("volatility", 0), -0.25, "below 0"),
        (Parameter("volatility", 1, bucket=0.5), 0.1, "total variance"),
        (Parameter("volatility", 2), -0.2, "not positive"),
        (Parameter("correlation", 0, 1), -1.4, "contradict"),
        (Parameter("correlation"), 0.6, "above 1"),
        (Parameter("jump_intensity", bucket=0), -1, "below 0"),
        (Parameter("jump_intensity", 1), 1, "share a clock"),
    ],
)
def test_a_move_that_leaves_no_market_is_refused(parameter, amount, words):
    with pytest.raises(jddist.InputError, match=words):
        moved(market(), {parameter: amount})
