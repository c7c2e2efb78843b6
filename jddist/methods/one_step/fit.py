"""The value functions, fitted backward. A state's target is the mean next value over its inner points."""

from __future__ import annotations

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from jddist.methods.blocks import NANOSECOND
from jddist.methods.estimates import Record
from jddist.methods.one_step import targets
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.policy import FittedPolicy, to_record
from jddist.methods.problem import Problem, Resolution
from jddist.methods.training import Paths, Training
from jddist.numerics import levenberg
from jddist.numerics.first_guess import Frame, Sample, first_guess
from jddist.numerics.levenberg import Descent, Rounds
from jddist.numerics.quadrature import GROUP
from jddist.numerics.value_function import ValueFunction
from jddist.runtime.pool import InlinePool, Pool, Task

_CHUNK_PATHS = 2**15  # A round on fewer is shorter than a trip to the scheduler.
_PART_EFFORT = 0.05  # Each date waits for its targets, so their tasks are shorter than others.
_DATE_EFFORT = 1.5e-3  # the counted seconds of Python on each date,
_ROUND_EFFORT = 2e-4  # and in each round
_FEWER_STEPS = 4  # A fit's error is then about the tolerance, which does not widen an interval.
_FIRST_DAMPING = 0.1
_FRESH_GROWTH = 2.5  # A value function whose kink is this much narrower is a worse first guess than none.
_FIRST_ROUNDS, _LATER_ROUNDS = 4.0, 0.5  # times the usual: from a fresh guess, and once the fit has settled
# Beyond this many from a fresh guess, neighbours are so alike that rounds can be fewer still.
_MANY_DATES = 20
# A loss this many times the later date's shows that the shape has changed, and earns more rounds.
_UPSET = 3.0


class FitSize(NamedTuple):
    """Training paths, their inner points, ridge units, and rounds of fitting on each date."""

    paths: int
    points: int
    units: int
    rounds: int

    def training(self, problem: Problem) -> Training:
        """Its name has all that sets its figures, the largest fit last in order."""
        refined = problem.contract.anytime or not problem.is_exact or problem.resolution.auxiliary
        name = "one-step." + "-".join(map(str, (*(problem.resolution if refined else ()), *self)))
        most = _CHUNK_PATHS // math.ceil(problem.timeline.outputs / 16)
        return Training.of(problem, name, self.paths, most, multiple=GROUP * targets.SHARE, dispersed=True)

    def rounds_after(self, dates: int) -> int:
        """The usual number, this many dates after a fresh guess: many at first, and then few."""
        settling = _LATER_ROUNDS + (_FIRST_ROUNDS - _LATER_ROUNDS) / (dates + 1) ** 1.5
        return max(2, round(self.rounds * settling * min(1, _MANY_DATES / (dates + 1)) ** 0.5))

    def _target_effort(self, problem: Problem) -> float:
        valuer, period = problem.once(resolve_valuer, True), problem.periods[problem.dates // 2]
        point = valuer.point_cost(self.units, problem.timeline.outputs)
        return (
            self.points
            * (point + valuer.move_cost(period) / (targets.SHARE if valuer.shares else 1))
            * NANOSECOND
        )

    def parts(self, problem: Problem) -> int:
        """The tasks that find one chunk's targets on one date."""
        paths = self.training(problem).size
        most = paths // (GROUP * targets.SHARE)
        return int(np.clip(paths * self._target_effort(problem) / _PART_EFFORT, 1, most))

    def effort(self, problem: Problem) -> float:
        if problem.dates == 1:
            return 0.0
        problem = with_fewer_steps(problem)
        valuer, training = problem.once(resolve_valuer, True), self.training(problem)
        pooling = valuer.pooling_for(self.units).size
        size = (
            (self.units + 1) * (valuer.features_for(self.units) + 2) + pooling + problem.timeline.outputs - 1
        )
        # Nanoseconds for one state: its row of the Jacobian, that row's products, and its pooled features.
        state = 60 + 2.5 * size + 0.008 * size**2 + 0.2 * problem.assets * (4 + pooling)
        one_round = (training.paths * state + 0.01 * size**3) * NANOSECOND + _ROUND_EFFORT
        rounds, functions = problem.once(_rounds, self)
        one_date = training.paths * self._target_effort(problem) + _DATE_EFFORT
        return training.effort(problem) + rounds * one_round + functions * one_date


def _settled(problem: Problem) -> dict[tuple[int, int], int]:
    """For each value function, by its date and flags, how many dates ago its fit made a fresh guess."""
    timeline = problem.timeline
    found: dict[tuple[int, int], int] = {}
    for date in range(problem.dates - 1, 0, -1):
        near = problem.remaining(date) <= _FRESH_GROWTH**2 * problem.remaining(date + 1)
        for flags in range(timeline.flag_states):
            if timeline.goes_on(date, flags):
                found[date, flags] = found.get((date + 1, flags), -1) + 1 if near else 0
    return found


def _rounds(problem: Problem, size: FitSize) -> tuple[int, int]:
    """The usual rounds of all value functions, and their number."""
    settled = problem.once(_settled).values()
    return sum(map(size.rounds_after, settled)), len(settled)


def with_fewer_steps(problem: Problem) -> Problem:
    """For paths on which no bound relies."""
    steps = max(problem.resolution.steps // _FEWER_STEPS, Resolution().steps)
    return problem.refined(problem.resolution._replace(steps=min(steps, problem.resolution.steps)))


def fit(pool: Pool, problem: Problem, size: FitSize) -> Record:
    coarse = with_fewer_steps(problem)
    training = size.training(coarse)
    wide = training.chunks * size.parts(coarse) > 1
    record = pool.stage(f"{training.name}.fit", size.effort(problem), _fit, coarse, size, wide=wide)
    return record | {"resolution": list(problem.resolution)}


def _fit(pool: Pool, problem: Problem, size: FitSize) -> Record:
    later: list[Descent | None] = [None] * problem.timeline.flag_states
    functions: list[list[ValueFunction | None]] = []
    paths = size.training(problem).simulate(pool, problem) if problem.dates > 1 else None
    for date in range(problem.dates - 1, 0, -1):
        assert paths
        compute = functools.partial(_fit_date, pool, problem, paths, size, date, later)
        found = pool.remember(f"{paths.training.name}.fit.{date}", compute)
        later = [fields and Descent(ValueFunction(*fields[:4]), *fields[4:]) for fields in found]
        functions.insert(0, [fitted.function if fitted else None for fitted in later])
    record = to_record(problem, functions)
    if problem.contract.acts_today and problem.contract.rights > 1:
        start = problem.process.start(1)
        kept, used, *_ = FittedPolicy(problem, record).continuations_today(
            start[:, 0], problem.timeline.today(1)
        )
        pay = problem.pays_today(start)[0]
        record["used_today"] = int(pay > 0 and pay + used >= kept)
    return record


def _fit_date(
    pool: Pool, problem: Problem, paths: Paths, size: FitSize, date: int, later: list[Descent | None]
) -> list[list[Any] | None]:
    """For each state of the flags: its function's fields, loss and damping, or None if it needs none."""
    ahead, parts = [fitted.function if fitted else None for fitted in later], size.parts(problem)
    found: list[list[Any] | None] = []

    def samples(flags: int, chunk: int) -> Task:
        shares = (
            Task(targets.find, problem, paths, size.points, date, flags, ahead, chunk, k, parts)
            for k in range(parts)
        )
        return Task(targets.samples, problem, date, flags, *shares)

    for flags, guess in enumerate(later):
        step = (problem, size, date, flags, guess)
        if not problem.timeline.goes_on(date, flags):
            found.append(None)
        elif paths.training.chunks == 1:
            found.append(pool.run(Task(_minimise, InlinePool(pool.folder), *step, samples(flags, 0))))
        else:
            held = [pool.hold(samples(flags, chunk)) for chunk in range(paths.training.chunks)]
            found.append(_minimise(pool, *step, *held))
    return found


def _minimise(
    pool: Pool, problem: Problem, size: FitSize, date: int, flags: int, later: Descent | None, *chunks: Any
) -> list[Any]:
    settled = problem.once(_settled)[date, flags]
    later = later if settled else None
    function, frame = pool.run(Task(_start, problem, chunks[0], date, later and later.function, size.units))

    def equations(trial: ValueFunction, whole: bool) -> np.ndarray:
        return pool.total([Task(_equations, samples, trial, frame.whiten, whole) for samples in chunks])

    rounds = Rounds(
        size.rounds_after(settled), size.rounds_after(0), _UPSET * later.loss if later else np.inf
    )
    fitted = levenberg.minimise(
        equations, function, frame, rounds, later.damping if later else _FIRST_DAMPING
    )
    return [*fitted.function, fitted.loss, min(fitted.damping, _FIRST_DAMPING)]


def _start(
    problem: Problem, samples: list[Sample], date: int, later: ValueFunction | None, units: int
) -> tuple[ValueFunction, Frame]:
    valuer = problem.once(resolve_valuer, True)
    kink = valuer.kink(problem.remaining(date), problem.remaining(date + 1))
    levels = kink.features + valuer.features_for(units) - valuer.features
    return first_guess(samples[0], later, units, valuer.pooling_for(units), kink._replace(features=levels))


def _equations(samples: list[Sample], function: ValueFunction, whiten: np.ndarray, whole: bool) -> np.ndarray:
    return np.sum([levenberg.normal_equations(sample, function, whiten, whole) for sample in samples], axis=0)
