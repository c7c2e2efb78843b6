"""The model to be fitted, with the file or the scenario around it, which gets the fitted model back."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from jddist.calibration.unknowns import Key, dotted
from jddist.errors import InputError
from jddist.parsing.table import Faults, folded_keys, jsonable, under
from jddist.parsing.words import is_sheet, shown
from jddist.reading.book import read_book
from jddist.reading.documents import reader_for
from jddist.reading.locating import located
from jddist.reading.market import checked_market
from jddist.reading.quotes.sheet import read_quotes
from jddist.reading.rows import content_of
from jddist.reading.sources import Room, Source
from jddist.reading.sweep import Sweep
from jddist.scenario import Equation, Model, Scenario
from jddist.scenario.arranging import TERMS, arranged, opened
from jddist.scenario.book import MOST_FAULTS, refusal
from jddist.scenario.times import DayCounter

logger = logging.getLogger("jddist")

_FITTED = ("volatility", "heston", "jumps")


class Asked(NamedTuple):
    """What `calibrate` is asked for. None leaves a thing to the model's own key."""

    quotes: Any = None
    fit: str | None = None
    columns: Mapping[str, str] | None = None
    keep: str | Iterable[str] = ()


def _names_sheet(value: Any) -> bool:
    items = value.values() if isinstance(value, Mapping) else value
    return is_sheet(value) or (isinstance(value, Mapping | list) and any(map(_names_sheet, items)))


@dataclass(frozen=True)
class Guess:
    """A model that says what is fitted, and where one search starts.

    Attributes
    ----------
    model : Model
        With all its assets, also where a contract names only some as its underlyings, and with the
        quotes. Without a `fit`, its own fields say what is fitted.
    day_counter : DayCounter
    tables : mapping
        Those of the scenario or the market, in the shape of a file and with folded keys.
    name : str
        The scenario's, if its tables give none.
    """

    model: Model
    day_counter: DayCounter
    tables: Mapping[str, Any]
    name: str = "scenario"

    def document(self, model: Model) -> dict[str, Any]:
        """Return the tables with the fitted fields of `model`, and all else as it was written."""
        written, fitted = self.tables["model"], jsonable(model)
        if isinstance(written, Model):
            return {**self.tables, "model": model}
        # Labels on a fitted field may have been all that named the assets.
        changed = {key: fitted[key] for key in (*_FITTED, "names") if fitted.get(key) not in (None, [])}
        # The paths of curves are relative to the file that named them.
        changed |= {
            key: fitted[key]
            for key, value in folded_keys(written).items()
            if key in fitted and _names_sheet(value)
        }
        gone = {"quotes", "fit", "fitted", "quote_columns", "volatility", "heston"} - changed.keys()
        kept = {key: value for key, value in folded_keys(written).items() if key not in gone}
        return {**self.tables, "model": kept | changed}

    def scenario(self, model: Model) -> Scenario | None:
        """Return the scenario under `model`; None for a market, and for a sweep, which is many."""
        if self.tables.get("sweep") or not self.tables.keys() & TERMS.keys():
            return None
        return Sweep(self.document(model), self.name, {}, None).scenarios(MOST_FAULTS)[0]

    def overridden(self, fitted: Iterable[Key]) -> list[str]:
        """Warn of each swept field that will replace a fitted value."""
        fields = [dotted(key) + "." for key in fitted]
        swept = [".".join(map(str, key)) for key in Sweep(self.tables, self.name, {}, None).axes]
        return [
            f"[sweep] sets {key}, which will replace the fitted value; remove it from the sweep"
            for key in swept
            if any(field.startswith(key + ".") or key.startswith(field) for field in fields)
        ]


def guess_of(source: Any, asked: Asked, **dates: Any) -> Guess:
    """Take a Model, a Scenario, the tables of a file, or the file. `dates` are the date settings."""
    file = Source(source) if isinstance(source, str | os.PathLike) or hasattr(source, "read") else None
    with _naming(file):
        tables = _tables(source, file) | {key: value for key, value in dates.items() if value is not None}
        if isinstance(tables.get("model"), Equation):
            raise InputError("an Equation has no characteristic function to fit; give a Model")
        written = opened(tables.get("model"))
    own = {key: written.get(key) for key in ("quotes", "fit", "quote_columns")}
    if (sheet := own["quotes"] if asked.quotes is None else asked.quotes) is None:
        raise InputError("there are no quotes; give a sheet of them, or name one as quotes in the [model]")
    quotes = read_quotes(sheet, asked.columns or own["quote_columns"], asked.keep)
    changes = {"quotes": quotes, "fit": asked.fit or own["fit"], "fitted": None, "quote_columns": None}
    with _naming(file):
        whole = tables | {"model": written | changes} if written else tables
        model, day_counter = _checked(whole, name := file.stem if file else "scenario")
    if own["quotes"] is not None or model._surfaces() or not (model._has("volatility") or model.heston):
        model = model._with(fit=model._fit)
    # A Scenario gave its notices when it was built.
    given = () if isinstance(source, Scenario) else model._unquoted()._notices(day_counter)
    for notice in (*given, *(model.quotes or quotes).notices(day_counter)):
        logger.warning("%s", notice)
    return Guess(model, day_counter, tables, name)


@contextmanager
def _naming(file: Source | None) -> Iterator[None]:
    """Say which file the faults are in."""
    try:
        yield
    except InputError as error:
        if file is None:
            raise
        faults = error.faults if isinstance(error, Faults) else [("", str(error))]
        raise refusal([": ".join(filter(None, (file.label, *fault))) for fault in faults]) from None


def _tables(source: Any, file: Source | None) -> dict[str, Any]:
    if file is not None:
        content = content_of(file, room := Room())
        reader = reader_for(content, file.suffix)
        drafts = reader(content) if reader else read_book(content, file.label, room, ())
        if faults := [fault for draft in drafts for fault in draft.faults]:
            raise Faults(faults)
        if len(drafts) > 1:
            raise InputError(f"it holds {len(drafts):,} scenarios; give a file with one, or a market file")
        tables = folded_keys(located(drafts[0].document, file.folder))
        # The fitted scenario may be saved anywhere, so a script's path must hold from there too.
        if file.folder and isinstance(script := tables.get("script"), Mapping) and "file" in script:
            path = os.path.join(file.folder, os.path.expanduser(str(script["file"])))
            tables["script"] = {**script, "file": os.path.abspath(path)}
        return tables
    if isinstance(source, Scenario):
        return source._given()
    if isinstance(source, Mapping) and "model" in folded_keys(source):
        return folded_keys(located(source, ""))
    if isinstance(source, Model | Equation | Mapping):
        return {"model": source}
    raise InputError(f"{shown(source)} cannot be fitted; give one Model, one Scenario, or a file's path")


def _checked(tables: dict[str, Any], name: str) -> tuple[Model, DayCounter]:
    if not tables.keys() & TERMS.keys():
        market = checked_market(tables)
        day_counter = DayCounter(
            market.date_settings.get("valuation_date"), market.date_settings.get("day_count", "ACT/365F")
        )
        if faults := [(f"model.{key}", text) for key, text in market.model._check_dates(day_counter)]:
            raise Faults(faults)
        return market.model, day_counter
    sweep = Sweep(tables, name, {}, None)
    scenarios = [] if sweep.faults else sweep.scenarios(MOST_FAULTS)
    if sweep.faults:
        raise Faults(sweep.faults)
    try:
        model = Model._of(arranged(dict(tables))["model"])
    except InputError as error:  # It may lack what only the sweep gives.
        raise Faults(under("model", error)) from None
    return model, scenarios[0]._terms._day_counter
