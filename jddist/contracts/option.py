"""Options on given dates: plain, with a barrier, or with several rights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jddist.contracts import barriers
from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import FLAG, Day, Variable
from jddist.contracts.expressions import Value
from jddist.contracts.option_logic import OptionLogic
from jddist.contracts.payoff import Payoff
from jddist.contracts.payoffs import resolve_payoff
from jddist.contracts.standing import standing
from jddist.processes.periods import Period
from jddist.processes.process import Process
from jddist.scenario.terms.resolved import ResolvedBarrier, ResolvedOption


class Bermudan(Contract):
    """One that has expired, or is knocked out already, has no periods."""

    payoff: Payoff
    exercises_payoff = True

    def __init__(self, option: ResolvedOption, process: Process, base: Process, dates: int) -> None:
        self._logic, today, barrier = OptionLogic(option), standing(option), option.barrier
        touched = bool(today.state.get("touched"))
        self.payoff, self.rights = resolve_payoff(option, base), option.rights
        self.periods = [] if today.ended else self._periods(option, process, dates)
        self.named_levels = [] if self.payoff.kink is None else [self.payoff.kink]
        self._paid = dict(zip(option.schedule, option.payments, strict=True))
        if barrier:
            self._add_barrier(barrier, touched, option)
        self.offers_today = (option.start or 0.0) <= 0 if self.anytime else 0.0 in self._paid
        self.acts_today = (
            self.offers_today and not today.ended and touched == bool(barrier and barrier.knocks_in)
        )
        self.pays_later, self.today_paid_at = option.payments != option.schedule, self._paid.get(0.0, 0.0)

    def _periods(self, option: ResolvedOption, process: Process, dates: int) -> list[Period]:
        return barriers.periods_to(option.times, option.barrier.watch if option.barrier else None)

    def _add_barrier(self, terms: ResolvedBarrier, touched: bool, option: ResolvedOption) -> None:
        barrier = barriers.barrier_at(np.array(terms.levels), terms.side)
        self.variables = [Variable("touched", FLAG, float(touched))]
        if option.knocked_out_side > 0 and (aggregator := self.payoff.aggregator):
            self.payoff.bounded |= bool(aggregator.weights.min() >= 0)  # No exercise sees a higher price.
        if not touched:
            self.periods = barriers.monitored(self.periods, barrier, terms.watch)
            if self.named_levels and self.periods:
                self.named_levels = [*self.named_levels, self.payoff.level_at(barrier.levels)]

    def observe(self, day: Day, date: int) -> None:
        barriers.latch(day, day.touched[0])

    def act(self, day: Day, date: int) -> None:
        time = self.periods[date - 1].end if date else 0.0
        if self.anytime or time in self._paid:
            self._logic.act(day, self._exercise(day.level, date), self._paid.get(time, time))

    def _exercise(self, level: Value, date: int) -> Value:
        slope, intercept = self.payoff.line
        return ex.maximum(level * slope + intercept, 0.0) * self.payoff.scale

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return {}
