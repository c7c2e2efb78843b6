"""What a process's time steps add to the price, from its trials along paths that follow the policy."""

from __future__ import annotations

import numpy as np

from jddist.methods.blocks import NANOSECOND, Blocks, batches, path_batch, stream_blocks
from jddist.methods.estimates import Record
from jddist.methods.one_step.paths import most_blocks
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.valuers import Origin
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.runtime.pool import Pool

_STEP_ERROR_PASSES = 3  # times a path's own cost: the path, and the process's trial of each period


def group_effort(problem: Problem) -> float:
    """The counted seconds of following one group of paths."""
    return GROUP * problem.dates * (problem.step_cost + 80 + 10 * problem.assets) * NANOSECOND


def step_bias_blocks(problem: Problem, groups: int) -> Blocks:
    effort = groups * _STEP_ERROR_PASSES * group_effort(problem)
    return Blocks(groups, effort, most_blocks(problem, effort))


def step_bias(pool: Pool, problem: Problem, record: Record, key: str, groups: int) -> Moments:
    """What the time step adds to the price: each period's own bias in the next value, summed on the way."""
    return stream_blocks(pool, key, step_bias_blocks(problem, groups), _step_bias, problem, record, key)


def _step_bias(problem: Problem, block: int, groups: int, record: Record, purpose: str) -> np.ndarray:
    policy, (outer, inner) = FittedPolicy(problem, record), stream(problem.seed, purpose, block).spawn(2)
    problem, parts = policy.problem, []
    for size in batches(groups, max(1, path_batch(problem) // GROUP)):
        origin, primal = policy.first_origin(size * GROUP), policy.primal(size * GROUP)
        bias, weights = np.zeros((1, size * GROUP)), np.ones(size * GROUP)
        for visit in policy.visits(policy.sampler(outer, size * GROUP), origin):
            if len(alive := np.flatnonzero(primal.alive)):
                growth = problem.discounts[visit.date] / problem.discounts[visit.date - 1]
                errors = _errors(policy, inner, visit.date, origin, primal.used, alive)
                added = np.zeros((len(errors), size * GROUP))
                added[:, alive] = errors * (weights[alive] * growth)
                bias = bias + added
            primal.decide(visit)
            origin, weights = visit.origin, visit.weights
        parts.append(block_moments(bias.reshape(-1, size, GROUP).mean(2)))
    return merge(parts)


def _errors(
    policy: FittedPolicy,
    rng: np.random.Generator,
    date: int,
    origin: Origin,
    used: np.ndarray,
    paths: np.ndarray,
) -> np.ndarray:
    """A period's estimates (k, paths) of the error in the mean of the next value, for some of the paths."""
    problem, rights = policy.problem, policy.problem.contract.rights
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
