"""A trade's whole table of sensitivities, in money and in a desk's steps."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jddist.errors import InputError, RunError
from jddist.methods.estimates import Bounds, budget, tolerance
from jddist.methods.greeks import greeks
from jddist.methods.greeks.run import effort_among_risks, effort_factor_of
from jddist.methods.greeks.today import UNDECIDED, surely_exercised
from jddist.methods.one_step.policy import FittedPolicy
from jddist.methods.problem import Problem
from jddist.numerics.moments import Moments
from jddist.risks.bumps import MEASURES, Bump, bump_of
from jddist.risks.markets import Mover
from jddist.risks.parts import Sampling
from jddist.risks.sizing import Simulation
from jddist.risks.slopes import Slopes
from jddist.risks.sticky import SPOT_STEP, Sticky
from jddist.runtime.pool import Pool
from jddist.scenario.market.parameters import MOST_PAIRED, Parameter
from jddist.scenario.times import DAYS_A_YEAR

_ORDER = ("delta", "gamma", "cross_gamma", *(name for name, _ in MEASURES.values()), "theta")
_AIM, _SECOND_AIM = 0.007, 0.012  # standard errors over a row's size, at the default tolerance
_OF_LARGEST = 0.3  # A row's size is at least this share of the largest of its kind.
_NEGLIGIBLE = 2e-3  # of the price's tolerance: no smaller error is worth any work
_ROUGH = 10  # times its aim, from which an error earns a notice
_EFFORT = 5.5  # counted seconds, the budget at the default tolerance
_PRICES = 1.5  # times the price's effort is allowed in any case
_LEAST_SHARE = 0.25  # of max_effort is allowed even if the price has left less


class Label(NamedTuple):
    risk: str
    asset: int | None = None
    other: int | None = None
    bucket: float | None = None

    @classmethod
    def of(cls, parameter: Parameter) -> Label:
        return cls(MEASURES[parameter.kind][0], *parameter[1:])


Table = dict[Label, tuple[float, float]]
"""Each row's value and standard error."""


def sensitivities(pool: Pool, problem: Problem, found: Bounds) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows, with assets by their indices, and notices. `found` is the one-step method's price."""
    mover, figures = Mover(problem.scenario), greeks(pool, problem, found, in_markets=False)
    table, notices = dict(_of_spots(problem, figures)), list(figures["notices"])
    table |= dict.fromkeys(map(Label.of, mover.parameters()), (0.0, 0.0))
    if problem.dates and not surely_exercised(problem, found):
        _add_slopes(pool, FittedPolicy(problem, found.policy), found, mover, table, notices)
    if not np.isfinite([*table.values()]).all():
        raise RunError("the sensitivities overflowed. Check the volatility, jump sizes and maturity.")
    labels = sorted(table, key=lambda label: (_ORDER.index(label.risk), label.asset or 0))
    rows = [label._asdict() | {"value": table[label][0] + 0.0, "se": table[label][1]} for label in labels]
    return rows, notices


def _of_spots(problem: Problem, figures: dict[str, Any]) -> Iterator[tuple[Label, tuple[float, float]]]:
    """The Greeks of the held model, in a desk's steps."""

    def entry(greek: str, step: float, *index: int) -> tuple[float, float]:
        value, error = (float(np.array(figures[key])[index]) for key in (greek, f"{greek}_se"))
        return value * step, error * abs(step)

    steps = (SPOT_STEP * problem.process.spot).tolist()
    for asset, step in enumerate(steps):
        yield Label("delta", asset), entry("delta", step, asset)
        yield Label("gamma", asset), entry("gamma", step**2, asset)
    for i, j in itertools.combinations(range(problem.assets), 2) if problem.assets <= MOST_PAIRED else ():
        yield Label("cross_gamma", i, j), entry("cross_gamma", steps[i] * steps[j], i, j)
    yield Label("theta"), entry("theta", 1 / DAYS_A_YEAR[problem.scenario._terms._day_counter.day_count])


def _bumps(problem: Problem, mover: Mover, table: Table, notices: list[str]) -> Iterator[Bump]:
    """A parameter that cannot move loses its row."""
    for parameter in mover.parameters():
        try:
            yield bump_of(problem, mover, parameter)
        except InputError as error:
            del table[label := Label.of(parameter)]
            notices.append(f"a row of {label.risk} is left out, as {error}")


def _add_slopes(
    pool: Pool, policy: FittedPolicy, found: Bounds, mover: Mover, table: Table, notices: list[str]
) -> None:
    """Simulate what the Greeks of the held model lack, and add it to the `table`."""
    problem, sampling = policy.problem, Sampling.of(policy, found.sizes["units"])
    bumps, sticky = list(_bumps(problem, mover, table, notices)), Sticky(problem, mover)
    if crooked := dict.fromkeys(Label.of(bump.parameter).risk for bump in bumps if bump.is_crooked):
        notices.append(
            f"the quotes hardly determine the fit, so the rows of {', '.join(crooked)} may be further off "
            "than their errors say; fit a simpler model"
        )
    slopes = Slopes(pool, problem, found, sampling, mover, bumps)
    if not (
        labels := [*(Label.of(bump.parameter) for bump in bumps), *itertools.starmap(Label, sticky.labels)]
    ):
        return
    simulation = Simulation(pool, problem, found.policy, sampling, [*slopes.parts, *sticky.parts])
    scale, price = problem.payoff.scale, max(found.size, problem.today or 0)
    held, factor = np.array([table[label] for label in labels]).T / scale, effort_among_risks(problem, price)

    def parted() -> tuple[Moments, Moments]:
        ours, theirs = zip(
            *(np.split(field, [slopes.entries], axis=1) for field in simulation.moments), strict=True
        )
        return Moments(*ours), Moments(*theirs)

    def figures() -> np.ndarray:
        return np.concatenate([slopes.figures(parted()[0]), sticky.figures(parted()[1])], axis=1)

    least = _NEGLIGIBLE * tolerance(problem, price) * math.sqrt(effort_factor_of(problem, price) / factor)
    aims = np.maximum(_aims(labels, held[0] + figures()[0]) / math.sqrt(factor), max(least, 1e-300))
    left = max(budget(problem) - found.effort, _LEAST_SHARE * budget(problem))
    simulation.extend(
        np.concatenate([slopes.aims(parted()[0], aims[: len(bumps)]), aims[len(bumps) :]]),
        min(left, max(_EFFORT * min(factor, factor**0.5), _PRICES * found.effort)),
    )
    values, errors = figures()
    rough = errors > _ROUGH * np.maximum(_aims(labels, held[0] + values), least)
    if UNDECIDED in notices:
        errors = np.hypot(errors, values / 2)
    if problem.today and problem.today >= found.lower.value:
        values, errors = 0 * values, errors * (UNDECIDED in notices)
    elif names := dict.fromkeys(
        label.risk for label, is_rough in zip(labels, rough, strict=True) if is_rough
    ):
        notices.append(f"some rows of {', '.join(names)} are rough; tighten rtol, or raise max_effort")
    totals = scale * np.array([held[0] + values, np.hypot(held[1], errors)])
    table |= zip(labels, map(tuple, totals.T.tolist()), strict=True)


def _aims(labels: list[Label], values: np.ndarray) -> np.ndarray:
    """The standard errors that are wanted at the default tolerance."""
    kinds = np.array([label.risk.removeprefix("cross_") for label in labels])
    largest = {kind: np.abs(values[kinds == kind]).max() for kind in set(kinds)}
    sizes = np.maximum(np.abs(values), _OF_LARGEST * np.array([largest[kind] for kind in kinds]))
    return sizes * np.where(kinds == "gamma", _SECOND_AIM, _AIM)
