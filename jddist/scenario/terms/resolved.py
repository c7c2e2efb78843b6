"""Terms that are ready to price: every date is a time in years from today, and every default is filled in.

They keep their past dates, at negative times, and the `Past` on which those are replayed.
"""

from __future__ import annotations

import dataclasses
from bisect import bisect_right
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from jddist.scenario.terms.past import MonitoringTimes, Past
from jddist.scenario.terms.payoff import Payoff
from jddist.scenario.times import SAME_TIME, DayCounter


@dataclass(frozen=True, eq=False)
class Resolved:
    """What all resolved terms have.

    Attributes
    ----------
    start : float or None
        When the trade began or begins, if it says so.
    schedule, payments : tuple of float
        Its observations or exercise times, and when the cash of each is paid.
    original : Resolved or None
        The terms that held up to today, if these are a changed copy.
    """

    _key: ClassVar[str]

    past: Past
    start: float | None
    schedule: tuple[float, ...]
    payments: tuple[float, ...]
    original: Any = dataclasses.field(default=None, kw_only=True, repr=False)

    def _with(self, **values: Any) -> Self:
        """Return a copy with other values from today on, as a stress needs. Its past stays as it was."""
        return dataclasses.replace(self, original=self.original or self, **values)

    def _resolved(self, past: Past) -> Self:
        """Resolving again changes nothing, so a moved market replays no date anew."""
        return self

    @property
    def _day_counter(self) -> DayCounter:
        return self.past.day_counter

    @property
    def day_count(self) -> str:
        return self._day_counter.day_count

    @property
    def automatic_ends(self) -> tuple[float, ...]:
        """The times to come on which the contract may end early by nobody's choice."""
        return ()

    @property
    def knocked_out_side(self) -> int:
        """1 if the contract is gone above a barrier on every date, -1 if below one, and else 0."""
        return 0

    @property
    def span(self) -> tuple[float, float, float]:
        """The trade's first time, its last observation or exercise, and its last payment."""
        return self.schedule[0] if self.start is None else self.start, self.schedule[-1], max(self.payments)

    @property
    def passed(self) -> int:
        """How many times of the schedule are today's or earlier."""
        return bisect_right(self.schedule, SAME_TIME)


@dataclass(frozen=True, eq=False)
class ResolvedBarrier:
    """A level for each asset, which any one touches by being at or beyond it.

    Attributes
    ----------
    levels : tuple of float
        Prices; for a note, fractions of the initial prices.
    side : int
        1 if the barrier lies above the prices, and -1 if below.
    touched : bool or None
        What the trade says has happened; None if it does not say.
    """

    levels: tuple[float, ...]
    side: int
    knocks_in: bool
    watch: MonitoringTimes
    touched: bool | None


@dataclass(frozen=True, eq=False)
class ResolvedNote(Resolved):
    """A note. Levels are fractions of the initial prices, and coupons of the notional.

    Attributes
    ----------
    initial : tuple of float or None
        None if they are the closes at `start`, or else today's spots.
    coupons, coupon_levels, call_levels : tuple of float
        One for each observation.
    calls : range
        The observations with a call, counted from 0.
    missed_coupons : int or None
        How many the trade says are owed; None if it does not say.
    accrues_from : float or None
        When the first coupon's period began, if that is known.
    """

    _key = "note"

    notional: float
    initial: tuple[float, ...] | None
    coupons: tuple[float, ...]
    coupon_levels: tuple[float, ...]
    memory: bool
    missed_coupons: int | None
    call: str
    calls: range
    call_levels: tuple[float, ...]
    barrier: ResolvedBarrier | None
    strike: float
    credit_spread: float
    accrues_from: float | None

    @property
    def times(self) -> tuple[float, ...]:
        """The observations to come; with none left, the last payment, or today."""
        return self.schedule[self.passed :] or (max(*self.payments, 0.0),)

    @property
    def automatic_ends(self) -> tuple[float, ...]:
        return tuple(self.schedule[n] for n in self.calls if n >= self.passed and self.call == "auto")


@dataclass(frozen=True, eq=False)
class ResolvedOption(Resolved):
    """An option. An American one has its maturity alone as its schedule.

    Attributes
    ----------
    style : {"bermudan", "american"}
    rights : int
        No more than there are dates left.
    settles_today : bool
        Whether a last date that is today has happened. If not, exercise today is a choice, and in the price.
    """

    _key = "option"

    payoff: str | Payoff
    strike: float
    weights: float | tuple[float, ...] | None
    style: str
    rights: int
    barrier: ResolvedBarrier | None
    settles_today: bool

    @property
    def times(self) -> tuple[float, ...]:
        """The exercise times from today on; with none left, the last payment, or today."""
        over = self.schedule[-1] < 0 or (self.schedule[-1] == 0 and self.settles_today)
        return (max(*self.payments, 0.0),) if over else tuple(time for time in self.schedule if time >= 0)

    @property
    def knocked_out_side(self) -> int:
        if (barrier := self.barrier) is None or barrier.knocks_in:
            return 0
        times = barrier.watch.times
        return barrier.side * (times is None or times == self.schedule[self.passed :])
