"""Running a contract's dates up to today through the logic that prices those to come.

On closes, that logic gives numbers. A close that is missing goes in as an unknown, so it is an error only if
the outcome depends on it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.closes import Closes, MissingFixing
from jddist.contracts.day import Check, Choice, Day, Mark, Observations, Payment
from jddist.contracts.expressions import Value
from jddist.errors import InputError
from jddist.parsing.words import plain
from jddist.scenario.terms.past import MonitoringTimes, Past
from jddist.scenario.times import SAME_TIME

TOUCHED = "barrier touched"


class Touch(NamedTuple):
    """When a barrier was first touched, by which asset, and at which price."""

    time: float
    asset: int
    price: float


class Watched(NamedTuple):
    """A barrier's past.

    Attributes
    ----------
    touch : Touch or None
        The first.
    nearest : Touch or None
        With no touch, the price that came nearest.
    gap : (float, MissingFixing) or None
        The first time before any touch that is monitored and has no price, with the error to raise.
    """

    touch: Touch | None = None
    nearest: Touch | None = None
    gap: tuple[float, MissingFixing] | None = None


class Replay:
    """Where a trade stands after the dates that have been run.

    Attributes
    ----------
    state : dict of str to float
        The contract's variables.
    ended : bool
    over : bool
        Whether all its dates are past, or it has ended for cash that is not known.
    ended_at : float or None
        In years from today, if it is known.
    history : list of dict
        What happened, as a result lists it.
    unpaid : list of Payment
        Cash that is decided, and paid after today.
    open_barrier : tuple of float or None
        The prices of a barrier that is still to be touched.
    figures : dict
        Further keys of the result, such as ``accrued``.
    """

    def __init__(self, past: Past) -> None:
        self.past, self.closes = past, Closes(past)
        self.state: dict[str, float] = {}
        self.ended = self.over = False
        self.ended_at: float | None = None
        self.history: list[dict[str, Any]] = []
        self.unpaid: list[Payment] = []
        self.paid_today = 0.0
        self.figures: dict[str, Any] = {}
        self.open_barrier: tuple[float, ...] | None = None
        self.notices: list[str] = []

    def prices(self, time: float) -> list[Value]:
        """The closes at a time, with an unknown for each that is missing."""
        found = (self.closes.on(time, asset) for asset in range(self.closes.assets))
        return [ex.unknown("price", asset) if price is None else price for asset, price in enumerate(found)]

    def run(
        self, time: float, seen: Observations, logic: Callable[[Day], None], later: Iterable[float] = ()
    ) -> None:
        """Run one date, and record what it does. An error names those `later` times that lack closes too."""
        day = Day(time, seen, self.state)
        logic(day)
        fields = [field for event in day.events if not isinstance(event, Choice) for field in event]
        outcome: list[Any] = [day.alive, *fields, *day.state.values()]
        if any(isinstance(value, ex.Expr) for value in outcome):
            asset = min(key[1] for key in ex.inputs(outcome))
            raise self.closes.missing(asset, map(self.past.day, [time, *later]))
        self.record(day)

    def record(self, day: Day) -> None:
        """Take over what a date has done. Nobody is taken to have used a choice."""
        marked: dict[str, Any] | None = None
        count = len(self.history)
        for event in day.events:
            if isinstance(event, Check):
                raise InputError(f"{event.message}, on the prices of {self.closes.when(day.time)}")
            if isinstance(event, Mark):
                marked = self.tell(day.time, event.words)
            elif isinstance(event, Payment):
                entry, marked = marked or self.tell(day.time, "payment"), None
                entry.update(cash=event.amount, paid_on=self.date(event.when))
                if event.when > SAME_TIME:
                    self.unpaid.append(event)
                elif event.when >= -SAME_TIME:
                    self.paid_today += cast(float, event.amount)
        self.state = cast(dict[str, float], dict(day.state))
        if not day.alive:
            self.end(day.time, "" if len(self.history) > count else "ended")

    def tell(self, time: float | None, words: str) -> dict[str, Any]:
        """Add an event with no cash to the history, and return it."""
        date = None if time is None else self.date(time)
        self.history.append({"date": date, "time": time, "event": words, "cash": 0.0, "paid_on": None})
        return self.history[-1]

    def end(self, time: float | None, words: str = "") -> None:
        self.ended, self.ended_at = True, time
        if words:
            self.tell(time, words)

    def lapse(self, time: float, words: str) -> None:
        """End the trade on its last date, for cash that is not known."""
        self.tell(time, words)["cash"] = None
        self.ended, self.ended_at, self.over = True, time, True

    def date(self, time: float | None) -> str | None:
        """A time as the result writes its date."""
        date = None if time is None else self.past.date(time)
        return date.isoformat() if date else None

    def watched(self, watch: MonitoringTimes, levels: Sequence[float], side: int, until: float) -> Watched:
        """Find where a barrier at these prices was touched, up to a time and up to today."""
        touches, nearest, gaps = list[Touch](), list[Touch](), list[tuple[int, int]]()
        for asset, level in enumerate(levels):
            if self.past.fixings is not None:
                path = self.closes.path(asset, side, (watch.start, until), watch.days, watch.times is None)
                if len(path.days):
                    beyond = side * (path.prices - level)
                    k = int(np.argmax(beyond >= 0) if beyond.max() >= 0 else np.argmax(beyond))
                    found = Touch(self.past.time(int(path.days[k])), asset, float(path.prices[k]))
                    (touches if beyond[k] >= 0 else nearest).append(found)
                gaps += [] if path.missing is None else [(path.missing, asset)]
            if watch.today and side * (self.past.spot[asset] - level) >= 0:
                touches.append(Touch(0.0, asset, self.past.spot[asset]))
        touch = min(touches, default=None)
        near = max(nearest, key=lambda found: side * found.price / (levels[found.asset] or 1), default=None)
        if gaps and (touch is None or self.past.time(min(gaps)[0]) < touch.time):
            day, asset = min(gaps)
            return Watched(touch, near, (self.past.time(day), self._lack(asset, day, watch.days)))
        return Watched(touch, near)

    def extremes(
        self, assets: Iterable[int], side: int, span: tuple[float, float], times: Sequence[float] | None
    ) -> list[float]:
        """Each asset's lowest (`side` -1) or highest price at these times, or at every moment of the span.

        It is the spot for an asset that is not among `assets`.
        """
        days = None if times is None else [self.past.day(time) for time in times if time < -SAME_TIME]
        today = span[1] >= -SAME_TIME and (times is None or len(times) > len(days or ()))
        found = list(self.past.spot)
        for asset in assets:
            path = self.closes.path(asset, side, span, days, times is None)
            if path.missing is not None:
                raise self._lack(asset, path.missing, days)
            prices = [*path.prices.tolist(), *[found[asset]] * today] or [self.closes.on(span[0], asset)]
            if prices[0] is None:
                raise self.closes.missing(asset, [self.past.day(span[0])])
            found[asset] = max(prices) if side > 0 else min(prices)
        return found

    def _lack(self, asset: int, day: int, days: Sequence[int] | None) -> MissingFixing:
        if days is None:
            return self.closes.gap(asset, day)
        return self.closes.missing(
            asset, [day, *(later for later in days if later > day)], ", when it is monitored"
        )

    def describe(self, touch: Touch) -> str:
        """A monitored price in words."""
        return (
            f"{self.closes.name(touch.asset)} was at {plain(touch.price)} on {self.closes.when(touch.time)}"
        )

    def row(self) -> dict[str, Any]:
        """The keys of a result."""
        status = {"status": "ended" if self.ended else "live", "ended_on": self.date(self.ended_at)}
        return (
            status | {"history": self.history, "paid_today": self.paid_today, "accrued": 0.0} | self.figures
        )
