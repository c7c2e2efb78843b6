"""Running the parts: a first instalment of each, and then as many more replicates as their errors ask for."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from jddist.methods.estimates import Record
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments, merge
from jddist.risks.parts import ESTIMATE, RiskPart, Sampling, block
from jddist.runtime.pool import Pool, Task

_FIRST_REPLICATES = 48  # With fewer, a standard error is itself too uncertain.
_FIRST_PATHS = 4096  # or this many over a tenth of the assets, so that rare paths are seen
_MOST_BLOCKS = 128  # of one part
_STAGES = (0.4, 1.0)  # of the replicates that seem to be missing
_BISECTIONS = 60


def stage(pool: Pool, key: str, effort: float, tasks: Sequence[Task]) -> list[Any]:
    """The tasks' values, which the store keeps."""
    calls = [(task.function, *task.arguments) for task in tasks]
    return pool.stage(key, effort, _blocks, key, calls) if tasks else []


def _blocks(pool: Pool, key: str, calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    return pool.blocks(key, len(calls), lambda number: Task(*calls[number]))


class Simulation:
    """The entries of several parts, in their order.

    Attributes
    ----------
    effort : float
        The counted seconds so far.
    """

    def __init__(
        self, pool: Pool, problem: Problem, record: Record, sampling: Sampling, parts: Sequence[RiskPart]
    ) -> None:
        self._pool, self._problem, self._record, self._sampling = pool, problem, record, sampling
        costs = [part.efforts(sampling, problem.dates) for part in parts]
        self._parts, self._costs, self.effort = parts, np.concatenate(costs), 0.0
        self._entries = np.split(np.arange(len(self._costs)), np.cumsum([len(c) for c in costs])[:-1])
        self._blocks: list[list[np.ndarray]] = [[] for _ in self._costs]
        paths = _FIRST_PATHS / max(1, problem.assets / 10)
        self._first = max(_FIRST_REPLICATES, math.ceil(paths / sampling.paths))
        self._run("risk.first", np.full(len(self._costs), self._first), self._first)

    @property
    def moments(self) -> Moments:
        """Each field has shape (2, entries)."""
        return Moments(*np.stack([merge(blocks) for blocks in self._blocks], axis=-1))

    def extend(self, aims: np.ndarray, budget: float) -> None:
        """Bring each standard error down to its aim, or within a `budget` the worst of them furthest.

        The first instalment knows the errors only roughly, so they are judged again on the way.
        """
        for number, part in enumerate(_STAGES):
            self._extend(f"risk.more.{number}", aims, part, budget)

    def _extend(self, key: str, aims: np.ndarray, part: float, budget: float) -> None:
        """Go a `part` of the way. The sum of the errors' fourth powers, over their aims', is made least."""
        done = self.moments.samples[ESTIMATE]
        wanted = done * (self.moments.cautious_error[ESTIMATE] / aims) ** 2

        def more(level: float) -> np.ndarray:
            return np.maximum(np.minimum(wanted, level * np.cbrt(wanted**2 / self._costs)) - done, 0)

        low, high = 1e-9, 1e15
        for _ in range(_BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (
                (middle, high) if more(middle) @ self._costs <= budget - self.effort else (low, middle)
            )
        replicates = part * more(low)
        size = max(self._first, self._sampling.batch // 2, math.ceil(replicates.max() / _MOST_BLOCKS))
        self._run(key, replicates, size)

    def _run(self, key: str, replicates: np.ndarray, size: int) -> None:
        """Blocks have `size` replicates. An entry takes part in as many of them as it needs."""
        tasks, filled, effort = [], [], 0.0
        for index, (part, entries) in enumerate(zip(self._parts, self._entries, strict=True)):
            counts = np.round(replicates[entries] / size)
            for number in range(int(counts.max())):
                places = np.flatnonzero(counts > number).tolist()
                given = (part.only(places), self._sampling, f"{key}.{index}", number, size)
                tasks.append(Task(block, self._problem, self._record, *given))
                filled.append(entries[places])
                effort += size * float(self._costs[entries[places]].sum())
        self.effort += effort
        for entries, found in zip(filled, stage(self._pool, key, effort, tasks), strict=True):
            for place, entry in enumerate(entries):
                self._blocks[entry].append(found[..., place])
