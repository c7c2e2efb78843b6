"""The bounds of one trade from several spots, on one fit and one pilot.

Where a period's inner points do not depend on the state, the spots share those too, and are simulated
together. Each spot's replicates are still independent of each other, which is all that its errors need.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jddist.methods.blocks import BATCH, Blocks, batches, stream_blocks
from jddist.methods.estimates import Bounds, Record
from jddist.methods.one_step import frugal, planner
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.paths import RULE, RunSize, most_blocks, path_samples, shares
from jddist.methods.one_step.planner import FINER, Forecast, Plan
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.run import PlannedRun, reported
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.simd import LANES
from jddist.runtime.pool import Pool

# With fewer than 80 replicates, too few carry the variance as a rule.
_PILOT = RunSize(160, FINER * LANES, 2)
_FEWEST_GROUPS = planner.FEWEST_GROUPS // 2  # A run is extended beyond them if few carry its variance.
_GROWTH = (1.15, 3)  # An instalment multiplies the paths by this much, at least and at most.
_INSTALMENTS, _FRESH_STARTS = 24, 4  # at most
_WORTH_A_PILOT = 4  # times its effort must be left to do
_CLEARLY_CHEAPER = 0.7  # Other sizes must promise this share of the effort, as their forecast is less sure.


def can_share(problem: Problem) -> bool:
    """Whether its fit can serve other spots. It is planned, and does not say what to do today."""
    fixed, decides = problem.scenario.one_step, problem.contract.acts_today and problem.contract.rights > 1
    return problem.dates > 1 and not (decides or fixed.paths or frugal.sizes(problem))


def shared_bounds(
    pool: Pool, base: Problem, moved: Sequence[tuple[Pool, Problem]], only_spots: bool
) -> Iterator[Bounds]:
    """The bounds in each moved market, whose spots are those of the base's `comparison`.

    `only_spots` says that nothing else tells their processes and contracts from the base's.
    """
    shared = PlannedRun(pool, base)
    shared.refit(1)
    shared.refine()
    free = base.once(resolve_valuer, True).shares and not (base.process.walks or base.contract.anytime)
    if only_spots and free and base.is_exact and not base.scenario.one_step.points:
        yield from _Together(pool, shared, moved).bounds()
        return
    while shared.improve_for(len(moved) * shared.plan().effort):
        pass
    for own, problem in moved:
        run = shared.lent(own, problem)
        run.forecast = _eased(replace(run.forecast, step_error=run.step_error or 0))
        yield reported(own, run, *run.report(run.best_plan()))


def _eased(forecast: Forecast) -> Forecast:
    return replace(forecast, fewest_groups=_FEWEST_GROUPS, least_groups=_FEWEST_GROUPS)


def _least_groups(share: int) -> int:
    return _PILOT.groups // _PILOT.share * share


class _Together:
    """Instalments for all the spots that have not met their tolerance yet."""

    def __init__(self, pool: Pool, shared: PlannedRun, moved: Sequence[tuple[Pool, Problem]]) -> None:
        self._pool, self._shared, self._moved = pool, shared, moved
        self._runs = {place: shared.lent(*each) for place, each in enumerate(moved)}
        self._parts: dict[int, list[np.ndarray]] = defaultdict(list)

    def bounds(self) -> list[Bounds]:
        """A first instalment often suffices, so a pilot comes only if much is left to do.

        A spot that cannot meet its tolerance so goes on alone.
        """
        size = _PILOT if self._shared.problem.timeline.choosers else _PILOT._replace(points=LANES)
        done, groups, starts, is_pilot, piloted = {}, size.groups, _FRESH_STARTS, False, False
        for number in range(_INSTALMENTS):
            plans = {}
            for place, moments in self._simulate(number, size._replace(groups=groups), is_pilot):
                size = size._replace(groups=size.share * int(moments.samples[0]))
                plans[place], enough = self._runs[place].judged(moments, size)
                if enough:
                    done[place] = reported(self._moved[place][0], self._runs.pop(place), moments, size)
            if not self._runs:
                break
            going_on = self._joint([plans[place] for place in self._runs], size)
            plan = self._fresh(going_on) if piloted and starts else going_on
            if is_pilot := bool(starts and self._needs_pilot(plan, piloted)):
                size, groups, piloted = _PILOT, _PILOT.groups, True
            elif plan.excess > 1:
                break
            elif plan is going_on:
                total = np.clip(plan.size.groups, _GROWTH[0] * size.groups, _GROWTH[1] * size.groups)
                groups = math.ceil(total - size.groups)
                continue
            else:
                size, groups = plan.size, max(plan.size.groups // 2, _least_groups(plan.size.share))
            starts -= 1
            self._parts.clear()
        for place, run in self._runs.items():
            done[place] = reported(self._moved[place][0], run, *run.report(run.plan()))
        return [done[place] for place in sorted(done)]

    def _needs_pilot(self, plan: Plan, has_one: bool) -> bool:
        """A first one, or one of a better fit, which is then made."""
        if not has_one:
            return plan.excess > 1 or plan.effort > _WORTH_A_PILOT * len(self._runs) * self._effort(_PILOT)
        budgets = {place: run.budget for place, run in self._runs.items()}
        if better := self._shared.improve_for(plan.effort if plan.excess <= 1 else min(budgets.values())):
            for place, left in budgets.items():
                self._runs[place] = self._shared.lent(*self._moved[place])
                self._runs[place].budget = left
        return better

    def _effort(self, size: RunSize) -> float:
        """For one of the spots."""
        shared = self._shared
        return size._replace(share=size.share * len(self._runs)).effort(shared.problem, shared.size.units)

    def _joint(self, plans: Sequence[Plan], done: RunSize) -> Plan:
        """The least of the spots' sizes, with the effort that they all have left, and the worst excess."""
        groups = [plan.size.groups for plan in plans]
        effort = self._effort(done._replace(groups=sum(groups) - done.groups * len(groups)))
        return Plan(done._replace(groups=min(groups)), effort, max(plan.excess for plan in plans))

    def _fresh(self, going_on: Plan) -> Plan:
        """A fresh start at other sizes, if that beats going on."""
        problem, units, plans = self._shared.problem, self._shared.size.units, [going_on]
        for points, share in itertools.product(planner.point_counts(problem), shares(problem)):
            size, best = RunSize(0, points, share), planner.best_of(plans)
            least = self._effort(size._replace(groups=_least_groups(share))) * len(self._runs)
            if size[1:] != going_on.size[1:] and (best.excess > 1 or least < _CLEARLY_CHEAPER * best.effort):
                each = [
                    planner.extended(r.problem, r.forecast, units, r.budget, size)
                    for r in self._runs.values()
                ]
                plan = self._joint(each, size)
                plans.append(plan._replace(effort=max(plan.effort, least) / _CLEARLY_CHEAPER))
        return planner.best_of(plans)

    def _simulate(self, number: int, size: RunSize, is_pilot: bool) -> list[tuple[int, Moments]]:
        """One more instalment, and each spot's moments so far. A pilot runs with fewer points first."""
        shared, places = self._shared, list(self._runs)
        points = (size.points // FINER,) * is_pilot + (size.points,)
        effort = len(places) * self._effort(size._replace(points=sum(points)))
        blocks = Blocks(-(-size.groups // size.share), effort, most_blocks(shared.problem, effort))
        key = "one-step.together." + "-".join(map(str, (number, *shared.size, *size, *places)))
        given = shared.policy, key, np.array(shared.problem.comparison.spots)[places], size.share, *points
        found = np.array(stream_blocks(self._pool, key, blocks, _sample, shared.problem, *given))
        for place, part in zip(places, np.split(found, len(places), axis=1), strict=True):
            run = self._runs[place]
            run.budget -= effort / len(places)
            if is_pilot or not number:  # Without a pilot, only more paths can be forecast.
                rows = Moments(*np.tile(part, 2 - is_pilot))
                run.forecast = _eased(Forecast.of(run.problem, rows, size, 0))
            self._parts[place].append(part[:, -RULE:])
        return [(place, Moments(*merge(self._parts[place]))) for place in places]


def _sample(
    problem: Problem,
    block: int,
    replicates: int,
    record: Record,
    purpose: str,
    spots: np.ndarray,
    share: int,
    *points: int,
) -> np.ndarray:
    """A block's moments: for each of the `spots` (k, assets), the rows of `paths.sample`."""
    policy, each, runs = FittedPolicy(problem, record), GROUP * share, []
    origins = [policy.origin(spot, problem.timeline.today(1), each) for spot in spots]
    x, guess = (np.concatenate([origin[k] for origin in origins], axis=-1) for k in (0, 2))
    most = BATCH // (4 * x.shape[1] * max(problem.assets, problem.timeline.outputs))
    for count in points:
        outer, inner = (
            stream(problem.seed, purpose, block),
            stream(problem.seed, f"{purpose}.points", block, count),
        )
        parts = []
        for size in batches(replicates, most):
            paths = size * x.shape[1]
            origin = policy.first_origin(paths)._replace(x=np.tile(x, size), guess=np.tile(guess, size))
            rows = path_samples(
                policy, policy.sampler(outer, paths), origin, inner, count, share * len(spots)
            )
            by_spot = rows[:RULE].reshape(RULE, size, len(spots), each).mean(3).transpose(2, 0, 1)
            parts.append(block_moments(by_spot.reshape(-1, size)))
        runs.append(merge(parts).reshape(4, len(spots), RULE))
    return np.concatenate(runs, axis=2).reshape(4, -1)
