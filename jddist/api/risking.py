"""The whole risk of a book: its prices, and then each trade's sensitivities, stresses and other fits."""

from __future__ import annotations

import dataclasses
import functools
import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from jddist.api import preparing, stored
from jddist.api.jobs import Job, Progress, key_of, run_jobs
from jddist.api.preparing import Location
from jddist.api.pricing import cause_of, price_entries
from jddist.api.starting import Connect, Started
from jddist.calibration.market import Fitter
from jddist.errors import InputError, LateInputError, RunError
from jddist.methods import rows as method_rows
from jddist.methods.problem import Problem
from jddist.reading.stresses import read_stresses
from jddist.results.listing import Listing, leading
from jddist.results.risk.rows import LISTS, RISK, SENSITIVITY, STRESS, BookRisk
from jddist.risks import stresses as stressing
from jddist.risks.fits import NO_PRICE, of_row, priced_by_fit, with_fit
from jddist.risks.markets import has_quotes
from jddist.risks.prices import METHOD, Pools, Price
from jddist.risks.sensitivities import sensitivities
from jddist.runtime.clusters import borrow_or_embed
from jddist.scenario import Scenario
from jddist.scenario.market.fitted import FITS
from jddist.scenario.stress import Listed
from jddist.scenario.stressing import asset_labels, unknown_assets

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client

logger = logging.getLogger("jddist")

_SENSITIVITY_PRICES, _NARROW_PRICES, _STRESS_PRICES = 20, 4, 2  # about what these jobs cost, in prices
_SHARING_PRICES = 0.5  # for each further stress on the same fit
_NO_QUOTES = "it is priced under no other fit, as its market has no quotes"
_NO_CHANGE = {"change": None, "ci_low": None, "ci_high": None, "converged": False}


@dataclasses.dataclass(frozen=True, eq=False)
class Risk(Mapping[str, "pd.DataFrame"]):
    """Tidy tables, as attributes or by name. A row that failed has no figures, and its ``notices`` say why.

    Attributes
    ----------
    prices, sensitivities, stresses, fits : pandas.DataFrame
        Per unit of each trade, with the columns of ``jddist risk --json``. These four are the mapping's keys.
    totals, stress_totals : pandas.DataFrame
        Quantity times each sensitivity and each change, summed over the book.
    """

    prices: pd.DataFrame
    sensitivities: pd.DataFrame
    stresses: pd.DataFrame
    fits: pd.DataFrame
    totals: pd.DataFrame
    stress_totals: pd.DataFrame

    def __getitem__(self, name: str) -> pd.DataFrame:
        return {key: getattr(self, key) for key in self}[name]

    def __iter__(self) -> Iterator[str]:
        return iter(("prices", *LISTS))

    def __len__(self) -> int:
        return 1 + len(LISTS)


def risk(
    scenarios: Scenario | Iterable[Scenario],
    stresses: Any = None,
    fits: bool = False,
    *,
    method: str | Sequence[str] | None = None,
    seed: int | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    client: Client | None = None,
    store: Location | None = None,
    keep_increments: bool = True,
    progress: Progress | None = None,
    timeout: float | None = None,
) -> Risk:
    """Price each scenario, and find what moves its price.

    Parameters
    ----------
    scenarios : Scenario or iterable of Scenario
    stresses : path, DataFrame, dict or list of dict, optional
        A file of stresses; or the same in Python, as in ``[{"name": "crash", "spot": "-20%"}]`` or
        ``{"ladder": {"spot": [-0.1, 0.1]}}``.
    fits : bool
        Also price each trade under every kind of fit to its market's quotes.
    method, seed, rtol, atol, client, store, keep_increments, progress, timeout : optional
        As `price` takes them. All but the prices come from the one-step method.

    Returns
    -------
    Risk
        The DataFrames ``prices``, ``sensitivities``, ``stresses`` and ``fits``, and the book's totals. A
        stress or a fit that cannot be priced is logged, and its row has no figures.

    Raises
    ------
    InputError
        Before any work, for bad input or a run that does not fit.
    RunError
        If prices or sensitivities failed. Its ``result`` has the others.
    """
    book = preparing.book(scenarios, method=method, seed=seed, rtol=rtol, atol=atol)
    found = risk_entries(
        book,
        [] if stresses is None else read_stresses(stresses),
        fits,
        connect=functools.partial(borrow_or_embed, client),
        store=store,
        keep_increments=keep_increments,
        progress=progress,
        timeout=timeout,
    )
    rows = BookRisk(found.listing)
    for message in (*(": ".join(notice) for notice in rows.notices), *found.refusals):
        logger.warning("%s", message)
    if found.failures:
        failure = RunError("\n".join(found.failures))
        failure.result = _framed(rows) if found.listing.entries else None
        raise failure
    return _framed(rows)


def _framed(book: BookRisk) -> Risk:
    import pandas as pd

    def frame(rows: list[dict[str, Any]], keys: Sequence[str]) -> pd.DataFrame:
        """Assets stay names or whole numbers beside a None."""
        kinds = dict.fromkeys(("asset", "other"), object)
        kinds |= dict.fromkeys(
            ("bucket", "value", "se", "change", "price", "ci_low", "ci_high", "rmse"), float
        )
        return pd.DataFrame(
            {key: pd.Series([r.get(key) for r in rows], dtype=kinds.get(key)) for key in keys}
        )

    lists = {name: frame(getattr(book, name), ("scenario", *keys)) for name, keys in LISTS.items()}
    summed = not book.listing.swept
    lists["totals"] = frame(book.totals * summed, SENSITIVITY)
    lists["stress_totals"] = frame(book.stress_totals * summed, STRESS[:-1])
    return Risk(pd.DataFrame(book.listing.records()), **lists)


class RiskOutcome(NamedTuple):
    """The finished scenarios with their risk, what could not be done for bad input, and what failed.

    Prices may have failed for `only_bad_input` that the work itself brought out.
    """

    listing: Listing
    refusals: list[str]
    failures: list[str]
    only_bad_input: bool


def risk_entries(
    book: Sequence[Scenario],
    stresses: Sequence[Listed],
    fits: bool,
    *,
    connect: Connect,
    market_assets: Sequence[str] = (),
    **options: Any,
) -> RiskOutcome:
    """`risk` for checked scenarios. A stress may name `market_assets` that no trade has.

    The `options` are those of `price_entries`.
    """
    book = preparing.fitted(book)
    known = list(dict.fromkeys([*(name for s in book for name in asset_labels(s.model)), *market_assets]))
    run = _Run(book, [_checked(one, known) for one in stresses], fits, options)
    repeats = 1 + _SENSITIVITY_PRICES + _STRESS_PRICES * len(stresses) + len(FITS) * fits
    priced = price_entries(book, connect=connect, repeats=repeats, then=run.after_prices, **options)
    entries = [entry | {RISK: run.found[entry["name"]]} for entry in priced.entries]
    planned = {"scenarios_planned": len(book)} if priced.failure else {}
    failures = [str(priced.failure)] * bool(priced.failure) + run.failures
    late = isinstance(priced.failure, LateInputError) and not run.failures
    return RiskOutcome(Listing(entries, priced.attrs | planned), run.refusals, failures, late)


def _checked(one: Listed, known: Sequence[str]) -> Listed:
    faults = "; ".join(unknown_assets(one.stress, known)) if one.stress else ""
    return one._replace(stress=None, fault=faults) if faults else one


class _Run:
    """The jobs that follow a book's prices. What they find is by the scenarios' names."""

    def __init__(
        self, book: Sequence[Scenario], stresses: Sequence[Listed], fits: bool, options: Mapping[str, Any]
    ) -> None:
        self._book, self._stresses, self._fits = book, stresses, fits
        self._lasting, self._progress = options.get("store") is not None, options.get("progress")
        self.found: dict[str, dict[str, Any]] = {}
        self.refusals = [f"stress '{one.name}': {one.fault}" for one in stresses if not one.stress]
        self.failures: list[str] = []

    def after_prices(self, run: Started, entries: Mapping[int, dict[str, Any]]) -> None:
        self._run, self._entries = run, entries
        self.found = {self._book[index].name: {"notices": []} for index in entries}
        jobs = {index: self._sensitivity_job(index) for index in entries}
        for index, value in self._values(jobs).items():
            own = self.found[self._book[index].name]
            own |= {"notices": [self._noted(index, "sensitivities", value)]} if _failed(value) else value
        self._stress()
        if self._fits:
            self._refit()
        for index in entries if self._lasting else ():
            run.store.folder(index).write(RISK, self.found[self._book[index].name])

    def _values(self, jobs: Mapping[Any, Job]) -> dict[Any, Any]:
        return dict(
            zip(jobs, run_jobs(self._run, [*jobs.values()], self._lasting, self._progress), strict=True)
        )

    def _job(self, index: int, key: str, prices: float, function: Any, *arguments: Any) -> Job:
        effort = prices * self._run.needs[index].whole_effort
        return Job(index, key, effort, function, (self._book[index], *arguments))

    def _noted(self, index: int, what: str, error: Any) -> str:
        """List an error, and return its cause."""
        cause = cause_of(error)
        listed = self.refusals if isinstance(error, InputError) else self.failures
        listed.append(f"{self._book[index].name}: {what}: {cause}")
        return cause

    def _sensitivity_job(self, index: int) -> Job:
        """The price's own stages serve again, unless another release or method made it."""
        own = METHOD in self._book[index].run.method and bool(
            self._run.store.folder(index).read(stored.ENTRY)
        )
        return self._job(index, "sensitivities", _SENSITIVITY_PRICES, _sensitivities, own)

    def _stress(self) -> None:
        """Today's price to its share of the tolerance, where a stress moves the trade; then the rest."""
        moving = {
            index: [
                one for one in self._stresses if one.stress and stressing.moves(self._book[index], one.stress)
            ]
            for index in self._entries
        }
        tolerances, bases, jobs = {}, {}, {}
        for index in (index for index, some in moving.items() if some):
            row = leading(Listing([self._entries[index]], {}).rows)
            tolerances[index] = tolerance = row.trade.aim(row)
            if (
                row["method"] == METHOD
                and row.width is not None
                and row.width <= stressing.NARROW_ENOUGH * tolerance
            ):
                bases[index] = Price.of_row(row)
            else:
                width = stressing.base_width(tolerance, len(moving[index]))
                key = key_of("base", width)
                jobs[index] = self._job(index, key, _NARROW_PRICES, stressing.narrow_price, width)
        bases |= self._values(jobs)
        sound = {
            index: (Price(*base), tolerances[index]) for index, base in bases.items() if not _failed(base)
        }
        changes = self._changes(
            [
                (index, [moving[index][place] for place in family])
                for index in sound
                for family in stressing.families([one.stress for one in moving[index] if one.stress])
            ],
            sound,
        )
        for index in self._entries:
            lost = self._noted(index, "stresses", bases[index]) if _failed(bases.get(index)) else ""
            rows = self.found[self._book[index].name]["stresses"] = []
            for one in self._stresses:
                value = changes.get((index, one.name), stressing.unchanged([]))
                if _failed(value):
                    value = _NO_CHANGE | {"notices": [self._noted(index, f"stress '{one.name}'", value)]}
                elif one.fault or (lost and one in moving[index]):
                    value = _NO_CHANGE | {"notices": [one.fault or lost]}
                rows.append({"stress": one.name, "rung": dict(one.rung)} | value)

    def _changes(
        self, families: Sequence[tuple[int, list[Listed]]], bases: Mapping[int, tuple[Price, float]]
    ) -> dict[tuple[int, str], Any]:
        """By trade and stress. A family that fails is done again one by one, so that the others come out."""
        jobs, found, again = {}, dict[tuple[int, str], Any](), []
        for number, (index, family) in enumerate(families):
            stresses = [one.stress for one in family if one.stress]
            key = key_of("stress", [stress.moves for stress in stresses], *bases[index])
            prices = _STRESS_PRICES + _SHARING_PRICES * (len(family) - 1)
            jobs[number] = self._job(index, key, prices, stressing.changes, stresses, *bases[index])
        for (index, family), rows in zip(families, self._values(jobs).values(), strict=True):
            if isinstance(rows, InputError | RunError) and len(family) > 1:
                again += [(index, [one]) for one in family]
            else:
                found |= {
                    (index, one.name): rows if _failed(rows) else rows[k] for k, one in enumerate(family)
                }
        return found | (self._changes(again, bases) if again else {})

    def _refit(self) -> None:
        """Each kind of fit, for the trades that have quotes. A trade's own fit has been priced already."""
        quoted = [index for index in self._entries if has_quotes(self._book[index])]
        values: dict[tuple[int, str], Any] = {}
        jobs, fitter = {}, Fitter()
        for index, kind in itertools.product(quoted, FITS):
            scenario, row = self._book[index], leading(Listing([self._entries[index]], {}).rows)
            if kind == getattr(scenario.model, "_fit", None) and row["method"] == METHOD:
                values[index, kind] = of_row(scenario, row)
                continue
            job = self._job(index, f"fit.{kind}", _STRESS_PRICES, priced_by_fit)
            try:
                is_stored = self._run.store.folder(index).read(job.key)
                jobs[index, kind] = (
                    job if is_stored else job._replace(arguments=(with_fit(scenario, kind, fitter),))
                )
            except InputError as error:
                values[index, kind] = error
        values |= self._values(jobs)
        for index in self._entries:
            own = self.found[self._book[index].name]
            own["notices"] = own["notices"] + [_NO_QUOTES] * (index not in quoted)
            for kind in FITS if index in quoted else ():
                if _failed(value := values[index, kind]):
                    value = NO_PRICE | {"notices": [self._noted(index, f"fit '{kind}'", value)]}
                own.setdefault("fits", []).append({"fit": kind} | value)


def _failed(value: Any) -> bool:
    return isinstance(value, BaseException)


def _sensitivities(pools: Pools, scenario: Scenario, priced: bool) -> dict[str, Any]:
    problem = Problem(scenario)
    found = method_rows.bounds(pools("" if priced else "price"), problem, METHOD)
    rows, notices = sensitivities(pools("slopes"), problem, found)
    return {"sensitivities": rows, "notices": notices}
