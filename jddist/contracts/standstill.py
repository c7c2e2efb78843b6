"""A contract after its prices have stood still for a time, which may be none."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from jddist.contracts.contract import Anytime, Contract
from jddist.contracts.day import Check, Choice, Day, Observations, Payment, unknown_observations
from jddist.errors import InputError
from jddist.processes.outcomes import Step
from jddist.processes.periods import HAIR, Period

_DAILY = 1.5 / 365  # Monitoring dates as a rule no further apart than this leave no move unseen.
_WEEK = 7 / 365  # A first one that is further off than this shows that monitoring has not begun.
_JUDGED = 10  # the first monitoring dates, by which that is judged
_UNCHANGED = (
    "rights",
    "payoff",
    "exercises_payoff",
    "pays_later",
    "principal",
    "named_levels",
    "credit_spread",
)


class AfterStandstill(Contract):
    """What is left of a `contract` once its logic has run for so many `years` on these `prices` (assets,).

    Nobody uses a choice meanwhile, but an option that expires pays what it is worth. If the prices have
    `gapped` to where they are, a barrier that is monitored daily or more often sees them at once.

    Attributes
    ----------
    paid : float
        The cash that has gone to the holder meanwhile.
    """

    def __init__(self, contract: Contract, prices: np.ndarray, years: float, gapped: bool) -> None:
        self._contract, self._prices, self._years = contract, prices, years
        for name in _UNCHANGED:
            setattr(self, name, getattr(contract, name))
        self._state: dict[str, Any] = {variable.name: variable.today for variable in contract.variables}
        self._due, self._alive, self._passed = list(contract.unpaid), True, 0
        if gapped and _is_daily(contract.periods):
            self._run(0.0, 1, acts=False)
        self._offered = self._pass_time()
        self.variables = [v._replace(today=float(self._state[v.name])) for v in contract.variables]
        self.paid = math.fsum(cast(float, due.amount) for due in self._due if due.when <= years + HAIR)
        self.unpaid = [due._replace(when=due.when - years) for due in self._due if due.when > years + HAIR]
        self.periods = [self._later(period) for period in contract.periods[self._passed :] if self._alive]
        self._ended = not self._alive or (not self.periods and self._offered is None)
        if self._ended and self.unpaid:
            self.periods, self.exercises_payoff = [Period(0.0, max(due.when for due in self.unpaid))], False
        self.anytime = (
            _LaterAnytime(contract.anytime, self._passed)
            if contract.anytime and self.periods and not self._ended
            else None
        )
        self.offers_today = self._offered is not None and not self._ended
        for choice in self._choices_today():
            self.acts_today, self.today_paid_at = True, choice.when
        if not contract.periods:  # Its one date leaves nothing to choose, and pays.
            self.acts_today, self.today_paid_at = contract.acts_today, contract.today_paid_at

    def _pass_time(self) -> int | None:
        """Run the dates that pass. Return the one whose choice is open at the end, if any is.

        What has no date but today, as a share has not, stays as it is.
        """
        contract, years = self._contract, self._years
        offered = (
            0 if contract.offers_today and (contract.anytime or not years or not contract.periods) else None
        )
        for date, period in enumerate(contract.periods if years else (), 1):
            if not self._alive:
                break
            if period.end > years + HAIR:
                if period.monitor and (period.monitor.times or [period.start])[0] <= years + HAIR:
                    self._run(years, date, acts=False)
                break
            self._run(period.end, date, acts=True)
            self._passed = date
            if contract.exercises_payoff and not contract.anytime and period.end >= years - HAIR:
                offered = date
        return offered

    def _run(self, time: float, date: int, acts: bool) -> None:
        contract, prices = self._contract, self._prices.tolist()
        monitor = contract.periods[date - 1].monitor
        touched = [float(barrier.reached(self._prices)) for barrier in (monitor.barriers if monitor else ())]
        level = contract.payoff.level_at(self._prices) if contract.payoff else 0.0
        day = Day(time, Observations(prices, float(level), prices, prices, touched), self._state)
        if monitor:
            contract.observe(day, date)
        if acts:
            contract.act(day, date)
        for event in day.events:
            if isinstance(event, Check):
                raise InputError(f"{event.message}, while the days pass")
        self._due += [event for event in day.events if isinstance(event, Payment)]
        self._state, self._alive = day.state, bool(day.alive)
        if acts and contract.payoff and self._expires(time, date):
            cash = float(contract.payoff.in_money(self._prices[:, None])[0])
            self._due += [Payment(cash, e.when) for e in day.events if isinstance(e, Choice)]
            self._alive = False

    def _expires(self, time: float, date: int) -> bool:
        """Whether this is an option's last date. One that is reached just at the end is still a choice."""
        contract = self._contract
        is_over = time < self._years - HAIR or contract.rights > 1
        return contract.exercises_payoff and date == len(contract.periods) and is_over

    def _choices_today(self) -> list[Choice]:
        day = Day(0.0, unknown_observations(len(self._prices), 0), self._state)
        if self.offers_today:
            self.act(day, 0)
        return [event for event in day.events if isinstance(event, Choice)]

    def _later(self, period: Period) -> Period:
        years, monitor = self._years, period.monitor
        if monitor and monitor.times is not None and years:
            times = tuple(time - years for time in monitor.times if time > years + HAIR)
            monitor = monitor._replace(times=times) if times else None
        begun = years > 0 and period.start <= years + HAIR
        start = 0.0 if begun else period.start - years
        return Period(start, period.end - years, monitor, period.cum_start and not begun, period.cum_end)

    def observe(self, day: Day, date: int) -> None:
        self._on_its_clock(self._contract.observe, day, date + self._passed)

    def act(self, day: Day, date: int) -> None:
        if not self._ended:
            self._on_its_clock(self._contract.act, day, date + self._passed if date else self._offered or 0)

    def _on_its_clock(self, logic: Callable[[Day, int], None], day: Day, date: int) -> None:
        time, count = day.time, len(day.events)
        day.time = own = time + self._years
        logic(day, date)
        day.time = time
        for k, event in enumerate(day.events[count:], count):
            if isinstance(event, Payment | Choice):
                # An American option's date 0 stands for the new today, and its cash is not paid before that.
                day.events[k] = event._replace(
                    when=time if event.when <= own + HAIR else event.when - self._years
                )

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Only its price is asked for."""
        return {}


class _LaterAnytime:
    """A bracket that holds over a period holds over what is left of it."""

    def __init__(self, anytime: Anytime, passed: int) -> None:
        self._anytime, self._passed = anytime, passed
        self.unproved, self.loose, self.exercised_at = anytime.unproved, anytime.loose, anytime.exercised_at

    def bracket(
        self, date: int, start: np.ndarray, step: Step, amount: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return self._anytime.bracket(date + self._passed, start, step, amount)


def _is_daily(periods: list[Period]) -> bool:
    """Whether the barrier that is monitored now is monitored daily or more often."""
    if not (periods and (first := periods[0].monitor)):
        return False
    if first.times is None:
        return True
    times = [time for period in periods[:_JUDGED] if period.monitor for time in period.monitor.times or ()]
    gaps = np.diff(times[:_JUDGED] if len(times) > 1 else [0.0, *times])
    return times[0] <= _WEEK and statistics.median_low(gaps.tolist()) <= _DAILY
