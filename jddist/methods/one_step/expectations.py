"""What the fitted policy is expected to pay and when, and how the contract ends."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np

from jddist.contracts.day import Check, Choice, Mark, Payment
from jddist.contracts.expressions import Formulas, is_number
from jddist.methods.blocks import BATCH, Blocks, batches, path_batch, stream_blocks
from jddist.methods.estimates import Record, budget
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.one_step.step_error import group_effort
from jddist.methods.problem import Problem
from jddist.numerics.moments import merge
from jddist.numerics.quadrature import GROUP
from jddist.numerics.sampling import stream
from jddist.runtime.pool import Pool

_GROUPS = (1024, 4096)  # A probability then has a standard error of at most 0.4 to 0.2%.
_SHARE = 0.08  # of the price's effort
_FEWEST_GROUPS = 64  # for a contract so large that more would take over that share of max_effort,
_TRIFLE = 0.5  # and over these counted seconds
_CASH, _MARK, _END = "cash", "mark", "end"


def _entries(problem: Problem) -> list[tuple]:
    """What has a mean: the cash of each time, each mark on each date, and an end on each date."""
    found: set[tuple] = set()
    for date in problem.timeline.dates:
        day = problem.timeline.day(date)
        for event in day.events:
            if isinstance(event, Payment | Choice):
                found.add((_CASH, event.when))
            elif isinstance(event, Mark):
                found.add((_MARK, day.time, event.words))
        chosen = any(isinstance(event, Choice) for event in day.events)
        if chosen or not is_number(day.alive, 1) or date == problem.dates:
            found.add((_END, day.time))
    return sorted(found)


def fewest_groups(problem: Problem) -> int:
    affordable = max(_SHARE * budget(problem), _TRIFLE) / group_effort(problem)
    return int(np.clip(affordable, _FEWEST_GROUPS, _GROUPS[0]))


def expected(pool: Pool, problem: Problem, record: Record, price: float, effort: float) -> dict[str, Any]:
    """The keys of a row, in money. `effort` is that of the `price`.

    All the cash together has a known mean, the price. It serves each payment as a control variate, which also
    makes them add up to it.
    """
    groups = int(np.clip(_SHARE * effort / group_effort(problem), fewest_groups(problem), _GROUPS[1]))
    blocks, entries = Blocks(groups, groups * group_effort(problem)), problem.once(_entries)
    found = stream_blocks(pool, f"one-step.expected.{groups}", blocks, _sample, problem, record).mean
    means, products = np.split(found, [len(entries)])
    times = np.array([entry[1] for entry in entries[: len(products)]])
    cash = means[: len(times)]
    slopes = products - cash * cash.sum()
    slopes = slopes if slopes.sum() > 1e-12 * np.abs(cash).sum() ** 2 else np.abs(cash)
    cash = cash + slopes * (price * problem.payoff.scale - cash.sum()) / max(slopes.sum(), 1e-300)
    if problem.nonnegative and cash.min(initial=0) < 0:
        cash = np.maximum(cash, 0) * (max(cash.sum(), 0) / max(np.maximum(cash, 0).sum(), 1e-300))

    def at(time: float, **figures: float) -> dict[str, Any]:
        date = problem.contract.dates.get(time)
        return {"time": time, "date": date and date.isoformat()} | figures

    flows = zip(times.tolist(), (cash / problem.discount(times)).tolist(), cash.tolist(), strict=True)
    marks, ends = defaultdict[str, list](list), list[dict]()
    for (kind, time, *words), mean in zip(entries, means.tolist(), strict=True):
        if kind != _CASH:
            (marks[words[0]] if kind == _MARK else ends).append(at(time, probability=mean))
    return {
        "cash_flows": [at(time, mean=mean, present_value=value) for time, mean, value in flows],
        "marks": dict(marks),
        "end_probability": ends,
        "expected_life": sum(end["time"] * end["probability"] for end in ends),
    }


def _sample(problem: Problem, block: int, groups: int, record: Record) -> np.ndarray:
    """The means of `_entries`, and of each discounted payment times their sum, as moments."""
    policy, rng, parts = FittedPolicy(problem, record), stream(problem.seed, "expected", block), []
    problem = policy.problem
    places = {entry: k for k, entry in enumerate(problem.once(_entries))}
    times = np.array([entry[1] for entry in places if entry[0] == _CASH])
    for paths in batches(groups * GROUP, min(path_batch(problem), 32 * BATCH // max(len(times), 1))):
        cash, chances = _followed(policy, rng, places, np.zeros((len(times), paths)))
        cash *= problem.discount(times)[:, None]
        means = np.concatenate([cash.mean(1), chances[len(times) :], cash @ cash.sum(0) / paths])
        parts.append(np.array([np.full(len(means), paths), means, 0 * means, 0 * means]))
    return merge(parts)


def _followed(
    policy: FittedPolicy, rng: np.random.Generator, places: dict[tuple, int], cash: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill in the `cash` (times, paths) of fresh paths, and return it with the other entries' means."""
    problem, paths = policy.problem, cash.shape[1]
    primal, alive, chances = policy.primal(paths), np.ones(paths, bool), np.zeros(len(places))
    for visit in policy.visits(policy.sampler(rng, paths, weighted=False), policy.first_origin(paths)):
        day, wishes, before = problem.timeline.day(visit.date), iter(primal.wishes(visit)), alive.sum()
        events = [event for event in day.events if not isinstance(event, Check)]
        formulas = Formulas([event.reached if isinstance(event, Mark) else event.amount for event in events])
        for event, value in zip(events, visit.evaluate(formulas), strict=True):
            if isinstance(event, Mark):
                chances[places[_MARK, day.time, event.words]] += np.mean(alive & (value != 0))
            elif isinstance(event, Payment):
                cash[places[_CASH, event.when]] += np.where(alive, value, 0)
            else:
                cash[places[_CASH, event.when]] += np.where(acts := alive & next(wishes), value, 0)
                alive = alive & ~acts
        alive = alive & ~visit.ended & (visit.date < problem.dates)
        if (_END, day.time) in places:
            chances[places[_END, day.time]] = (before - alive.sum()) / paths
    return cash, chances
