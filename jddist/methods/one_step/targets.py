"""What a value function is fitted to: training states, the mean of the next value from each, and weights."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jddist.methods import heavy_tails
from jddist.methods.offers import CONTINUATION, State
from jddist.methods.one_step.fused import resolve_valuer
from jddist.methods.one_step.valuers import FittedDate, Origin
from jddist.methods.problem import Problem
from jddist.methods.training import WIDE_EVERY, Paths
from jddist.numerics.first_guess import Sample
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.numerics.value_function import ValueFunction
from jddist.processes.outcomes import Extremes

SHARE = 8
"""Training states that use one set of inner points."""

_PIECE = 4096  # states whose Jacobian is formed at a time, to stay in the cache
_WIDE_WEIGHT = 0.15  # Wide paths should pin the function where few go, and not cost accuracy where most do.
_ACTED_WEIGHT = 0.25  # Where acting is clearly better, the function need only stay on the right side of it.
_UNUSED_WEIGHT = 0.03  # Past a barrier or a trigger it is never read, but is the next fit's first guess.
_LARGE = 2.0  # Past this many times a large wide target, errors count relative to the target.


class Targets(NamedTuple):
    """Arrays (rows, paths): the market's states, the numbers before the date and after it, and the means."""

    x: np.ndarray
    before: np.ndarray
    numbers: np.ndarray
    means: np.ndarray


def find(
    problem: Problem,
    paths: Paths,
    points: int,
    date: int,
    flags: int,
    later: list[ValueFunction | None],
    chunk: int,
    part: int,
    parts: int,
) -> Targets:
    """One of the `parts` of a chunk's states on a date, with their targets for each output."""
    x, run = paths.states(problem, chunk, date), GROUP * SHARE
    here = slice(*(run * (k * (x.shape[1] // run) // parts) for k in (part, part + 1)))
    rng = stream(problem.seed, f"{paths.training.name}.points", chunk, date, part, flags)
    valuer, ahead = problem.once(resolve_valuer, True), FittedDate.of(problem, date + 1, later)
    if ahead.period.monitor and not problem.timeline.observes(date + 1, flags):  # That would cost steps.
        ahead.period = ahead.period.unmonitored()
    x, before, numbers = x[:, here], *(paths.numbers(problem, chunk, k)[:, here] for k in (date - 1, date))
    state = State(np.full(x.shape[1], flags), np.zeros(x.shape[1], int), numbers)
    guess = valuer.guess(x, ahead, state, problem.timeline.outputs)
    (means,) = valuer.means(rng, [Origin(x, state, guess)], [ahead], points, SHARE)
    return Targets(x, before, numbers, means * (problem.discounts[date + 1] / problem.discounts[date]))


def samples(problem: Problem, date: int, flags: int, *parts: Targets) -> list[Sample]:
    x, before, numbers, target = (np.concatenate(fields, axis=1) for fields in zip(*parts, strict=True))
    finite = np.isfinite(target).all(0)  # If it matters, a path that counts will meet it.
    valuer, target = problem.once(resolve_valuer, True), np.where(finite, target, 0)
    weight = (
        _use(problem, date, flags, x, before, target)
        * _typicality(problem, x, target[0])
        * (finite + 1e-6 * ~finite)
    )
    target, payoff, weight = (
        np.clip(c, -1e12, 1e12).astype(np.float32) for c in (target, problem.payoff(x), weight)
    )
    carried = None
    if problem.timeline.numbers and date + 1 < problem.dates:
        state = State(np.full(x.shape[1], flags), np.zeros(x.shape[1], int), numbers)
        still, _ = problem.moved_on(x, Extremes(), date + 1, state)
        carried = valuer.further_features(x, still.numbers, date + 1)
    return [
        Sample(
            valuer.inputs(x[:, here], numbers[:, here], date),
            target[:, here],
            payoff[here],
            weight[here],
            None if carried is None else carried[:, here],
        )
        for here in (slice(first, first + _PIECE) for first in range(0, x.shape[1], _PIECE))
    ]


def _use(
    problem: Problem, date: int, flags: int, x: np.ndarray, before: np.ndarray, target: np.ndarray
) -> np.ndarray:
    """How much the value function is relied on at each state (paths,)."""
    logic, paths, use = problem.logic(date), x.shape[1], np.ones(x.shape[1])
    extremes, reached = Extremes.at_end(x[: problem.assets], problem.periods[date - 1]), np.zeros(paths, bool)
    for came_with in sorted(problem.timeline.reached[date - 1] | {flags}, key=lambda other: other == flags):
        state, known = State(np.full(paths, came_with), np.zeros(paths, int), before), dict[object, object]()
        read = problem.reader(x, extremes, date, state, 1, {(CONTINUATION,): target})
        if everywhere := not (problem.timeline.flags or problem.timeline.ends_early):
            break
        after, alive = logic.moved_on(read, known, state)
        reached |= alive & (after.flags == flags)
    for option in logic.offer(read, known, (1, paths)).options if problem.contract.rights == 1 else ():
        margin = np.fmax(option.side * option.margin[0], 0) * option.allowed
        if margin.any():
            acted = np.maximum(_ACTED_WEIGHT, 1 / (1 + (margin / np.median(margin[margin > 0])) ** 2))
            use = np.fmin(use, acted)
    return use if everywhere else np.where(reached, use, _UNUSED_WEIGHT)


def _typicality(problem: Problem, x: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Less weight for wide paths, and for outliers. Tilted paths are outliers by design."""
    weight = np.ones(len(target))
    weight[::WIDE_EVERY] = _WIDE_WEIGHT
    # A spread is no easier to fit for being worthless.
    target = np.maximum(np.abs(target), problem.payoff.offset(x))
    large = (
        0 if problem.once(heavy_tails.numeraire) else np.quantile(target[::WIDE_EVERY], 0.9, method="higher")
    )
    return weight / np.maximum(1, target / max(_LARGE * large, 0.5 * problem.contract.rights))
