"""Heston's process against the textbook step, the model's moments, and the transform."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import gammaln, hyp1f1, ndtr

import jddist
from jddist.methods.problem import Resolution
from jddist.numerics.quadrature import GROUP
from jddist.processes.heston.kernels import GROWTH, VARIANCE
from tests.inline import problem_of
from tests.processes.markets import JUMPS, REAL, YIELDS, assert_mean
from tests.scenarios import document

TRIO = {
    "v0": [0.04, 0.09, 0.02],
    "kappa": [1.5, 0.5, 3],
    "theta": [0.05, 0.04, 0.06],
    "sigma": [0.7, 1, 0.3],
    "rho": [-0.7, -0.9, 0.4],
}
V0, KAPPA, THETA, SIGMA, RHO = map(np.array, TRIO.values())
CORRELATION = np.array([[1, 0.8, -0.3], [0.8, 1, 0.1], [-0.3, 0.1, 1]])
BROKEN = {"v0": 0.02, "kappa": 0.3, "theta": 0.02, "sigma": 1.5, "rho": -0.5}


def problem(heston, payoff="min-put", option=None, **model):
    return problem_of(document(payoff=payoff, option=option, volatility=None, heston=heston, **model))


def stepped(trio, paths=100_000):
    return trio.step(np.random.default_rng(0), trio.process.start(paths), 0)


def andersen(v, z, w, kappa, theta, sigma, rho, h):
    """The next variance and the growth, by equations 23 to 33 and proposition 7 of Andersen (2008)."""
    decay = np.exp(-kappa * h)
    mean = theta + (v - theta) * decay
    psi = sigma**2 * (1 - decay) / kappa * (v * decay + theta * (1 - decay) / 2) / mean**2
    inverse, p = 2 / np.minimum(psi, 1.5), (psi - 1) / (psi + 1)
    b2, beta = inverse - 1 + np.sqrt(inverse * (inverse - 1)), (1 - p) / mean
    a = mean / (1 + b2)
    after = np.where(psi > 1.5, np.maximum(np.log((1 - p) / ndtr(-z)), 0) / beta, a * (b2**0.5 + z) ** 2)
    lever = h / 2 * (kappa * rho / sigma - rho**2 / 2) + rho / sigma
    quadratic = lever * b2 * a / (1 - 2 * lever * a) - np.log(1 - 2 * lever * a) / 2
    correction = np.where(psi > 1.5, np.log(p + beta * (1 - p) / (beta - lever)), quadratic)
    own = (1 - rho**2) * h * (v + after) / 2
    return after, lever * after - correction + own**0.5 * w - own / 2


def test_a_step_is_andersens_in_both_of_its_laws():
    """The two treat the integrated variance alike, up to the square of kappa times the step."""
    lone, rng = problem(BROKEN, "put", {"maturity": 0.01, "periods": 1}), np.random.default_rng(0)
    steps, v = lone.process.steps(lone.periods[0]), np.geomspace(1e-6, 2, 4096)
    ((_, noise),) = steps.noise(rng, rng.standard_normal((2, len(v)), np.float32), [])
    planes = steps.walked(noise, v[None])
    after, growth = andersen(v, noise.of_steps.ravel(), noise.own.ravel(), 0.3, 0.02, 1.5, -0.5, 0.01)
    assert planes[VARIANCE, 0] == pytest.approx(after, rel=1e-4, abs=1e-6)
    assert planes[GROWTH, 0] == pytest.approx(growth, abs=2e-5)


def test_variances_have_the_models_mean_and_variance():
    after, decay = (
        stepped(problem(TRIO, option={"periods": 1}, correlation=CORRELATION)).x[3:],
        np.exp(-KAPPA),
    )
    mean = THETA + (V0 - THETA) * decay
    assert_mean(after, mean)
    proxy = SIGMA**2 * (1 - decay) / KAPPA * (V0 * decay + THETA * (1 - decay) / 2)
    assert_mean((after - mean[:, None]) ** 2, proxy)
    assert after.min() >= 0


@pytest.mark.parametrize("jumps", ["none", "correlated-sizes", "kou-own-clocks", "dense"])
@pytest.mark.parametrize("correlation", [0, CORRELATION, 1], ids=["apart", "joined", "singular"])
def test_discounted_prices_are_martingales(jumps, correlation):
    market = {"correlation": correlation, "jumps": JUMPS[jumps], "dividend": list(YIELDS)}
    prices = stepped(problem(TRIO, option={"periods": 1}, **market), 50_000).x[:3]
    assert_mean(prices, 100 * np.exp(0.04 - YIELDS))


@pytest.mark.parametrize("correlation", [np.eye(3), CORRELATION], ids=["apart", "joined"])
def test_the_drivers_have_the_asked_correlation(correlation):
    """Over a short time, the moves of prices and variances are those of their drivers."""
    x = stepped(problem(TRIO, option={"maturity": 1e-4, "periods": 1}, correlation=correlation)).x
    moves = (x - x.mean(1, keepdims=True)) / x.std(1, keepdims=True)
    between = correlation * np.outer(RHO, RHO) + np.diag(1 - RHO**2)
    asked = np.block([[correlation, correlation * RHO], [RHO[:, None] * correlation, between]])
    assert_mean(moves[:, None] * moves, asked)


def test_correlation_holds_over_steps_of_the_usual_length():
    """With kappa large the variances hardly move, but each step's ends show little of their drivers."""
    steady = {"v0": 0.04, "kappa": 50, "theta": 0.04, "sigma": 0.01, "rho": [-0.9, 0.8, -1]}
    logs = np.log(stepped(problem(steady, option={"periods": 4}, correlation=CORRELATION)).x[:3])
    moves = logs - logs.mean(1, keepdims=True)
    assert_mean(moves[:, None] * moves, 0.04 * 0.25 * CORRELATION)


@pytest.mark.parametrize("watch", [52, "continuous"])
def test_inner_points_have_the_law_of_the_paths(watch):
    barrier = {"kind": "down-and-out", "level": [85, 80, 5], "watch": watch}
    market = REAL | {"correlation": CORRELATION, "jumps": JUMPS["correlated-sizes"]}
    del market["volatility"]
    trio, groups = problem(TRIO, option={"periods": 4, "barrier": barrier}, **market), 64

    def figures(x, extremes):
        touched = extremes.touch(trio.periods[0].monitor.barriers[0])
        return np.array([*x, x[:2].min(0), x[0] * x[3], touched, touched * x[1]])

    step, ahead = stepped(trio), trio.process.inner_points(trio.periods[0], 64)
    outer = figures(step.x, step.extremes)
    x, weights, extremes = ahead(np.random.default_rng(1), trio.process.start(groups * GROUP))
    inner = (figures(x, extremes) * weights).sum(2).reshape(-1, groups, GROUP).mean(2)
    assert_mean(inner, outer.mean(1), 4 * outer.std(1) / outer.shape[1] ** 0.5)


def mean_volatility(years, v0, kappa, theta, sigma, rho):
    """The mean root of a non-central chi-squared variance."""
    unit, degrees = -(sigma**2) * np.expm1(-kappa * years) / (2 * kappa), 2 * kappa * theta / sigma**2
    central = np.exp(gammaln(degrees + 0.5) - gammaln(degrees))
    return unit**0.5 * central * hyp1f1(-0.5, degrees, -v0 * np.exp(-kappa * years) / unit)


def inner_means(problem, figures, groups=32, points=512):
    """Independent estimates (..., groups) of the first period's means."""
    ahead = problem.process.inner_points(problem.periods[0], points)
    x, weights, extremes = ahead(np.random.default_rng(1), problem.process.start(groups * GROUP))
    means = (np.array(figures(x, extremes)) * weights).sum(-1)
    return means.reshape(*means.shape[:-1], groups, GROUP).mean(-1)


def test_long_steps_keep_the_covariance_of_a_variance_that_is_often_near_zero():
    wild = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": 0}
    heston = {
        key: [value, {"v0": 0.04, "theta": 0.04, "sigma": 0}.get(key, value)] for key, value in wild.items()
    }
    pair = problem(heston, option={"periods": 1}, correlation=0.7, rate=0)
    exact = 0.7 * 0.2 * quad(mean_volatility, 0, 1, tuple(wild.values()))[0]
    products = inner_means(pair, lambda x, _: np.log(x[0] / 100) * (np.log(x[1] / 100) + 0.02))
    assert_mean(products, exact, 5e-4 * exact)


def test_a_quanto_drifts_by_the_mean_volatility():
    heston = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.7, "rho": -0.7}
    quanto = {"rate": 0, "fx_volatility": 1, "fx_correlation": 1}
    lone = problem(heston, "put", {"periods": 1}, rate=0, quanto=quanto)
    volatility = quad(mean_volatility, 0, 1, tuple(heston.values()))[0]
    exact = -volatility - (0.05 + 0.01 * np.expm1(-1.5) / 1.5) / 2
    assert_mean(inner_means(lone, lambda x, _: np.log(x[0] / 100)), exact, 5e-4 * volatility)


def test_a_price_that_is_stopped_at_a_barrier_stays_a_martingale():
    """On four steps. The next term of the error cancels between the sides, and a plain bridge loses 0.035."""
    heston, distances = {"v0": 0.1, "kappa": 2, "theta": 0.1, "sigma": 0.6, "rho": -0.7}, []
    for kind, level in (("up-and-out", 110), ("down-and-out", 90)):
        option = {"exercise_times": [0.25], "barrier": {"kind": kind, "level": level, "watch": "continuous"}}
        lone = problem(heston, "put", option, rate=0)
        (barrier,) = lone.periods[0].monitor.barriers
        distances.append(
            inner_means(lone, lambda x, seen, b=barrier: abs(x[0] - b.levels[0]) * (1 - seen.touch(b)))
        )
    assert_mean(np.array(distances), 10, 0.03)
    assert_mean(sum(distances), 20, 0.012)


def watched_daily(heston, **model):
    note = {"maturity": 0.25, "periods": 1, "barrier": 0.85, "watch": 252}
    scenario = document(payoff="min-put", volatility=None, heston=heston, **model)
    return problem_of({"model": scenario["model"], "note": note})


def touches(trio, paths=100_000):
    step = stepped(trio, paths)
    touched = step.extremes.lowest.min(0) <= 85
    return np.array([touched, touched * step.x[0] / 100, *step.extremes.lowest / 100])


def test_steps_that_span_daily_dates_see_the_touches_of_a_plain_simulation():
    variances, paths = np.array([0.04, 0.09, 0.02]), 50_000
    trio = watched_daily(
        TRIO | {"v0": list(variances), "theta": list(variances), "sigma": 0}, correlation=CORRELATION
    )
    assert trio.process.steps_a_year(trio.periods[0]) < 40
    rng, root = np.random.default_rng(2), np.linalg.cholesky(CORRELATION) * (variances[:, None] / 252) ** 0.5
    days = root @ rng.standard_normal((63, 3, paths)) + (0.04 - variances[:, None] / 2) / 252
    prices = np.exp(days.cumsum(0))
    touched = prices.min((0, 1)) <= 0.85
    assert_mean(touches(trio, paths) - [touched, touched * prices[-1, 0], *prices.min(0)], 0)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0, CORRELATION], ids=["apart", "joined"])
def test_steps_that_span_daily_dates_see_the_touches_of_daily_steps(correlation):
    dividends = [{"time": 0.1, "amount": 3, "asset": 0}]
    trio = watched_daily(
        TRIO, correlation=correlation, jumps=JUMPS["correlated-sizes"], discrete_dividends=dividends
    )
    long, daily = (trio.refined(Resolution(steps=steps)) for steps in (48, 252))
    assert long.process.steps(long.periods[0]).total < 20 < daily.process.steps(daily.periods[0]).total
    assert_mean(touches(long) - touches(daily)[:, ::-1], 0, 5e-4)


def test_probes_make_every_paths_mean_variance_exact():
    trio = problem(TRIO, option={"periods": 4}, correlation=CORRELATION)
    x, weights, _ = trio.process.inner_points(trio.periods[0], 32)(
        np.random.default_rng(0), trio.process.start(GROUP)
    )
    mean = THETA + (V0 - THETA) * np.exp(-KAPPA / 4)
    assert np.abs(((x[3:] - mean[:, None, None]) * weights).sum(2)).max() < 1e-7


@pytest.mark.parametrize("steps", [12, 150])
def test_the_step_error_is_of_the_size_of_the_true_one(steps):
    """The true errors are from the characteristic functions of the model and of its steps, by quadrature."""
    lone = problem(BROKEN, "put", {"periods": 1}, rate=0).refined(Resolution(steps=steps))
    (period,), process = lone.periods, lone.process
    true = 0.0139 * (56 / process.steps_a_year(period)) ** 1.3
    outcomes, weights, _ = process.trial(np.random.default_rng(0), process.start(200_000), period)
    samples = (weights * np.array([np.maximum(100 - x[0], 0) for x, _ in outcomes])).sum(1)
    found = (abs(samples.mean(1)) + 2 * samples.std(1) / samples.shape[1] ** 0.5).max()
    assert 0.7 * true < found < 3 * true


@pytest.mark.parametrize("years", [1e-4, 1.6e-4, 2.3e-4, 6.4e-4])
def test_rounding_leaves_no_drift_in_a_short_step(years):
    """An American option takes hundreds, and would add up what each is off by."""
    heston = {"v0": 0.0625, "kappa": 5, "theta": 0.16, "sigma": 0.9, "rho": 0.1}
    lone = problem(heston, "put", {"exercise_times": [years]}, rate=0)
    x, weights, _ = lone.process.inner_points(lone.periods[0], 4096)(
        np.random.default_rng(0), lone.process.start(GROUP)
    )
    assert abs(np.average(x[0] / 100 - 1, weights=weights)) < 3e-9


def test_a_moment_explodes_when_andersen_and_piterbarg_say():
    """Proposition 3.1 of their paper of 2007, for the square."""
    heston = {"v0": 0.04, "kappa": 0.5, "theta": 0.04, "sigma": 1, "rho": 0.5}
    a, root = 2 * 0.5 - 0.5, (2 - 0.25) ** 0.5
    for share, finite in ((0.99, True), (1.01, False)):
        years = share * 2 / root * np.arctan(root / a)
        tails = problem(heston, "call", {"maturity": years}).process.tails()
        assert np.isfinite(tails.excess(np.array([[2.0]]), 0, years)).all() == finite


def test_a_variance_that_no_step_can_follow_is_refused():
    with pytest.raises(jddist.InputError, match="Check sigma and kappa"):
        problem(BROKEN | {"sigma": 24}, "put", {"maturity": 30})
