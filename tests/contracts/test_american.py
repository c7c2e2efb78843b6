"""The interval holds the American price itself, or says that it has no upper end."""

import pytest

from pipelines.references import cases
from tests.drawn import Draw
from tests.inline import assert_holds, held, priced
from tests.remembered import remembered_price
from tests.scenarios import merton, on_grid

QUICK = {"rtol": 0.01, "atol": 0.005, "max_effort": 1}
SHIFTING = {"times": [0.31, 0.52, 1], "values": [0.15, 0.01, 0.08]}  # with a negative forward between


def american(payoff="put", strike=100, terms=None, **model):
    option = {"payoff": payoff, "strike": strike, "style": "american", "maturity": 1} | (terms or {})
    return {"model": {"spot": 100, "rate": 0.05, "volatility": 0.25} | model, "option": option}


def paying(*times, **size):
    return [{"time": time} | size for time in times]


KNOWN = {
    "call before dividends": american("call", discrete_dividends=paying(0.4, 0.9, amount=6)),
    "call before a dividend at maturity": american("call", discrete_dividends=paying(1, fraction=0.1)),
    "call before a dividend tonight": american("call", 80, discrete_dividends=paying(0.002, amount=15)),
    "put after dividends": american(rate=0.12, discrete_dividends=paying(0.3, 0.3001, 1, amount=3)),
    "put after ruin": american(discrete_dividends=paying(0.5, amount=95)),
    "put between two boundaries": american(rate=-0.03, dividend=-0.08, volatility=0.1),
    "call under a negative rate": american("call", 90, rate=-0.05, volatility=0.1),
    "put on a shifting curve": american(strike=115, rate=SHIFTING),
    "geometric": american("geometric-call", assets=3, correlation=0.2, dividend=0.03),
    "knock-in": american(terms={"barrier": {"kind": "down-and-in", "level": 80}}),
}


@pytest.mark.parametrize("scenario", KNOWN.values(), ids=KNOWN)
def test_dividends_curves_negative_rates_and_knock_ins_hold(scenario):
    row = held(on_grid(scenario), **QUICK)
    assert row["ci_high"] - row["ci_low"] < 0.05 * row["price"]


@pytest.mark.parametrize("seed", range(3))
def test_random_markets_hold(seed):
    draw = Draw(seed)
    held(on_grid({"model": draw.market(ruinous=0.1), "option": draw.american()}), **QUICK)


def test_the_planner_adds_dates_until_the_tolerance_is_met():
    rough, finer = (held(cases("american")[0], rtol=rtol) for rtol in (0.03, 0.008))
    assert rough["converged"] and finer["converged"]
    assert finer["sizes"]["dates"] > 2 * rough["sizes"]["dates"]


def test_the_best_moment_may_lie_between_two_dates():
    """With no volatility the payoff's present value peaks at ln(1.6) / 0.3 years, which is no date."""
    scenario = american("call", 80, {"maturity": 8}, rate=0.6, dividend=0.3, volatility=0)
    assert_holds(priced(scenario, rtol=0.5), 100 / 1.6 - 80 / 1.6**2)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (american("max-put", assets=2, correlation=1), "convex"),
        (american(lambda x: 100 - x[:, 0]), "convex"),
    ],
    ids=["max-put", "function"],
)
def test_where_no_upper_bound_can_be_proved_a_notice_says_why(scenario, reason):
    """Each of them is the plain put in all but name."""
    row, exact = priced(scenario, **QUICK), remembered_price(american())
    assert_holds(row, exact, 1e-3)
    assert "upper" not in row and "ci_high" not in row and row["price"] > 0.98 * exact
    assert reason in row["notices"][0]


def test_deep_in_the_money_it_is_exercised_today():
    row = priced(american(strike=200, jumps=merton(1, -0.1, 0.1)), rtol=0.01)
    assert row["lower"] == row["ci_low"] == 100 and row["converged"]
