"""Reading a trade's past prices, with a record of what was read."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jddist.errors import InputError
from jddist.parsing.words import plain, shown
from jddist.scenario.fixings import Fixings, Series
from jddist.scenario.terms.past import Past
from jddist.scenario.times import SAME_TIME

# With no calendar, closes this many days apart may have a weekend and holidays between them, but no more.
_LONGEST_GAP = 7
# A change in the logarithm of a price that a 3-for-2 split exceeds, and that markets seldom reach in a day;
# and one for each square root of a day between two closes, which is a volatility of over 100% a year.
_FAR_JUMP, _FAR_DRIFT = 0.33, 0.06
_DATES_NAMED = 5


class MissingFixing(InputError):
    """The replay needs a close that it does not have."""


class Path(NamedTuple):
    """One asset's monitored prices, before today.

    Attributes
    ----------
    days, prices : ndarray (days,)
    missing : int or None
        The first day that is monitored, and has no price.
    """

    days: np.ndarray
    prices: np.ndarray
    missing: int | None


class Closes:
    """The prices of a `Past` by asset and time. Today's are the spots."""

    def __init__(self, past: Past) -> None:
        self.past, self.assets, self._today = past, len(past.spot), past.day(0)
        self._series = [past.series(asset) for asset in range(self.assets)]
        self._read: list[set[int]] = [set() for _ in self._series]
        self._watched: dict[str, str] = {}
        self._extract = None if past.fixings is None else past.fixings.watched
        self._with_extremes: set[tuple[int, int]] = set()
        self._days: tuple[Sequence[int] | None, np.ndarray] = None, np.empty(0, np.int64)
        self.lacks_extremes = False

    def name(self, asset: int) -> str:
        """What a message calls an asset."""
        return shown(self.past.names[asset]) if self.past.names else f"asset {asset}"

    def when(self, time: float) -> str:
        """What a message calls a time."""
        return str(self.past.date(time) or f"time {time:.6g}")

    def on(self, time: float, asset: int) -> float | None:
        """An asset's close at a time that is today's or earlier; None if it is not known."""
        if time >= -SAME_TIME:
            return self.past.spot[asset]
        if (series := self._series[asset]) is None:
            return None
        self._read[asset].add(day := self.past.day(time))
        return series.on(day)

    def path(
        self, asset: int, side: int, span: tuple[float, float], days: Sequence[int] | None, continuous: bool
    ) -> Path:
        """An asset's prices on the monitored days after one time, up to another, and before today.

        `days` must each have a price, and are the only ones unless the monitoring is `continuous`; with None,
        no gap may be over a week. Continuous monitoring takes the lows (`side` -1) or the highs (1).
        """
        after, until = self.past.day(span[0]), min(self.past.day(span[1]), self._today - 1)
        if days is not self._days[0]:  # A barrier's days serve all its assets.
            self._days = days, np.array(days or (), dtype=np.int64)
        wanted = self._days[1]
        if until <= after or not (continuous or days is None or len(wanted)):
            return Path(wanted[:0], np.empty(0), None)
        first = int(wanted[0]) if len(wanted) else after + 1
        if (series := self._series[asset]) is None:
            short = days is None and until - after < _LONGEST_GAP and until == self._today - 1
            return Path(wanted[:0], np.empty(0), None if short or (days is not None and not days) else first)
        known = np.frombuffer(series.days, dtype=np.int64)
        places = np.arange(*np.searchsorted(known, [after, until], side="right"))
        if days is not None and not continuous:
            places = places[_among(known[places], wanted)]
        found, prices = known[places], np.frombuffer(series.close)[places]
        if continuous:
            extremes = np.frombuffer(series.high if side > 0 else series.low)
            extremes = extremes[places] if len(extremes) else np.full(len(places), np.nan)
            prices = side * np.fmax(side * prices, side * extremes)
            self._with_extremes.add((asset, side))
        kind = "continuous" if continuous else "closes" if days is None else f"{len(wanted)} days"
        key = f"{asset} {'high' if side > 0 else 'low'}, {kind}, {_iso(after)} to {_iso(until)}"
        if self._extract is None:
            missing = self._first_missing(known, found, wanted if days is not None else None, after, until)
        elif key in self._extract:
            missing = dt.date.fromisoformat(self._extract[key]).toordinal() if self._extract[key] else None
        else:
            missing = first
        self._watched[key] = "" if missing is None else _iso(missing)
        if len(places):
            best = np.maximum.accumulate(side * prices)
            records = np.flatnonzero(np.diff(best, prepend=-np.inf) > 0)
            if continuous and len(bare := np.flatnonzero(np.isnan(extremes))):
                self.lacks_extremes, records = True, np.append(records, bare[0])
            self._read[asset].update(found[records].tolist())
        return Path(found, prices, missing)

    def _first_missing(
        self, known: np.ndarray, found: np.ndarray, wanted: np.ndarray | None, after: int, until: int
    ) -> int | None:
        if wanted is not None:
            lacking = wanted[~_among(wanted, found)]
            return int(lacking[0]) if len(lacking) else None
        later = known[np.searchsorted(known, until, side="right") :][:1]
        marks = np.concatenate([[after], found, [min([*later.tolist(), self._today])]])
        gaps = marks[:-1][np.diff(marks) > _LONGEST_GAP]
        return int(gaps[0]) + 1 if len(gaps) and gaps[0] < until else None

    def missing(self, asset: int, days: Iterable[int], why: str = "") -> MissingFixing:
        """The error for an asset's closes, which are needed on these days, of which the first has none."""
        series, name = self._series[asset], self.name(asset)
        first, *others = days
        lacking = [first, *(day for day in others if day < self._today and not (series and series.on(day)))]
        dates = ", ".join(self.when(self.past.time(day)) for day in lacking[:_DATES_NAMED])
        dates += f" and {len(lacking) - _DATES_NAMED:,} more dates" * (len(lacking) > _DATES_NAMED)
        return MissingFixing(f"there is no fixing of {name} on {dates}{why}; {self._remedy(asset)}")

    def gap(self, asset: int, day: int) -> MissingFixing:
        """The error for a gap in daily closes, which begins on this day."""
        series = self._series[asset]
        last = (
            min(next((x for x in (series.days if series else ()) if x > day), self._today), self._today) - 1
        )
        return MissingFixing(
            f"there is no fixing of {self.name(asset)} from {_iso(day)} to {_iso(last)}, and the closes of a "
            f"watched barrier may have no gap of over a week; {self._remedy(asset)}"
        )

    def _remedy(self, asset: int) -> str:
        if self.past.fixings is None:
            dated = self.past.day_counter.today is not None
            remedy = "pass the closes with --fixings (fixings= in Python)"
            return remedy if dated else f"{remedy}, and use calendar dates"
        if self._extract is not None:
            return "a stored trade keeps only the closes that its own terms need, so load it with the fixings"
        if self._series[asset] is None and not self.past.names:
            return "give the model names, by which the fixings are found"
        if self._series[asset] is None:
            return "the fixings have no asset of this name, so add its closes, or correct the name"
        return (
            "add it to the fixings. If the exchange was closed, give the trade's calendar, or add a holiday"
        )

    def sample(self, start: float, end: float, count: int) -> None:
        """Keep about `count` closes of each asset between two times, for a picture."""
        for asset, series in enumerate(self._series):
            if series is not None:
                days = self._between(series, start, end)[0]
                step = max(1, math.ceil(len(days) / count)) if self._extract is None else 1
                self._read[asset].update(days[::-1][::step].tolist())

    def notices(self, start: float, end: float) -> Iterator[str]:
        """Yield what is doubtful about the closes between two times."""
        for asset, series in enumerate(self._series):
            if series is None or not self._read[asset]:
                continue
            days, closes = self._between(series, start, end)
            self._read[asset].update(days[-1:].tolist())
            if end >= 0:
                days, closes = np.append(days, self._today), np.append(closes, self.past.spot[asset])
            with np.errstate(all="ignore"):
                moves = np.abs(np.diff(np.log(closes)))
            for k in np.flatnonzero(moves > np.maximum(_FAR_JUMP, _FAR_DRIFT * np.sqrt(np.diff(days)))):
                key = f"{asset} jump, {_iso(days[k])} to {_iso(days[k + 1])}"
                if self._extract is not None and key not in self._extract and days[k + 1] != self._today:
                    continue  # They are neighbours only in the extract.
                self._watched[key] = ""
                self._read[asset].update(days[k : k + 2].tolist())
                before, after = (f"{plain(float(closes[n]))} on {_iso(days[n])}" for n in (k, k + 1))
                yield (
                    f"a fixing is far from its neighbours: {self.name(asset)} goes from {before} to {after}. "
                    "After a split or a change of units, restate the earlier closes and initial"
                )
                break
        if self.lacks_extremes:
            yield (
                "the barrier is watched continuously, but the fixings lack highs and lows, so its past "
                "is judged on the closes; add High and Low, or set touched if it was touched within a day"
            )

    def _between(self, series: Series, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        days = np.frombuffer(series.days, dtype=np.int64)
        ends = self.past.day(start), min(self.past.day(end) + 1, self._today)
        part = slice(*np.searchsorted(days, ends))
        return days[part], np.frombuffer(series.close)[part]

    def extract(self) -> Fixings | None:
        """The fixings that have been read, which give the same replay; None if the trade has no past."""
        whole = self.past.fixings
        if whole is None:
            return None
        kept = {}
        for asset, series in enumerate(self._series):
            if series is not None and (read := self._read[asset]):
                known = np.frombuffer(series.days, dtype=np.int64)
                wanted = np.sort(np.fromiter(read, np.int64, len(read)))
                wanted = wanted[_among(wanted, known) & (wanted < self._today)]
                days, close, low, high = series.only(np.searchsorted(known, wanted).tolist())
                sides = (
                    x if (asset, side) in self._with_extremes else x[:0] for side, x in ((-1, low), (1, high))
                )
                name = self.past.names[asset] if self.past.names else next(iter(whole.series))
                kept[name] = Series(days, close, *sides)
        return Fixings(kept, whole.before, dict(self._watched), whole.sheet)


def _among(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Whether each value is one of those in order."""
    if not len(ordered):
        return np.zeros(len(values), dtype=bool)
    return ordered.take(np.searchsorted(ordered, values), mode="clip") == values


def _iso(day: int) -> str:
    return dt.date.fromordinal(max(int(day), 1)).isoformat()
