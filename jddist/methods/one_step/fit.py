"""The surfaces, fitted backward. A state's target is the mean of the next value over its inner points."""

from __future__ import annotations

import functools
from typing import Any, NamedTuple

import numpy as np

from jddist.methods.common import NANOSECOND, Record
from jddist.methods.policies import exercise_date
from jddist.methods.training import WIDE_EVERY, Paths, Training
from jddist.numerics import levenberg
from jddist.numerics.levenberg import Sample, Start
from jddist.numerics.problem import Problem
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.surface import Surface
from jddist.runtime.pool import InlinePool, Pool, Task

_SHARE = 8  # training states that use one set of inner points
_PIECE = 4096  # states whose Jacobian is formed at a time
_WIDE_WEIGHT = 0.15
_PART_EFFORT = 0.05  # Each date waits for its targets, so their tasks are shorter than others.


class FitSize(NamedTuple):
    """Training paths, their inner points, ridge units, and rounds of fitting on each date."""

    paths: int
    points: int
    units: int
    rounds: int

    def training(self, problem: Problem) -> Training:
        name = "one-step." + "-".join(map(str, self))
        return Training.of(problem, name, self.paths, 2**15, multiple=GROUP * _SHARE, dispersed=True)

    def rounds_on(self, problem: Problem, date: int) -> int:
        """Many to begin with, and few where a date is much like the next."""
        behind = problem.dates - date
        return max(2, round(self.rounds * min(4.0, (0.5 + 3.5 / behind**1.5) * min(1, 20 / behind) ** 0.5)))

    def _target_effort(self, problem: Problem) -> float:
        return self.points * problem.valuer.point_cost(self.units, _SHARE) * NANOSECOND

    def parts(self, problem: Problem) -> int:
        """The tasks that find one chunk's targets on one date."""
        paths = self.training(problem).size
        return int(np.clip(paths * self._target_effort(problem) / _PART_EFFORT, 1, paths // (GROUP * _SHARE)))

    def effort(self, problem: Problem) -> float:
        if problem.dates == 1:
            return 0.0
        valuer, training = problem.valuer, self.training(problem)
        parameters = (self.units + 1) * (valuer.features + 2) + valuer.pooling.size
        state = (
            60 + 2.5 * parameters + 0.013 * parameters**2 + 0.2 * problem.assets * (4 + valuer.pooling.size)
        )
        one_round = training.paths * state + 2e5 + 0.01 * parameters**3
        rounds = sum(self.rounds_on(problem, date) for date in range(1, problem.dates))
        targets = problem.dates * (training.paths * self._target_effort(problem) + 1.5e-3)
        return training.effort(problem) + rounds * one_round * NANOSECOND + targets


def fit(pool: Pool, problem: Problem, size: FitSize) -> Record:
    training = size.training(problem)
    wide = training.chunks * size.parts(problem) > 1
    return pool.stage(f"{training.name}.fit", size.effort(problem), _fit, problem, size, wide=wide)


def _fit(pool: Pool, problem: Problem, size: FitSize) -> Record:
    surfaces: list[Surface] = []
    if problem.dates > 1:
        paths, damping = size.training(problem).simulate(pool, problem), 0.1
        for date in range(problem.dates - 1, 0, -1):
            later = surfaces[-1] if surfaces else None
            compute = functools.partial(_fit_date, pool, problem, paths, size, date, later, damping)
            *fields, damping = pool.remember(f"{paths.training.name}.fit.{date}", compute)
            surfaces.append(Surface(*fields))
    stacked = {field: np.array([getattr(s, field) for s in reversed(surfaces)]) for field in Surface._fields}
    return {"kind": "surface", **stacked}


def _fit_date(
    pool: Pool,
    problem: Problem,
    paths: Paths,
    size: FitSize,
    date: int,
    later: Surface | None,
    damping: float,
) -> list[Any]:
    def samples(chunk: int) -> Task:
        parts = (
            Task(_targets, problem, paths, size, date, later, chunk, k) for k in range(size.parts(problem))
        )
        return Task(_samples, problem, date, *parts)

    step = (problem, size, date, later, damping)
    if paths.training.chunks == 1:  # A round is then shorter than a trip to the scheduler.
        return pool.run(Task(_minimise, InlinePool(pool.folder), *step, samples(0)))
    return _minimise(pool, *step, *(pool.hold(samples(chunk)) for chunk in range(paths.training.chunks)))


def _minimise(
    pool: Pool,
    problem: Problem,
    size: FitSize,
    date: int,
    later: Surface | None,
    damping: float,
    *chunks: Any,
) -> list[Any]:
    """The fields of the date's surface, and the damping for the next."""
    surface, whiten = pool.run(Task(_start, problem, chunks[0], date, later, size.units))

    def equations(trial: Surface) -> np.ndarray:
        return pool.total([Task(_equations, samples, trial, whiten) for samples in chunks])

    surface, damping = levenberg.minimise(equations, surface, whiten, size.rounds_on(problem, date), damping)
    return [*surface, min(damping, 0.1)]


def _targets(
    problem: Problem, paths: Paths, size: FitSize, date: int, later: Surface | None, chunk: int, part: int
) -> np.ndarray:
    """Some of a chunk's prices on a date, with their targets as a last row."""
    x, unit = paths.read(problem, "prices", chunk, date), GROUP * _SHARE
    first, last = (unit * (k * (x.shape[1] // unit) // size.parts(problem)) for k in (part, part + 1))
    rng = stream(problem.seed, f"{paths.training.name}.points", chunk, date, part)
    x, ahead = x[:, first:last], exercise_date(problem, date + 1, later)
    means = problem.valuer.means(rng, np.split(x, _SHARE, axis=1), [ahead] * _SHARE, size.points)
    return np.vstack([x, means.ravel() * (problem.discounts[date + 1] / problem.discounts[date])])


def _samples(problem: Problem, date: int, *parts: np.ndarray) -> list[Sample]:
    rows = np.concatenate(parts, axis=1)
    x, target, remaining = rows[:-1], rows[-1], problem.remaining(date)
    payoff = problem.payoff(x)
    columns = np.clip([target, payoff, _weights(target, payoff)], -1e12, 1e12).astype(np.float32)
    pieces = (slice(first, first + _PIECE) for first in range(0, len(target), _PIECE))
    return [Sample(problem.valuer.inputs(x[:, here], remaining), *columns[:, here]) for here in pieces]


def _weights(target: np.ndarray, payoff: np.ndarray) -> np.ndarray:
    """Less for wide paths, for outliers, and deep in the exercise region, where the surface is not used."""
    weight, excess = np.ones(len(target)), np.maximum(payoff - target, 0)
    if excess.any():
        weight = np.maximum(0.25, 1 / (1 + (excess / np.median(excess[excess > 0])) ** 2))
    weight[::WIDE_EVERY] *= _WIDE_WEIGHT
    large = 2 * np.quantile(target[::WIDE_EVERY], 0.9, method="higher")
    return weight / np.maximum(1, target / max(large, 0.5))


def _start(problem: Problem, samples: list[Sample], date: int, later: Surface | None, units: int) -> Start:
    kink = problem.valuer.kink(problem.remaining(date), problem.remaining(date + 1))
    return levenberg.start(samples[0], later, units, problem.valuer.pooling, kink)


def _equations(samples: list[Sample], surface: Surface, whiten: np.ndarray) -> np.ndarray:
    return np.sum([levenberg.normal_equations(sample, surface, whiten) for sample in samples], axis=0)
