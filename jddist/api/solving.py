"""Solving each trade of a book for one input."""

from __future__ import annotations

import functools
import logging
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jddist.api import preparing
from jddist.api.jobs import Job, Progress, key_of, run_jobs
from jddist.api.preparing import Location
from jddist.api.pricing import cause_of
from jddist.api.starting import Connect, Options, started
from jddist.errors import InputError, RunError
from jddist.results.risk.rows import SOLUTION
from jddist.risks.solving import solution
from jddist.runtime.clusters import borrow_or_embed
from jddist.scenario import Scenario
from jddist.scenario.unknown import SolvedInput, check_question, target_of

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

logger = logging.getLogger("jddist")

_PRICES = 4  # about what a search costs


def solve(
    scenarios: Scenario | Iterable[Scenario],
    key: str,
    target: float | str | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    client: Client | None = None,
    store: Location | None = None,
    progress: Progress | None = None,
    timeout: float | None = None,
) -> pd.DataFrame:
    """Find the value of one input at which each trade has a given price.

    Parameters
    ----------
    scenarios : Scenario or iterable of Scenario
    key : str
        Any key of `Scenario.with_values` that holds one number, such as ``"coupon_per_period"``.
    target : float, optional
        The price per unit. By default each trade's `quote`.
    seed, rtol, atol, client, store, progress, timeout : optional
        As `price` takes them.

    Returns
    -------
    pandas.DataFrame
        A row for each trade: ``scenario``, ``key``, ``value``, and ``ci_low`` and ``ci_high``, between which
        the price's interval holds the target. A trade with no solution, or several, is logged; its row has no
        figures, and its ``notices`` say what prices were found.

    Raises
    ------
    InputError
        For bad input, or if no trade has a solution.
    RunError
        If pricing failed. Its ``result`` has the other rows.
    """
    import pandas as pd

    book = preparing.book(scenarios, seed=seed, rtol=rtol, atol=atol)
    connect = functools.partial(borrow_or_embed, client)
    found = solutions(book, key, target, connect=connect, store=store, progress=progress, timeout=timeout)
    if len(found.refusals) == len(book):
        raise InputError("\n".join(found.refusals))
    for message in found.refusals:
        logger.warning("%s", message)
    frame = pd.DataFrame(found.rows, columns=SOLUTION).astype(
        dict.fromkeys(("value", "ci_low", "ci_high"), float)
    )
    if found.failures:
        failure = RunError("\n".join(found.failures))
        failure.result = frame
        raise failure
    return frame


class Solved(NamedTuple):
    """A row for each trade, what has no solution or could not be asked, and what failed."""

    rows: list[dict[str, Any]]
    refusals: list[str]
    failures: list[str]


def solutions(
    book: Sequence[Scenario],
    key: str,
    target: Any,
    *,
    connect: Connect,
    store: Location | None = None,
    progress: Progress | None = None,
    timeout: float | None = None,
) -> Solved:
    """`solve` for checked scenarios."""
    check_question(book, key, target)
    book = preparing.fitted(book)
    found: dict[int, Any] = {}
    questions = {}
    for index, scenario in enumerate(book):
        try:
            questions[index] = SolvedInput(scenario, key), target_of(scenario, target)
        except InputError as error:
            found[index] = error
    if questions:
        options, facts = Options(store, timeout=timeout, repeats=_PRICES), {"versions": preparing.versions()}
        with started(book, connect, options, facts) as run:
            jobs = [
                Job(k, key_of("solve", key, *asked[1]), _PRICES * run.needs[k].whole_effort, solution, asked)
                for k, asked in questions.items()
            ]
            found |= zip(questions, run_jobs(run, jobs, store is not None, progress), strict=True)
    solved = Solved([], [], [])
    for index, scenario in enumerate(book):
        row = dict.fromkeys(SOLUTION) | {"scenario": scenario.name, "key": key, "notices": []}
        if isinstance(value := found[index], BaseException):
            listed = solved.refusals if isinstance(value, InputError) else solved.failures
            listed.append(f"{scenario.name}: {cause_of(value)}")
            value = {"notices": [cause_of(value)]}
        solved.rows.append(row | value)
    return solved
