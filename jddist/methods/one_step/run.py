"""Fit, pilot, refit if it pays, and then report from fresh paths whose number was fixed beforehand."""

from __future__ import annotations

import itertools

from jddist.methods.common import BATCH, Bounds, Demand, Record, stream_blocks
from jddist.methods.one_step import planner
from jddist.methods.one_step.fit import FitSize, fit
from jddist.methods.one_step.paths import RunSize, estimates, sample
from jddist.methods.one_step.planner import FINER, Forecast, Plan
from jddist.numerics.moments import Moments
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES
from jddist.runtime.pool import TASK_EFFORT, Pool

_PILOT_GROUPS = 64
_PILOT_SHARE = 0.08  # of a final run's effort is worth spending to size it well
_ATTEMPTS = 4


class _Run:
    """The present surface, and the effort that is left."""

    policy: Record
    size: FitSize

    def __init__(self, pool: Pool, problem: Problem) -> None:
        self._pool, self._problem = pool, problem
        self.budget = planner.budget(problem)
        self._rungs, self._count = planner.ladder(problem), itertools.count()

    def climb(self, steps: int) -> None:
        self.size, *self._rungs = self._rungs[steps - 1 :]
        self.policy = fit(self._pool, self._problem, self.size)
        self.budget -= self.size.effort(self._problem)

    def simulate(self, stage: str, groups: int, *points: int) -> Moments:
        """Fresh paths. The key names every size, so that stored blocks are never taken for others."""
        key = f"one-step.{stage}.{next(self._count)}." + "-".join(map(str, (*self.size, groups, *points)))
        blocks = RunSize(groups, sum(points)).blocks(self._problem, self.size.units)
        self.budget -= blocks.effort
        return stream_blocks(self._pool, key, blocks, sample, self._problem, self.policy, key, *points)

    def _pilot(self, groups: int, points: int, aim: float) -> tuple[Plan, int]:
        """Return the best plan for this surface, and the rungs to climb instead."""
        points = max(points, FINER * LANES)
        forecast = Forecast.of(self.simulate("pilot", groups, points // FINER, points), points)
        plan = planner.best_plan(self._problem, forecast, self.size.units, self.budget, aim)
        return plan, planner.better_rung(self._problem, forecast, plan, self._rungs, self.budget, aim)

    def plan(self, aim: float, groups: int = _PILOT_GROUPS, points: int = 0) -> Plan:
        fixed = self._problem.scenario.one_step
        if fixed.paths and fixed.points and not self._rungs:  # A pilot would have nothing to choose.
            return Plan(RunSize(planner.whole_groups(fixed.paths), planner.whole_points(fixed.points)), 0, 1)
        while True:
            points = points or self.size.points
            plan, steps = self._pilot(groups, points, aim)
            closer = _closer(plan.size)
            if not steps and (closer.groups > 2 * groups or closer.points > points):
                plan, steps = self._pilot(*closer, aim)
            if not steps:
                return plan
            self.climb(steps)
            groups, points = _PILOT_GROUPS * (2 if self.size.paths > 4096 else 1), 0


def _closer(size: RunSize) -> RunSize:
    """A pilot that is as like the final run as its share of the effort allows."""
    groups, points = _PILOT_SHARE * size.groups, size.points
    while groups < _PILOT_GROUPS / 1.5 and points > LANES:
        groups, points = 2 * groups, points // 2
    return RunSize(max(int(groups), _PILOT_GROUPS), points)


def bounds(pool: Pool, problem: Problem) -> Bounds:
    run = _Run(pool, problem)
    run.climb(1)
    plan = run.plan(1.0)
    for attempt in range(1, _ATTEMPTS + 1):
        lower, upper = estimates(problem, run.simulate("bounds", *plan.size))
        price = max((lower.value + upper.value) / 2, problem.today or 0)
        excess = planner.width(problem, lower, upper) - planner.tolerance(problem, price)
        sizes = {
            "training_paths": run.size.training(problem).paths,
            "training_points": run.size.points,
            "units": run.size.units,
            "paths": GROUP * plan.size.groups,
            "points": plan.size.points,
        }
        found = Bounds(
            lower, upper, run.policy, sizes, planner.budget(problem) - run.budget, bool(excess <= 0)
        )
        if (
            excess <= 0
            or plan.excess > 1
            or run.budget < 1.5 * plan.effort
            or problem.scenario.one_step.paths
        ):
            break
        plan = run.plan(0.85**attempt, max(2 * _PILOT_GROUPS, plan.size.groups // 4), plan.size.points)
    return found


def demand(problem: Problem) -> Demand:
    """Tasks and memory if all the effort is spent. Disk for the two fits that most runs stop within."""
    budget, rungs = planner.budget(problem), planner.ladder(problem)
    rungs = rungs[:1] + [rung for rung in rungs[1:] if rung.effort(problem) < budget / 2]
    trainings = [rung.training(problem) for rung in rungs]
    points = max(rungs[-1].points, problem.scenario.one_step.points or 8192)
    inner = 40 * max(2 * BATCH, GROUP * points * problem.assets)
    memory = trainings[-1].memory(problem) + 24 * trainings[-1].size * problem.assets + inner
    disk = sum(training.disk(problem) for training in trainings[:2])
    return Demand(2 * len(rungs) + min(4096, int(budget / TASK_EFFORT)), memory, disk)
