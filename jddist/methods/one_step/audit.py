"""The value of someone else's rule, and what it gives away.

The rule's cash flow less the fitted martingale has the rule's value as its mean, with little noise. On
the same paths, its distance from the two bounds brackets the loss.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from jddist.contracts.day import HOLDER
from jddist.errors import InputError
from jddist.methods.blocks import stream_blocks
from jddist.methods.estimates import Bounds, Estimate, Record, tolerance, unseen, z_score
from jddist.methods.offers import State
from jddist.methods.one_step.paths import LOWER, PAYING, RULE, UPPER, RunSize, replicate_samples, rounding
from jddist.methods.problem import Problem, Resolution
from jddist.numerics.callbacks import call, rows, shaped
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.quadrature import GROUP
from jddist.runtime.pool import Pool

UserRule = Callable[..., Any]
_PILOT_GROUPS = 128
_LOSS_RTOL = 0.02  # A large loss need not be known to the price's tolerance.
_EFFORT = 2.0  # times the price's, and at least this many counted seconds
_CAUTION = 1.2  # on the pilot's variance


def decisions(problem: Problem, rule: UserRule, date: int, x: np.ndarray, standing: State) -> np.ndarray:
    """Where a user's rule acts (paths,). It is shown the state and the variance if it names them."""
    state, variance = problem.timeline.values(standing), x[problem.assets :]
    named, shown = _named(rule), {}
    for name, value, varies in (("state", state, bool(state)), ("variance", rows(variance), len(variance))):
        if name in named and (varies or named[name]):  # Else a parameter of that name keeps its default.
            shown[name] = value
    asking = functools.partial(rule, **shown)
    answer = call("The rule", asking, float(problem.times[date]), rows(x[: problem.assets]))
    answer = shaped("The rule", answer, x.shape[1:], "paths,")
    if ((answer != 0) & (answer != 1)).any():
        raise InputError(
            "The rule returned numbers other than 0 and 1. Return True where it exercises, else False."
        )
    return answer == 1


def _named(rule: UserRule) -> dict[str, bool]:
    """Its parameters after the time and the prices, and whether each lacks a default."""
    try:
        return {p.name: p.default is p.empty for p in list(inspect.signature(rule).parameters.values())[2:]}
    except (TypeError, ValueError):  # A built-in has no signature.
        return {}


def audit(pool: Pool, problem: Problem, found: Bounds, rule: UserRule) -> tuple[Estimate, Estimate, Estimate]:
    """The rule's value, and a lower and an upper bound on its chooser's loss, without exercise today."""
    problem = problem.refined(Resolution(*found.policy["resolution"]))
    points, units, priced = found.sizes["points"], found.sizes["units"], found.sizes["paths"] // GROUP

    def simulate(purpose: str, groups: int) -> tuple[Moments, int]:
        size = RunSize(groups, points)
        share, blocks = size.share, size.blocks(problem, units)
        moments = stream_blocks(
            pool, purpose, blocks, _sample, problem, found.policy, purpose, share, points, rule
        )
        return moments, GROUP * share * blocks.samples

    pilot, _ = simulate("audit.pilot", _PILOT_GROUPS)
    aim = max(tolerance(problem, found.size), _LOSS_RTOL * pilot.mean[2], 1e-12) / (2 * z_score(problem))
    most = _EFFORT * max(1, found.effort) * priced / RunSize(priced, points).effort(problem, units)
    moments, paths = simulate(
        "audit", int(max(priced, min(_CAUTION * pilot.variance[:3].max() / aim**2, most)))
    )
    paying = moments.mean[3]
    floor = unseen(problem, paths, paths * paying) + rounding(problem, moments.mean[0], paying)
    errors = np.hypot(moments.cautious_error, floor)
    value, least, most_lost = (Estimate(float(moments.mean[k]), float(errors[k])) for k in range(3))
    return value, least, most_lost


def _sample(
    problem: Problem,
    block: int,
    replicates: int,
    record: Record,
    purpose: str,
    share: int,
    points: int,
    rule: UserRule,
) -> np.ndarray:
    asked, side = functools.partial(decisions, problem, rule), (*problem.timeline.choosers, HOLDER)[0]
    policy, dual = (LOWER, UPPER)[::side]
    samples = replicate_samples(problem, block, replicates, record, purpose, share, points, asked)
    return merge(
        [
            block_moments([s[RULE], side * (s[policy] - s[RULE]), side * (s[dual] - s[RULE]), s[PAYING]])
            for s in samples
        ]
    )
