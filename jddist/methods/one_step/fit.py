"""The value functions, fitted backward. A state's target is the mean next value over its inner points.

Each date waits for the next, so a large fit would keep one worker busy and the others idle. It therefore has
two passes, one date apart. The first makes *drafts*, each from the draft of the next date. The second
finishes them, on the targets of finished functions.
"""

from __future__ import annotations

import functools
import math
from collections import defaultdict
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
from jddist.numerics.simd import LANES
from jddist.numerics.value_function import Kink, ValueFunction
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
_DRAFTED_ROUND = 0.015  # Counted seconds of a round. A smaller fit has too few rounds to part them in two.
_DRAFTS_FEWER_POINTS = 2  # Their noise is gone once the draft is finished.
_FRESH_DRAFT = 0.3  # of the usual rounds from a fresh guess, during which the second pass has no work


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

    def rounds_after(self, dates: float) -> int:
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

    def _round_effort(self, problem: Problem) -> float:
        valuer, outputs = problem.once(resolve_valuer, True), problem.timeline.outputs
        pooling = valuer.pooling_for(self.units).size
        size = (self.units + 1) * (valuer.features_for(self.units) + 2) + pooling + outputs - 1
        # Nanoseconds for one state: its row of the Jacobian, that row's products, and its pooled features.
        state = 60 + 2.5 * size + 0.011 * size**2 + 0.2 * problem.assets * (4 + pooling)
        return (self.training(problem).paths * state + 0.01 * size**3) * NANOSECOND + _ROUND_EFFORT

    def drafts(self, problem: Problem) -> bool:
        """Whether they pay. Chunks and targets are spread as it is, and many dates take few rounds each."""
        few = 2 < problem.dates <= _MANY_DATES and self.training(problem).chunks == 1
        one_round, aiming = self._round_effort(problem), self.paths * self._target_effort(problem)
        return bool(few and one_round >= _DRAFTED_ROUND and aiming < self.rounds * one_round)

    def paired_rounds(self, dates: int) -> int:
        """Of a draft, and of the finish that runs beside it."""
        share = _FRESH_DRAFT if dates == 0 else 0.5
        return max(2, round(share * self.rounds_after(max(dates - 0.7, 0))))

    def effort(self, problem: Problem) -> float:
        if problem.dates == 1:
            return 0.0
        problem = with_fewer_steps(problem)
        training, (rounds, functions) = self.training(problem), problem.once(_rounds, self)
        one_date = training.paths * self._target_effort(problem) + _DATE_EFFORT
        one_date *= 1 + self.drafts(problem) / _DRAFTS_FEWER_POINTS
        return training.effort(problem) + rounds * self._round_effort(problem) + functions * one_date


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
    wide = size.drafts(coarse) or training.chunks * size.parts(coarse) > 1
    record = pool.stage(f"{training.name}.fit", size.effort(problem), _fit, coarse, size, wide=wide)
    return record | {"resolution": list(problem.resolution)}


def _fit(pool: Pool, problem: Problem, size: FitSize) -> Record:
    functions = _backward(pool, problem, size) if problem.dates > 1 else []
    record = to_record(problem, functions)
    if problem.contract.acts_today and problem.contract.rights > 1:
        start = problem.process.start(1)
        kept, used, *_ = FittedPolicy(problem, record).continuations_today(
            start[:, 0], problem.timeline.today(1)
        )
        pay = problem.pays_today(start)[0]
        record["used_today"] = int(pay > 0 and pay + used >= kept)
    return record


class _Step(NamedTuple):
    """One function's fit.

    Attributes
    ----------
    ahead : list
        The next date's functions, which give its targets on this many `points`.
    start : Descent or None
        Where it begins: a draft of its `own` date, or else the next date's function.
    """

    date: int
    flags: int
    points: int
    ahead: list[ValueFunction | None]
    start: Descent | None
    own: bool
    rounds: Rounds


_Fitted = list[Descent | None]
"""One date's, for each state of the flags."""


def _backward(pool: Pool, problem: Problem, size: FitSize) -> list[list[ValueFunction | None]]:
    """The functions of each date but the last."""
    paths, drafts, last = size.training(problem).simulate(pool, problem), size.drafts(problem), problem.dates
    first: dict[int, _Fitted] = defaultdict(lambda: [None] * problem.timeline.flag_states)
    finished = first.copy() if drafts else first
    for date in range(last - 1, -drafts, -1):
        steps = _first_steps(problem, size, date, first[date + 1], drafts)
        if drafts:
            steps += _finishing_steps(problem, size, date + 1, first[date + 1], finished[date + 2])
        compute = functools.partial(_taken, pool, problem, paths, size, steps)
        for step, fields in zip(
            steps, pool.remember(f"{paths.training.name}.fit.{date}", compute), strict=True
        ):
            fitted = Descent(ValueFunction(*fields[:4]), *fields[4:])
            (finished if step.own else first)[step.date][step.flags] = fitted
    return [_functions(finished[date]) for date in range(1, last)]


def _functions(fitted: _Fitted) -> list[ValueFunction | None]:
    return [each.function if each else None for each in fitted]


def _first_steps(problem: Problem, size: FitSize, date: int, later: _Fitted, drafts: bool) -> list[_Step]:
    steps, points = [], max(size.points // _DRAFTS_FEWER_POINTS, LANES) if drafts else size.points
    for flags, start in enumerate(later):
        if (settled := problem.once(_settled).get((date, flags))) is not None:
            start, usual = start if settled else None, (size.paired_rounds if drafts else size.rounds_after)
            rounds = Rounds(usual(settled), size.rounds_after(0), _UPSET * start.loss if start else np.inf)
            steps.append(_Step(date, flags, points, _functions(later), start, False, rounds))
    return steps


def _finishing_steps(
    problem: Problem, size: FitSize, date: int, drafts: _Fitted, later: _Fitted
) -> list[_Step]:
    return [
        _Step(
            date,
            flags,
            size.points,
            _functions(later),
            draft,
            True,
            Rounds(size.paired_rounds(problem.once(_settled)[date, flags] + 1)),
        )
        for flags, draft in enumerate(drafts)
        if draft
    ]


def _taken(pool: Pool, problem: Problem, paths: Paths, size: FitSize, steps: list[_Step]) -> list[list[Any]]:
    """For each step: its function's fields, loss and damping."""

    def samples(step: _Step, chunk: int) -> Task:
        parts, given = size._replace(points=step.points).parts(problem), (step.date, step.flags, step.ahead)
        shares = (
            Task(targets.find, problem, paths, step.points, *given, chunk, k, parts) for k in range(parts)
        )
        return Task(targets.samples, problem, step.date, step.flags, *shares)

    if paths.training.chunks == 1:
        inline = InlinePool(pool.folder)
        return [
            *pool.map(Task(_minimise, inline, problem, size.units, step, samples(step, 0)) for step in steps)
        ]
    chunks = range(paths.training.chunks)
    return [
        _minimise(pool, problem, size.units, step, *(pool.hold(samples(step, chunk)) for chunk in chunks))
        for step in steps
    ]


def _minimise(pool: Pool, problem: Problem, units: int, step: _Step, *chunks: Any) -> list[Any]:
    function, frame = pool.run(Task(_start, problem, chunks[0], step, units))

    def equations(trial: ValueFunction, whole: bool) -> np.ndarray:
        return pool.total([Task(_equations, samples, trial, frame.whiten, whole) for samples in chunks])

    damping = step.start.damping if step.start else _FIRST_DAMPING
    fitted = levenberg.minimise(equations, function, frame, step.rounds, damping)
    return [*fitted.function, fitted.loss, min(fitted.damping, _FIRST_DAMPING)]


def _start(problem: Problem, samples: list[Sample], step: _Step, units: int) -> tuple[ValueFunction, Frame]:
    valuer, sample, start = problem.once(resolve_valuer, True), samples[0], step.start and step.start.function
    if step.own:
        return first_guess(sample._replace(carried=None), start, units, valuer.pooling_for(units), Kink())
    kink = valuer.kink(problem.remaining(step.date), problem.remaining(step.date + 1))
    levels = kink.features + valuer.features_for(units) - valuer.features
    return first_guess(sample, start, units, valuer.pooling_for(units), kink._replace(features=levels))


def _equations(samples: list[Sample], function: ValueFunction, whiten: np.ndarray, whole: bool) -> np.ndarray:
    return np.sum([levenberg.normal_equations(sample, function, whiten, whole) for sample in samples], axis=0)
