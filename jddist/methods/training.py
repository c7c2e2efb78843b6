"""Training paths: each chunk writes its increments to the store, and backward passes read them by date."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jddist.methods.common import NANOSECOND
from jddist.numerics.cells import Cells, Partition
from jddist.numerics.dynamics import Jumps, Step
from jddist.numerics.problem import Problem
from jddist.numerics.sampling import stream
from jddist.runtime.pool import Pool, Task
from jddist.runtime.slabs import Slabs, Variable

WIDE_EVERY = 8
"""In dispersed paths, every eighth is wide."""
_CHUNK_PRICES = 2**19
_ONE_CELL = Partition()


@dataclass(frozen=True)
class Training:
    """A set of paths in equal chunks, independent of every set with another `name`.

    Attributes
    ----------
    cells : Partition
        The cells in which jumps are counted.
    dispersed : bool
        Whether some paths are wide: more volatile, with more jumps, and spread out from the start. A fit
        needs them to cover the rare states that inner points reach.
    """

    name: str
    chunks: int
    size: int
    cells: Partition = _ONE_CELL
    dispersed: bool = False

    @classmethod
    def of(
        cls,
        problem: Problem,
        name: str,
        paths: int,
        most: int,
        *,
        multiple: int = 1,
        cells: Partition = _ONE_CELL,
        dispersed: bool = False,
    ) -> Training:
        """At least `paths` paths, in chunks of about `most` or less, each a multiple of `multiple`."""
        chunks = -(-paths // min(most, max(2048, _CHUNK_PRICES // problem.assets)))
        return cls(name, chunks, multiple * -(-paths // (chunks * multiple)), cells, dispersed)

    @property
    def paths(self) -> int:
        return self.chunks * self.size

    def _variables(self, problem: Problem) -> dict[str, Variable]:
        variables = {
            "prices": Variable("asset", problem.assets, "float64"),
            "wiener": Variable("driver", problem.dynamics.drivers, "float32"),
            "jumps": Variable("cell", len(Cells(problem.dynamics, self.cells)), "uint8"),
        }
        return {name: variable for name, variable in variables.items() if variable.rows}

    def _bytes_a_date(self, problem: Problem) -> int:
        return sum(v.rows * np.dtype(v.dtype).itemsize for v in self._variables(problem).values())

    def disk(self, problem: Problem) -> float:
        return self.paths * problem.dates * self._bytes_a_date(problem)

    def memory(self, problem: Problem) -> float:
        """Bytes for a chunk: its slab and zarr's copies of it, a step's arrays, and a regression's."""
        one_date = self.size * self._bytes_a_date(problem)
        return 3 * min(one_date * problem.dates, max(one_date, 24e6)) + 6 * one_date + 300 * self.size

    def effort(self, problem: Problem) -> float:
        each = problem.dynamics.cost + self._bytes_a_date(problem)
        return problem.dates * (self.paths * each * NANOSECOND + self.chunks * 1.5e-3)

    def simulate(self, pool: Pool, problem: Problem) -> Paths:
        slabs = Slabs(pool.folder, self.name, self._variables(problem), problem.dates, self.chunks, self.size)
        paths = Paths(self, slabs)
        slabs.describe({"times": problem.times[1:].tolist(), "wide_every": WIDE_EVERY * self.dispersed})
        pool.blocks(f"simulate.{self.name}", self.chunks, lambda chunk: Task(paths.simulate, problem, chunk))
        return paths


@dataclass(frozen=True)
class Paths:
    """Training paths in the store. A date's increments are those of the period that leads to it."""

    training: Training
    slabs: Slabs

    def read(self, problem: Problem, name: str, chunk: int, date: int) -> np.ndarray:
        """One variable (rows, paths) on one date. A damaged chunk is simulated again from its seed."""
        if date == 0:
            return problem.dynamics.start(self.slabs.size)
        if name not in self.slabs.variables:
            return np.zeros((0, self.slabs.size), np.uint8)
        values = self.slabs.read(name, chunk, date - 1)
        if values is None:
            index, row = divmod(date - 1, self.slabs.depth)
            (values,) = [
                slab[name][row].copy() for k, slab in enumerate(self._write(problem, chunk)) if k == index
            ]
        return values

    def simulate(self, problem: Problem, chunk: int) -> int:
        """Write a chunk, and return the number of its slabs."""
        return sum(1 for _ in self._write(problem, chunk))

    def _write(self, problem: Problem, chunk: int) -> Iterator[dict[str, np.ndarray]]:
        training, depth = self.training, self.slabs.depth
        rng, cells = stream(problem.seed, training.name, chunk), Cells(problem.dynamics, training.cells)
        x = problem.dynamics.start(training.size)
        for first in range(0, problem.dates, depth):
            dates = range(first, min(first + depth, problem.dates))
            slab = {
                k: np.empty((len(dates), v.rows, training.size), v.dtype)
                for k, v in self.slabs.variables.items()
            }
            for row, date in enumerate(dates):
                step = (
                    _dispersed_step(problem, rng, x, date)
                    if training.dispersed
                    else problem.step(rng, x, date)
                )
                x, slab["prices"][row], slab["wiener"][row] = step.prices, step.prices, step.wiener
                if len(cells):
                    slab["jumps"][row] = cells.count(step.jumps, training.size)
            self.slabs.write(chunk, first, slab)
            yield slab


def _dispersed_step(problem: Problem, rng: np.random.Generator, x: np.ndarray, date: int) -> Step:
    step, dt, maturity = problem.step(rng, x, date), problem.periods[date], problem.times[-1]
    expected = maturity * sum(source.rates.sum() for source in problem.dynamics.sources if source.counted)
    boost = max(1, min(2, 1 + 4 / expected), 1.5 / expected) if expected else 1
    stretch = 1.7
    if date == 0:  # The head start: a sixth of the option's life, in one step.
        life = max(1, maturity / (6 * dt))
        stretch, boost = (
            stretch * math.sqrt(life),
            boost * max(1, min(life, 0.4 / max(boost * expected * dt / maturity, 1e-300))),
        )
    wide = problem.dynamics.step(rng, x[:, ::WIDE_EVERY], float(problem.times[date]), dt, stretch, boost)
    step.prices[:, ::WIDE_EVERY], step.wiener[:, ::WIDE_EVERY] = wide.prices, wide.wiener
    return step._replace(jumps=[_replaced(*pair) for pair in zip(step.jumps, wide.jumps, strict=True)])


def _replaced(plain: Jumps, wide: Jumps) -> Jumps:
    kept = plain.path % WIDE_EVERY > 0
    wide = wide._replace(path=wide.path * WIDE_EVERY)
    return Jumps(
        *(np.concatenate([a[..., kept], b], axis=-1) for a, b in zip(plain[:3], wide[:3], strict=True))
    )
