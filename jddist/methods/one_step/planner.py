"""Choosing sizes. All costs are counted and all figures come from seeded pilots, so no clock has a say.

The width is the gap, which a better value function and more inner points reduce, plus the standard errors,
which more groups of paths reduce too. An American option's bracket and a time step's error stay.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jddist.methods.estimates import Estimate, tolerance, unseen, width
from jddist.methods.one_step.fit import FitSize
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.paths import (
    BRACKET,
    GAP,
    LOWER,
    PAYING,
    RULE,
    SIZE,
    UPPER,
    RunSize,
    dates_a_set,
    rounding,
    shares,
)
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES

FINER = 4
"""A pilot runs the same paths twice, the second time with this many times the points."""
FEWEST_GROUPS = 256
"""With fewer, a standard error is itself too uncertain."""

# Each fit costs four to eight times the one before, and its sizes balance the parts of its error.
_FIT_SIZES = (
    FitSize(1024, 64, 8, 3),
    FitSize(2048, 256, 12, 6),
    FitSize(6144, 512, 16, 9),
    FitSize(16384, 1024, 24, 12),
    FitSize(65536, 2048, 32, 12),
)
# On many dates a value function's errors add up, while a short period needs few points. Python's share of a
# small fit is then so large that more units are almost free.
_MANY_DATES = 64
_FIT_SIZES_FOR_MANY_DATES = (
    FitSize(1024, 64, 24, 6),
    FitSize(4096, 128, 32, 9),
    FitSize(12288, 256, 40, 12),
    FitSize(49152, 512, 48, 12),
)
# A curve needs a third of the paths and no more units, but exact targets.
_CURVE_PATHS, _CURVE_UNITS = 1024, 24
_POOLED_PATHS = 4096  # Further pools make each path dear, so fits beyond this take half the paths and points.
# On one price and its variance, it is the units and the rounds that limit a fit, and they cost little beside
# walking the targets' points. It gets twice the units, up to this many, and this many more rounds.
_VARIANCE_UNITS, _VARIANCE_ROUNDS = 24, 6
_POINTS = [LANES * 2**k for k in range(9)]
_AIM = 0.975  # of the tolerance. A run that falls short is extended, so the margin can be small.
_FEWEST_CARRIERS = 25  # units that carry the variance, without which a standard error is a guess
_MOST_FOR_CARRIERS = 8 * FEWEST_GROUPS
_SURE_BUY = 5  # A fit this much cheaper than the run is worth more than a noisy pilot may show.
_HARDLY_DEARER = 1.5  # A fit within this factor of the one before is the better start.
_WITH_PILOT = 1.3  # A fit's effort, with that of the pilot that must follow it.
_FIT_SHARE = 0.7  # of the budget, at most, so that something is left to use the fit with
_NEARLY = 1.1  # Where the tolerance is out of reach, a width within this factor of the least will do.
_CLOSE_ENOUGH = 1.03  # The search for the number of groups ends within this factor.
_FEWEST_REPLICATES = 64  # where groups share their points
# The correlation of the errors that a set of points makes on two paths, each over this many dates that share
# it too. That is for one asset; with more, paths differ in more ways.
_ALIKE, _ALIKE_DATES = 0.7, 12
# What one better fit leaves, as measured.
_GAP_LEFT, _VARIANCE_LEFT = 0.35, 0.35
# A noisy pilot may show no gain from more points, or nothing else. Neither part is taken as less than this.
_LEAST_NOISE, _LEAST_OWN = 0.1, 0.2
# A value function errs most on rare paths, so a small pilot mostly shows too little variance.
_OWN_CAUTION = 4


def whole_points(points: int) -> int:
    """Inner points come in powers of two, from one vector up."""
    return max(LANES, 2 ** math.ceil(math.log2(points)))


def whole_groups(paths: int) -> int:
    """At least two, for a standard error."""
    return max(2, -(-paths // GROUP))


def fit_sizes(problem: Problem) -> list[FitSize]:
    """Ever better fits, with the sizes that the user has fixed."""
    fixed, valuer, fits = problem.scenario.one_step, problem.once(resolve_valuer, True), []
    sizes = _FIT_SIZES_FOR_MANY_DATES if problem.dates >= _MANY_DATES else _FIT_SIZES
    for paths, points, units, rounds in sizes[: 1 if problem.dates == 1 else None]:
        if valuer.features_for(units) > valuer.features and paths > _POOLED_PATHS:
            paths, points = max(_POOLED_PATHS, paths // 2), points // 2
        if valuer.features == 1:
            paths, points, units = max(_CURVE_PATHS, paths // 3), 2 * points, min(units, _CURVE_UNITS)
        elif problem.assets == 1 and len(problem.process.variances):
            units, rounds = max(units, min(2 * units, _VARIANCE_UNITS)), rounds + _VARIANCE_ROUNDS
        units = units if fixed.units is None else fixed.units
        points = whole_points(fixed.training_points or points)
        fits.append(FitSize(fixed.training_paths or paths, points, units, rounds))
    return fits[2:3] or fits if fixed.training_paths and fixed.units is not None else fits


def first_fit(problem: Problem, fits: list[FitSize]) -> int:
    """How many of the `fits` to skip to. Where Python's share is most of a fit, the next costs no more."""
    return 2 if len(fits) > 1 and fits[1].effort(problem) < _HARDLY_DEARER * fits[0].effort(problem) else 1


def needs_no_pilot(problem: Problem) -> bool:
    """Whether a pilot would cost as much as the smallest run, only to show that the fewest points will do.

    So it is on many dates, where one asset takes one step from each to the next.
    """
    process, fixed = problem.process, problem.scenario.one_step
    plain = problem.assets == 1 and not (process.sources or fixed.paths or fixed.points)
    short = all(process.steps_a_year(p) * p.years < 1.5 and not p.monitor for p in problem.periods)
    return plain and short and problem.dates >= _MANY_DATES and len(process.variances) > 0


class _Noise(NamedTuple):
    """How the inner points' noise behaves, as measured on problems of each kind.

    Attributes
    ----------
    gap_order, variance_order : float
        The powers of the number of points with which its gap and its variance fall.
    alike : float
        The correlation of the errors that one set of points makes on different paths.
    """

    gap_order: float
    variance_order: float
    alike: float

    @classmethod
    def of(cls, problem: Problem) -> _Noise:
        """Quasi-random points lose their edge where the value jumps, and most where a path decides that."""
        monitors = [period.monitor for period in problem.periods if period.monitor]
        if problem.process.weighs_touches:
            monitors = [monitor for monitor in monitors if monitor.times or not monitor.fixed]
        walked = any(monitor.times is None or len(monitor.times) > 1 for monitor in monitors)
        orders = (1.0, 1.05) if walked else (1.1, 1.25) if monitors else (1.1, 1.4)
        if problem.contract.exercises_payoff and not (monitors or problem.process.walks):
            orders = (1.5, 1.7)  # The value has kinks at worst, and the points have few coordinates.
        alike, dates = problem.assets**-0.5 * _ALIKE, min(dates_a_set(problem) / _ALIKE_DATES, 1)
        return cls(*orders, max(alike * dates / (1 - alike + alike * dates), 1 / problem.dates))

    def shared(self, share: int) -> float:
        """The factor by which sharing raises the variance of a group's noise, in effect."""
        return 1 + self.alike * (share - 1)


@dataclass(frozen=True)
class Forecast:
    """What a pilot says of other sizes. Each part is the fit's own, plus inner noise at the pilot's."""

    lower: float
    size: float
    paying: float
    pilot: RunSize
    noise: _Noise
    gap: tuple[float, float]
    variances: tuple[np.ndarray, np.ndarray]
    fewest_groups: float
    bracket: float
    step_error: float
    least_groups: int = FEWEST_GROUPS

    @classmethod
    def of(cls, problem: Problem, moments: Moments, pilot: RunSize, step_error: float) -> Forecast:
        """From the rows of a pilot that has first run with fewer points, by `FINER`."""
        coarse, fine = (
            Moments(*(field[part] for field in moments)) for part in (slice(RULE), slice(RULE, None))
        )
        bounds, noise = [LOWER, UPPER], _Noise.of(problem)
        carriers = fine.carriers[bounds]
        wide, narrow = np.maximum([coarse.mean[GAP], fine.mean[GAP]], 0)
        gap = _split(wide, narrow, noise.gap_order, 1 + 0.5 / math.sqrt(fine.carriers[GAP]))
        wide, narrow = (pilot.share * part.variance[bounds] for part in (coarse, fine))
        own, inner = _split(wide, narrow, noise.variance_order, 1.0)
        variances = own * (1 + _OWN_CAUTION / np.sqrt(carriers)), inner
        lower, size, paying, bracket = fine.mean[[LOWER, SIZE, PAYING, BRACKET]]
        return cls(
            lower, size, paying, pilot, noise, gap, variances, _fewest(fine, pilot), bracket, step_error
        )

    @classmethod
    def blank(cls, problem: Problem, size: RunSize, step_error: float) -> Forecast:
        """With no pilot. All that a run of this size then shows is taken as the fit's own."""
        variances = np.zeros(2), np.zeros(2)
        return cls(0, 0, 0, size, _Noise.of(problem), (0, 0), variances, size.groups, 0, step_error)

    def seen(self, moments: Moments, size: RunSize) -> Forecast:
        """Brought to agree with a run of this size."""
        gap, variances = self._at(size)
        found = size.groups * moments.cautious_error[[LOWER, UPPER]] ** 2
        lower, paying, bracket = moments.mean[[LOWER, PAYING, BRACKET]]
        return replace(
            self,
            gap=_scaled(self.gap, gap, max(moments.mean[GAP], 0)),
            variances=_scaled(self.variances, variances, found),
            fewest_groups=_fewest(moments, size, self.least_groups),
            **{"lower": lower, "size": moments.mean[SIZE], "paying": paying, "bracket": bracket},
        )

    def after(self, fits: int) -> Forecast:
        """With the value function's own parts as a better fit would leave them."""
        return replace(
            self,
            gap=(self.gap[0] * _GAP_LEFT**fits, self.gap[1]),
            variances=(self.variances[0] * _VARIANCE_LEFT**fits, self.variances[1]),
        )

    def _at(self, size: RunSize) -> tuple[float, np.ndarray]:
        """The gap, and the variances of one group's bounds."""
        noise, ratio = self.noise, self.pilot.points / size.points
        shared = noise.shared(size.share) / noise.shared(self.pilot.share)
        return (
            self.gap[0] + self.gap[1] * ratio**noise.gap_order,
            self.variances[0] + self.variances[1] * ratio**noise.variance_order * shared,
        )

    def width(self, problem: Problem, size: RunSize) -> float:
        (gap, variances), groups = self._at(size), size.groups
        gap, margin = gap + self.bracket, rounding(problem, self.lower, self.paying)
        variances = variances / groups
        errors = np.sqrt(variances + unseen(problem, GROUP * groups, GROUP * groups * self.paying) ** 2)
        lower, upper = (
            Estimate(self.lower - margin, errors[0]),
            Estimate(self.lower + gap + margin, errors[1]),
        )
        return width(problem, lower, upper, self.step_error)

    def target(self, problem: Problem) -> float:
        """The width to plan for. What is known almost exactly needs no margin."""
        allowed = tolerance(problem, max(self.size, problem.today or 0))
        known = min(self.bracket + 2 * self.step_error, _AIM * allowed)
        return max(known + _AIM * (allowed - known), 1e-300)


def _fewest(moments: Moments, size: RunSize, least: int = FEWEST_GROUPS) -> float:
    """The groups that it takes for a standard error to be trusted."""
    enough = _FEWEST_CARRIERS * size.groups / moments.carriers[[LOWER, UPPER]].min()
    return float(np.clip(enough, least, _MOST_FOR_CARRIERS))


def _scaled(parts: tuple, forecast: np.ndarray | float, found: np.ndarray | float) -> tuple:
    """A shortfall shrinks both parts. An excess is the value function's own, which a pilot is apt to miss."""
    factor = np.minimum(found, forecast) / np.maximum(forecast, 1e-300)
    return parts[0] * factor + np.maximum(found - forecast, 0), parts[1] * factor


def _split(coarse: np.ndarray, fine: np.ndarray, order: float, caution: np.ndarray | float) -> tuple:
    """A figure's part that more points leave, and the part that falls as ``points ** -order``."""
    noise = np.maximum(coarse - fine, _LEAST_NOISE * fine) / (FINER**order - 1)
    return np.maximum(fine - noise, _LEAST_OWN * fine) * caution, np.maximum(noise, 0) * caution


class Plan(NamedTuple):
    """Sizes, with their effort and their forecast width over the width aimed at."""

    size: RunSize
    effort: float
    excess: float


def point_counts(problem: Problem) -> list[int]:
    fixed = problem.scenario.one_step.points
    return [whole_points(fixed)] if fixed else _POINTS


def best_plan(problem: Problem, forecast: Forecast, units: int, budget: float) -> Plan:
    """The cheapest sizes that meet the tolerance, or else the narrowest that the budget allows."""
    fixed, plans = problem.scenario.one_step, list[Plan]()
    for points, share in itertools.product(point_counts(problem), [1] if fixed.paths else shares(problem)):
        least = RunSize(fewest_groups(forecast, share), points, share)
        cheapest = min((plan.effort for plan in plans if plan.excess <= 1), default=budget)
        if not plans or least.effort(problem, units) <= cheapest:
            plans.append(extended(problem, forecast, units, budget, least._replace(groups=0)))
    return best_of(plans)


def fewest_groups(forecast: Forecast, share: int) -> int:
    return max(int(forecast.fewest_groups), _FEWEST_REPLICATES * share)


def extended(problem: Problem, forecast: Forecast, units: int, budget: float, done: RunSize) -> Plan:
    """The best number of groups to bring a run to. The effort is that of the groups still to come."""
    (_, points, share), target = done, forecast.target(problem)
    each = RunSize(1, points, share).effort(problem, units)
    high = max(FEWEST_GROUPS, done.groups + int(np.clip(budget / each, 0, 2**40)))
    low = min(max(fewest_groups(forecast, share), done.groups), high)
    if paths := problem.scenario.one_step.paths:
        low = high = whole_groups(paths)

    def width_of(groups: int) -> float:
        return forecast.width(problem, RunSize(groups, points, share))

    # More groups would be wasted on a gap that stays.
    wanted = target if (narrowest := width_of(high)) <= target else _NEARLY**0.5 * narrowest
    if width_of(low) <= wanted:
        high = low
    while high > low * _CLOSE_ENOUGH + 1:
        middle = max(low + 1, int(math.sqrt(low * high)))
        low, high = (low, middle) if width_of(middle) <= wanted else (middle, high)
    return Plan(RunSize(high, points, share), (high - done.groups) * each, width_of(high) / target)


def best_of(plans: list[Plan]) -> Plan:
    """The cheapest that is narrow enough, or nearly as narrow as any."""
    narrowest = min(plan.excess for plan in plans)
    enough = 1 if narrowest <= 1 else _NEARLY * narrowest
    return min((plan for plan in plans if not plan.excess > enough), key=lambda plan: plan.effort)


def better_fit(problem: Problem, forecast: Forecast, plan: Plan, fits: list[FitSize], budget: float) -> int:
    """How many `fits` to advance by: 0 if the present value function's `plan` is the better buy."""
    if fits and _SURE_BUY * fits[0].effort(problem) < min(plan.effort, budget):
        # Where no dates will be added, a fit that would be replaced at once is skipped.
        if len(fits) == 1 or not problem.is_exact or problem.contract.anytime:
            return 1
        left = best_plan(problem, forecast.after(1), fits[0].units, budget).effort
        return 2 if _SURE_BUY * fits[1].effort(problem) < min(left, budget) else 1
    plans = [plan]
    for steps, candidate in enumerate(fits[:2], 1):
        effort = _WITH_PILOT * candidate.effort(problem)
        if effort < _FIT_SHARE * budget and (effort < plan.effort or plan.excess > 1):
            later = best_plan(problem, forecast.after(steps), candidate.units, budget - effort)
            plans.append(later._replace(effort=later.effort + effort))
    return plans.index(best_of(plans))
