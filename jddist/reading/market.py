"""A market: one model of named assets, from which each trade takes its part."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.parsing.dates import to_date
from jddist.parsing.numerals import inline
from jddist.parsing.table import Fault, Faults, Table, folded_keys, under
from jddist.reading.closing import Closing, closes_on, has_spot
from jddist.reading.documents import reader_for, without_others
from jddist.reading.locating import located
from jddist.reading.rows import content_of
from jddist.reading.sources import Room, Source
from jddist.scenario.arranging import DATE_SETTINGS, contract_of, opened, with_date_settings
from jddist.scenario.book import refusal
from jddist.scenario.changing import displaced
from jddist.scenario.fixings import Fixings
from jddist.scenario.market.model import Model
from jddist.scenario.times import DayCounter
from jddist.scenario.values import to_names

_SHAPE = (
    "a market is a TOML or JSON file with one [model], and perhaps a valuation_date, fixings and [holidays]"
)
_BETWEEN_NAMES = r"[\s|;,/+&]+"


@dataclass
class CheckedMarket:
    """A checked model, and its valuation date and day count as far as they are given.

    If it is `spotless`, a trade's spots are the closes of its valuation date, and the model's only stand in.
    """

    model: Model
    date_settings: dict[str, Any]
    spotless: bool = False
    _parts: dict[tuple[str, ...], Model] = field(default_factory=dict, repr=False)

    def under(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """Return a trade's tables with its part of the market filled in, beneath the values of its own."""
        document = with_date_settings(dict(document))
        try:
            part = self._part(document.get("underlyings"))
        except ValueError as error:
            raise Faults(under("underlyings", error)) from None
        try:
            own = opened(document.get("model"))
            document["model"] = _merged(part, own) if own else part
        except ValueError as error:
            raise Faults(under("model", error)) from None
        if document.get("underlyings") is not None:
            document["underlyings"] = part.names
        contract = contract_of(document)
        if self.date_settings and isinstance(document.get(contract), Mapping):
            terms = {key: value for key, value in opened(document[contract]).items() if value is not None}
            document[contract] = self.date_settings | terms
        return document

    def _part(self, underlyings: Any) -> Model:
        if underlyings is None:
            return self.model
        if self.model.names is None:
            raise ValueError("the market's assets have no names; give names in its [model]")
        if isinstance(underlyings, str) and (found := self._spelt(underlyings.strip())):
            underlyings = found
        elif isinstance(underlyings, str) and any(" " in name for name in self.model.names):
            underlyings += "|" * (not re.search("[|;,]", underlyings))  # so that a space parts nothing
        if (names := to_names(underlyings)) not in self._parts:
            self._parts[names] = self.model._part(names)
        return self._parts[names]

    @cached_property
    def _name(self) -> re.Pattern[str]:
        names = sorted(self.model.names or (), key=len, reverse=True)
        return re.compile(rf"({'|'.join(map(re.escape, names))})(?:{_BETWEEN_NAMES}|\Z)", re.IGNORECASE)

    def _spelt(self, text: str) -> list[str] | None:
        """Find the market's names in a text, though they hold spaces or commas; None if it holds more."""
        names, start = [], 0
        while match := self._name.match(text, start):
            names.append(match[1])
            start = match.end()
        return names if start == len(text) else None


def _merged(base: Table, own: Mapping[str, Any]) -> dict[str, Any]:
    """Lay a trade's values over a table of the market. A curve or a list is replaced whole."""
    table = base._given()
    for name in displaced(own):
        table.pop(name, None)
    for name, value in own.items():
        if name in ("heston", "quanto") and name in table and isinstance(inline(value), Mapping):
            value = _merged(table[name], folded_keys(value))
        elif name == "jumps" and _amends(value, table[name]):
            value = [*map(_merged, table[name], map(folded_keys, value)), *table[name][len(value) :]]
        if value is not None:
            table[name] = value
    return table


def _amends(sources: Any, known: tuple[Any, ...]) -> bool:
    """Tell whether these jump sources name no law, and so change the market's."""
    return (
        isinstance(sources, list)
        and 0 < len(sources) <= len(known)
        and all(isinstance(source, Mapping) and "law" not in folded_keys(source) for source in sources)
    )


def read_market(given: Any, room: Room | None = None, closing: Closing | None = None) -> CheckedMarket:
    """Read and check a market: a file, a dict in its shape, or a `Model`. `closing` gets its fixings."""
    if isinstance(given, Model):
        return CheckedMarket(given, {})
    source = None if isinstance(given, Mapping) else Source(given)
    try:
        tables, closing = (
            folded_keys(located(given, "") if source is None else _document(source, room or Room())),
            closing or Closing(),
        )
        if (named := tables.pop("fixings", None)) is not None:
            try:
                closing.share(named, Path(source.label).parent if source else Path())
            except InputError as error:
                raise Faults(under("fixings", error)) from None
        if not isinstance(tables.get("model"), Mapping) or has_spot(tables["model"]) or not closing.fixings():
            return checked_market(tables)
        market = checked_market(_with_some_spots(tables, closing.fixings()))
        return CheckedMarket(market.model, market.date_settings, spotless=True)
    except InputError as error:
        faults = error.faults if isinstance(error, Faults) else [("", str(error))]
    label = source.label if source else "market"
    raise refusal([": ".join(filter(None, (label, key, text))) for key, text in faults])


def _with_some_spots(tables: dict[str, Any], fixings: Fixings) -> dict[str, Any]:
    """Give a market the closes of its valuation date, or else the latest, so that it can be checked."""
    model, today = folded_keys(tables["model"]), None
    try:
        names = to_names(model.get("names") or fixings.sole_name())
    except ValueError:
        raise Faults(
            [("model.spot", "missing; give it, or give names, by which the closes are found")]
        ) from None
    with suppress(ValueError):  # reported when the market is checked
        today = to_date(tables.get("valuation_date") or model.get("valuation_date"))
    latest = (series.close[-1] if series and series.close else 1.0 for series in map(fixings.find, names))
    spots = [close or other for close, other in zip(closes_on(today, names, fixings), latest, strict=True)]
    return tables | {"model": model | {"spot": spots}}


def _document(source: Source, room: Room) -> Any:
    content = content_of(source, room)
    if not (reader := reader_for(content, source.suffix)) or len(drafts := reader(content)) != 1:
        raise InputError(f"{_SHAPE}; `jddist example market` prints one")
    return located(without_others(drafts[0], ()).document, source.folder)


def checked_market(document: Any) -> CheckedMarket:
    """Check the tables of a market. Raise `Faults` for what is wrong."""
    tables = folded_keys(document)
    tables.pop("name", None)
    tables.pop("fixings", None)
    faults: list[Fault] = [
        (key, f"{_SHAPE}; move this to the trades") for key in tables if key not in ("model", *DATE_SETTINGS)
    ]
    if tables.get("model") is None:
        raise Faults([*faults, ("model", f"missing; {_SHAPE}")])
    tables = with_date_settings({key: tables.get(key) for key in ("model", *DATE_SETTINGS)} | {"option": {}})
    date_settings = tables["option"]
    try:
        model = Model._of(tables["model"])
        if "valuation_date" in date_settings:
            dated = model._check_dates(
                DayCounter(date_settings["valuation_date"], date_settings.get("day_count", "ACT/365F"))
            )
            faults += [(f"model.{key}", text) for key, text in dated]
    except ValueError as error:
        faults += under("model", error)
    if faults:
        raise Faults(faults)
    return CheckedMarket(model, date_settings)
