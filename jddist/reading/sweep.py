"""A file's tables with their sweep and overrides, and the scenarios that they make."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.language.product import Product
from jddist.parsing.fields import SharedList
from jddist.parsing.table import REPEATED, Fault, Faults, folded_keys, jsonable, under
from jddist.parsing.words import plain, shown
from jddist.reading.catalogue import Catalogue
from jddist.reading.closing import Closing, has_spot, with_closes
from jddist.reading.market import CheckedMarket
from jddist.reading.overrides import Overrides
from jddist.scenario.arranging import contract_of, stated_assets, with_assets, with_date_settings
from jddist.scenario.changing import changed, for_contract, put
from jddist.scenario.fixings import Fixings
from jddist.scenario.keys import TABLES, Key, dotted, is_foreign, resolved, to_changes
from jddist.scenario.limits import MAX_NAME
from jddist.scenario.scenario import Scenario
from jddist.scenario.spots import named_spots, with_spots
from jddist.scenario.terms.option import STOCK_FIELDS
from jddist.scenario.terms.payoff import is_stock

_PAYOFF = ("option", "payoff")
_SPOT = ("model", "spot")
_ASSETS = ("model", "assets")
_UNDERLYINGS = ("underlyings",)
_LONGEST_LABEL = 40
_DEEPEST = 5


class Sweep:
    """Every combination of a document's swept values; just one if it has no sweep.

    Parameters
    ----------
    document : mapping
        The tables of a scenario file.
    name : str
        The name to use if the document has none.
    given : Overrides
        Values that replace the document's, and its sweep of the same field. The terms of another kind of
        contract are passed over, as a book may hold both.
    market : CheckedMarket, optional
        What lies beneath the document's own model.
    catalogue : Catalogue
        Where a script's product is found.
    folder : Path
        That of the document's file.
    closing : Closing, optional
        Where the fixings are found.

    Attributes
    ----------
    contract : {"option", "note", "script"}
    product : Product or None
        A script's, if it can be read.
    faults : list of (str, str)
        What was found wrong so far, each thing once.
    """

    def __init__(
        self,
        document: Any,
        name: str,
        given: Overrides | Mapping[str, Any],
        market: CheckedMarket | None,
        catalogue: Catalogue | None = None,
        folder: Path = Path(),
        closing: Closing | None = None,
    ) -> None:
        self.document = folded_keys(document)
        self.contract, self.market = contract_of(self.document), market
        self._catalogue, self._folder = catalogue or Catalogue(), folder
        given = given if isinstance(given, Overrides) else Overrides(given)
        overrides, self.product, terms = given.changes, None, None
        if self.contract == "script":
            self.product = self._product(overrides)
            overrides = given.for_script(terms := self.product.by_form if self.product else ())
        if self.document.get(self.contract) is not None:
            overrides = {
                resolved(key, self.contract): value
                for key, value in overrides.items()
                if not is_foreign(key, self.contract)
            }
            if is_stock(self.document[self.contract]) and _PAYOFF not in overrides:
                overrides = {
                    key: value
                    for key, value in overrides.items()
                    if key[0] != self.contract or key[-1] in STOCK_FIELDS
                }
        elif any(key[0] == "note" for key in overrides):
            self.contract = "note"
        self.overrides = overrides
        if (fixings := (closing or Closing()).fixings(self.document.get("fixings"), folder)) is not None:
            self.document["fixings"] = fixings
        self.faults: list[Fault] = []
        self.axes: dict[Key, list[Any]] = {}
        if self.document.get("name") in (None, ""):
            self.document["name"] = name
        if (table := self.document.pop("sweep", None)) is not None:
            try:
                self.axes = _axes(table, overrides, self.document, terms)
            except InputError as error:
                self.faults = under("sweep", error)

    def _product(self, overrides: Mapping[Key, Any]) -> Product | None:
        naming: dict[Key, Any] = {k[1:]: x for k, x in overrides.items() if k[0] == "script" and len(k) == 2}
        with suppress(InputError):  # reported when the script is built
            return self._catalogue.product(put(self.document["script"], naming), self._folder)
        return None

    @property
    def size(self) -> int:
        """The number of scenarios, known before any is built."""
        return math.prod(map(len, self.axes.values()))

    def scenarios(self, most_faults: int) -> list[Scenario]:
        """Build the scenarios, with the last swept key changing fastest, and note the faults."""
        try:
            document = with_assets(with_date_settings(self.document), self._assets())
            if not self.axes:
                return [self._build(document, self.overrides)]
            return self._named(list(self._combinations(_shared(document), most_faults)))
        except Faults as error:
            self.faults += error.faults
            return []

    def _build(self, document: dict[str, Any], changes: Mapping[Key, Any]) -> Scenario:
        if self.market:
            chosen = changes.get(_UNDERLYINGS, document.get("underlyings"))
            document = self.market.under(document | {"underlyings": chosen})
            changes = {key: value for key, value in changes.items() if key != _UNDERLYINGS}
        spots = named_spots(changes)
        early = {key: x for key, x in changes.items() if key[:2] != _SPOT or key == _SPOT}
        document = changed(document, early) if early else document
        if self._takes_closes:
            document = with_closes(document, document["fixings"], [str(key[2]) for key in spots])
        if late := {key: value for key, value in changes.items() if key not in spots and key not in early}:
            document = changed(document, late)
        if spots:
            document = with_spots(document, spots, lenient=spots.keys().isdisjoint(self.axes))
        if (script := document.get("script")) is not None:
            document = document | {"script": self._catalogue.located(script, self._folder)}
        return Scenario._build(document)

    @cached_property
    def _takes_closes(self) -> bool:
        """Whether nothing gives the spots, so that they are the closes of the valuation date."""
        given = has_spot(self.document.get("model")) or (self.market and not self.market.spotless)
        is_set = _SPOT in self.overrides or _SPOT in self.axes
        return isinstance(self.document.get("fixings"), Fixings) and not (given or is_set)

    def _assets(self) -> int | None:
        """Return the number of assets to hold on to, where a change could lose the list that gives it."""
        keys = [*self.axes, *self.overrides]
        if self.market or _ASSETS in keys or _UNDERLYINGS in keys:
            return None
        if not (self.axes or any(key[0] in ("model", self.contract) for key in keys)):
            return None
        stated = stated_assets(self.document)
        if stated or not self.axes:
            return stated
        model = self.document.get("model")
        spotless = isinstance(model, Mapping) and not any("spot" in str(key).lower() for key in model)
        first = {key: values[0] for key, values in self.axes.items()} if spotless else {}
        return stated_assets(changed(self.document, {**first, **self.overrides})) or 1

    def _combinations(
        self, document: dict[str, Any], most_faults: int
    ) -> Iterator[tuple[tuple[int, ...], Scenario]]:
        """Yield the sound combinations. A table is built once for each choice of its own values."""
        axes, overrides = list(self.axes.items()), _shared(self.overrides)
        names = [dotted(key) for key in self.axes]
        # With other underlyings, the same values make another model.
        tables = [
            table
            for table in TABLES
            if table != "model" or not (self.market or _UNDERLYINGS in self.axes or self._takes_closes)
        ]
        owned = {table: [n for n, (key, _) in enumerate(axes) if key[0] == table] for table in tables}
        built: dict[tuple[Any, ...], Any] = {}
        faults: dict[Fault, None] = {}
        failures, bad = 0, set[tuple[str, int]]()
        for choice in itertools.product(*(range(len(values)) for _, values in axes)):
            if bad and not bad.isdisjoint(zip(names, choice, strict=True)):
                continue
            parts = {table: (table, *[choice[n] for n in own]) for table, own in owned.items()}
            ready = {table: built[part] for table, part in parts.items() if part in built}
            values = {key: values[n] for (key, values), n in zip(axes, choice, strict=True)} | overrides
            try:
                fresh = {key: value for key, value in values.items() if key[0] not in ready}
                scenario = self._build(document | ready, fresh)
            except Faults as error:
                faults.update(dict.fromkeys(error.faults))
                bad.update((key, choice[names.index(key)]) for key, _ in error.faults if key in names)
                if (failures := failures + 1) >= most_faults:
                    break
                continue
            built.update((part, getattr(scenario, table)) for table, part in parts.items())
            scenario._swept = tuple(zip(names, map(scenario._value, self.axes), strict=True))
            yield choice, scenario
        self.faults += [(f"sweep.{key}" if key in names else key, text) for key, text in faults]

    def _named(self, combinations: list[tuple[tuple[int, ...], Scenario]]) -> list[Scenario]:
        """Name each scenario by its swept values, as in ``put[spot=36,intensity=1]``."""
        short = [dotted(key[-2:] if isinstance(key[-1], int) else key[-1:]) for key in self.axes]
        labels = []
        for axis, key in enumerate(self.axes):
            examples = {choice[axis]: scenario for choice, scenario in combinations}
            values = {n: scenario._value(key) for n, scenario in examples.items()}
            if repeats := [value for value, count in Counter(values.values()).items() if count > 1]:
                raise Faults(
                    [(f"sweep.{dotted(key)}", f"{shown(jsonable(repeats[0]))} is repeated; keep one")]
                )
            title = short[axis] if short.count(short[axis]) == 1 else dotted(key)
            labels.append({n: f"{title}={_label(value, n)}" for n, value in values.items()})
        for number, (choice, scenario) in enumerate(combinations, 1):
            name = f"{scenario.name}[{','.join(label[n] for label, n in zip(labels, choice, strict=True))}]"
            scenario.__dict__["name"] = (
                name if len(name) <= MAX_NAME else f"{scenario.name[: MAX_NAME - 10]}[#{number}]"
            )
        return [scenario for _, scenario in combinations]


def _axes(
    table: Any, overrides: Mapping[Key, Any], document: Mapping[str, Any], terms: Collection[str] | None
) -> dict[Key, list[Any]]:
    if not isinstance(table, Mapping):
        raise InputError(
            f'{shown(table)} is not a table; give keys with lists, as in "model.spot" = [36, 40]'
        )
    pairs = list(_flattened(table))
    faults = [(key, REPEATED) for key, count in Counter(key for key, _ in pairs).items() if count > 1]
    axes = for_contract(to_changes(dict(pairs), terms), document)
    for key, values in axes.items():
        if key == ("name",):
            faults.append(("name", "cannot be swept, as names are made from the swept values; remove it"))
        elif not isinstance(values, list) or not values:
            faults.append((dotted(key), f"{shown(values)} is no list of values; give one, as in [36, 40]"))
    if faults:
        raise Faults(faults)
    return {
        key: [_shared(value) for value in values]
        for key, values in axes.items()
        if not any(key[: len(fixed)] == fixed for fixed in overrides)
    }


def _flattened(table: Mapping[str, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Undo the nesting that TOML makes of a dotted key without quotes."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and len(path) < _DEEPEST:
            yield from _flattened(value, (*path, key))
        else:
            yield ".".join((*path, key)), value


def _shared(node: Any, depth: int = _DEEPEST) -> Any:
    """Mark the lists within `node`, so that each is parsed once however many scenarios hold it."""
    if depth and isinstance(node, Mapping):
        return {key: _shared(value, depth - 1) for key, value in node.items()}
    if depth and isinstance(node, list):
        return SharedList(_shared(item, depth - 1) if isinstance(item, Mapping) else item for item in node)
    return node


def _label(value: Any, index: int) -> str:
    """Write a swept value, or its position if it is long or has parts."""
    items = jsonable(value if isinstance(value, tuple) else (value,)) if value is not None else ["default"]
    text = "|".join(plain(item) if isinstance(item, float) else str(item) for item in items) or "none"
    if len(text) > _LONGEST_LABEL or any(isinstance(item, list | dict) for item in items):
        return f"#{index + 1}"
    return text
