"""The value of someone else's exercise rule, and what it gives away.

The rule's cash flow less the fitted martingale has the rule's value as its mean, with little noise. On
the same paths, its distance from the two bounds brackets the loss.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jddist.errors import InputError
from jddist.methods.common import Bounds, Estimate, Record, stream_blocks, unseen, z_score
from jddist.methods.one_step.paths import LOWER, PAYING, RULE, UPPER, RunSize, group_samples, rounding
from jddist.methods.one_step.planner import tolerance
from jddist.numerics.functions import call, rows, shaped
from jddist.numerics.moments import Moments, block_moments, merge
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.runtime.pool import Pool

UserRule = Callable[[float, np.ndarray], Any]
_PILOT_GROUPS = 128


def decisions(problem: Problem, rule: UserRule, date: int, x: np.ndarray) -> np.ndarray:
    """Where a user's rule exercises (paths,)."""
    answer = shaped(
        "The rule", call("The rule", rule, float(problem.times[date]), rows(x)), x.shape[1:], "paths,"
    )
    if ((answer != 0) & (answer != 1)).any():
        raise InputError(
            "The rule returned numbers other than 0 and 1. Return True where it exercises, else False."
        )
    return answer == 1


def audit(pool: Pool, problem: Problem, found: Bounds, rule: UserRule) -> tuple[Estimate, Estimate, Estimate]:
    """The rule's value, and a lower and an upper bound on its loss, without exercise today."""

    def simulate(purpose: str, groups: int) -> Moments:
        blocks = RunSize(groups, points).blocks(problem, units)
        return stream_blocks(pool, purpose, blocks, _sample, problem, found.policy, purpose, points, rule)

    points, units, priced = found.sizes["points"], found.sizes["units"], found.sizes["paths"] // GROUP
    pilot = simulate("audit.pilot", _PILOT_GROUPS)
    aim = max(tolerance(problem, found.lower.value), 0.02 * pilot.mean[2], 1e-12) / (2 * z_score(problem))
    most = max(2.0, 2 * found.effort) / RunSize(1, points).blocks(problem, units).effort
    moments = simulate("audit", int(max(priced, min(1.2 * pilot.variance[:3].max() / aim**2, most))))
    paths, paying = GROUP * moments.samples[0], moments.mean[3]
    errors = np.hypot(
        moments.cautious_error,
        unseen(problem, paths, paths * paying) + rounding(problem, moments.mean[0], paying),
    )
    value, least, most_lost = (Estimate(float(moments.mean[k]), float(errors[k])) for k in range(3))
    return value, least, most_lost


def _sample(
    problem: Problem, block: int, groups: int, record: Record, purpose: str, points: int, rule: UserRule
) -> np.ndarray:
    samples = group_samples(
        problem, block, groups, record, purpose, points, lambda date, x: decisions(problem, rule, date, x)
    )
    return merge(
        [block_moments([s[RULE], s[LOWER] - s[RULE], s[UPPER] - s[RULE], s[PAYING]]) for s in samples]
    )
