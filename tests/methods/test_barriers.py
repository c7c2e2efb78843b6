"""Barriers against closed forms and a lattice: the quick part of `pipelines.barriers`, and past faults."""

import numpy as np
import pytest

from pipelines import barriers
from pipelines.barrier_prices import Trade, closed_form, exact, lattice
from tests.grid import grid_greeks, grid_price
from tests.inline import assert_holds, priced
from tests.methods.test_greeks import assert_agree, greeks

BESIDE = Trade("call", 375, "down-and-out", 360, "continuous", 1, 1, 360.01, 0.02, 0, 0.3)
STUDY = barriers.trades(0)


def test_the_lattice_agrees_with_the_closed_form_and_with_the_grid():
    for trade in [t for t in STUDY if t.periods == 1 and t.watch == "continuous"][::5]:
        assert lattice(trade, 30) == pytest.approx(closed_form(trade), rel=3e-3, abs=1e-5)
    trade = BESIDE._replace(payoff="put", kind="down-and-in", level=330, watch=4, periods=3, maturity=0.9)
    assert lattice(trade)[0] == pytest.approx(grid_price(trade.document()), rel=2e-4)


def study(trade):
    outcome = barriers.judged(trade, greeks(trade.document(), **barriers.RUN))
    assert outcome.holds, (trade, outcome)


@pytest.mark.parametrize("place", range(2, len(STUDY), 35))
def test_a_few_trades_of_the_study_hold(place):
    study(STUDY[place])


@pytest.mark.slow
@pytest.mark.parametrize("place", range(0, len(STUDY), 7))
def test_more_trades_of_the_study_hold(place):
    study(STUDY[place])


def test_a_count_a_year_watches_the_last_date_too():
    """No quarter ends within these 90 days, so the barrier is watched at maturity alone."""
    trade = Trade("put", 100, "down-and-in", 90, 4, 1, 90 / 365, 100, 0.03, 0, 0.25)
    assert_holds(priced(trade.document()), exact(trade._replace(watch="maturity"))[0][0], 2e-3)
    terms = {"maturity": 0.7, "periods": 2, "coupon_per_period": 0.03, "barrier": 0.8}
    note, daily = (
        {"model": trade.document()["model"], "note": terms | {"watch": w}} for w in (1, "maturity")
    )
    assert_holds(priced(note), grid_price(daily), 1e-3)
    assert grid_price(note) == pytest.approx(grid_price(daily))


@pytest.mark.parametrize("spot", [360.001, 360.01, pytest.param(390, marks=pytest.mark.slow)])
def test_delta_and_gamma_beside_a_continuous_barrier(spot):
    trade = BESIDE._replace(spot=spot)
    (_, delta), (_, further) = closed_form(trade), closed_form(trade._replace(spot=spot + 0.1))
    row = greeks(trade.document(), max_effort=0.3)
    assert_agree(row, {"delta": delta, "gamma": (further - delta) / 0.1}, ("delta",))


def test_a_note_beside_its_barrier_has_the_delta_of_its_knock_in_put():
    put = Trade("put", 100, "down-and-in", 70, "continuous", 1, 1, 70.01, 0.03, 0, 0.3)
    terms = {"initial": 100, "maturity": 1, "periods": 2, "barrier": 0.7, "watch": "continuous"}
    row = greeks({"model": put.document()["model"], "note": terms}, max_effort=0.5)
    assert_agree(row, {"delta": -closed_form(put)[1]}, ("delta",))


@pytest.mark.slow
def test_one_of_two_assets_beside_its_barrier():
    """The payoff is on the second asset, so the price is a call times the first one's chance to survive."""
    single = BESIDE._replace(spot=100, strike=100, level=1e-3)
    scenario = single.document()
    scenario["model"]["spot"] = [360.01, 100]
    scenario["option"] |= {"payoff": "basket-call", "weights": [0, 1]}
    scenario["option"]["barrier"]["level"] = [360, 1e-3]
    chance = np.exp(0.02) * (closed_form(BESIDE._replace(strike=1)) - closed_form(BESIDE._replace(strike=2)))
    call, row = closed_form(single), greeks(scenario, max_effort=1)
    assert_agree(row, {"delta": [chance[1] * call[0], chance[0] * call[1]]}, ("delta",))
    assert abs(row["cross_gamma"][0][1] - chance[1] * call[1]) < 4.5 * row["cross_gamma_se"][0][1]


@pytest.mark.slow
@pytest.mark.parametrize("spot", [98.5, 101])
def test_gamma_on_the_eve_of_an_autocall(spot):
    terms = {
        "initial": 100,
        "observation_times": [1 / 365, 0.5, 1],
        "coupon_per_period": 0.02,
        "call": "auto",
    }
    note = {"model": {"spot": spot, "rate": 0.03, "volatility": 0.25}, "note": terms}
    assert_agree(greeks(note, max_effort=2), grid_greeks(note, bumps=False), ("delta", "gamma"))
