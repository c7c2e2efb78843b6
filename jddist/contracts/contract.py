"""A contract: named state, what it observes, and what each date does."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, Protocol

import numpy as np

from jddist.contracts.day import Day, Payment, Variable
from jddist.contracts.payoff import Payoff
from jddist.processes.outcomes import Step
from jddist.processes.periods import Barrier, Period


class Anytime(Protocol):
    """Exercise at any moment, for which a contract's dates only stand in.

    Attributes
    ----------
    unproved : str
        Why no upper bound can be given; empty if one can.
    loose : str
        Why more dates would not bring the bounds together; empty if they would.
    exercised_at : Barrier or None
        A knock-out at which the holder exercises, when a price diffuses to it.
    """

    unproved: str
    loose: str
    exercised_at: Barrier | None

    def bracket(
        self, date: int, start: np.ndarray, step: Step, amount: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What exercise pays (paths,) in the lower bound and in the upper, given what `act` says.

        The `step` has led to the date from the states `start`.
        """


class Contract(ABC):
    """Terms that are ready to price. Date 0 is today, and ``periods[j]`` leads from date j to date j + 1.

    `observe` and `act` are the only statement of its logic. Every evaluation is made from them.

    Attributes
    ----------
    periods : list of Period
        Each with the `Monitor` that says which extremes are observed in it.
    variables : sequence of Variable
    rights : int
        How many choices can be used before it ends. With several, it has no count and one choice a date.
    payoff : Payoff or None
        The aggregate of the prices that `Day.level` is, and the size of the money. If there is none, the
        methods find both from the logic.
    exercises_payoff : bool
        Whether all that it ever pays is that payoff, on exercise.
    offers_today, acts_today : bool
        Whether today is an exercise date, and whether the holder may also exercise in today's state.
    pays_later : bool
        Whether that payoff is paid some time after exercise.
    today_paid_at : float
        When an exercise today is paid, in years.
    anytime : Anytime or None
    principal : float
        The capital that one rare event can take from the holder, in the payoff's units.
    named_levels : sequence of float
        The values of the level that the terms compare it with, the main one first.
    credit_spread : float
        Added to the rate that discounts.
    unpaid : sequence of Payment
        Cash that is decided already, and paid after today.
    dates : mapping of float to date
        The calendar dates of its times, where the terms have them.
    """

    periods: list[Period]
    variables: Sequence[Variable] = ()
    rights: int = 1
    payoff: Payoff | None = None
    exercises_payoff: bool = False
    offers_today: bool = False
    acts_today: bool = False
    pays_later: bool = False
    today_paid_at: float = 0.0
    anytime: Anytime | None = None
    principal: float = 0.0
    named_levels: Sequence[float] = ()
    credit_spread: float = 0.0
    unpaid: Sequence[Payment] = ()
    dates: Mapping[float, dt.date] = MappingProxyType({})

    def observe(self, day: Day, date: int) -> None:  # noqa: B027 (most contracts have no monitor)
        """Take note of the extremes on the way to a date.

        A period may be observed in several stretches, so this can only latch flags and keep extremes.
        """

    @abstractmethod
    def act(self, day: Day, date: int) -> None:
        """Pay, change the state, end, or offer a choice."""

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """More keys for its row. `expected` simulates the cash flows, the marks, the ends and the life."""
        return expected()
