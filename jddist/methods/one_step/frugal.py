"""Sizes for a contract so large that the planner's own smallest would run past `max_effort`.

They are chosen from counted efforts alone, with no pilot. The interval is as valid as any, and wider.
"""

from __future__ import annotations

from typing import NamedTuple

from jddist.methods.estimates import budget
from jddist.methods.one_step import expectations, planner, step_error
from jddist.methods.one_step.fit import FitSize
from jddist.methods.one_step.paths import RunSize, python_effort
from jddist.methods.problem import Problem
from jddist.numerics.simd import LANES

_SMALL_FITS = (FitSize(512, 32, 8, 3), FitSize(256, 32, 6, 1))
_FEWEST_GROUPS = 64  # for a standard error that a sample of this size still knows to about a tenth
_FIT_SHARE = 0.5  # of the effort
_TRIAL_SHARE = 0.25  # of the run's groups show the time step's error
_OVERRUN = 1.2  # The planner may exceed the effort by this factor,
_TRIFLE = 2.0  # and take these counted seconds whatever it is.
_PASSES = 5  # times Python's share of a batch, for resolving the dates and for the passes through them


class Sizes(NamedTuple):
    """A fit, a run, the groups of paths that show the time step's error, and the effort of it all."""

    fit: FitSize
    run: RunSize
    trial_groups: int
    effort: float


def _sizes(problem: Problem, fit: FitSize, groups: int, trial_groups: int) -> Sizes:
    run = RunSize(groups, LANES)
    effort = fit.effort(problem) + run.effort(problem, fit.units) + _PASSES * problem.once(python_effort)
    effort += 0 if problem.is_exact else step_error.trial_effort(problem, trial_groups)
    if not problem.contract.exercises_payoff:
        effort += expectations.fewest_groups(problem) * step_error.group_effort(problem)
    return Sizes(fit, run, trial_groups, effort)


def _planned_effort(problem: Problem) -> float:
    """The least that the planner spends. Its pilot costs about as much as its smallest run."""
    groups = 2 * planner.FEWEST_GROUPS
    return _sizes(problem, planner.fit_sizes(problem)[0], groups, step_error.FEWEST_GROUPS).effort


def sizes(problem: Problem) -> Sizes | None:
    """None where the planner can be afforded, or the user has fixed a size."""
    allowed, fixed = budget(problem), problem.scenario.one_step
    if fixed.model_dump(exclude_none=True) or _planned_effort(problem) <= max(_OVERRUN * allowed, _TRIFLE):
        return None
    fits = planner.fit_sizes(problem)[0], *_SMALL_FITS
    fit = next((fit for fit in fits if fit.effort(problem) <= _FIT_SHARE * allowed), fits[-1])

    def of(groups: int) -> Sizes:
        return _sizes(problem, fit, groups, max(_FEWEST_GROUPS // 2, int(_TRIAL_SHARE * groups)))

    least, more = of(_FEWEST_GROUPS).effort, of(5 * _FEWEST_GROUPS).effort
    return of(int(_FEWEST_GROUPS * (1 + 4 * max(allowed - least, 0) / (more - least))))


def least_effort(problem: Problem) -> float:
    """What a run spends however loose its tolerance is, unless the user has fixed smaller sizes."""
    found = sizes(problem)
    return found.effort if found else _planned_effort(problem)
