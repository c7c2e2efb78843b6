"""Training paths: each chunk writes its increments to the store, and backward passes read them by date."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from jddist.methods import heavy_tails
from jddist.methods.blocks import NANOSECOND
from jddist.methods.offers import State
from jddist.methods.problem import Problem
from jddist.numerics.sampling import stream
from jddist.processes.jump_cells import Cells, Partition
from jddist.processes.outcomes import Step
from jddist.processes.shocks import Jumps, Shocks
from jddist.runtime.pool import Pool, Task
from jddist.runtime.slabs import ArrayKind, Slabs

WIDE_EVERY = 8
"""In dispersed paths, every eighth is wide."""
_STRETCH = 1.7  # of a wide path's diffusion, which takes it about as far as the outermost inner points
_MORE_JUMPS, _LEAST_JUMPS = 4, 1.5  # It has twice the jumps, up to this many more, and at least this many.
_HEAD_START = 1 / 6  # It begins with this share of the option's life in one step,
_FIRST_JUMPS = 0.4  # which has up to this many jumps.
_CHUNK_PRICES = 2**19  # so that a date's arrays are a few megabytes
_FILE_EFFORT = 1.5e-3  # the counted seconds of writing and reading a chunk's date, beyond its bytes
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

    def _variables(self, problem: Problem) -> dict[str, ArrayKind]:
        variables = {
            "prices": ArrayKind("asset", problem.assets, "float64"),
            "variances": ArrayKind("asset", len(problem.process.variances), "float64"),
            "numbers": ArrayKind("variable", len(problem.timeline.numbers), "float64"),
            "wiener": ArrayKind("driver", problem.process.hedged, "float32"),
            "jumps": ArrayKind("cell", len(Cells(problem.process, self.cells)), "uint8"),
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
        each = problem.step_cost + self._bytes_a_date(problem)
        return problem.dates * (self.paths * each * NANOSECOND + self.chunks * _FILE_EFFORT)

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
            return problem.process.start(self.slabs.size)
        if name not in self.slabs.variables:
            return np.zeros((0, self.slabs.size), np.uint8)
        values = self.slabs.read(name, chunk, date - 1)
        if values is None:
            index, row = divmod(date - 1, self.slabs.depth)
            (values,) = [
                slab[name][row].copy() for k, slab in enumerate(self._write(problem, chunk)) if k == index
            ]
        return values

    def states(self, problem: Problem, chunk: int, date: int) -> np.ndarray:
        """The market's states (rows, paths) on one date."""
        x = self.read(problem, "prices", chunk, date)
        if date and "variances" in self.slabs.variables:
            return np.vstack([x, self.read(problem, "variances", chunk, date)])
        return x

    def numbers(self, problem: Problem, chunk: int, date: int) -> np.ndarray:
        """The contract's numbers (variables, paths) after a date."""
        if date and problem.timeline.numbers:
            return self.read(problem, "numbers", chunk, date)
        return problem.timeline.today(self.slabs.size).numbers

    def simulate(self, problem: Problem, chunk: int) -> int:
        """Write a chunk, and return the number of its slabs."""
        return sum(1 for _ in self._write(problem, chunk))

    def _write(self, problem: Problem, chunk: int) -> Iterator[dict[str, np.ndarray]]:
        training, depth = self.training, self.slabs.depth
        rng, cells = stream(problem.seed, training.name, chunk), Cells(problem.process, training.cells)
        x, state = problem.process.start(training.size), problem.timeline.today(training.size)
        if spots := problem.comparison.spots:
            x[: problem.assets] = np.array(spots)[np.arange(training.size) // WIDE_EVERY % len(spots)].T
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
                x, slab["prices"][row], slab["wiener"][row] = step.x, step.x[: problem.assets], step.wiener
                if "variances" in slab:
                    slab["variances"][row] = x[problem.assets :]
                if "numbers" in slab:
                    state = _going_on(problem, step, date + 1, state)
                    slab["numbers"][row] = state.numbers
                if len(cells):
                    slab["jumps"][row] = cells.count(step.jumps, training.size)
            self.slabs.write(chunk, first, slab)
            yield slab


def _going_on(problem: Problem, step: Step, date: int, state: State) -> State:
    """A path that ends keeps the state in which it lived, which is where a fit is needed."""
    after, alive = problem.moved_on(step.x, step.extremes, date, state)
    alive = alive & np.isfinite(after.numbers).all(0)
    return State(*(np.where(alive, *fields) for fields in zip(after, state, strict=True)))


def _dispersed_step(problem: Problem, rng: np.random.Generator, x: np.ndarray, date: int) -> Step:
    """Only numbers need the extremes, as a state's targets are found for every state of the flags."""
    process, period, paths = problem.process, problem.periods[date], x.shape[1]
    period = period if problem.timeline.numbers else period.unmonitored()
    plain, wide = process.shocks(rng, paths, period), _wide_shocks(problem, rng, paths // WIDE_EVERY, date)
    plain.wiener[:, ::WIDE_EVERY] = wide.wiener
    jumps = [
        Jumps.joined([kept.picked(kept.path % WIDE_EVERY > 0), more._replace(path=more.path * WIDE_EVERY)])
        for kept, more in zip(plain.jumps, wide.jumps, strict=True)
    ]
    step = process.advance(rng, x, period, Shocks(plain.wiener, jumps))
    if numeraire := problem.once(heavy_tails.numeraire):
        tilted = np.array_split(np.arange(1, paths, 2), min(numeraire.count, paths // 2))
        for term, which in enumerate(tilted):
            other = numeraire.step(term, rng, x[:, which], period)
            step.x[:, which] = other.x
            step.extremes.put(which, other.extremes)
    return step


def _wide_shocks(problem: Problem, rng: np.random.Generator, paths: int, date: int) -> Shocks:
    period, maturity = problem.periods[date], problem.times[-1]
    expected = maturity * sum(source.rates.sum() for source in problem.process.sources if source.counted)
    boost = max(1, min(2, 1 + _MORE_JUMPS / expected), _LEAST_JUMPS / expected) if expected else 1
    stretch = _STRETCH
    if date == 0:
        life = max(1, _HEAD_START * maturity / period.years)
        first = max(boost * expected * period.years / maturity, 1e-300)
        stretch, boost = stretch * math.sqrt(life), boost * max(1, min(life, _FIRST_JUMPS / first))
    return problem.process.shocks(rng, paths, period, stretch, boost)
