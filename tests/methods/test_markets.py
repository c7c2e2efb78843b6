"""Curves, dividends and quanto under every method, against the grid."""

import pytest

from jddist.methods import METHODS
from pipelines.references import cases
from tests.drawn import Draw
from tests.inline import held, priced
from tests.scenarios import DUALS, SMALL, document, merton, on_grid

FEW_PATHS = {
    "longstaff_schwartz": {"training_paths": 500, "paths": 1000},
    "true_martingale": {"training_paths": 500, "paths": 200, "substeps": 2},
    "andersen_broadie": {"outer_paths": 20, "inner_paths": 20},
}


@pytest.mark.parametrize("case", cases("curves"), ids=lambda case: case.name)
def test_the_known_cases_hold_and_every_interval_is_of_use(case):
    assert held(case)["converged"]
    for method in DUALS[:2]:  # Both have the lower bound of longstaff-schwartz.
        row = held(case, method, **{"andersen_broadie.outer_paths": 200})
        assert row["ci_high"] - row["ci_low"] < row["price"] / 5


@pytest.mark.parametrize("method", METHODS)
def test_flat_curves_give_the_very_figures_of_plain_numbers(method):
    def figures(quoted):
        model = {"rate": quoted(0.04), "dividend": quoted(0.01), "volatility": [quoted(0.2), quoted(0.3)]}
        jumps = merton(1, -0.1, 0.2, size_correlation=1)
        row = priced(document(payoff="min-put", jumps=jumps, **model) | FEW_PATHS, method, rtol=0.01)
        return row | {"cpu_seconds": 0}

    assert figures(float) == figures(lambda value: {"times": [0.3, 0.5, 2], "values": [value] * 3})


def assert_every_method_holds(scenario):
    case = on_grid(scenario, **SMALL)
    for method in DUALS:
        held(case, method, rtol=5e-3, atol=1e-3, max_effort=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "assets"), [*enumerate([1] * 12 + [2] * 4)])
def test_random_markets_hold(seed, assets):
    draw = Draw(seed, assets)
    assert_every_method_holds({"model": draw.market(ruinous=0.4), "option": draw.option()})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_random_geometric_baskets_hold(seed):
    draw = Draw(100 + seed, assets=3 + seed)
    option = draw.option(payoff=draw.one_of("geometric-put", "geometric-call"))
    assert_every_method_holds({"model": draw.market(cash=False), "option": option})


@pytest.mark.slow
@pytest.mark.parametrize("payoff", ["put", "call"])
@pytest.mark.parametrize("time", [0.4, 0.5, 0.5001, 1])
def test_a_dividend_that_often_takes_the_price_to_zero(payoff, time):
    dividends = [{"time": time, "amount": 95}]
    assert_every_method_holds(document(payoff=payoff, option={"periods": 2}, discrete_dividends=dividends))
