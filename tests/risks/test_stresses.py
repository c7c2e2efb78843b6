"""Each stress against the grid's price of the stressed scenario, written out by hand."""

import datetime as dt
from contextlib import ExitStack

import pytest

import jddist
from jddist.risks import stresses
from jddist.risks.prices import Price
from jddist.scenario.market.ageing import aged
from jddist.scenario.stress import Stress
from jddist.scenario.times import DayCounter
from tests.grid import grid_price
from tests.inline import inline_pool

MODEL = {"spot": 80, "rate": 0.03, "volatility": 0.3}
NOTE = {
    "observation_times": [0.25, 0.5],
    "coupon_per_period": 0.03,
    "initial": 100,
    "barrier": 0.7,
    "watch": 252,
}
MEMORY = NOTE | {
    "watch": "maturity",
    "coupon_barrier": 0.75,
    "memory": True,
    "call": "auto",
    "call_level": 0.9,
}
PUT = {"payoff": "put", "strike": 100, "exercise_times": [0, 0.1, 0.5]}
KNOCK_IN = PUT | {"barrier": {"kind": "down-and-in", "level": 70, "watch": "continuous"}}
KNOCK_OUT = PUT | {"barrier": {"kind": "down-and-out", "level": 70, "watch": 252}}
AMERICAN = {"payoff": "put", "strike": 85, "maturity": 0.5, "style": "american"}
TOLERANCE = 0.1
ZERO = Price(*[0.0] * 7, True)


def scenario_of(terms, **model):
    return {"model": MODEL | model, "option" if "payoff" in terms else "note": terms}


def changed(scenario, stress):
    """Return the row of a stress, given a base price of exactly 0: so the stressed price."""
    with inline_pool() as pool:
        trade = scenario if isinstance(scenario, jddist.Scenario) else jddist.Scenario.from_dict(scenario)
        return stresses.changes(lambda part: pool, trade, [Stress(**stress)], ZERO, TOLERANCE)[0]


def assert_holds(row, value):
    """The interval reaches about two standard errors either way, and is given twice that."""
    width = row["ci_high"] - row["ci_low"]
    assert row["converged"]
    assert width <= TOLERANCE
    assert row["ci_low"] - width / 2 - 1e-3 <= value <= row["ci_high"] + width / 2 + 1e-3, (row, value)


CASES = {
    "fixings stay": (NOTE | {"initial": None}, {"spot": -0.1}, NOTE | {"initial": 80}, {"spot": 72}),
    "a gap touches": (NOTE, {"spot": -0.126}, NOTE | {"touched": True}, {"spot": 69.92}),
    "but not weekly": (NOTE | {"watch": 52}, {"spot": -0.126}, NOTE | {"watch": 52}, {"spot": 69.92}),
    "the barrier moves": (NOTE, {"barrier": 0.1}, NOTE | {"barrier": 0.77}, {}),
    "added moves": (
        NOTE,
        {"volatility": 0.05, "rate": 0.01, "dividend": 0.02, "credit_spread": 0.03},
        NOTE | {"credit_spread": 0.03},
        {"volatility": 0.35, "rate": 0.04, "dividend": 0.02},
    ),
    "knocked in": (KNOCK_IN, {"spot": -0.5}, PUT, {"spot": 40}),
    "a coupon is missed": (
        MEMORY,
        {"spot": -0.1, "days": 109.5},
        MEMORY | {"observation_times": [0.2], "missed_coupons": 1, "call": "none", "call_level": None},
        {"spot": 72},
    ),
    "today's exercise has gone": (
        PUT,
        {"spot": -0.5, "days": 73},
        PUT | {"exercise_times": [0.3]},
        {"spot": 40},
    ),
    "another's has come": (
        PUT,
        {"spot": -0.5, "days": 36.5},
        PUT | {"exercise_times": [0, 0.4]},
        {"spot": 40},
    ),
    "american": (AMERICAN, {"days": 73}, AMERICAN | {"maturity": 0.3}, {}),
    "at once": (AMERICAN, {"days": 146, "spot": -0.5}, AMERICAN | {"maturity": 0.1}, {"spot": 40}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_stress_gives_the_price_of_the_scenario_written_out(name):
    terms, stress, stressed, model = CASES[name]
    stressed = {key: value for key, value in stressed.items() if value is not None}
    assert_holds(changed(scenario_of(terms), stress), grid_price(scenario_of(stressed, **model)))


LADDERS = {
    "past a daily barrier": (NOTE | {"call": "issuer"}, {}, {}),
    "into today's exercise": (PUT, {}, {}),
    "with cash dividends": (MEMORY, {"discrete_dividends": [{"time": 0.3, "amount": 4}]}, {}),
    "on a surface": (MEMORY, {"volatility": {"times": [1], "prices": [60, 100], "local": [[0.4, 0.2]]}}, {}),
    "american": (AMERICAN, {}, {}),
    "days later": (PUT, {}, {"days": 18.25}),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=pytest.mark.slow if k % 4 == 0 else ()) for k, name in enumerate(LADDERS)],
)
def test_spots_that_share_a_fit_each_get_their_own_price(name, monkeypatch):
    (terms, model, more), moves = LADDERS[name], (-0.3, -0.2, -0.05, 0.1, 0.4)
    monkeypatch.setattr(stresses, "price_of", None)  # which would price one alone
    trade = jddist.Scenario.from_dict(scenario_of(terms, **model))
    with ExitStack() as stack:
        ladder = [Stress(spot=move, **more) for move in moves]
        rows = stresses.changes(
            lambda part: stack.enter_context(inline_pool()), trade, ladder, ZERO, TOLERANCE
        )
    for move, row in zip(moves, rows, strict=True):
        touched = {"touched": True} if terms.get("watch") == 252 and move < -0.125 else {}
        later = {"exercise_times": [0.05, 0.45]} if more else {}
        assert_holds(row, grid_price(scenario_of(terms | touched | later, **model, spot=80 * (1 + move))))


@pytest.mark.slow
def test_a_tight_ladder_meets_its_tolerance_beside_a_stress_that_is_refused():
    trade = jddist.Scenario.from_dict(scenario_of(PUT | {"strike": 85}))
    moves = [{"name": str(move), "spot": move, "volatility": 0.1} for move in (-0.1, 0.05, 0.3)]
    refused = [{"name": f"calm {move}", "spot": move, "volatility": -0.5} for move in (-0.1, 0.1)]
    found = jddist.risk(trade, moves + refused, rtol=1e-4).stresses
    today = grid_price(scenario_of(PUT | {"strike": 85}))
    assert found.change.isna().tolist() == [False] * 3 + [True] * 2
    for move, row in zip(moves, found.itertuples(), strict=False):
        width, stressed = row.ci_high - row.ci_low, {"spot": 80 * (1 + move["spot"]), "volatility": 0.4}
        change = grid_price(scenario_of(PUT | {"strike": 85}, **stressed)) - today
        assert row.converged and width <= 1.001e-4 * today
        assert row.ci_low - width / 2 - 1e-4 <= change <= row.ci_high + width / 2 + 1e-4


def test_a_knock_out_that_gaps_through_its_barrier_is_worth_nothing():
    assert_holds(changed(scenario_of(KNOCK_OUT), {"spot": -0.126}), 0)


def test_cash_that_is_paid_while_days_pass_is_named_and_what_is_still_owed_is_priced():
    note = MEMORY | {"payment_times": [0.3, 0.55]}
    owed, paid = (changed(scenario_of(note, rate=0), {"spot": 0.2, "days": days}) for days in (100, 120))
    assert_holds(owed, 103)
    assert_holds(paid, 0)
    assert (owed["notices"], paid["notices"]) == (
        [],
        ["the change leaves out 103 of cash that is paid within these days"],
    )


@pytest.mark.parametrize("days", [0, 30])
def test_a_share_follows_its_spot_and_does_not_expire(days):
    share = {"model": MODEL, "option": {"payoff": "stock"}}
    assert_holds(changed(share, {"spot": -0.5, "days": days}), 40)


@pytest.mark.parametrize("terms", [PUT, AMERICAN], ids=["bermudan", "american"])
def test_an_option_is_worth_its_payoff_on_its_last_day_and_has_paid_it_afterwards(terms):
    last, after = (changed(scenario_of(terms), {"spot": -0.5, "days": days}) for days in (182.5, 200))
    payoff = terms["strike"] - 40
    assert_holds(last, payoff)
    assert_holds(after, 0)
    assert after["notices"] == [f"the change leaves out {payoff} of cash that is paid within these days"]


def test_a_script_sees_a_gap_and_the_days_as_a_note_does():
    text = """
def touch(closes, expiry):
    touched = False
    with each(closes):
        if any(spot <= 70):
            touched = True
    with each(expiry):
        pay(100 if touched else 0)
"""
    terms = {"closes": {"maturity": 0.25, "periods": 63}, "expiry": 0.25}
    script = {"model": MODEL | {"rate": 0.1}, "script": {"text": text, "terms": terms}}
    assert_holds(changed(script, {"spot": -0.126, "days": 36.5}), 98.51119)


@pytest.mark.slow
def test_the_past_of_a_trade_under_way_stays(tmp_path):
    """Its lowest close is above the barrier, but below the moved one; and today's coupon is missed."""
    today = dt.date(2027, 1, 15)
    days = [today - dt.timedelta(k) for k in range(1, 8)]
    (tmp_path / "closes.csv").write_text(
        "date,A\n" + "".join(f"{d},{72 if d.day == 12 else 80}\n" for d in days)
    )
    dates = [str(today + dt.timedelta(k)) for k in (0, 73)]
    note = 'initial = 100\nbarrier = 0.7\nwatch = "continuous"\n'
    note += f"start_date = {days[-1]}\nobservation_dates = {dates}"
    (tmp_path / "a.toml").write_text(
        f'valuation_date = {today}\n[model]\nnames = ["A"]\nspot = 80\nrate = 0.03\nvolatility = 0.3\n'
        f"[note]\ncoupon_per_period = 0.03\ncoupon_barrier = 0.85\nmemory = true\n{note}"
    )
    (trade,) = jddist.load(tmp_path / "a.toml", fixings=tmp_path / "closes.csv")
    left = NOTE | {"observation_times": [0.2], "coupon_barrier": 0.85, "memory": True, "missed_coupons": 1}
    left |= {"barrier": 0.735, "watch": "continuous"}
    assert_holds(changed(trade, {"barrier": 0.05, "spot": 0.1}), grid_price(scenario_of(left, spot=88)))


def test_correlations_stop_at_their_ends_and_are_repaired():
    model = {"spot": 100, "rate": 0, "volatility": 0.2, "assets": 3, "correlation": 0.5}
    basket = {"model": model, "option": {"payoff": "geometric-call", "strike": 90, "exercise_times": [1]}}
    assert_holds(changed(basket, {"correlation": 0.9}), 13.58911)  # Black's price of one asset
    apart = changed(basket, {"correlation": -1.5})
    assert_holds(apart, 100 * 0.980199 - 90)  # At -1/2 their mean does not move.
    assert "nearest valid matrix" in apart["notices"][0]


def test_an_aged_market_keeps_its_forwards():
    curve = {"times": [0.5, 1], "values": [0.3, 0.25]}
    surface = {"times": [0.5, 1], "prices": [80, 120], "local": [[0.3, 0.2], [0.28, 0.22]]}
    dividends = [{"time": time, "amount": 1} for time in (0.2, 0.9)]
    model = jddist.Model([80, 90], curve, [curve, surface], discrete_dividends=dividends)._in_years(
        DayCounter()
    )
    soon, late, past = (aged(model, years) for years in (0.25, 0.75, 2))
    assert soon.rate.times == (0.25, 0.75)
    assert soon.rate.values == pytest.approx((0.3, (0.25 - 0.075) / 0.75))
    assert late.volatility[0].values == pytest.approx((0.035**0.5,)) == past.volatility[0].values
    assert (late.volatility[1].times, late.volatility[1].local) == ((0.25,), ((0.28, 0.22),))
    assert [paid.time for paid in soon.discrete_dividends] == [0.65]


def test_a_share_follows_its_spot_whatever_the_days():
    assert changed(scenario_of({"payoff": "stock"}), {"spot": -0.25, "days": 7})["change"] == pytest.approx(
        60
    )
