"""Past closes of named assets: a whole sheet of them, or the few that one trade's replay needs."""

from __future__ import annotations

import datetime as dt
import json
import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from jddist.parsing.words import folded

_FROM_A_SHEET = "give a sheet of closes with --fixings (fixings= of jddist.load)"
_PRICES = ("close", "low", "high")


class Series(NamedTuple):
    """One asset's prices, in the order of their days.

    Attributes
    ----------
    days : array of int
        As `datetime.date.toordinal` counts them.
    close, low, high : array of float
        The last two are empty if the sheet has none, and NaN on a day that lacks them.
    """

    days: array[int]
    close: array[float]
    low: array[float]
    high: array[float]

    @classmethod
    def of(cls, days: Iterable[int], *prices: Iterable[float]) -> Series:
        """Take the days in order, their closes, and perhaps their lows and highs."""
        columns = [array("d", column) for column in prices] + [array("d")] * (len(_PRICES) - len(prices))
        return cls(array("q", days), *columns)

    def on(self, day: int) -> float | None:
        """Return a day's close, if there is one."""
        place = bisect_left(self.days, day)
        return self.close[place] if place < len(self.days) and self.days[place] == day else None

    def only(self, places: Sequence[int]) -> Series:
        """Return the entries at these places."""
        prices = ([column[place] for place in places] if column else () for column in self[1:])
        return Series.of([self.days[place] for place in places], *prices)


class Fixings:
    """Closes by asset and day.

    Attributes
    ----------
    series : mapping of str to Series
        By the assets' names.
    before : int or None
        The valuation day. Its prices and later ones are never used.
    watched : mapping of str to str, or None
        Marks an extract, which holds only what one trade needs: of the days on which a barrier was watched,
        just those that set a new extreme. It names each such stretch, with its first missing day or "".
    sheet : Fixings or None
        What this is a part of, for a copy of the trade with other terms. It is neither stored nor sent.
    """

    def __init__(
        self,
        series: Mapping[str, Series],
        before: int | None = None,
        watched: Mapping[str, str] | None = None,
        sheet: Fixings | None = None,
    ) -> None:
        self.series, self.before, self.watched, self.sheet = series, before, watched, sheet

    def find(self, name: str) -> Series | None:
        """Return an asset's prices. Letter case makes no difference."""
        if name in self.series:
            return self.series[name]
        return next((found for key, found in self.series.items() if folded(key) == folded(name)), None)

    def sole_name(self) -> list[str]:
        """Return the name of the only asset, in a list that is empty if there are several."""
        return list(self.series)[-1:] if len(set(map(id, self.series.values()))) == 1 else []

    def part(self, names: Sequence[str] | None, today: dt.date) -> Fixings:
        """Return what a trade may use. One whose asset has no name can use a sheet of one asset."""
        series = {name: found for name in names or self.sole_name() if (found := self.find(name)) is not None}
        sheet = self if self.sheet is None and self.before is None else self.sheet
        return Fixings(series, today.toordinal(), self.watched, sheet)

    def _written(self) -> dict[str, Any]:
        """Return the table that `to_fixings` takes back, in JSON's types. None stands for a missing price."""
        days = sorted({day for series in self.series.values() for day in series.days})
        days = days if self.before is None else days[: bisect_left(days, self.before)]
        table: dict[str, Any] = {"dates": [dt.date.fromordinal(day).isoformat() for day in days]}
        for key in _PRICES:
            for name, series in self.series.items():
                if prices := dict(zip(series.days, getattr(series, key), strict=False)):
                    found = (prices.get(day, math.nan) for day in days)
                    table.setdefault(key, {})[name] = [None if math.isnan(x) else x for x in found]
        return table if self.watched is None else table | {"watched": dict(self.watched)}

    def __str__(self) -> str:
        """Return all that can set a figure, which a run's digest takes in."""
        return json.dumps(self._written(), sort_keys=True)

    def __repr__(self) -> str:
        return f"<fixings of {', '.join(self.series) or 'no asset'}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fixings) and (self is other or self._written() == other._written())

    def __hash__(self) -> int:
        return hash(frozenset(self.series))

    def __reduce__(self) -> tuple[Any, ...]:
        return Fixings, (self.series, self.before, self.watched)


def to_fixings(value: Any) -> Fixings:
    """Take fixings as they are, or read the table in which a stored scenario holds them."""
    if isinstance(value, Fixings):
        return value
    try:
        days = [dt.date.fromisoformat(str(date)).toordinal() for date in value["dates"]]
        if days != sorted(set(days)) or not value.keys() <= {"dates", "watched", *_PRICES}:
            raise ValueError
        series = {str(name): _series(days, value, name) for name in value.get("close", ())}
        watched = value.get("watched")
        for missing in filter(None, (watched or {}).values()):
            dt.date.fromisoformat(missing)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise ValueError(f"this is not the table that a stored scenario holds; {_FROM_A_SHEET}") from None
    return Fixings(series, None, None if watched is None else dict(watched))


def _series(days: list[int], table: Mapping[str, Any], name: str) -> Series:
    columns = [table.get(key, {}).get(name, ()) for key in _PRICES]
    places = [
        place for place, (_, close) in enumerate(zip(days, columns[0], strict=True)) if close is not None
    ]
    prices = [
        [math.nan if column[n] is None else column[n] for n in places] if column else () for column in columns
    ]
    series = Series.of([days[place] for place in places], *prices)
    if not all(0 <= close < math.inf for close in series.close):
        raise ValueError
    return series
