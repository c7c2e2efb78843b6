"""Choosing sizes. All costs are counted and all figures come from seeded pilots, so no clock has a say.

The width is the gap, which a better surface and more inner points reduce, plus the standard errors,
which more groups of paths reduce too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jddist.methods.common import Estimate, unseen, with_today, z_score
from jddist.methods.one_step.fit import FitSize
from jddist.methods.one_step.paths import GAP, LOWER, PAYING, RULE, UPPER, RunSize, group_effort, rounding
from jddist.numerics.moments import Moments
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES

FINER = 4
"""A pilot runs the same paths twice, the second time with this many times the points."""

_DEFAULT_EFFORT = 100.0
_LADDER = (
    FitSize(1024, 64, 8, 3),
    FitSize(2048, 256, 12, 6),
    FitSize(6144, 512, 16, 9),
    FitSize(16384, 1024, 24, 12),
    FitSize(65536, 2048, 32, 12),
)
_POINTS = [LANES * 2**k for k in range(9)]
_AIM = 0.88  # of the tolerance, since the final run is as noisy as the pilot
_FEWEST_GROUPS = 256
_FEWEST_CARRIERS = 25  # groups that carry the variance, without which a standard error is a guess
_SURE_BUY = 5  # A fit this much cheaper than the run is worth more than a noisy pilot may show.
# Measured orders of the inner noise in the number of points, and what one rung of the ladder leaves.
_GAP_ORDER, _VARIANCE_ORDER = 1.1, 1.4
_GAP_LEFT, _VARIANCE_LEFT = 0.35, 0.35


def whole_points(points: int) -> int:
    """Inner points come in powers of two, from one vector up."""
    return max(LANES, 2 ** math.ceil(math.log2(points)))


def whole_groups(paths: int) -> int:
    """At least two, for a standard error."""
    return max(2, -(-paths // GROUP))


def ladder(problem: Problem) -> list[FitSize]:
    """Ever better fits, with the sizes that the user has fixed."""
    fixed, rungs = problem.scenario.one_step, []
    for paths, points, units, rounds in _LADDER[: 1 if problem.dates == 1 else None]:
        if problem.valuer.features == 1:  # A curve needs few paths, but exact targets.
            paths, points, units = max(1024, paths // 3), 2 * points, min(units, 24)
        units = units if fixed.units is None else fixed.units
        rungs.append(
            FitSize(
                fixed.training_paths or paths, whole_points(fixed.training_points or points), units, rounds
            )
        )
    return rungs[2:3] or rungs if fixed.training_paths and fixed.units is not None else rungs


def budget(problem: Problem) -> float:
    return problem.scenario.run.max_effort or _DEFAULT_EFFORT


def tolerance(problem: Problem, price: float) -> float:
    run, size = problem.scenario.run, problem.payoff.size
    rtol, atol = (
        (1e-3, 1e-5 * size) if run.rtol is None and run.atol is None else (run.rtol or 0, run.atol or 0)
    )
    return max(atol / problem.payoff.scale, rtol * price)


def width(problem: Problem, lower: Estimate, upper: Estimate) -> float:
    lower, upper = with_today(problem, lower), with_today(problem, upper)
    return upper.value - lower.value + z_score(problem) * (lower.error + upper.error)


@dataclass(frozen=True)
class Forecast:
    """What a pilot says of other sizes. Each part is the surface's own, plus inner noise at `points`."""

    lower: float
    paying: float
    points: int
    gap: tuple[float, float]
    variances: tuple[np.ndarray, np.ndarray]
    fewest_groups: float

    @classmethod
    def of(cls, pilot: Moments, points: int) -> Forecast:
        """From the rows of a pilot with ``points / FINER`` and then `points` inner points."""
        coarse, fine = (
            Moments(*(field[part] for field in pilot)) for part in (slice(RULE), slice(RULE, None))
        )
        bounds = [LOWER, UPPER]
        carriers = fine.carriers[bounds]
        gap = _split(coarse.mean[GAP], fine.mean[GAP], _GAP_ORDER, 1 + 0.5 / math.sqrt(fine.carriers[GAP]))
        variances = _split(
            coarse.variance[bounds], fine.variance[bounds], _VARIANCE_ORDER, 1 + 1 / np.sqrt(carriers)
        )
        fewest = min(_FEWEST_CARRIERS * fine.samples[0] / carriers.min(), 8 * _FEWEST_GROUPS)
        return cls(fine.mean[LOWER], fine.mean[PAYING], points, gap, variances, max(_FEWEST_GROUPS, fewest))

    def scaled(self, gap: float, variance: float) -> Forecast:
        """With the surface's own parts multiplied."""
        return replace(
            self,
            gap=(self.gap[0] * gap, self.gap[1]),
            variances=(self.variances[0] * variance, self.variances[1]),
        )

    def after(self, rungs: int) -> Forecast:
        return self.scaled(_GAP_LEFT**rungs, _VARIANCE_LEFT**rungs)

    def width(self, problem: Problem, groups: int, points: int) -> float:
        ratio, margin = self.points / points, rounding(problem, self.lower, self.paying)
        gap = self.gap[0] + self.gap[1] * ratio**_GAP_ORDER
        variances = (self.variances[0] + self.variances[1] * ratio**_VARIANCE_ORDER) / groups
        errors = np.sqrt(variances + unseen(problem, GROUP * groups, GROUP * groups * self.paying) ** 2)
        return width(
            problem, Estimate(self.lower - margin, errors[0]), Estimate(self.lower + gap + margin, errors[1])
        )


def _split(coarse: np.ndarray, fine: np.ndarray, order: float, caution: np.ndarray | float) -> tuple:
    """A figure's part that more points leave, and the part that falls as ``points ** -order``."""
    noise = np.maximum(coarse - fine, 0.1 * fine) / (FINER**order - 1)
    return np.maximum(fine - noise, 0.2 * fine) * caution, np.maximum(noise, 0) * caution


class Plan(NamedTuple):
    """Sizes, with their effort and their forecast width over the width aimed at."""

    size: RunSize
    effort: float
    excess: float


def best_plan(problem: Problem, forecast: Forecast, units: int, budget: float, aim: float = 1.0) -> Plan:
    """The cheapest sizes that meet the tolerance, or else the narrowest that the budget allows."""
    fixed = problem.scenario.one_step
    plans: list[Plan] = []
    target = max(_AIM * aim * tolerance(problem, max(forecast.lower, problem.today or 0)), 1e-300)
    for points in [whole_points(fixed.points)] if fixed.points else _POINTS:
        effort = group_effort(problem, units, points)
        most = max(_FEWEST_GROUPS, int(min(budget / effort, 2**40)))
        low, high = min(int(forecast.fewest_groups), most), most
        if fixed.paths:
            low = high = whole_groups(fixed.paths)
        if plans and low * effort > budget:
            break
        if forecast.width(problem, high, points) > target:  # More groups would be wasted on a gap that stays.
            wanted = 1.05 * forecast.width(problem, high, points)
        else:
            wanted = target
        while high > low * 1.03 + 1:
            middle = max(low + 1, int(math.sqrt(low * high)))
            low, high = (low, middle) if forecast.width(problem, middle, points) <= wanted else (middle, high)
        plans.append(
            Plan(RunSize(high, points), high * effort, forecast.width(problem, high, points) / target)
        )
    return best_of(plans)


def best_of(plans: list[Plan]) -> Plan:
    """The cheapest that is narrow enough, or nearly as narrow as any."""
    narrowest = min(plan.excess for plan in plans)
    enough = 1 if narrowest <= 1 else 1.1 * narrowest
    return min((plan for plan in plans if not plan.excess > enough), key=lambda plan: plan.effort)


def better_rung(
    problem: Problem, forecast: Forecast, plan: Plan, rungs: list[FitSize], budget: float, aim: float
) -> int:
    """How many `rungs` to climb: 0 if the present surface's `plan` is the better buy."""
    if rungs and _SURE_BUY * rungs[0].effort(problem) < min(plan.effort, budget):
        return 1
    plans = [plan]
    for steps, rung in enumerate(rungs[:2], 1):
        effort = 1.3 * rung.effort(problem)  # with its pilot
        if effort < 0.7 * budget and (effort < plan.effort or plan.excess > 1):
            later = best_plan(problem, forecast.after(steps), rung.units, budget - effort, aim)
            plans.append(later._replace(effort=later.effort + effort))
    return plans.index(best_of(plans))
