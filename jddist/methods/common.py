"""What the methods share: their answer, their needs, and how paths are cut into blocks."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jddist.numerics.moments import Moments, merge
from jddist.numerics.problem import Problem
from jddist.runtime.pool import TASK_EFFORT, Pool, Task

Record = dict[str, Any]
"""Something fitted, in the form that tasks and the store take: names and arrays."""

NANOSECOND = 1e-9
BATCH = 2**17
"""The prices that are worked on at a time: enough to hide Python, few enough to stay in the cache."""
_MOST_BLOCKS = 4096


class Estimate(NamedTuple):
    value: float
    error: float


class Bounds(NamedTuple):
    """A method's answer, in the payoff's units and without exercise today, and the effort it counted."""

    lower: Estimate
    upper: Estimate | None
    policy: Record
    sizes: dict[str, Any]
    effort: float = 0.0
    converged: bool = True


class Demand(NamedTuple):
    """What a method expects to need: tasks, bytes of memory for one task, and bytes in the store."""

    tasks: int
    memory: float
    disk: float


def z_score(problem: Problem) -> float:
    """The standard errors that the interval reaches beyond each bound."""
    return float(ndtri(0.5 + problem.scenario.run.confidence / 2))


def with_today(problem: Problem, bound: Estimate) -> Estimate:
    """Let the holder exercise today. Where that is clearly better, nothing is left to chance."""
    today = problem.today
    if today is None or bound.value >= today:
        return bound
    return Estimate(today, max(0.0, bound.error - (today - bound.value) / 6))


def unseen(problem: Problem, paths: float, paying: float) -> float:
    """A floor for a standard error: what one more paying path might add, while few have paid.

    Without it, a sample in which no path ends in the money would claim to be exact.
    """
    move = math.sqrt(np.diag(problem.dynamics.spread.total).max() * problem.times[-1])
    return 0.25 * min(move, 1) * problem.payoff.size / problem.payoff.scale / paths / (1 + (paying / 10) ** 2)


def mean_of(problem: Problem, moments: Moments) -> Estimate:
    """The mean of per-path samples whose last quantity says whether the path was ever in the money."""
    paths = moments.samples[0]
    floor = unseen(problem, paths, paths * moments.mean[-1])
    return Estimate(float(moments.mean[0]), math.hypot(moments.cautious_error[0], floor))


class Blocks(NamedTuple):
    """Independent samples, cut into blocks by their counted effort and never by the cluster."""

    samples: int
    effort: float

    @property
    def number(self) -> int:
        return int(max(1, min(self.effort // TASK_EFFORT, self.samples, _MOST_BLOCKS)))

    def size(self, block: int) -> int:
        return (block + 1) * self.samples // self.number - block * self.samples // self.number


def batches(total: int, most: int) -> list[int]:
    """Cut `total` into nearly equal parts of at most `most`."""
    parts = -(-total // max(1, most))
    return [(k + 1) * total // parts - k * total // parts for k in range(parts)]


def stream_blocks(
    pool: Pool, key: str, blocks: Blocks, sample: Callable[..., np.ndarray], problem: Problem, *arguments: Any
) -> Moments:
    """Merge the moments that ``sample(problem, block, size, *arguments)`` returns for each block."""
    return Moments(*pool.stage(key, blocks.effort, _stream, key, blocks, sample, problem, *arguments))


def _stream(
    pool: Pool, key: str, blocks: Blocks, sample: Callable[..., np.ndarray], problem: Problem, *arguments: Any
) -> np.ndarray:
    def task(block: int) -> Task:
        return Task(sample, problem, block, blocks.size(block), *arguments)

    return merge(pool.blocks(key, blocks.number, task))
