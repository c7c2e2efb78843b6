"""Greeks against the tests' grid and QuantLib, in their own standard errors."""

import numpy as np
import pytest

from jddist.methods import rows
from jddist.methods.greeks.sizing import Sizer
from pipelines.greeks import SHARES, first_reference
from pipelines.references import case, cases
from tests.grid import grid_greeks, grid_ladder, grid_price
from tests.inline import inline_pool, problem_of
from tests.methods.test_functions import paper_equation
from tests.scenarios import document, merton

GREEKS = ("delta", "gamma", "theta", "vega", "rho")
QUICK = {"max_effort": 0.4}
GRID_ERROR = 1e-3  # of a Greek


def greeks(scenario, **values):
    with inline_pool() as pool:
        return rows.row(pool, problem_of(scenario, **values), "one-step", True)


def assert_agree(row, exact, sharp=(), keys=(*GREEKS, "cross_gamma"), error=GRID_ERROR):
    """Each Greek is within 4.5 errors, and those that must be `sharp` have errors under a tenth of them."""
    for key in (key for key in keys if key in exact):
        value, se, wanted = (np.ravel(figure) for figure in (row[key], row[f"{key}_se"], exact[key]))
        assert (np.abs(value - wanted) <= 4.5 * se + error * np.abs(wanted) + 1e-7).all(), (
            key,
            value,
            se,
            wanted,
        )
        assert key not in sharp or se.max() < 0.1 * np.abs(wanted).max(), (key, se, wanted)


@pytest.mark.parametrize("known", cases("greeks", "boundary-greeks"), ids=lambda known: known.name)
def test_the_references_hold_at_the_default_settings(known):
    row = greeks(known.scenario)
    for key, share in SHARES.items():
        wanted = first_reference(known, key)  # It has four digits or so.
        assert abs(row[key][0] - wanted) <= min(share * abs(wanted) + 2e-4, 4 * row[f"{key}_se"][0] + 5e-5)
    assert_agree(row, known.record, keys=("vega", "rho"))


@pytest.mark.slow
@pytest.mark.parametrize("known", cases("note-greeks"), ids=lambda known: known.name)
def test_notes_and_a_knock_out(known):
    """`pipelines.greeks` has them at the default settings, which take ten times as long."""
    row = greeks(known.scenario, max_effort=1)
    first = {key: row[key][0] for key in ("delta", "delta_se", "gamma", "gamma_se")}
    assert_agree(first, {key: first_reference(known, key) for key in SHARES}, ("delta",))


def refit(scenario, spots, sharp):
    ladder = grid_ladder(scenario, spots)
    for row, spot in enumerate(spots):
        assert_agree(greeks(scenario, spot=spot, **QUICK), {k: v[row] for k, v in ladder.items()}, sharp)


@pytest.mark.slow
def test_a_ladder_through_the_exercise_boundary():
    """The holder exercises below about 84, and cannot today."""
    scenario = document(option={"exercise_times": [0.02, 0.2, 0.4, 0.6, 0.8, 1]})
    refit(scenario, [80, 83, 85, 88, 95], GREEKS)


def test_a_ladder_through_a_knock_in_barrier():
    barrier = {"kind": "down-and-in", "level": 80, "watch": 12}
    refit(
        document(option={"periods": 3, "barrier": barrier}),
        [76, 79.5, 80.5, 84, 92],
        ("delta", "vega", "rho"),
    )


@pytest.mark.parametrize(
    "name", ["steep-rates-put", "earnings-week", "dividend-on-a-date", "swing-put-3", "kou-put", "twin-dates"]
)
def test_markets_and_contracts_on_one_asset(name):
    scenario = case(name).record["scenario"]
    assert_agree(greeks(scenario, max_effort=0.8), grid_greeks(scenario), ("delta",))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["quanto-pair", "two-vol-curves", "two-cash-dividends"])
def test_two_assets_have_a_cross_gamma(name):
    scenario = case(name).record["scenario"]
    assert_agree(
        greeks(scenario, **QUICK), grid_greeks(scenario), ("delta", "gamma", "cross_gamma"), error=5e-3
    )


@pytest.mark.slow
def test_a_worst_of_note_has_no_bias_from_its_fit():
    """This seed's fit bends sharply where the two prices part, so bumps too far apart miss by 7 errors."""
    scenario = case("memory-autocall-2").record["scenario"]
    assert_agree(greeks(scenario, seed=68), grid_greeks(scenario), ("delta", "gamma", "cross_gamma"))


def test_many_assets_follow_from_a_geometric_basket():
    """Its value is f(G) with dG/dS = G / (n S), so a grid of one asset gives every derivative."""
    n, variance = 5, 0.3**2 * (1 + 4 * 0.3) / 5
    basket = document(payoff="geometric-put", spot=[100] * n, volatility=0.3, correlation=0.3)
    one = grid_greeks(document(volatility=variance**0.5, dividend=(0.3**2 - variance) / 2))
    cross = np.full((n, n), one["gamma"] + one["delta"] / 100) / n**2 - np.eye(n) * one["delta"] / (100 * n)
    exact = {"delta": [one["delta"] / n] * n, "cross_gamma": cross, "theta": one["theta"], "rho": one["rho"]}
    # One asset's volatility moves the basket's own, and its yield.
    moved = variance / (n * 0.3)
    yields = [document(volatility=variance**0.5, dividend=(0.3**2 - variance) / 2 + h) for h in (1e-3, -1e-3)]
    by_yield = np.subtract(*map(grid_price, yields)) / 2e-3
    exact["vega"] = [one["vega"] * moved / variance**0.5 + by_yield * (0.3 / n - moved)] * n
    assert_agree(greeks(basket), exact, exact)


@pytest.mark.slow
def test_an_american_put():
    """The figures are the grid's, which takes long to find them."""
    exact = {"delta": -0.69681, "gamma": 0.086725, "theta": -0.47361, "vega": 10.935, "rho": -10.333}
    assert_agree(greeks(case("longstaff-schwartz-put").scenario, rtol=0.02), exact, ("delta", "vega", "rho"))


def test_a_put_under_heston():
    """The figures are QuantLib's FdHestonVanillaEngine on 90 x 200 x 60 nodes; the last three by bumps."""
    exact = {"delta": -0.38954, "gamma": 0.045071, "theta": -5.3503, "vega": 17.294, "rho": -8.1542}
    assert_agree(greeks(case("heston-feller-broken").scenario, rtol=0.01), exact, GREEKS, error=3e-3)


@pytest.mark.slow
def test_a_users_payoff_has_them_all_and_a_users_equation_has_no_vega_or_rho():
    scenario = document(strike=40, spot=40, jumps=merton(1, 0.06, 0.2), option={"periods": 3})
    exact, option = grid_greeks(scenario), scenario["option"] | {"payoff": lambda x: 40 - x[:, 0]}
    assert_agree(greeks(scenario | {"option": option}, rtol=0.01), exact, GREEKS)
    row = greeks(scenario | {"model": paper_equation(1, 1)}, rtol=0.02)
    assert "vega" not in row and "rho" not in row
    assert_agree(row, exact, ("delta", "gamma"), GREEKS[:3], error=0.01)  # Euler's steps are the error.


def test_an_option_to_exercise_today_has_the_greeks_of_its_payoff():
    row = greeks(case("exercise-today").scenario)
    assert np.hstack([row[key] for key in GREEKS]) == pytest.approx([-1, 0, 0, 0, 0])


def test_a_notice_says_where_a_greek_cannot_be_trusted():
    """A call's rho has a kink at a rate of 0, where its slope from above is that of Black and Scholes."""
    row = greeks(case("call-never-exercised").scenario, **QUICK)
    assert [notice[:12] for notice in row["notices"]] == ["rho is rough"]
    assert abs(row["rho"] - 46.017) < 2 * row["rho_se"]
    kinked = greeks(
        document(
            payoff="min-put", spot=[50, 50], volatility=0.05, option={"exercise_times": [0, 1]}, rate=0.2
        )
    )
    assert kinked["delta"] == pytest.approx([-0.5, -0.5]) and "kink" in kinked["notices"][0]


@pytest.mark.slow
def test_effort_follows_max_effort_and_errors_follow_rtol(monkeypatch):
    scenario, spent, run = document(payoff="min-put", spot=[100] * 4, option={"periods": 3}), [], Sizer._run

    def counted(sizer, part, stage, replicates):
        spent.append(sizer.effort(part, replicates))
        return run(sizer, part, stage, replicates)

    monkeypatch.setattr(Sizer, "_run", counted)
    greeks(scenario, rtol=1e-5, max_effort=0.6)
    assert 0.05 < sum(spent) < 0.6
    loose, tight = (greeks(scenario, rtol=rtol) for rtol in (1e-2, 1e-3))
    assert all(np.mean(tight[f"{key}_se"]) < 0.7 * np.mean(loose[f"{key}_se"]) for key in ("vega", "rho"))
