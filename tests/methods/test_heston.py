"""Prices under Heston's and Bates's models, against QuantLib, the grid and the transform."""

import numpy as np
import pytest
from scipy.special import ndtr

import jddist
from jddist.calibration.european import volatilities
from jddist.calibration.quotes import Quote
from jddist.methods.one_step import planner, resolution, variance_kernels
from jddist.methods.one_step.feature_kernels import EXTREME, PRODUCT, SUM
from jddist.methods.one_step.fit import fit
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Origin
from jddist.processes.moves import tiled
from jddist.scenario.times import DayCounter
from pipelines.references import Case, case, cases
from tests.grid import grid_greeks
from tests.inline import assert_holds, fitted, held, inline_pool, priced, problem_of
from tests.methods.test_greeks import assert_agree, greeks
from tests.scenarios import document, kou, on_grid

USUAL = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
FEW_PATHS = {
    "one_step.paths": 512,
    "one_step.points": 32,
    "one_step.training_paths": 512,
    "one_step.units": 8,
    "one_step.training_points": 32,
}


def under(heston, payoff="put", strike=100, option=None, **model):
    return document(payoff, payoff, strike, option, volatility=None, heston=USUAL | heston, **model)


def still(record, sigma):
    """A case of constant volatility, under a variance that hardly moves."""
    model = dict(record["scenario"]["model"])
    variance = np.square(model.pop("volatility")).tolist()
    model["heston"] = USUAL | {"v0": variance, "theta": variance, "sigma": sigma}
    return Case.of(record | {"scenario": record["scenario"] | {"model": model}})


@pytest.mark.slow
@pytest.mark.parametrize("known", cases("smile"), ids=lambda known: known.name)
def test_quantlibs_prices_hold_and_the_interval_includes_the_step_error(known):
    row = held(known)
    assert row["converged"]
    assert row["ci_high"] - row["ci_low"] <= 1e-3 * row["price"]
    assert row["step_error"] > 0
    assert row["ci_low"] == pytest.approx(row["lower"] - 1.959964 * row["lower_se"] - row["step_error"])
    assert row["ci_high"] == pytest.approx(row["upper"] + 1.959964 * row["upper_se"] + row["step_error"])


@pytest.mark.slow
@pytest.mark.parametrize("known", cases("smile-contracts"), ids=lambda known: known.name)
def test_barriers_dividends_quantos_and_notes_hold(known):
    assert held(known, rtol=0.03 if known.low < 5 else 0.01, **FEW_PATHS if known.scenario.note else {})[
        "converged"
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heston-up-and-out-call", "heston-worst-of-3"])
def test_a_continuous_barrier_and_correlated_assets_meet_the_default_tolerance(name):
    assert held(case(name), max_effort=40)["converged"]


def test_the_kernel_values_every_weighed_point_and_probe():
    """Probes have weights of both signs, and beside a barrier some of them touch it."""
    barrier = {"kind": "up-and-out", "level": 125, "watch": "continuous"}
    problem = problem_of(under({}, "call", option={"periods": 4, "barrier": barrier}))
    with inline_pool() as pool:
        policy = FittedPolicy(problem, fit(pool, problem, planner.fit_sizes(problem)[0]))
    x, date, state = np.linspace([100, 0.1], [124, 0], 64).T, policy.dates[1], problem.timeline.today
    origin = Origin(x, state(64), np.zeros((1, 64)))
    ((means,),) = policy.valuer.means(np.random.default_rng(0), [origin], [date], 32)
    ends, weights, extremes = problem.process.inner_points(date.period, 32)(np.random.default_rng(0), x)
    extremes = extremes.each(lambda prices: prices.reshape(1, -1))
    values = policy.valuer.arrive(ends.reshape(2, -1), extremes, date, state(weights.size), 1).offer.value
    assert means == pytest.approx((values.reshape(weights.shape) * weights).sum(1), abs=1e-5)


@pytest.mark.parametrize(("family", "n"), [(PRODUCT, 2), (SUM, 3), (EXTREME, 3), (EXTREME, 6)])
def test_the_features_of_the_variances(family, n):
    rng = np.random.default_rng(0)
    inputs, variances, row = (
        rng.uniform(0.1, 1, (n, 32)),
        rng.uniform(0, 0.2, (n, 32)),
        rng.uniform(0.5, 1, n),
    )
    blends, volatilities = np.array([[0.02] * n, [1 / n] * n]), np.sqrt(variances + 0.02)

    def pooled(weights, values=volatilities):
        return (weights * values).sum(0) / weights.sum(0)

    if family == EXTREME:
        near, level = 2 ** (row[0] * (inputs - inputs.max(0))), 2 ** inputs.max(0)
        many = [pooled(near), pooled(near**2, volatilities**2), (near * volatilities).mean(0)]
        soft = pooled(near**2)
        more = [soft, pooled(near**8), *(many if n > 4 else [*volatilities[1:], 0 * soft])]
    else:
        level = row @ inputs if family == SUM else 2 ** (row @ inputs)
        soft = pooled(row[:, None] * (inputs if family == SUM else 1))
        more = [soft] * (family == SUM)
    expected = [volatilities.mean(0), *more, (level - 1) / (level + 1) / (soft + 1e-3)]
    unmoved, tiles = np.full(n, family == SUM, np.float32), tiled([inputs, variances]).reshape(1, -1)
    found = variance_kernels.volatility_features(
        family, unmoved, tiles, *(a.astype(np.float32) for a in (row, blends))
    )
    assert found == pytest.approx(np.array(expected), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "sigma"),
    [
        ("down-and-in-put", 0),
        ("swing-put-3", 1e-4),
        ("memory-autocall-2", 1e-4),
        ("continuous-barrier-2", 1e-4),
        ("steep-rates-put", 1e-9),
        ("dividend-exceeds-price", 1e-4),
        ("quanto-pair", 1e-4),
        ("two-cash-dividends", 1e-4),
        ("benchop-2", 1e-4),
    ],
)
def test_a_still_variance_gives_the_prices_of_a_constant_volatility(name, sigma):
    assert held(still(case(name).record, sigma), rtol=0.01)["converged"]


@pytest.fixture
def auxiliary_dates(monkeypatch):
    """The planner takes auxiliary dates however cheap the run, and must have found some."""
    refined, with_auxiliary_dates = [], resolution.with_auxiliary_dates

    def eager(problem, effort):
        refined.append(problem.refined(finer := with_auxiliary_dates(problem, 1e9)))
        return finer

    monkeypatch.setattr(resolution, "with_auxiliary_dates", eager)
    yield
    assert refined[-1].timeline.auxiliary


@pytest.mark.parametrize("time", [0.25, 0.5, 0.6])
def test_a_cash_dividend_in_one_of_several_equal_watched_periods_is_paid(time):
    barrier = {"kind": "down-and-in", "level": 85, "watch": "exercise"}
    scenario = document(
        option={"periods": 4, "barrier": barrier}, discrete_dividends=[{"time": time, "amount": 6}]
    )
    held(still(on_grid(scenario).record, 1e-4), rtol=0.01)


NOTE = {"maturity": 2, "periods": 3, "coupon_per_period": 0.04, "barrier": 0.7}


@pytest.mark.parametrize(
    "terms",
    [
        {"note": NOTE | {"call": "issuer", "watch": "continuous"}},
        {"note": NOTE | {"call": "auto", "coupon_barrier": 0.8, "watch": "maturity"}},
        {"option": {"payoff": "put", "strike": 100, "maturity": 2, "periods": 3, "rights": 2}},
    ],
)
def test_auxiliary_dates_between_dates_change_no_price(auxiliary_dates, terms):
    model = {"spot": 100, "rate": 0.04, "volatility": 0.25, "discrete_dividends": [{"time": 1, "amount": 4}]}
    row = held(still(on_grid({"model": model} | terms).record, 1e-4), rtol=0.003)
    if "note" in terms:
        first, second, last = row["call_probability"]
        assert last == 0 and first > 0.05
        assert row["expected_life"] == pytest.approx(2 - first * 4 / 3 - second * 2 / 3)


@pytest.mark.slow
def test_auxiliary_dates_stay_out_of_the_policy_and_leave_the_greeks_as_they_are(auxiliary_dates):
    scenario = document(option={"maturity": 2, "periods": 3})
    known, exact = still(on_grid(scenario).record, 1e-4), grid_greeks(scenario)
    policy = fitted(known.scenario, rtol=0.003)
    assert policy.times == pytest.approx([0, 2 / 3, 4 / 3, 2])
    assert policy.exercise(2 / 3, [20, 60, 99]).tolist() == [True, True, False]
    assert policy.continuation(2 / 3, 20) == pytest.approx(100 * np.exp(-0.04 * 2 / 3) - 20, abs=0.05)
    row = greeks(known.scenario, max_effort=3)
    assert_agree(row, exact, sharp=("delta", "gamma"), keys=("delta", "gamma", "rho", "theta"))


def by_transform(scenario):
    """A European option's price, from the implied volatility that calibration finds for it."""
    model, option = jddist.Scenario.from_dict(scenario).model, scenario["option"]
    (years,), strike, side = (
        option["exercise_times"],
        option["strike"],
        1 if "call" in option["payoff"] else -1,
    )
    deviation = volatilities(model._in_years(DayCounter()), [Quote(0, years, strike, 0.2)])[0] * years**0.5
    strike *= np.exp(-model.rate * years)
    high = np.log(model.spot / strike) / deviation + deviation / 2
    return side * (model.spot * ndtr(side * high) - strike * ndtr(side * (high - deviation)))


ODD = {
    "feller-broken-badly": ({"v0": 0.02, "kappa": 0.3, "theta": 0.02, "sigma": 1.5}, "put", 1),
    "rho-of-minus-one": ({"rho": -1}, "put", 1),
    "rho-of-one": ({"rho": 1}, "put", 0.5),
    "no-variance-today": ({"v0": 0}, "call", 0.25),
    "variance-dies-out": ({"theta": 0}, "call", 2),
    "no-reversion": ({"kappa": 0}, "put", 1),
    "fast-reversion": ({"v0": 0.2, "kappa": 40, "sigma": 4}, "put", 0.5),
    "thirty-years": ({"sigma": 0.4}, "call", 30),
    "one-day": ({}, "put", 1 / 365),
}


@pytest.mark.slow
@pytest.mark.parametrize(("heston", "payoff", "years"), ODD.values(), ids=ODD)
def test_odd_parameters_give_an_honest_interval(heston, payoff, years):
    scenario = under(heston, payoff, option={"exercise_times": [years]})
    row = priced(scenario, rtol=0.03)
    assert_holds(row, by_transform(scenario))
    assert row["converged"]


def test_kou_jumps_join_the_variance():
    scenario = under({}, option={"exercise_times": [0.5]}, jumps=kou(2, 0.3, 10, 5))
    assert_holds(priced(scenario, rtol=0.005), by_transform(scenario))


def test_a_call_whose_moments_explode_gets_a_safe_upper_bound_and_a_notice():
    scenario = under({"kappa": 0.5, "sigma": 1, "rho": 0.5}, "call", option={"exercise_times": [5]})
    row = priced(scenario, max_effort=0.2)
    assert_holds(row, by_transform(scenario))
    assert (row["upper"], row["converged"]) == (pytest.approx(100), False)
    assert "too rare to sample" in row["notices"][0]


@pytest.mark.parametrize("method", ["longstaff-schwartz", "true-martingale", "andersen-broadie"])
def test_the_other_methods_are_refused(method):
    with pytest.raises(jddist.InputError, match=f"{method} cannot price Heston's .* use one-step"):
        jddist.price(jddist.Scenario.from_dict(under({})), method=method)


def test_a_put_is_exercised_all_the_way_down_and_sooner_at_a_low_variance():
    policy, prices = fitted(under({}, option={"periods": 4}), rtol=0.005), np.arange(1.0, 100)
    for time in policy.times[:-1]:
        counts = []
        for variance in (0.01, 0.04, 0.2):
            acts = policy.exercise(time, prices, variance=variance)
            assert acts[:55].all()
            counts.append(acts.sum())
        assert counts[0] > counts[1] > counts[2]
    assert 100 * np.exp(-0.01) - 5.001 < policy.continuation(0.5, 5.0) < 95
