"""Paths and inner points have the model's law, within four standard errors."""

import itertools

import numpy as np
import pytest
from scipy import stats

from jddist.contracts.barriers import barrier_at, monitored, periods_to
from jddist.numerics.quadrature import GROUP
from jddist.processes.jump_laws import _gamma
from jddist.processes.rare_paths import RarePaths
from tests.grid.market import Market
from tests.processes.markets import JUMPS, REAL, YIELDS, assert_mean, three_assets

POWERS = np.array([*np.eye(3), [1, -1, 0], [0.5, 0.5, 0.5], [0, 0, 0]])
NO_CASH = REAL | {"discrete_dividends": []}
QUANTO = {"quanto": {"rate": [0.1, REAL["rate"], 0], "fx_volatility": 0.2, "fx_correlation": [0.6, -0.5, 0]}}


def moments(problem, years):
    """Return the mean growth of each product of `POWERS`, by the grid's own reading of the model."""
    model, logs = problem.scenario.to_dict()["model"], []
    for powers in POWERS[:-1]:
        market = Market({"model": model, "option": {"payoff": "geometric-put", "weights": powers}}, years)
        diffusion = market.drift(years)[0] + market.covariance(0, years)[0, 0] / 2
        logs.append(diffusion + years * market.jumps(np.ones(1)).real)
    return np.exp([*logs, 0])


def products(x):
    return np.exp(np.tensordot(POWERS, np.log(x / 100), 1))


@pytest.mark.parametrize("jumps", JUMPS.values(), ids=JUMPS)
def test_discounted_assets_are_martingales_with_the_models_covariance(jumps):
    problem, rng = three_assets(jumps), np.random.default_rng(0)
    x = problem.process.start(100_000)
    for date in range(problem.dates):
        x = problem.step(rng, x, date).x
    assert_mean(x * np.exp(YIELDS - 0.04)[:, None], 100)
    logs = np.log(x) - np.log(x).mean(1, keepdims=True)
    assert_mean(logs[:, None] * logs, problem.process.proxy.total)


@pytest.mark.parametrize(("points", "model"), [(32, {}), (256, {}), (32, NO_CASH | QUANTO)])
@pytest.mark.parametrize("jumps", JUMPS.values(), ids=JUMPS)
def test_inner_points_have_the_law_of_a_period(jumps, points, model):
    problem, groups = three_assets(jumps, model), 200
    ahead = problem.process.inner_points(problem.periods[0], points)
    x, weights, _ = ahead(np.random.default_rng(0), problem.process.start(groups * GROUP))
    assert_mean((products(x) * weights).reshape(6, groups, -1).sum(2) / GROUP, moments(problem, 0.25))


@pytest.mark.parametrize("watch", ["maturity", 50, "continuous"])
@pytest.mark.parametrize("name", ["none", "kou-own-clocks"])
def test_paths_follow_curves_and_quanto_however_they_are_watched(name, watch):
    barrier = {"kind": "down-and-in", "level": 80, "watch": watch}
    problem, rng = three_assets(JUMPS[name], NO_CASH | QUANTO, {"barrier": barrier}), np.random.default_rng(0)
    x = problem.process.start(50_000)
    for period in (period for period in problem.periods if period.end <= 0.75):
        x = problem.process.step(rng, x, period).x
    assert_mean(products(x), moments(problem, 0.75))


@pytest.mark.parametrize(
    ("name", "watch"),
    [
        *itertools.product(JUMPS, ["exercise"]),
        *itertools.product(["none", "correlated-sizes"], [50, "continuous"]),
        ("dense", 50),
    ],
)
def test_inner_points_and_paths_agree_on_dividends_and_touches(name, watch):
    """The martingale has mean 0 only if they do."""
    barrier = {"kind": "up-and-in", "level": [115, 110, 105], "watch": watch}
    problem, rng = three_assets(JUMPS[name], REAL, {"barrier": barrier}), np.random.default_rng(0)
    levels = barrier_at(np.array(barrier["level"]), 1)
    watched = problem.scenario._resolved_terms().barrier.watch
    process, (period,), groups = problem.process, monitored(periods_to([0.25]), levels, watched), 100

    def seen(x, extremes):
        touched = extremes.touch(levels)
        return np.array([*x, x[2] == 0, x.min(0), touched, touched * x[0]]).reshape(7, groups, -1)

    step = process.step(rng, process.start(groups * 512), period)
    x, weights, extremes = process.inner_points(period, 32)(rng, process.start(groups * GROUP))
    inner = (seen(x, extremes) * weights.reshape(groups, -1)).sum(2) / GROUP
    assert 0.1 < np.mean(step.x[2] == 0) < 0.9
    assert_mean(inner - seen(step.x, step.extremes).mean(2), 0)


@pytest.mark.parametrize("sampler", ["rare", "tilted"])
@pytest.mark.parametrize("name", ["none", "correlated-sizes", "busy-own-clocks", "kou", "dense"])
def test_weights_undo_the_steering_of_paths(name, sampler):
    problem, rng, paths = three_assets(JUMPS[name], NO_CASH), np.random.default_rng(0), 40_000
    process = problem.process
    if sampler == "rare":
        steered = RarePaths(process, rng, paths, 1.0)
    else:
        steered = process.tails().numeraire(POWERS[[0, 2, 4]]).sampler(rng, paths)
    x = process.start(paths)
    for period in problem.periods:
        x = steered.step(x, period).x
        samples = (products(x) * steered.weights).reshape(6, -1, GROUP).mean(2)
        assert_mean(samples, moments(problem, period.end))
    assert steered.weights.std() > 0.05


@pytest.mark.parametrize("count", [1, 2, 3, 40])
def test_sums_of_exponentials_have_the_gamma_law(count):
    rng = np.random.default_rng(0)
    (sums,) = _gamma(rng, np.full(200_000, count), rng.standard_normal((1, 200_000)))
    assert stats.kstest(sums, stats.gamma(count).cdf).pvalue > 1e-3
