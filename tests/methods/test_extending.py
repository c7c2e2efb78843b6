"""A new process and a new contract, each one class and one registration, get prices and Greeks."""

import numpy as np
import pytest
from scipy.special import ndtr

from jddist import contracts, processes
from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import NUMBER, Variable
from jddist.methods import rows
from jddist.methods.one_step.policy import FittedPolicy
from jddist.processes.curves import Curves
from jddist.processes.outcomes import Step
from jddist.processes.periods import Period
from jddist.processes.process import Process
from jddist.processes.shocks import CovarianceProxy
from tests.inline import assert_holds, inline_pool, problem_of

SHIFT, STRIKE, TIMES = 50.0, 100.0, np.array([0.25, 0.5, 0.75, 1.0])
MARKET = {"spot": 100.0, "rate": 0.04, "volatility": 0.2}


class Displaced(Process):
    """The price plus a bond is lognormal."""

    positive, drivers, hedged, directions = False, 1, 1, np.ones((1, 1))

    def __init__(self, model, horizon, base):
        self.spot = self.scales = np.array([model.spot])
        self.curves, self.rate, self.sigma = Curves(model.rate), model.rate, np.ravel(model.volatility)[0]
        variance = (self.sigma * (1 + SHIFT / model.spot)) ** 2
        self.proxy = CovarianceProxy(np.array([self.rate]), np.array([[variance]]), np.zeros((1, 1)))

    def advance(self, rng, x, period, shocks):
        growth = np.exp(
            (self.rate - self.sigma**2 / 2) * period.years + self.sigma * shocks.wiener.astype(float)
        )
        before, after = SHIFT * np.exp(self.rate * np.array(period[:2]))
        return Step((x + before) * growth - after, *shocks)

    def cost(self, period):
        return 10

    def motion(self):
        return self.rate * self.spot, self.sigma * (self.spot[:, None] + SHIFT)


class GeometricAsian(Contract):
    """A call on the geometric mean of the prices on an option's dates."""

    variables = (Variable("logs", NUMBER),)

    def __init__(self, option, process, base, dates):
        self.periods = list(map(Period, [0, *option.times], option.times))

    def act(self, day, date):
        day.state["logs"] += ex.log(day.prices[0]) / len(self.periods)
        if date == len(self.periods):
            day.pay(ex.maximum(ex.exp(day.state["logs"]) - STRIKE, 0))


def black(forward, strike, variance):
    high = np.log(forward / strike) / variance**0.5 + variance**0.5 / 2
    return forward * ndtr(high) - strike * ndtr(high - variance**0.5)


def displaced_call(spot, rate, volatility):
    return black(spot + SHIFT, STRIKE * np.exp(-rate) + SHIFT, volatility**2)


def geometric_asian(spot, rate, volatility):
    variance = volatility**2 * np.minimum.outer(TIMES, TIMES).mean()
    forward = spot * np.exp((rate - volatility**2 / 2) * TIMES.mean() + variance / 2)
    return np.exp(-rate) * black(forward, STRIKE, variance)


def assert_priced_as(formula):
    """With no yield the call is never exercised early, so its dates change nothing."""
    option = {"payoff": "call", "strike": STRIKE, "exercise_times": TIMES.tolist()}
    with inline_pool() as pool:
        problem = problem_of({"model": MARKET, "option": option, "run": {"rtol": 0.005, "max_effort": 3}})
        row = rows.row(pool, problem, "one-step", True)
    assert_holds(row, formula(**MARKET))
    assert row["converged"]
    for greek, key in (("delta", "spot"), ("vega", "volatility"), ("rho", "rate")):
        up, down = (formula(**MARKET | {key: MARKET[key] + step}) for step in (1e-5, -1e-5))
        (found,), (error,), exact = np.ravel(row[greek]), np.ravel(row[f"{greek}_se"]), (up - down) / 2e-5
        assert abs(found - exact) < 4 * error < 0.2 * exact, greek


def test_a_new_process(monkeypatch):
    monkeypatch.setattr(processes, "PROCESSES", [(lambda model: True, Displaced)])
    assert_priced_as(displaced_call)


def test_a_new_contract(monkeypatch):
    monkeypatch.setitem(contracts.CONTRACTS, "bermudan", GeometricAsian)
    assert_priced_as(geometric_asian)


def test_a_fit_serves_a_moved_market_as_it_is():
    option = {"payoff": "put", "strike": STRIKE, "maturity": 1, "periods": 4}
    market = MARKET | {"discrete_dividends": [{"time": 0.4, "amount": 3}]}
    problem = problem_of({"model": market, "option": option})
    with inline_pool() as pool:
        record = rows.bounds(pool, problem, "one-step").policy
    moved = problem.moved(problem.scenario.with_values({"model.spot": 110}))
    x = np.linspace(80, 120, 32)[None]

    def seen(its):
        policy = FittedPolicy(its, record)
        origin = policy.first_origin(32)._replace(x=x)
        return policy.continuation(x, 1), policy.valuer.means(
            np.random.default_rng(0), [origin], [policy.dates[2]], 64
        )

    for here, there in zip(seen(problem), seen(moved), strict=True):
        assert there == pytest.approx(here, abs=1e-5)
