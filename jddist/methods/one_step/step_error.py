"""What a process's time steps add to the price, from its trials along paths that follow the policy."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jddist.methods.blocks import NANOSECOND, Blocks, batches, path_batch, stream_blocks
from jddist.methods.estimates import Estimate, Record, z_score
from jddist.methods.one_step import planner
from jddist.methods.one_step.fit import fit, with_fewer_steps
from jddist.methods.one_step.paths import most_blocks
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Origin
from jddist.methods.problem import Problem
from jddist.numerics.moments import block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.runtime.pool import InlinePool, Pool

FEWEST_GROUPS = 256
GROWTH = 8
"""A sample grows by stages of at most this factor, as a clear bias needs no more of it."""

_STAGES = 3  # at most, for a method with fixed sizes
_PASSES = 3  # times a path's own cost: the path, and the process's trial of each period
_VALUING, _VALUING_AN_ASSET = 350, 110  # nanoseconds for all the outcomes of a path on a date


class StepError(NamedTuple):
    """The largest of a trial's estimates and of their standard errors, in the payoff's units.

    Attributes
    ----------
    total : float
        What the interval is widened by: the largest estimate with its own sampling error.
    """

    bias: float
    error: float
    total: float
    effort: float


def group_effort(problem: Problem) -> float:
    """The counted seconds of following one group of paths."""
    return GROUP * problem.dates * (problem.step_cost + 80 + 10 * problem.assets) * NANOSECOND


def trial_effort(problem: Problem, groups: int) -> float:
    each = _PASSES * with_fewer_steps(problem).step_cost + _VALUING + _VALUING_AN_ASSET * problem.assets
    return groups * GROUP * problem.dates * each * NANOSECOND


def measured(pool: Pool, problem: Problem, record: Record, key: str, groups: int) -> StepError:
    """What the time step adds to the price: each period's own bias in the next value, summed on the way."""
    effort = trial_effort(problem, groups)
    blocks = Blocks(groups, effort, most_blocks(problem, effort))
    moments = stream_blocks(pool, key, blocks, _step_bias, problem, record, key)
    biases, errors = np.abs(moments.mean), moments.cautious_error
    total = (biases + z_score(problem) * errors).max()
    return StepError(float(biases.max()), float(errors.max()), float(total), effort)


def beside(pool: Pool, problem: Problem, method: str, lower: Estimate) -> float:
    """The step's error for a method that has no value functions, measured as finely as its own bound is."""
    effort = planner.fit_sizes(problem)[0].effort(problem) + GROWTH * FEWEST_GROUPS * group_effort(problem)
    return pool.stage(f"{method}.steps", effort, _beside, problem, lower.error)


def _beside(pool: Pool, problem: Problem, wanted: float) -> float:
    own = InlinePool(replace(pool.folder, keeps_records=False, keeps_paths=False), keeps=False)
    record = fit(own, problem, planner.fit_sizes(problem)[0])
    for stage in range(_STAGES):
        found = measured(own, problem, record, f"steps.{stage}", FEWEST_GROUPS * GROWTH**stage)
        if z_score(problem) * found.error <= max(wanted, found.bias) / 2:
            break
    return found.total


def _step_bias(problem: Problem, block: int, groups: int, record: Record, purpose: str) -> np.ndarray:
    coarse, (outer, inner) = with_fewer_steps(problem), stream(problem.seed, purpose, block).spawn(2)
    policy, parts = FittedPolicy(coarse, record | {"resolution": list(coarse.resolution)}), []
    for size in batches(groups, max(1, path_batch(problem) // GROUP)):
        origin, primal = policy.first_origin(size * GROUP), policy.primal(size * GROUP)
        bias, weights = np.zeros((1, size * GROUP)), np.ones(size * GROUP)
        for visit in policy.visits(policy.sampler(outer, size * GROUP), origin):
            if len(alive := np.flatnonzero(primal.alive)):
                growth = problem.discounts[visit.date] / problem.discounts[visit.date - 1]
                errors = _errors(problem, policy, inner, visit.date, origin, primal.used, alive)
                added = np.zeros((len(errors), size * GROUP))
                added[:, alive] = errors * (weights[alive] * growth)
                bias = bias + added
            primal.decide(visit)
            origin, weights = visit.origin, visit.weights
        parts.append(block_moments(bias.reshape(-1, size, GROUP).mean(2)))
    return merge(parts)


def _errors(
    problem: Problem,
    policy: FittedPolicy,
    rng: np.random.Generator,
    date: int,
    origin: Origin,
    used: np.ndarray,
    paths: np.ndarray,
) -> np.ndarray:
    """A period's estimates (k, paths) of the error in the mean of the next value, for some of the paths."""
    rights = problem.contract.rights
    trial = problem.process.trial(rng, origin.x.take(paths, axis=1), problem.periods[date - 1])
    if not trial:
        return np.zeros((1, len(paths)))
    state, own = (
        origin.state.each(lambda field: field.take(paths, axis=-1)),
        (used[paths], np.arange(len(paths))),
    )
    arrivals = (
        policy.valuer.arrive(*outcome, policy.dates[date], state, rights) for outcome in trial.outcomes
    )
    return trial.errors(np.array([arrival.offer.value[own] for arrival in arrivals]))
