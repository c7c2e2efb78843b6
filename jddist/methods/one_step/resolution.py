"""Choosing how finely time is cut: an American option's dates, time steps, and auxiliary dates."""

from __future__ import annotations

import math

from jddist.methods.estimates import Estimate, tolerance, with_today
from jddist.methods.one_step import planner
from jddist.methods.one_step.paths import RunSize
from jddist.methods.problem import Problem, Resolution

_BRACKET_SHARE = 0.6  # of the tolerance. Less would cost dates, and more would cost a better fit on each.
_STEP_SHARE = 0.1  # of the tolerance on each side, since finer steps cost less than a narrower rest
_SLACK = 1.3  # A part that exceeds its share by less than this is not worth starting again for.
_MOST_DATES = 8192
_UNPROVED_DATES = 256  # With no upper bound to measure by; a plain put then loses about 4 basis points.
_MOST_STEPS_AT_ONCE = 16  # The order at which the error falls holds only roughly.
_LEAST_RUNS = 6  # The budget must pay for this many of the smallest fits and runs at the new resolution.
_MOST_DATES_WITH_AUXILIARY = 512
_AUXILIARY_A_YEAR = 12  # at most, on several assets: their value functions are rougher, and the errors add up
_DATE_EFFORT = 0.012  # counted seconds that a date adds to a fit, a pilot and the smallest run
_AUXILIARY_SHARE = 0.5  # of the effort without auxiliary dates may be staked on them
_FEWEST_PARTS = 2.5  # Cutting periods into fewer gains too little to start again for.


def _least_effort(problem: Problem) -> float:
    candidate = planner.fit_sizes(problem)[0]
    return candidate.effort(problem) + RunSize(planner.FEWEST_GROUPS, candidate.points).effort(
        problem, candidate.units
    )


def _affordable(problem: Problem, budget: float) -> float:
    """By what factor the work may grow."""
    return budget / (_LEAST_RUNS * _least_effort(problem))


def with_more_dates(problem: Problem, lower: float, bracket: float, budget: float) -> Resolution:
    """Dates enough for the bracket, which falls as 1 / dates, to take its share of the tolerance."""
    resolution = problem.resolution
    if problem.contract.anytime and problem.contract.anytime.unproved:
        factor = _UNPROVED_DATES / resolution.dates
    else:
        low, high = (with_today(problem, Estimate(value, 0)).value for value in (lower, lower + bracket))
        factor = (high - low) / max(_BRACKET_SHARE * tolerance(problem, low), 1e-300)
    # Each dividend has a date whatever the resolution, so it is the dates that there are that must multiply.
    factor = min(factor, _affordable(problem, budget), _MOST_DATES / problem.dates)
    if factor < _SLACK:
        return resolution
    return resolution._replace(dates=math.ceil(factor * max(resolution.dates, problem.dates)))


def allowed_step_error(problem: Problem, price: float) -> float:
    return _STEP_SHARE * tolerance(problem, max(price, problem.today or 0))


def with_more_steps(problem: Problem, price: float, bias: float, budget: float) -> Resolution:
    """Steps enough for their error to take its share of the tolerance."""
    resolution, excess = problem.resolution, bias / max(allowed_step_error(problem, price), 1e-300)
    factor = min(
        excess ** (1 / problem.process.step_order), _MOST_STEPS_AT_ONCE, _affordable(problem, budget)
    )
    if excess < _SLACK or factor <= 1.1:
        return resolution
    return resolution._replace(steps=math.ceil(steps_a_year(problem) * factor))


def with_auxiliary_dates(problem: Problem, effort: float) -> Resolution:
    """Periods of a few time steps, if a run that needs this `effort` pays for them.

    No step gets longer, so their error stays within what was measured. Frequent monitoring dates have
    their auxiliary dates from the start, and gain nothing from more.
    """
    resolution, years, contract = problem.resolution, float(problem.times[-1]), problem.contract
    monitored = sum(len(period.monitor.times or ()) for period in problem.periods if period.monitor)
    if not problem.process.walks or resolution.auxiliary or contract.anytime or monitored > problem.dates:
        return resolution
    most = min(_MOST_DATES_WITH_AUXILIARY, _AUXILIARY_SHARE * effort / _DATE_EFFORT) / years
    most = most if problem.assets == 1 else min(most, _AUXILIARY_A_YEAR)
    if not (long := [period for period in problem.periods if period.years * most > 1]):
        return resolution
    steps = math.ceil(max(map(problem.process.steps_a_year, long)) - 1e-6)
    auxiliary = math.ceil(steps / math.ceil(steps / most))
    return (
        Resolution(resolution.dates, steps, auxiliary)
        if auxiliary * years >= _FEWEST_PARTS * problem.dates
        else resolution
    )


def steps_a_year(problem: Problem) -> float:
    """Those really taken. A period has at least one, however few are asked for."""
    longest = max(problem.periods, key=lambda period: period.years)
    return max(problem.resolution.steps, 1 / longest.years, problem.process.steps_a_year(longest))
