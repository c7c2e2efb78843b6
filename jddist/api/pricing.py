"""Pricing a book."""

from __future__ import annotations

import dataclasses
import datetime as dt
import functools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jddist.api import preparing, stored
from jddist.api.entries import Outcome, Pricer
from jddist.api.preparing import Location
from jddist.api.starting import Connect, Options, Started, started
from jddist.errors import InputError, LateInputError, RunError
from jddist.methods.problem import Problem
from jddist.results.keys import GREEKS
from jddist.results.listing import Listing, Read
from jddist.runtime.clusters import borrow_or_embed
from jddist.runtime.dispatch import SpreadPool
from jddist.runtime.packs import PackedFiles
from jddist.runtime.plan import Handout
from jddist.runtime.pool import Task
from jddist.runtime.records import Folder
from jddist.scenario import Scenario

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

logger = logging.getLogger("jddist")

Progress = Callable[[int, int, str], None]
_FAILURES_NAMED = 20
_LONGEST_LOOSE = 100  # scenarios, of some 40 files and folders each. A longer book's are packed.


def price(
    scenarios: Scenario | Iterable[Scenario],
    method: str | Sequence[str] | None = None,
    *,
    seed: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    greeks: bool = False,
    client: Client | None = None,
    store: Location | None = None,
    keep_increments: bool = True,
    progress: Progress | None = None,
    timeout: float | None = None,
) -> xr.Dataset:
    """Bound the price of each scenario.

    Parameters
    ----------
    scenarios : Scenario or iterable of Scenario
    method, seed, rtol, atol : optional
        Replace these fields of every scenario's `Run`.
    greeks : bool
        Also estimate the Greeks.
    client : distributed.Client, optional
        It is never closed. By default dask's current one, or else threads of this process.
    store : path or URL, optional
        Keeps the work, so that the same call continues from it. By default a temporary folder.
    keep_increments : bool
        Whether a finished scenario's training paths stay in `store`.
    progress : callable, optional
        Is called, from any thread, with the scenarios done, their number, and a text: the latest stage,
        with the width so far where that is known.
    timeout : float, optional
        Seconds to wait while the cluster has no worker. By default 120.

    Returns
    -------
    xarray.Dataset
        Over (scenario, method). NaN stands for a figure that a method does not give.

    Raises
    ------
    InputError
        Before any work, for bad input or a run that does not fit.
    RunError
        If scenarios failed. Its ``result`` has the others.
    """
    book = preparing.book(scenarios, method=method, seed=seed, rtol=rtol, atol=atol)
    run = price_entries(
        book,
        greeks=greeks,
        connect=functools.partial(borrow_or_embed, client),
        store=store,
        keep_increments=keep_increments,
        progress=progress,
        timeout=timeout,
        labelled=True,
    )
    assert run.labelled is not None
    if run.failure:
        run.failure.result = run.labelled if run.entries else None
        raise run.failure
    return run.labelled


class Priced(NamedTuple):
    """A run's finished scenarios and its facts, what failed, and the Dataset if one was needed."""

    entries: list[dict[str, Any]]
    attrs: dict[str, Any]
    failure: RunError | None
    labelled: xr.Dataset | None = None


def price_entries(
    book: Sequence[Scenario],
    *,
    connect: Connect,
    greeks: bool = False,
    store: Location | None = None,
    keep_increments: bool = True,
    progress: Progress | None = None,
    timeout: float | None = None,
    origin: Mapping[str, Any] | None = None,
    repeats: float = 1.0,
    labelled: bool = False,
    then: Callable[[Started, dict[int, dict[str, Any]]], None] | None = None,
) -> Priced:
    """`price` for checked scenarios. It needs xarray only for a store, or a `labelled` result.

    `origin` joins the run's facts. `then` is given the run and its finished entries by their places, while
    the cluster and the store, with all its records, are still there. With it, the whole run costs about
    `repeats` times the prices.
    """
    book = preparing.fitted(book)
    options = Options(store, greeks, keep_increments and store is not None, timeout, repeats)
    facts = {
        "versions": {**preparing.versions()},
        "date": dt.date.today().isoformat(),
        "origin": origin or {},
    }
    result, labelled = None, labelled or store is not None
    with started(book, connect, options, facts) as run:
        work = _Book(book, run, options, progress, lasting=store is not None or bool(then))
        outcomes = work.outcomes(reads=labelled)
        done = {index: found for index, found in enumerate(outcomes) if isinstance(found, Outcome)}
        entries = [found.entry for found in done.values()]
        written = any(found.written for found in done.values())
        header = run.header | facts if written else run.header
        attrs = stored.facts_of(header) | dict(origin or {})
        if labelled:
            from jddist.results import dataset

            result = dataset.labelled(Listing(entries, attrs, [work.read.pop(index) for index in done]))
        if store is not None and result is not None and entries:
            run.store.describe(header)
            if run.resumed and not options.keep_increments:
                run.store.drop_increments(done)
            if written or not stored.has_result(run.store, result):
                stored.save_result(run.store, result)
        if then:
            then(run, dict(zip(done, entries, strict=True)))
    for found in done.values():
        if found.damaged:
            logger.warning(
                "%s: its training paths are damaged, and only the release that made them can make them "
                "again. Its figures are sound. For new paths, price it into another store.",
                found.entry["name"],
            )
    return Priced(entries, attrs, _failure(book, outcomes), result)


def run_alone(problem: Problem, client: Client | None, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return ``function(pool, problem, *arguments)``, with the tasks on the workers and nothing kept."""
    connect, facts = functools.partial(borrow_or_embed, client), {"versions": preparing.versions()}
    with started([problem.scenario], connect, Options(), facts) as run:
        folder = dataclasses.replace(_spread_folder(run, 0, lasting=False), keeps_paths=False)
        return run.dispatcher.insist(
            lambda: function(SpreadPool(run.dispatcher, folder, Problem), problem, *arguments)
        )


def _spread_folder(run: Started, index: int, lasting: bool) -> Folder:
    """Even a temporary store keeps a cluster's records, for a task that is sent again."""
    one_process = run.dispatcher.workers.one_process
    folder = run.store.folder(index, PackedFiles(run.store.files))
    return dataclasses.replace(folder, keeps_records=lasting or not one_process, one_process=one_process)


class _Book:
    """A book's work, as the dispatcher takes it.

    Attributes
    ----------
    read : dict
        The finished entries by their places, as a Dataset takes them.
    """

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        run: Started,
        options: Options,
        progress: Progress | None,
        lasting: bool,
    ) -> None:
        self._scenarios, self._run, self._progress, self._done = scenarios, run, progress, 0
        packs = options.store is not None and len(scenarios) > _LONGEST_LOOSE and run.header["format"] > 1
        self._pricer = Pricer(run.store, options.greeks, options.keep_increments, lasting, run.resumed, packs)
        self.read: dict[int, Read] = {}

    def outcomes(self, reads: bool) -> list[Outcome | BaseException]:
        """In input order. If it `reads` them, it does so while the workers go on."""
        needs, found = self._run.needs, {}
        plan = Handout([need.effort for need in needs], [not need.finished for need in needs])
        self._report("starting")
        for index, outcome in self._run.dispatcher.each(plan, self):
            if isinstance(outcome, Outcome):
                outcome = outcome if self._pricer.greeks else _without_greeks(outcome)
                if reads:
                    self.read[index] = Read.of(outcome.entry, with_text=True)
            found[index], self._done = outcome, self._done + 1
            self._report("done")
        return [found[index] for index in range(len(needs))]

    def whole(self, indices: list[int], seconds: float) -> Task:
        return Task(self._pricer.whole, [(index, self._scenarios[index]) for index in indices], seconds)

    def spread(self, index: int) -> Outcome:
        widths: dict[str, float] = {}

        def announce(key: str, width: float | None) -> None:
            method, *parts = key.split(".")
            if width is not None:
                widths[method] = width
            stage = " ".join([method, *(part for part in parts if not any(map(str.isdigit, part)))])
            self._report(f"{stage}, width {widths[method]:.3g}" if method in widths else stage)

        folder = _spread_folder(self._run, index, self._pricer.lasting)
        pool = functools.partial(SpreadPool, self._run.dispatcher, common=Problem, announce=announce)
        return self._pricer.outcome(index, self._scenarios[index], folder, pool)

    def _report(self, text: str) -> None:
        if self._progress:
            self._progress(self._done, len(self._scenarios), text)


def _without_greeks(outcome: Outcome) -> Outcome:
    if all(row.keys().isdisjoint(GREEKS) for row in outcome.entry["rows"]):
        return outcome
    rows = [{k: v for k, v in row.items() if k not in GREEKS} for row in outcome.entry["rows"]]
    return outcome._replace(entry=outcome.entry | {"rows": rows})


def _failure(book: Sequence[Scenario], outcomes: Sequence[Outcome | BaseException]) -> RunError | None:
    failed = [(s.name, e) for s, e in zip(book, outcomes, strict=True) if isinstance(e, BaseException)]
    if not failed:
        return None
    lines = [f"  {name}: {cause_of(error)}" for name, error in failed[:_FAILURES_NAMED]]
    lines += [f"  and {len(failed) - _FAILURES_NAMED} more"] * (len(failed) > _FAILURES_NAMED)
    kind = LateInputError if all(isinstance(error, InputError) for _, error in failed) else RunError
    failure = kind("\n".join([f"{len(failed)} of {len(book)} scenarios failed:", *lines]))
    failure.__cause__ = failed[0][1]
    return failure


def cause_of(error: BaseException) -> str:
    if isinstance(error, InputError | RunError):
        return str(error)
    if type(error).__name__ == "KilledWorker":
        return "its task was lost with several workers in a row. Give them more memory, and read their logs."
    return f"{type(error).__name__}: {error}"
