"""Fit, pilot, refit if it pays, and then report from fresh paths.

Those come in instalments until the tolerance is met, so that a noisy pilot needs no margin. All the
instalments of a run count, since dropping one that turned out wide would bias the interval.
"""

from __future__ import annotations

import copy
import itertools
import math

import numpy as np

from jddist.methods.blocks import BATCH, MOST_BLOCKS, stream_blocks
from jddist.methods.estimates import Bounds, Demand, Record, budget, tolerance, width
from jddist.methods.one_step import expectations, frugal, planner, resolution, step_error
from jddist.methods.one_step.fit import FitSize, fit
from jddist.methods.one_step.paths import BRACKET, RULE, SIZE, RunSize, estimates, sample, shares
from jddist.methods.one_step.planner import FINER, Forecast, Plan
from jddist.methods.problem import Problem, Resolution
from jddist.numerics.moments import Moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES
from jddist.runtime.pool import TASK_EFFORT, Pool

_PILOT_GROUPS = 64  # Fewer cannot tell the parts of the width apart.
# Where this many groups may share their points, a pilot's do too, and form this many replicates.
_DEAR_DRAWING, _PILOT_REPLICATES = 8, 32
_LARGE_FIT = 4096  # training paths, from which a pilot of twice the size costs little beside the fit
_FIRST_SHARE = 0.15  # of a long run is its first instalment, which is lost if it shows better sizes
_GROWTH = (1.06, 4)  # An instalment multiplies the paths by this much, at least and at most.
_INSTALMENTS = 16  # at most, over all runs
_CLEARLY_CHEAPER = 0.8  # Other sizes must promise this share of the effort, as their forecast is less sure.
# Auxiliary dates cure the inner points' noise, and add to the value functions' own gap. So they are tried
# only where that gap is below this share of the tolerance.
_SMALL_GAP = 0.5
_TRIALS = 8  # of the time step's error, at most
_SHARED_BUY = 8  # A better fit is bought if the runs that share it cost this many times as much.
_TYPICAL_PRICE = 0.1  # of the contract's size, to guess the effort by before anything is known
_EASY_RTOL, _EFFORT_ORDER = 2e-3, 1.3  # Below this rtol, the effort rises about as this power of it.
_AMERICAN_DATES = 0.5  # over rtol, about what the planner chooses


class PlannedRun:
    """The present resolution and value function, and the effort that is left."""

    policy: Record
    size: FitSize
    step_error: float | None = None
    forecast: Forecast
    _pilot: Moments
    _coarse: tuple[int, Record] | None = None

    def __init__(self, pool: Pool, problem: Problem) -> None:
        self._pool, self.problem = pool, problem
        self.budget = budget(problem)
        self._fits, self._count = planner.fit_sizes(problem), itertools.count()

    def refit(self, steps: int) -> None:
        self.size, *self._fits = self._fits[steps - 1 :]
        self.policy = fit(self._pool, self.problem, self.size)
        self.budget -= self.size.effort(self.problem)

    def _key(self, stage: str, *sizes: int) -> str:
        """It names every size, so that stored blocks are never taken for others."""
        named = (*self.problem.resolution, *self.size, *sizes)
        return f"one-step.{stage}.{next(self._count)}." + "-".join(map(str, named))

    def simulate(self, stage: str, size: RunSize, *fewer: int) -> Moments:
        """The moments of fresh paths: with each number of `fewer` points, and then with those of `size`."""
        key, points = self._key(stage, *size), (*fewer, size.points)
        blocks = size._replace(points=sum(points)).blocks(self.problem, self.size.units)
        self.budget -= blocks.effort
        return stream_blocks(
            self._pool, key, blocks, sample, self.problem, self.policy, key, size.share, *points
        )

    def refine(self, pilot: Moments | None = None) -> None:
        """Cut time finely enough, by what a pilot or a run shows of the price and of the bracket."""
        if self.problem.is_exact and not self.problem.contract.anytime:
            return
        points = FINER * LANES if self.problem.contract.anytime else LANES  # Steps need only a rough price.
        pilot = pilot or self.simulate("pilot", RunSize(_PILOT_GROUPS, points))
        price, bracket = pilot.mean[[SIZE, BRACKET]].tolist()
        if self.problem.contract.anytime:
            if len(self.problem.process.variances) and not self._coarse:
                self._coarse = self.problem.resolution.dates, self.policy
            self._adopt(resolution.with_more_dates(self.problem, price, bracket, self.budget))
        if not self.problem.is_exact and self.step_error is None:
            self._choose_steps(pilot)

    def _adopt(self, finer: Resolution, least: int = 1) -> bool:
        """Value functions stay good under finer steps. Other dates need a fit: the `least`, or better."""
        before, self.problem = self.problem, self.problem.refined(finer)
        if self.problem.dates != before.dates:
            self._fits = planner.fit_sizes(self.problem)
            self.refit(max(planner.first_fit(self.problem, self._fits), min(least, len(self._fits))))
        self.policy = self.policy | {"resolution": list(finer)}
        return self.problem is not before

    def _choose_steps(self, pilot: Moments) -> None:
        """Set `step_error`, after more steps and larger samples for as long as they pay.

        Between close dates there are no steps to join, so a trial there is dear and noisy. Where an American
        option has a `_coarse` policy, on its first few dates, the same steps are tried on those.
        """
        groups, self._pilot = step_error.FEWEST_GROUPS, pilot
        for left in range(_TRIALS, 0, -1):
            dates, policy = self._coarse or (self.problem.resolution.dates, self.policy)
            tried, key = resolution.for_trials(self.problem, dates), self._key("steps", groups)
            found = step_error.measured(self._pool, tried, policy, key, groups)
            self.budget, self.step_error = self.budget - found.effort, found.total
            finer, more = resolution.next_trial(self.problem, pilot, found, self.budget)
            if left == 1 or not (self._adopt(finer) or more > 1):
                break
            groups = int(groups * min(more, step_error.GROWTH))

    def follow(self, sizes: frugal.Sizes) -> Moments:
        """Fit and run once, at sizes that are settled."""
        self._fits = [sizes.fit]
        self.refit(1)
        if not self.problem.is_exact:
            key = self._key("steps", sizes.trial_groups)
            found = step_error.measured(self._pool, self.problem, self.policy, key, sizes.trial_groups)
            self.budget, self.step_error = self.budget - found.effort, found.total
        return self.simulate("bounds", sizes.run)

    def plan(self) -> Plan:
        """Pilot the value function, and fit again while a better one is the better buy."""
        fixed = self.problem.scenario.one_step
        if fixed.paths and fixed.points and not self._fits:  # A pilot would have nothing to choose.
            return Plan(RunSize(planner.whole_groups(fixed.paths), planner.whole_points(fixed.points)), 0, 1)
        points = FINER * LANES
        while True:
            problem, groups = self.problem, _PILOT_GROUPS * (2 if self.size.paths > _LARGE_FIT else 1)
            share = groups // _PILOT_REPLICATES if max(shares(problem)) >= _DEAR_DRAWING else 1
            size = RunSize(groups, max(min(self.size.points, points), FINER * LANES), share)
            moments = self.simulate("pilot", size, size.points // FINER)
            self.forecast = Forecast.of(problem, moments, size, self.step_error or 0)
            self._pool.announce("one-step.pilot", problem.payoff.scale * self.forecast.width(problem, size))
            plan = self.best_plan()
            noisy = self.forecast.gap[0] < _SMALL_GAP * self.forecast.target(problem)
            finer = resolution.with_auxiliary_dates(problem, min(plan.effort, self.budget))
            # A fit that was worth buying on the contract's dates is worth it on more.
            if noisy and self._adopt(finer, 1 + (self.size != planner.fit_sizes(problem)[0])):
                continue
            if not (steps := planner.better_fit(problem, self.forecast, plan, self._fits, self.budget)):
                return plan
            self.refit(steps)
            points = plan.size.points if plan.excess <= 1 else self.size.points

    def first_plan(self) -> Plan:
        """As `plan`, unless the run's first instalment is the cheaper pilot."""
        if not planner.needs_no_pilot(self.problem):
            return self.plan()
        size = RunSize(planner.FEWEST_GROUPS, LANES)
        self.forecast = Forecast.blank(self.problem, size, self.step_error or 0)
        return Plan(size, size.effort(self.problem, self.size.units), 1)

    def improve_for(self, effort: float) -> bool:
        """Fit again, if that costs little beside the `effort` of all the runs that will share the fit."""
        if buys := bool(self._fits) and _SHARED_BUY * self._fits[0].effort(self.problem) < effort:
            self.refit(1)
        return buys

    def lent(self, pool: Pool, problem: Problem) -> PlannedRun:
        """A run in a moved market, from this one's fit. Its time steps have an error of their own."""
        run = copy.copy(self)
        run._pool, run.problem, run._count = pool, problem.refined(self.problem.resolution), itertools.count()
        run.budget = budget(problem)
        if not run.problem.is_exact:
            run._choose_steps(self._pilot)
        return run

    def best_plan(self) -> Plan:
        return planner.best_plan(self.problem, self.forecast, self.size.units, self.budget)

    def report(self, plan: Plan) -> tuple[Moments, RunSize]:
        """The moments of the run that is reported, and its size."""
        moments = None
        if self.problem.scenario.one_step.paths:
            return self.simulate("bounds", plan.size), plan.size
        for left in range(_INSTALMENTS, 0, -1):
            moments = self._instalment(plan.size, moments)
            done = plan.size._replace(groups=plan.size.share * int(moments.samples[0]))
            plan, enough = self.judged(moments, done)
            if enough or left == 1:
                break
            if left > _INSTALMENTS // 2 and (other := self._instead(plan, moments)):
                plan, moments = other, None
            elif plan.size.groups < done.groups * (_GROWTH[0] if plan.excess > 1 else 1):
                break
        assert moments
        return moments, done

    def judged(self, moments: Moments, done: RunSize) -> tuple[Plan, bool]:
        """How a run would best go on from these moments, and whether they are enough."""
        self.forecast = self.forecast.seen(moments, done)
        plan = planner.extended(self.problem, self.forecast, self.size.units, self.budget, done)
        trusted = _GROWTH[0] * done.groups >= planner.fewest_groups(self.forecast, done.share)
        return plan, self._meets(moments, done) and trusted

    def _instalment(self, size: RunSize, before: Moments | None) -> Moments:
        """Take a run some of the way to `size`. The first part of a long one is a pilot as well."""
        if before:
            done = size.share * int(before.samples[0])
            total = np.clip(size.groups, _GROWTH[0] * done, _GROWTH[1] * done)
            more = self.simulate("bounds", size._replace(groups=math.ceil(total - done)))
            return Moments(*merge([np.array(before), np.array(more)]))
        least = max(planner.FEWEST_GROUPS, _PILOT_GROUPS * size.share)
        if size.groups < 2 * least:
            return self.simulate("bounds", size)
        size = size._replace(groups=max(least, int(_FIRST_SHARE * size.groups)))
        if size.points < FINER * LANES:
            return self.simulate("bounds", size)
        moments = self.simulate("bounds", size, size.points // FINER)
        self.forecast = Forecast.of(self.problem, moments, size, self.step_error or 0)
        return Moments(*(field[RULE:] for field in moments))

    def _meets(self, moments: Moments, size: RunSize) -> bool:
        problem, (lower, upper) = self.problem, estimates(self.problem, moments, size.share)
        found = width(problem, lower, upper, self.step_error)
        self._pool.announce("one-step.bounds", problem.payoff.scale * found)
        price = (lower.value + upper.value) / 2 if problem.nonnegative else moments.mean[SIZE]
        return bool(found <= tolerance(problem, max(price, problem.today or 0)))

    def _instead(self, going_on: Plan, moments: Moments) -> Plan | None:
        """A fresh start, with more dates, a better fit or other sizes, if that beats going on."""
        problem = self.problem
        if problem.contract.anytime and going_on.excess > 1:
            self.refine(moments)
            if self.problem is not problem:
                return self.first_plan()
        fresh = self.best_plan()
        best = planner.best_of([going_on, fresh._replace(effort=fresh.effort / _CLEARLY_CHEAPER)])
        if steps := planner.better_fit(problem, self.forecast, best, self._fits, self.budget):
            self.refit(steps)
            return self.first_plan()
        return None if best is going_on or fresh.size[1:] == going_on.size[1:] else fresh


def bounds(pool: Pool, problem: Problem) -> Bounds:
    run = PlannedRun(pool, problem)
    if frugal_sizes := frugal.sizes(problem):
        return reported(pool, run, run.follow(frugal_sizes), frugal_sizes.run)
    run.refit(1)
    run.refine()
    return reported(pool, run, *run.report(run.first_plan()))


def reported(pool: Pool, run: PlannedRun, moments: Moments, size: RunSize) -> Bounds:
    lower, upper = estimates(run.problem, moments, size.share)

    problem, effort = run.problem, budget(run.problem) - run.budget
    unproved = problem.contract.anytime.unproved if problem.contract.anytime else ""
    sizes = {
        "training_paths": run.size.training(problem).paths,
        "training_points": run.size.points,
        "units": run.size.units,
        "paths": GROUP * size.share * int(moments.samples[0]),
        "points": size.points,
    }
    sizes |= {"dates": problem.dates} if problem.contract.anytime else {}
    sizes |= {} if problem.is_exact else {"steps_a_year": round(resolution.steps_a_year(problem))}
    price = (lower.value + upper.value) / 2
    figures = problem.contract.figures(
        lambda: expectations.expected(pool, problem, run.policy, price, effort)
    )
    gross = None if problem.nonnegative else float(moments.mean[SIZE])
    loose = problem.contract.anytime.loose if problem.contract.anytime else ""
    too_wide = width(problem, lower, upper, run.step_error) > tolerance(problem, price)
    notices = (unproved,) if unproved else (loose,) if loose and too_wide else ()
    return Bounds(
        lower, None if unproved else upper, run.policy, sizes, effort, run.step_error, notices, figures, gross
    )


def demand(problem: Problem) -> Demand:
    """Tasks and memory if all the effort is spent. Disk and effort as most runs need them."""
    allowed, settled = budget(problem), frugal.sizes(problem)
    fits = [settled.fit] if settled else planner.fit_sizes(problem)
    fits = fits[:1] + [candidate for candidate in fits[1:] if candidate.effort(problem) < allowed / 2]
    trainings = [candidate.training(problem) for candidate in fits]
    points = max(fits[-1].points, problem.scenario.one_step.points or 8192)
    inner = 40 * max(2 * BATCH, GROUP * points * problem.assets)
    memory = trainings[-1].memory(problem) + 24 * trainings[-1].size * problem.assets + inner

    rtol = max(tolerance(problem, _TYPICAL_PRICE) / _TYPICAL_PRICE, 1e-12)
    more_dates = max(1, _AMERICAN_DATES / rtol / problem.dates) if problem.contract.anytime else 1
    first = fits[0].effort(problem) + RunSize(planner.FEWEST_GROUPS, 4 * LANES).effort(problem, fits[0].units)
    effort = min(allowed, first * more_dates * max(1, (_EASY_RTOL / rtol) ** _EFFORT_ORDER))
    disk = sum(training.disk(problem) for training in trainings[:2]) * min(more_dates, effort / first + 1)
    tasks, least = 2 * len(fits) + min(MOST_BLOCKS, int(allowed / TASK_EFFORT)), frugal.least_effort(problem)
    return Demand(tasks, memory, disk, least if settled else max(effort, least), least * bool(settled))
