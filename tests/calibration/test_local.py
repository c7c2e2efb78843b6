"""The forward equation against other ways to the same prices, and the fit of a surface through it."""

import math

import numpy as np
import pytest
from scipy.stats import norm, poisson

import jddist
from jddist.calibration.forwards import smile_of
from jddist.calibration.local.equation import ForwardEquation, Row
from jddist.calibration.quotes import Quote
from jddist.scenario.times import DayCounter
from pipelines import calibration as dax
from pipelines import surface_fits
from tests.calibration.markets import HESTON, KOU, MERTON, implied, market, options, quoted
from tests.grid import grid_price

SKEW = {
    "times": [0.25, 1],
    "prices": [50, 80, 100, 130],
    "local": [[0.7, 0.38, 0.2, 0.16], [0.5, 0.3, 0.22, 0.15]],
}
DIVIDENDS = [{"time": 0.3, "amount": 3}, {"time": 0.5, "fraction": 0.02}, {"time": 1.2, "amount": 4}]
RATE = {"times": [0.5, 2], "values": [0.01, 0.05]}


def flat(level):
    return {"times": [1], "prices": [100], "local": [[level]]}


def volatilities(model, terms=None):
    return np.array([row["implied_volatility"] for row in quoted(model, terms)])


def errors(fit):
    return np.array([quote["model_volatility"] - quote["implied_volatility"] for quote in fit.quotes])


@pytest.mark.parametrize("level", [0.02, 0.25, 1.5])
def test_a_flat_surface_gives_blacks_volatility_back_however_far_from_the_money(level):
    maturities, deviations = (1 / 365, 0.1, 3), (-20, -5, -3, 0, 1, 4, 9)
    terms = [(t, 100 * math.exp(0.03 * t + z * level * t**0.5)) for t in maturities for z in deviations]
    np.testing.assert_allclose(volatilities(market(volatility=flat(level)), terms), level, rtol=5e-4)


def test_with_mertons_jumps_it_is_mertons_series():
    def series(maturity, strike):
        jumps, side = np.arange(40), 1 if strike >= (forward := 100 * math.exp(0.03 * maturity)) else -1
        growth = math.exp(-0.2 + 0.15**2 / 2)
        forwards = forward * growth**jumps * math.exp(-0.5 * (growth - 1) * maturity)
        deviations = np.sqrt(0.04 * maturity + jumps * 0.15**2)
        high = np.log(forwards / strike) / deviations + deviations / 2
        prices = side * (forwards * norm.cdf(side * high) - strike * norm.cdf(side * (high - deviations)))
        return implied(poisson.pmf(jumps, 0.5 * maturity) @ prices, forward, strike, maturity)

    found = volatilities(market(volatility=flat(0.2), jumps=[MERTON]))
    np.testing.assert_allclose(found, [series(*term) for term in options()], atol=2e-6)


@pytest.mark.parametrize(
    "jumps",
    [
        [KOU, MERTON],
        [KOU | {"eta_up": 2.0, "eta_down": 0.8, "intensity": 0.1}],
        [MERTON | {"stdev": 0}],
        [MERTON | {"intensity": 200, "mean": -0.003, "stdev": 0.01}],
    ],
)
def test_with_other_jumps_it_is_the_transform(jumps):
    found, expected = (volatilities(market(volatility=each, jumps=jumps)) for each in (flat(0.2), 0.2))
    np.testing.assert_allclose(found, expected, atol=2e-5)


@pytest.mark.parametrize("jumps", [[], pytest.param([KOU], marks=pytest.mark.slow)])
def test_a_skew_with_curves_and_dividends_is_the_backward_grids(jumps):
    model = {"spot": 100, "rate": RATE, "dividend": 0.01, "volatility": SKEW, "discrete_dividends": DIVIDENDS}
    model, terms = model | {"jumps": jumps}, [(0.5, 70), (0.5, 110), (2, 60), (2, 125)]
    smile, _ = smile_of(
        jddist.Model(**model)._in_years(DayCounter()), 0, [Quote(0, *term, 0.2) for term in terms]
    )
    expected = []
    for (maturity, strike), moneyness in zip(terms, smile.moneyness, strict=True):
        option = {
            "payoff": "put" if moneyness < 0 else "call",
            "strike": strike,
            "exercise_times": [maturity],
        }
        price = grid_price({"model": model, "option": option}) * math.exp({0.5: 0.005, 2: 0.1}[maturity])
        expected.append(implied(price, strike * math.exp(-moneyness), strike, maturity))
    np.testing.assert_allclose(volatilities(jddist.Model(**model), terms), expected, atol=2e-5)


def test_the_derivatives_are_those_of_the_prices():
    model = market(volatility=0.2, jumps=[KOU], discrete_dividends=DIVIDENDS)._in_years(DayCounter())
    smile, cash = smile_of(model, 0, [Quote(0, *term, 0.25) for term in options()])
    equation, local = ForwardEquation(model, 0, smile, cash, np.array(SKEW["times"])), np.array(SKEW["local"])

    def at(values):
        return equation.linearised([Row(np.log(SKEW["prices"]), row) for row in values])

    move = 1e-5 * np.random.default_rng(0).standard_normal(local.shape)
    np.testing.assert_allclose(
        at(local)[1] @ move.ravel(), (at(local + move)[0] - at(local - move)[0]) / 2, atol=1e-10
    )


def test_real_quotes_are_met_by_a_surface_without_spikes():
    fits = {
        0.001: jddist.calibrate(*surface_fits.euro_stoxx(), fit="local"),
        0.002: jddist.calibrate(dax.dax_model(HESTON, None), dax.dax_quotes(), fit="local"),
    }
    for target, fit in fits.items():
        assert np.sqrt(np.mean(errors(fit) ** 2)) == pytest.approx(fit.rmse) and fit.rmse < target
        for row in map(np.log, fit.model.volatility.local):
            assert np.abs(row[1:-1] - (row[:-2] + row[2:]) / 2).max() < math.log(2)


@pytest.mark.parametrize(
    "more",
    [
        {},
        pytest.param(
            {"jumps": [MERTON | {"intensity": 0.1}], "discrete_dividends": DIVIDENDS}, marks=pytest.mark.slow
        ),
    ],
)
def test_the_reported_errors_are_those_of_the_model_that_comes_back(more):
    rows = quoted(market(heston=HESTON, **more), options(strikes=9))
    fit = jddist.calibrate(market(volatility=0.5, **more), rows, fit="local")
    assert fit.rmse < 5e-4 and fit.model.jumps == market(volatility=0.5, **more).jumps
    found = [quote["model_volatility"] for quote in fit.quotes]
    np.testing.assert_allclose(found, volatilities(fit.model, options(strikes=9)), atol=2e-6)


def test_a_quanto_does_not_apply_to_the_quotes():
    rows, quanto = quoted(market(heston=HESTON)), {"rate": 0.03, "fx_volatility": 0.2, "fx_correlation": 0.9}
    plain, own = (market(volatility=0.2, **more) for more in ({}, {"rate": 0.1, "quanto": quanto}))
    assert len({jddist.calibrate(model, rows, fit="local").model.volatility for model in (plain, own)}) == 1


def test_the_fit_passes_between_quotes_that_allow_an_arbitrage_and_names_them():
    rows = [[t, k, 0.25] for t in (0.5, 1) for k in range(70, 135, 5)]
    rows[6][2] = 0.3
    fit = jddist.calibrate(market(volatility=0.2), rows, fit="local")
    assert "butterfly" in fit.notices[0] and "row 5, row 6, row 7" in fit.notices[0]
    assert errors(fit)[6] < -0.03 and 0 < errors(fit)[5] < 0.015
    assert (
        min(map(min, fit.model.volatility.local)) > 0.15 and max(map(max, fit.model.volatility.local)) < 0.4
    )
    falling = [[t, k, v] for t, v in ((0.5, 0.4), (0.6, 0.3)) for k in (90, 100, 110)]
    fit = jddist.calibrate(market(volatility=0.2), falling, fit="local")
    assert "total variance" in fit.notices[0] and (errors(fit)[:3] < 0).all() and (errors(fit)[3:] > 0).all()
    assert min(fit.model.volatility.local[1]) >= 0.01


def test_a_tight_spread_counts_for_more():
    rows = [
        {"maturity": 1, "strike": k, "bid_volatility": 0.249, "ask_volatility": 0.251}
        for k in range(70, 135, 5)
    ]
    wide = {"maturity": 1, "strike": 101, "bid_volatility": 0.24, "ask_volatility": 0.32}
    fit = jddist.calibrate(market(volatility=0.2), [*rows, wide], fit="local")
    assert fit.inside_spreads == 1 and fit.quotes[-1]["implied_volatility"] == pytest.approx(0.28)
    assert fit.quotes[-1]["weight_used"] == pytest.approx(1 / 40**2, rel=0.1)
    mids = [[1, quote["strike"], quote["implied_volatility"]] for quote in fit.quotes]
    assert np.abs(errors(jddist.calibrate(market(volatility=0.2), mids, fit="local"))[:-1]).max() > 0.001


def test_a_maturity_with_one_strike_borrows_its_neighbours_skew():
    rows = quoted(market(heston=HESTON), options((0.5, 0.75, 1), strikes=9))
    fit = jddist.calibrate(market(volatility=0.2), [*rows[:9], rows[14], *rows[18:]], fit="local")
    expected = [row["implied_volatility"] for row in rows[9:18]]
    np.testing.assert_allclose(volatilities(fit.model, options((0.75,), strikes=9)), expected, atol=0.003)


def test_maturities_that_differ_by_rounding_and_huge_weights_do_no_harm():
    rows = [
        {"maturity": t, "strike": k, "implied_volatility": 0.2}
        for t in (0.3, 0.1 + 0.2)
        for k in (90, 99, 110)
    ]
    assert (
        jddist.calibrate(market(volatility=0.5), [rows[0] | {"weight": 1e90}, *rows], fit="local").rmse < 1e-6
    )


def test_worthless_options_get_no_weight_and_a_notice():
    rows = [[t, k, 0.2 - 0.1 * math.log(k / 100)] for t in (0.02, 0.1, 1) for k in range(50, 160, 10)]
    fit = jddist.calibrate(market(volatility=0.2), rows, fit="local")
    assert "got no weight" in fit.notices[0] and fit.rmse < 2e-4 and np.abs(errors(fit)).max() < 0.06


@pytest.mark.parametrize("seed", range(6))
def test_noisy_quotes_of_any_market_give_a_smooth_surface_within_its_bounds(seed):
    rng = np.random.default_rng(seed)
    level, noise = math.exp(rng.uniform(-3, 0)), rng.uniform(0, 0.02)
    heston = {
        "v0": level**2,
        "kappa": 2,
        "theta": 1.3 * level**2,
        "sigma": 2.5 * level,
        "rho": rng.uniform(-0.8, 0.5),
    }
    maturities = np.sort(rng.choice([0.01, 0.05, 0.2, 0.25, 0.5, 1, 1.1, 3], 4, replace=False))
    deviations = np.linspace(-2.5, 2, rng.integers(5, 40))
    terms = [(t, 100 * math.exp(0.03 * t + z * level * t**0.5)) for t in maturities for z in deviations]
    true = volatilities(market(heston=heston), terms)
    noisy = true + noise * level * rng.standard_normal(len(true))
    fit = jddist.calibrate(market(volatility=0.2), np.column_stack([terms, noisy]), fit="local")
    assert np.sqrt(np.mean((noisy + errors(fit) - true) ** 2)) < (noise + 0.003) * level
    for row in fit.model.volatility.local:
        assert min(row) >= 0.01 and max(row) <= 3 and np.abs(np.diff(np.log(row), 2)).max() < 1.5


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (
            [[1, 100, 0.2], [1, 100, 0.21], [1, 110, 0.2]],
            'too few quotes.* are 2; add quotes, or use fit = "curve"',
        ),
        ([[1, k, 0.2] for k in (0.9, 1, 1.1)], r"strikes run from 0.9 \(row 0\) to 1.1, and the spot is 100"),
        ([[1 + n / 100, 100, 0.2] for n in range(201)], "201 maturities are past the limit of 200"),
    ],
)
def test_quotes_that_make_no_surface_are_refused(rows, words):
    with pytest.raises(jddist.InputError, match=words):
        jddist.calibrate(market(volatility=0.2), rows, fit="local")
