"""A market: one model of named assets, from which each trade takes its part."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from jddist.errors import InputError
from jddist.parsing.numerals import inline
from jddist.parsing.table import Fault, Faults, Table, folded_keys, under
from jddist.reading.documents import reader_for, without_others
from jddist.reading.rows import content_of
from jddist.reading.sources import Room, Source
from jddist.scenario.arranging import DATE_SETTINGS, contract_of, opened, with_date_settings
from jddist.scenario.book import refusal
from jddist.scenario.changing import displaced
from jddist.scenario.market.model import Model
from jddist.scenario.times import Calendar
from jddist.scenario.values import to_names

_SHAPE = "a market is a TOML or JSON file with one [model], and perhaps a valuation_date and [holidays]"
_BETWEEN_NAMES = r"[\s|;,/+&]+"


@dataclass
class Market:
    """A checked model, and its valuation date and day count as far as they are given."""

    model: Model
    calendar: dict[str, Any]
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
        if self.calendar and isinstance(document.get(contract), Mapping):
            terms = {key: value for key, value in opened(document[contract]).items() if value is not None}
            document[contract] = self.calendar | terms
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


def read_market(given: Any, room: Room | None = None) -> Market:
    """Read and check a market: a file, a dict in its shape, or a `Model`."""
    if isinstance(given, Model):
        return Market(given, {})
    source = None if isinstance(given, Mapping) else Source(given)
    try:
        return checked_market(given if source is None else _document(source, room or Room()))
    except InputError as error:
        faults = error.faults if isinstance(error, Faults) else [("", str(error))]
    label = source.label if source else "market"
    raise refusal([": ".join(filter(None, (label, key, text))) for key, text in faults])


def _document(source: Source, room: Room) -> Any:
    content = content_of(source, room)
    if not (reader := reader_for(content, source.suffix)) or len(drafts := reader(content)) != 1:
        raise InputError(f"{_SHAPE}; `jddist example market` prints one")
    return without_others(drafts[0], ()).document


def checked_market(document: Any) -> Market:
    """Check the tables of a market. Raise `Faults` for what is wrong."""
    tables = folded_keys(document)
    tables.pop("name", None)
    faults: list[Fault] = [
        (key, f"{_SHAPE}; move this to the trades") for key in tables if key not in ("model", *DATE_SETTINGS)
    ]
    if tables.get("model") is None:
        raise Faults([*faults, ("model", f"missing; {_SHAPE}")])
    tables = with_date_settings({key: tables.get(key) for key in ("model", *DATE_SETTINGS)} | {"option": {}})
    calendar = tables["option"]
    try:
        model = Model._of(tables["model"])
        if "valuation_date" in calendar:
            dated = model._check_dates(
                Calendar(calendar["valuation_date"], calendar.get("day_count", "ACT/365F"))
            )
            faults += [(f"model.{key}", text) for key, text in dated]
    except ValueError as error:
        faults += under("model", error)
    if faults:
        raise Faults(faults)
    return Market(model, calendar)
