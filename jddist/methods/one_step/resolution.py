"""Choosing how finely time is cut: an American option's dates, time steps, and auxiliary dates."""

from __future__ import annotations

import math

import numpy as np

from jddist.methods.estimates import Estimate, tolerance, with_today, z_score
from jddist.methods.one_step import planner
from jddist.methods.one_step.paths import LOWER, SIZE, UPPER, RunSize
from jddist.methods.one_step.step_error import GROWTH, StepError
from jddist.methods.problem import Problem, Resolution
from jddist.numerics.moments import Moments
from jddist.numerics.simd import LANES

_BRACKET_SHARE = 0.6  # of the tolerance. Less would cost dates, and more would cost a better fit on each.
_SLACK = 1.3  # A part that exceeds its share by less than this is not worth starting again for.
_MOST_DATES = 8192
_UNPROVED_DATES = 256  # With no upper bound to measure by; a plain put then loses about 4 basis points.
# The order at which the error falls holds only roughly, so steps grow by at most 16 at once.
_MORE_STEPS = 2 ** (np.array([0, *range(2, 17)]) / 4)
_MORE_GROUPS = 2.0 ** np.arange(16)
_STEPPING_SHARE = 0.6  # of a run's effort grows with its steps
_WITH_FITS = 2.0  # A run's whole effort, over that of its reported paths.
_RUN_ORDER = 1.6  # A run's effort rises as this power of its precision, since more points beat more paths.
_TRIAL_SHARE = 0.15  # of the budget, at most, for one estimate of the time step's error
# Steps are never made longer again. So an estimate within this many standard errors of 0 gets a larger sample
# first, if that costs less than this share of what is to come, and than these counted seconds.
_CLEAR_BIAS, _CHEAP_SHARE, _CHEAP_TRIAL = 3, 0.1, 0.35
_LEAST_ROOM = 0.2  # of the width is left to the run, if at all possible
_LEAST_RUNS = 6  # The budget must pay for this many of the smallest fits and runs at the new resolution.
# The errors of the fits on auxiliary dates add up. So there are fewer of them where value functions are
# rough: on several assets, and beside a barrier that is watched continuously.
_MOST_DATES_WITH_AUXILIARY, _MOST_ROUGH_DATES = 512, 24
_STEPS_A_PERIOD = 4  # Over fewer, inner points gain less than a further fit costs.
_AUXILIARY_GAIN = 3  # On one asset, they narrow a run of a given effort by about this factor.
_DATE_EFFORT = 0.012  # counted seconds that a date adds to a fit, a pilot and the smallest run
_AUXILIARY_SHARE = 0.5  # of the effort without auxiliary dates may be staked on them
_FEWEST_PARTS = 2  # Cutting periods into fewer gains too little to start again for.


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
        if problem.contract.anytime and problem.contract.anytime.loose:
            factor = min(factor, _UNPROVED_DATES / resolution.dates)
    # Each dividend has a date whatever the resolution, so it is the dates that there are that must multiply.
    factor = min(factor, _affordable(problem, budget), _MOST_DATES / problem.dates)
    if factor < _SLACK:
        return resolution
    return resolution._replace(dates=math.ceil(factor * max(resolution.dates, problem.dates)))


def next_trial(problem: Problem, pilot: Moments, found: StepError, budget: float) -> tuple[Resolution, float]:
    """The steps, and the factor on the trial's sample, that should meet the tolerance with the least effort.

    More steps shrink the bias, and the noise of its estimate too, but make the run dearer. A larger sample
    shrinks only that noise. Whatever is left of both narrows the room for the run's own errors.
    """
    resolution, z, units = problem.resolution, z_score(problem), planner.fit_sizes(problem)[0].units
    each = _WITH_FITS * RunSize(planner.FEWEST_GROUPS, LANES).effort(problem, units)
    # That smallest run has this width. Where the budget cannot meet the tolerance, it sets the aim.
    spread = z * float(np.sqrt(pilot.variance[[LOWER, UPPER]] / planner.FEWEST_GROUPS).sum())
    if problem.assets == 1 and with_auxiliary_dates(problem, budget) != resolution:
        spread /= _AUXILIARY_GAIN
    aim = tolerance(problem, max(pilot.mean[SIZE], problem.today or 0))
    aim *= 1 - _BRACKET_SHARE * bool(problem.contract.anytime)
    aim = max(aim, spread * (each / max(budget, each)) ** (1 / _RUN_ORDER), 1e-100)

    steps = _MORE_STEPS[max(_affordable(problem, budget), 1) >= _MORE_STEPS, None]
    groups = _MORE_GROUPS[max(_TRIAL_SHARE * budget / found.effort, 1) >= _MORE_GROUPS]
    bias, errors = max(found.bias - found.error / 2, 0), found.error / np.sqrt(groups)
    totals = (np.hypot(bias, errors) + z * errors) / steps**problem.process.step_order
    dearer = 1 + _STEPPING_SHARE * (steps - 1)
    trials = found.effort * groups * np.sqrt(dearer)
    totals[0, 0], trials[0, 0] = found.total, 0
    room = 1 - 2 * totals / aim
    runs = each * dearer * np.maximum(spread / aim / room.clip(_LEAST_ROOM), 1) ** _RUN_ORDER
    efforts = np.where(room >= min(_LEAST_ROOM, room.max()), trials + runs, np.inf)
    finer, larger = np.unravel_index(efforts.argmin(), efforts.shape)
    unclear, cheap = found.bias < _CLEAR_BIAS * found.error, min(_CHEAP_SHARE * efforts.min(), _CHEAP_TRIAL)
    if finer and unclear and len(groups) > 1 and GROWTH * found.effort < cheap:
        return resolution, float(min(GROWTH, groups[-1]))
    if finer:
        resolution = resolution._replace(steps=math.ceil(steps_a_year(problem) * steps[finer, 0]))
    return resolution, float(groups[larger])


def with_auxiliary_dates(problem: Problem, effort: float) -> Resolution:
    """Periods of a few time steps, if a run that needs this `effort` pays for them.

    No step gets longer, so their error stays within what was measured. Frequent monitoring dates have
    their auxiliary dates from the start, and gain nothing from more. Nor do prices with no other
    state: a period's end then follows from a few normals, and further fits add more noise than they take.
    """
    resolution, years, contract = problem.resolution, float(problem.times[-1]), problem.contract
    monitored = sum(len(period.monitor.times or ()) for period in problem.periods if period.monitor)
    if (
        not len(problem.process.variances)
        or resolution.auxiliary
        or contract.anytime
        or monitored > problem.dates
    ):
        return resolution
    watched = any(period.monitor and period.monitor.times is None for period in problem.periods)
    dates = _MOST_ROUGH_DATES if watched or problem.assets > 1 else _MOST_DATES_WITH_AUXILIARY
    most = min(dates, _AUXILIARY_SHARE * effort / _DATE_EFFORT) / years
    if not (long := [period for period in problem.periods if period.years * most > 1]):
        return resolution
    steps = math.ceil(max(map(problem.process.steps_a_year, long)) - 1e-6)
    auxiliary = math.ceil(steps / max(steps / most, _STEPS_A_PERIOD) - 1e-6)
    return (
        Resolution(resolution.dates, steps, auxiliary)
        if auxiliary * years >= _FEWEST_PARTS * problem.dates
        else resolution
    )


def for_trials(problem: Problem, dates: int) -> Problem:
    """With steps as long as the problem's, and these `dates` for an American option."""
    if dates == problem.resolution.dates:
        return problem
    return problem.refined(problem.resolution._replace(dates=dates, steps=int(steps_a_year(problem) + 1e-6)))


def steps_a_year(problem: Problem) -> float:
    """Those really taken. A period has at least one, however few are asked for."""
    longest = max(problem.periods, key=lambda period: period.years)
    return max(problem.resolution.steps, 1 / longest.years, problem.process.steps_a_year(longest))
