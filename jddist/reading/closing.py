"""Giving each trade its fixings, and its spots where those are the closes of the valuation date."""

from __future__ import annotations

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from jddist.errors import InputError
from jddist.parsing.dates import to_date
from jddist.parsing.table import Faults, Table, under
from jddist.parsing.words import folded, listed, shown
from jddist.reading.fixings import read_fixings
from jddist.reading.sources import to_sources
from jddist.scenario.arranging import contract_of, opened
from jddist.scenario.fixings import Fixings
from jddist.scenario.values import to_names


class Closing:
    """The sheets of closes of one run, each read once.

    Parameters
    ----------
    given : path, open file or DataFrame, a list of them, or None
        Those that the caller passes for all trades.
    """

    def __init__(self, given: Any = None) -> None:
        is_empty = given is None or (isinstance(given, list | tuple) and not given)
        self._shared = None if is_empty else read_fixings(to_sources(given))
        self._named: dict[tuple[Path, ...], Fixings] = {}

    def share(self, named: Any, folder: Path) -> None:
        """Add the sheets that a market names."""
        self._shared = read_fixings(self._sources(named, folder), self._shared)

    def fixings(self, named: Any = None, folder: Path = Path()) -> Any:
        """Return the closes for a trade that names these files, or none, or that was stored with its own."""
        if named is None or (isinstance(named, Mapping) and self._shared):
            return self._shared and self._shared.fixings
        if not isinstance(named, str | list):
            return named
        try:
            sources = self._sources(named, folder)
            if (key := tuple(Path(source.label) for source in sources)) not in self._named:
                self._named[key] = read_fixings(sources, self._shared).fixings
        except InputError as error:
            raise Faults(under("fixings", error)) from None
        return self._named[key]

    @staticmethod
    def _sources(named: Any, folder: Path) -> list[Any]:
        items = named if isinstance(named, list | tuple) else [named]
        if not items or any(isinstance(item, str) and not item.strip() for item in items):
            raise InputError(
                f'{shown(named)} names no file; give a path such as "closes.csv", or a list of them'
            )
        return to_sources([folder / Path(x).expanduser() if isinstance(x, str) else x for x in items])


def has_spot(model: Any) -> bool:
    """Tell whether a model, or its table, gives the spots. So does one that cannot be read."""
    if not isinstance(model, Mapping):
        return model is not None
    return any(folded(str(key)) == "spot" and value is not None for key, value in model.items())


def closes_on(date: dt.date | None, names: Sequence[str], fixings: Fixings) -> list[float | None]:
    """Return these assets' closes on a date."""
    return [date and series and series.on(date.toordinal()) for series in map(fixings.find, names)]  # type: ignore[misc]


def with_closes(document: dict[str, Any], fixings: Fixings, given: Collection[str]) -> dict[str, Any]:
    """Return a scenario's tables with the closes of its valuation date as its spots.

    The assets that are `given` a spot by name need none.
    """
    model, date, names = document.get("model"), None, None
    with suppress(ValueError):  # reported when the scenario is built
        names = getattr(model, "names", None) if isinstance(model, Table) else opened(model).get("names")
        names = to_names(names or document.get("underlyings") or fixings.sole_name())
        if (today := opened(document.get(contract_of(document))).get("valuation_date")) is not None:
            date = to_date(today)
    if not isinstance(names, tuple):
        raise Faults([("model.spot", "missing; give it, or give names, by which the closes are found")])
    if date is None:
        raise Faults(
            [("model.spot", "missing; give it, or give a valuation_date, whose closes are the spots")]
        )
    closes, set_by_name = closes_on(date, names, fixings), set(map(folded, given))
    if lacking := [n for n, x in zip(names, closes, strict=True) if not x and folded(n) not in set_by_name]:
        cause = f"missing, and there is no fixing of {listed(lacking)} on the valuation date {date}"
        raise Faults([("model.spot", f"{cause}; add the close, or pass --set spot.{lacking[0]}=PRICE")])
    spots = tuple(close or 1.0 for close in closes)
    if isinstance(model, Table) and getattr(model, "spot", None) == spots:
        return document
    return document | {"model": opened(model) | {"spot": spots}}
