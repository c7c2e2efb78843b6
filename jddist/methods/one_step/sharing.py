"""The bounds of one trade from several spots, on one fit and one pilot.

Where a period's inner points do not depend on the state, the spots share those too, and are simulated
together. Each spot's replicates are still independent of each other, which is all that its errors need.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jddist.methods.blocks import BATCH, Blocks, batches, stream_blocks
from jddist.methods.estimates import Bounds, Record
from jddist.methods.one_step import frugal, planner
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.paths import RULE, RunSize, most_blocks, path_samples, shares
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.run import PlannedRun, reported
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.runtime.pool import Pool

_FIRST_SHARE = 0.2  # of the central spot's groups, as others may need far fewer
_GROWTH = (1.15, 3)  # An instalment multiplies the paths by this much, at least and at most.
_INSTALMENTS = 16
# Going on together must cost this many times a fresh start alone, whose forecast is less sure.
_CLEARLY_DEARER = 1.5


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
    shared.plan_for(len(moved))
    runs = [shared.lent(*each) for each in moved]
    free = base.once(resolve_valuer, True).shares and not (base.process.walks or base.contract.anytime)
    done = _together(pool, shared, runs) if only_spots and free and base.is_exact else {}
    for place, ((own, _), run) in enumerate(zip(moved, runs, strict=True)):
        yield reported(own, run, *(done.get(place) or run.report(run.best_plan())))


def _first_size(run: PlannedRun, spots: int) -> RunSize:
    """The cheapest for the central spot, where so many share the drawing."""
    problem, units = run.problem, run.size.units
    plans = []
    for points, share in itertools.product(planner.point_counts(problem), shares(problem)):
        plan = planner.extended(problem, run.forecast, units, run.budget, RunSize(0, points, share))
        plans.append(plan._replace(effort=plan.size._replace(share=share * spots).effort(problem, units)))
    size = planner.best_of(plans).size
    least = planner.fewest_groups(run.forecast, size.share)
    return size._replace(groups=max(least, int(_FIRST_SHARE * size.groups)))


def _together(
    pool: Pool, shared: PlannedRun, runs: Sequence[PlannedRun]
) -> dict[int, tuple[Moments, RunSize]]:
    """The moments and sizes of the runs that meet their tolerance so. The others must go on alone."""
    problem, units, size = shared.problem, shared.size.units, _first_size(runs[0], len(runs))
    going, replicates = list(range(len(runs))), -(-size.groups // size.share)
    parts: list[list[np.ndarray]] = [[] for _ in runs]
    done = {}
    for number in range(_INSTALMENTS):
        each = RunSize(1, size.points, size.share * len(going)).effort(problem, units)
        effort = each * replicates * size.share
        blocks = Blocks(replicates, effort * len(going), most_blocks(problem, effort * len(going)))
        key = "one-step.together." + "-".join(map(str, (number, *shared.size, replicates, *size[1:], *going)))
        spots = np.array(problem.comparison.spots)[going]
        found = stream_blocks(pool, key, blocks, _sample, problem, shared.policy, key, spots, *size[1:])
        wanted = {}
        for place, part in zip(going, np.split(np.array(found), len(going), axis=1), strict=True):
            run = runs[place]
            run.budget -= effort
            parts[place].append(part)
            moments = Moments(*merge(parts[place]))
            size = size._replace(groups=size.share * int(moments.samples[0]))
            plan, enough = run.judged(moments, size)
            rest = each * (plan.size.groups - size.groups)
            if enough:
                done[place] = moments, size
            elif plan.excess <= 1 and rest < _CLEARLY_DEARER * run.best_plan().effort:
                wanted[place] = plan.size.groups
        if not (going := list(wanted)):
            break
        total = np.clip(min(wanted.values()), _GROWTH[0] * size.groups, _GROWTH[1] * size.groups)
        replicates = math.ceil((total - size.groups) / size.share)
    return done


def _sample(
    problem: Problem,
    block: int,
    replicates: int,
    record: Record,
    purpose: str,
    spots: np.ndarray,
    points: int,
    share: int,
) -> np.ndarray:
    """A block's moments: the rows before `RULE`, for each of the `spots` (k, assets) in turn."""
    policy, (outer, inner) = FittedPolicy(problem, record), stream(problem.seed, purpose, block).spawn(2)
    state, each, parts = problem.timeline.today(1), GROUP * share, []
    origins = [policy.origin(spot, state, each) for spot in spots]
    x, guess = (np.concatenate([origin[k] for origin in origins], axis=-1) for k in (0, 2))
    most = BATCH // (4 * x.shape[1] * max(problem.assets, problem.timeline.outputs))
    for size in batches(replicates, most):
        origin = policy.first_origin(size * x.shape[1])._replace(
            x=np.tile(x, size), guess=np.tile(guess, size)
        )
        sampler = policy.sampler(outer, size * x.shape[1])
        rows = path_samples(policy, sampler, origin, inner, points, share * len(spots))[:RULE]
        by_spot = rows.reshape(RULE, size, len(spots), each).mean(3).transpose(2, 0, 1)
        parts.append(block_moments(by_spot.reshape(-1, size)))
    return merge(parts)
