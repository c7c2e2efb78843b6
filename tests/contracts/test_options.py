"""Barrier and swing options against the grid, and the identities between them."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from tests.drawn import KINDS, Draw
from tests.inline import assert_holds, fitted, held, priced, problem_of, reach
from tests.remembered import remembered_price
from tests.scenarios import document, merton, on_grid

QUICK = {"rtol": 0.01, "atol": 0.005, "max_effort": 0.3}
WATCHES = ("exercise", "maturity", 12, "continuous")
JUMPS = merton(1, -0.1, 0.15, size_correlation=0.5)
TIMES = [0, 0.25, 0.5, 1]


@pytest.mark.parametrize(("seed", "terms"), [*enumerate(itertools.product(KINDS, WATCHES))], ids=str)
def test_every_kind_of_barrier_holds_in_a_random_market(seed, terms):
    draw = Draw(seed)
    option = draw.option(barrier=draw.barrier(*terms), rights=draw.one_of(1, 1, 2))
    held(on_grid({"model": draw.market(ruinous=0.1), "option": option}), **QUICK)


@pytest.mark.parametrize(
    ("seed", "terms"), [*enumerate(zip(KINDS, (12, "exercise") * 2, strict=True))], ids=str
)
def test_barriers_on_two_assets_hold(seed, terms):
    draw = Draw(20 + seed, assets=2)
    held(on_grid({"model": draw.market(), "option": draw.option(barrier=draw.barrier(*terms))}), **QUICK)


@pytest.mark.parametrize(("seed", "assets"), [*enumerate([1, 1, 1, 1, 2])])
def test_random_swings_hold(seed, assets):
    draw = Draw(30 + seed, assets)
    option = draw.option(rights=2 + seed % 3)
    held(on_grid({"model": draw.market(ruinous=0.1), "option": option}), **QUICK)


@pytest.mark.parametrize("spot", [60, 95])
def test_a_swing_uses_a_right_today_only_where_that_is_best(spot):
    swing = document(spot=spot, rate=0.08, option={"exercise_times": TIMES, "rights": 2})
    assert held(on_grid(swing))["converged"]


@pytest.mark.parametrize(
    "terms",
    [
        {"rights": 3},
        {"barrier": {"kind": "up-and-out", "level": 112, "watch": 12}},
        {"barrier": {"kind": "down-and-in", "level": 80, "watch": "continuous"}, "rights": 2},
    ],
)
def test_a_users_payoff_takes_barriers_and_rights(terms):
    dividends = [{"time": 0.3, "amount": 2}]
    put = document(option={"exercise_times": TIMES} | terms, jumps=JUMPS, discrete_dividends=dividends)
    own = put | {"option": put["option"] | {"payoff": lambda x: 100 - x[:, 0]}}
    assert_holds(priced(own, **QUICK), remembered_price(put), 1e-3)


def test_a_down_and_out_call_has_mertons_closed_form():
    def call(spot):
        low = (np.log(spot / 100) + 0.04 - 0.02) / 0.2
        return spot * norm.cdf(low + 0.2) - 100 * np.exp(-0.04) * norm.cdf(low)

    barrier = {"kind": "down-and-out", "level": 92, "watch": "continuous"}
    row = priced(document(payoff="call", option={"exercise_times": [1], "barrier": barrier}))
    assert_holds(row, call(100) - 0.92 ** (2 * 0.04 / 0.2**2 - 1) * call(92**2 / 100))
    assert row["converged"] and row["lower"] == row["upper"] and "step_error" not in row


def test_continuous_watching_of_correlated_assets_counts_its_step_error():
    """Two assets that move as one are one asset, and the worst case for drawing their extremes apart."""
    barrier = {"kind": "down-and-in", "level": 85, "watch": "continuous"}
    one = document(option={"exercise_times": [1], "barrier": barrier})
    two = document(payoff="min-put", option=one["option"] | {"payoff": "min-put"}, assets=2, correlation=1)
    row = priced(two, rtol=0.02, max_effort=1)
    assert_holds(row, remembered_price(one), 1e-3)
    assert row["ci_high"] - row["upper"] > row["step_error"] > 0


def three_asset_put(**terms):
    market = {"volatility": [0.2, 0.3, 0.25], "correlation": 0.3, "jumps": JUMPS}
    return reach(priced(document(payoff="min-put", strike=105, option=terms, **market), **QUICK))


def assert_equal(one, other):
    assert one[0] <= other[1] and other[0] <= one[1]
    assert max(one[1] - one[0], other[1] - other[0]) < 0.03 * one[0]


@pytest.mark.parametrize(("side", "level", "watch"), [("down", 80, 50), ("up", 120, "maturity")])
def test_in_plus_out_is_the_plain_european(side, level, watch):
    barriers = ({"kind": f"{side}-and-{way}", "level": level, "watch": watch} for way in ("in", "out"))
    parts = [three_asset_put(exercise_times=[1], barrier=barrier) for barrier in barriers]
    assert_equal(np.sum(parts, axis=0), three_asset_put(exercise_times=[1]))


def test_one_right_is_the_bermudan_and_a_right_for_every_date_the_sum_of_europeans():
    assert three_asset_put(exercise_times=TIMES, rights=1) == three_asset_put(exercise_times=TIMES)
    europeans = np.sum([three_asset_put(exercise_times=[time]) for time in TIMES], axis=0)
    for rights in (4, 9):
        assert_equal(three_asset_put(exercise_times=TIMES, rights=rights), europeans)


@pytest.mark.parametrize(
    "touch", [{"level": 70, "touched": True}, {"level": 100, "watch": "continuous"}], ids=["earlier", "now"]
)
def test_once_touched_a_knock_in_is_the_plain_option_and_a_knock_out_nothing(touch):
    knock_in, knock_out = (
        priced(document(strike=105, option={"barrier": {"kind": kind} | touch})) for kind in KINDS[1::-1]
    )
    assert knock_in["price"] == priced(document(strike=105))["price"]
    assert knock_out["ci_high"] == 0 and knock_out["converged"]


def test_a_spot_beyond_a_barrier_that_is_not_watched_today_has_not_touched_it():
    barrier = {"kind": "down-and-out", "level": 102}
    held(on_grid(document(payoff="call", strike=95, option={"barrier": barrier})), **QUICK)


@pytest.mark.parametrize(("kind", "value"), [("down-and-in", 5), ("down-and-out", 0)])
def test_a_barrier_that_is_watched_at_maturity_sees_the_spot_on_the_day_of_expiry(kind, value):
    option = {"exercise_times": [0], "barrier": {"kind": kind, "level": 102, "watch": "maturity"}}
    row = priced(document(strike=105, option=option))
    assert row["ci_low"] == row["ci_high"] == value


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_count_with_no_date_before_maturity_watches_maturity(kind):
    barrier = {"kind": kind, "level": 95, "watch": 1}
    held(on_grid(document(option={"maturity": 0.5, "periods": 2, "barrier": barrier})), **QUICK)


@pytest.mark.parametrize("kind", ["down-and-out", "down-and-in"])
@pytest.mark.parametrize("times", [[0.5], [0.21, 0.5]], ids=str)
def test_auxiliary_dates_change_no_price_and_stay_out_of_sight(kind, times):
    option = {"payoff": "put", "strike": 100, "exercise_times": times}
    option["barrier"] = {"kind": kind, "level": 85, "watch": 104}
    scenario = {"model": {"spot": 95, "rate": 0.2, "volatility": 0.25, "jumps": merton(1, -0.1, 0.15)}}
    scenario["option"] = option
    assert len(problem_of(scenario).timeline.auxiliary) > 3
    held(on_grid(scenario), **QUICK)
    policy = fitted(scenario, **QUICK)
    assert policy.times == policy.choice_times == tuple(times)
    assert policy.simulate(8).shape == (len(times), 8, 1)
    assert policy.continuation(0.5, 90) == 0
