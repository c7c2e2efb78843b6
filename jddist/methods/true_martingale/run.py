"""Zhu, Ye and Zhou's Algorithm 2: an upper bound from a martingale that needs no nested simulation."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from jddist.methods import longstaff_schwartz
from jddist.methods.blocks import BATCH, NANOSECOND, Blocks, batches, stream_blocks
from jddist.methods.estimates import Bounds, Demand, Record, mean_of
from jddist.methods.policies import RegressionPolicy
from jddist.methods.problem import Problem
from jddist.methods.training import Paths, Training
from jddist.methods.true_martingale.hedge import Hedge, gains
from jddist.numerics.moments import block_moments, merge
from jddist.numerics.regression import solve
from jddist.numerics.sampling import stream
from jddist.processes.jump_cells import Partition
from jddist.runtime.pool import Pool, Task

_NAME = "true-martingale"
_STRETCH = 1.7  # Near the root of 3, which leaves a normal size the least variance within cells.
_JUMPS_A_FIT = 2000  # Neighbouring dates are pooled until a regression sees about this many jumps.
_PRIOR_SAMPLES = 30  # The European hedge counts for this many paths, or jumps, against a correction.
_RIDGE = 1e-3  # The hedges to the next date and to maturity are nearly alike, and would else offset.
_FAINTEST = 1e-4  # A hedge that is this much smaller than the largest gets no correction to speak of.
_SEEN_TODAY = 0.25  # Today's squared hedge counts as at least this share of that at the period's end.


def bounds(pool: Pool, problem: Problem) -> Bounds:
    base, hedge = longstaff_schwartz.bounds(pool, problem), _hedge(problem)
    training, blocks = _training(problem), _blocks(problem, hedge)
    effort = _fit_effort(problem, hedge)
    coefficients = pool.stage(f"{_NAME}.fit", effort, _fit, problem, base.policy, wide=training.chunks > 1)
    moments = stream_blocks(pool, f"{_NAME}.upper", blocks, _upper, problem, coefficients)
    sizes = {"training_paths": training.paths, "paths": blocks.samples, "cells": len(hedge.cells)}
    return base._replace(upper=mean_of(problem, moments), sizes=base.sizes | sizes)


def demand(problem: Problem) -> Demand:
    base, training, hedge = longstaff_schwartz.demand(problem), _training(problem), _hedge(problem)
    tasks = (2 * training.chunks if training.chunks > 1 else 1) + _blocks(problem, hedge).number
    memory = training.memory(problem) + 40 * _batch(problem, hedge) * _width(problem, hedge)
    effort = base.effort + _fit_effort(problem, hedge) + _blocks(problem, hedge).effort
    return Demand(base.tasks + tasks, max(base.memory, memory), base.disk + training.disk(problem), effort)


def _fit_effort(problem: Problem, hedge: Hedge) -> float:
    training = _training(problem)
    return training.effort(problem) + training.paths * problem.dates * hedge.cost * NANOSECOND


def _hedge(problem: Problem) -> Hedge:
    return Hedge(problem, problem.scenario.true_martingale.basis, _partition(problem))


def _partition(problem: Problem) -> Partition:
    return Partition(problem.scenario.true_martingale.cells, 1.0 if _is_literal(problem) else _STRETCH)


def _training(problem: Problem) -> Training:
    settings = problem.scenario.true_martingale
    most = max(1024, 2**20 // max(16, len(_hedge(problem).cells)))
    return Training.of(problem, _NAME, settings.training_paths, most, cells=_partition(problem))


def _blocks(problem: Problem, hedge: Hedge) -> Blocks:
    settings = problem.scenario.true_martingale
    steps = problem.dates * len(problem.hedgeable.substeps(problem.periods[0], settings.substeps))
    effort = settings.paths * steps * (hedge.cost + problem.step_cost) * NANOSECOND
    return Blocks(settings.paths, min(effort, settings.paths / 1000))  # Small blocks are mostly Python.


def _width(problem: Problem, hedge: Hedge) -> int:
    return problem.assets * (1 + len(hedge.cells)) + len(hedge.variances)


def _batch(problem: Problem, hedge: Hedge) -> int:
    return max(64, 2 * BATCH // _width(problem, hedge))


def _is_literal(problem: Problem) -> bool:
    settings = problem.scenario.true_martingale
    if settings.regression == "auto":
        return settings.basis < 4 or settings.terms != "both"
    return settings.regression == "paper"


def _fit(pool: Pool, problem: Problem, policy: Record) -> np.ndarray:
    """The integrands' coefficients (dates, increments, functions), held over each period's sub-steps."""
    paths, hedge, literal = _training(problem).simulate(pool, problem), _hedge(problem), _is_literal(problem)
    equations = _literal_equations if literal else _pooled_equations
    summed = pool.total(
        [Task(equations, problem, paths, chunk, policy) for chunk in range(paths.training.chunks)]
    )
    if literal:
        rescale = problem.scenario.true_martingale.basis < 4
        coefficients = np.array(
            [[solve(each, rescale=rescale, cut_off=1e-11) for each in date] for date in summed]
        )
    else:
        coefficients = _pooled_solution(problem, hedge, summed, paths.training.paths)
    terms = problem.scenario.true_martingale.terms
    coefficients[:, : hedge.drivers] *= terms != "jump"
    coefficients[:, hedge.drivers :] *= terms != "wiener"
    return coefficients


def _backward(
    problem: Problem, paths: Paths, chunk: int, record: Record
) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """From the last period to the first, in batches: its start date, states, basis, increments and H.

    H is the policy's discounted cash flow from the period's end on. What the caller subtracts from it
    in place is carried to earlier periods, on the paths that wait.
    """
    policy, hedge = RegressionPolicy(problem, record), _hedge(problem)
    x, batch = paths.read(problem, "prices", chunk, problem.dates), _batch(problem, hedge)
    cash = np.zeros(x.shape[1])
    for date in range(problem.dates - 1, -1, -1):
        payoff = problem.payoff(x)
        stopped = policy.stops(x, date + 1, payoff)
        cash[stopped] = problem.discounts[date + 1] * payoff[stopped]
        x = paths.read(problem, "prices", chunk, date)
        wiener, counts = (paths.read(problem, name, chunk, date + 1) for name in ("wiener", "jumps"))
        for first in range(0, len(cash), batch):
            here = slice(first, first + batch)
            increments = hedge.increments(wiener[:, here], counts[:, here], problem.periods[date].years)
            yield (
                date,
                x[:, here],
                hedge.basis(x[:, here], problem.periods[date], date),
                increments,
                cash[here],
            )


def _literal_equations(problem: Problem, paths: Paths, chunk: int, policy: Record) -> np.ndarray:
    """The paper's (4.2), for each period and increment: H times the increment, over its variance."""
    variances = _hedge(problem).variances[:, None]
    out: dict[int, np.ndarray] = {}
    for date, _, basis, increments, cash in _backward(problem, paths, chunk, policy):
        target = increments * cash / np.maximum(variances * problem.periods[date].years, 1e-300)
        columns = np.concatenate([basis, target[None]]).swapaxes(0, 1)
        out[date] = out.get(date, 0) + columns[:, :-1] @ columns.swapaxes(1, 2)
    return np.array([out[date] for date in range(problem.dates)])


def _pooled_equations(problem: Problem, paths: Paths, chunk: int, policy: Record) -> np.ndarray:
    """For each period, regress what the European hedge leaves of H on the gains of four hedges.

    They are the Wiener and the jump term, each for the next date and for maturity. A sixth column holds
    the gains' expected squares, which a sample with few jumps cannot show. For the first period, a seventh
    holds those from the prices at its end.
    """
    hedge, out = _hedge(problem), np.zeros((problem.dates, 4, 7))
    terms = (np.arange(len(hedge.variances)) >= hedge.drivers) == np.array([[False], [True]])

    def squares(basis: np.ndarray, date: int) -> np.ndarray:
        each = np.einsum("fip,fip->fi", basis[1:], basis[1:]) * hedge.variances
        return (each @ terms.T).ravel() * problem.periods[date].years

    for date, x, basis, increments, cash in _backward(problem, paths, chunk, policy):
        gain = (terms.astype(np.float32) @ (basis[1:] * increments)).reshape(4, -1).astype(float)
        cash -= problem.discounts[-1] * (gain[2] + gain[3])
        left = cash - problem.discounts[-1] * problem.european.values(x, [problem.remaining(date)])[0]
        out[date, :, :6] += np.column_stack([gain @ gain.T, gain @ left, squares(basis, date)])
    x, batch = paths.read(problem, "prices", chunk, 1), _batch(problem, hedge)
    later = hedge.basis(x[:, :batch], problem.periods[0], 0)
    out[0, :, 6] = squares(later, 0) * x.shape[1] / later.shape[2]
    return out


def _pooled_solution(problem: Problem, hedge: Hedge, equations: np.ndarray, paths: int) -> np.ndarray:
    """The European hedge plus the regressions' corrections, which shrink where jumps are few."""
    jumps = paths * (hedge.cells.rates.sum() if len(hedge.cells) else 1e3) * np.diff(problem.times)
    reach, dates = _JUMPS_A_FIT / (2 * jumps.mean() + 1e-300), np.arange(problem.dates)
    coefficients = np.zeros((problem.dates, len(hedge.variances), 3))
    for date in dates:
        weights = np.exp(-np.abs(dates - date) / reach)
        pooled = np.tensordot(weights, equations, 1)
        ridge = _RIDGE + _PRIOR_SAMPLES / np.array([paths, weights @ jumps + 1e-100] * 2)
        floor = _FAINTEST * np.diag(pooled).max() + 1e-14 * paths
        # Today's hedge may be nearly 0, as where opposed assets offset. A correction that is fitted to it
        # would be huge, and the sub-steps would apply it to the large hedges that follow.
        unseen = np.maximum(_SEEN_TODAY * equations[date, :, 6] - equations[date, :, 5], 0)
        pooled[range(4), range(4)] += ridge * pooled[:, 5] + floor + unseen
        next_date, maturity = solve(pooled[:, :5]).reshape(2, 2)
        wiener, jump = np.column_stack([np.zeros(2), next_date, maturity + problem.discounts[-1]])
        coefficients[date, : hedge.drivers], coefficients[date, hedge.drivers :] = wiener, jump
    return coefficients


def martingale(
    problem: Problem, coefficients: np.ndarray, rng: np.random.Generator, paths: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Simulate fresh paths in sub-steps, and yield each exercise date with its prices and martingale."""
    hedge, process = _hedge(problem), problem.hedgeable
    x, value = process.start(paths), np.zeros(paths)
    for date, period in enumerate(problem.periods):
        for part in process.substeps(period, problem.scenario.true_martingale.substeps):
            basis, step = hedge.basis(x, part, date), process.substep(rng, x, part)
            increments = hedge.increments(step.wiener, hedge.cells.count(step.jumps, paths), part.years)
            x, value = step.x, value + gains(coefficients[date], basis, increments)
        yield date + 1, x, value


def _upper(problem: Problem, block: int, paths: int, coefficients: np.ndarray) -> np.ndarray:
    """The dual's samples. Unlike the paper's, the pooled ones skip dates on which exercise pays nothing."""
    rng, literal, parts = stream(problem.seed, "upper", block), _is_literal(problem), []
    for size in batches(paths, _batch(problem, _hedge(problem))):
        best = np.full(size, problem.today if literal and problem.today is not None else -np.inf)
        paid = np.zeros(size, bool)
        for date, x, value in martingale(problem, coefficients, rng, size):
            payoff = problem.payoff(x)
            paid |= payoff > 0
            counts = (payoff > 0) | (literal or date == problem.dates)
            best = np.where(counts, np.maximum(best, problem.discounts[date] * payoff - value), best)
        parts.append(block_moments([best, paid]))
    return merge(parts)
