"""Notes on the worst of the assets: reverse convertibles, autocallables and issuer-callable ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jddist.contracts import barriers
from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import COUNT, FLAG, NUMBER, Day, Variable
from jddist.contracts.expressions import Value
from jddist.contracts.note_logic import LOSS, NoteLogic, initial_prices, worst_of
from jddist.contracts.payoffs import Worst
from jddist.contracts.standing import standing
from jddist.processes.process import Process
from jddist.scenario.terms.resolved import ResolvedNote

# Of today's price. An asset that is worthless on the start date is struck here, so that no ratio is 0 / 0.
_LEAST_INITIAL = 1e-12


class WorstOfNote(Contract):
    """Its level is the lowest price over its `initial`.

    Until a start date to come has fixed those, they are variables, and today's prices stand in for them in
    the level, which then only shapes the fit.
    """

    principal = 1.0

    def __init__(self, note: ResolvedNote, process: Process, base: Process, dates: int) -> None:
        self._note, self._logic, today = note, NoteLogic(note), standing(note)
        fixed = initial_prices(note)
        initial, to_come = np.array(fixed or note.past.spot), slice(note.passed, None)
        self._initials = [] if fixed else [f"initial[{asset}]" for asset in range(len(initial))]
        self._numbers = {time: number for number, time in enumerate(note.schedule)}
        self.payoff = Worst(note.notional, note.strike, initial, base)
        self.credit_spread, self.unpaid = note.credit_spread, today.unpaid
        watch = None if today.state["touched"] or not note.barrier else note.barrier.watch
        self.periods = barriers.periods_to(note.times, watch, note.start if self._initials else None)
        variables = [
            Variable(name, NUMBER, spot) for name, spot in zip(self._initials, note.past.spot, strict=False)
        ]
        levels = [note.strike, float(np.median(note.coupon_levels[to_come]))]
        if note.barrier:
            variables.insert(0, Variable("touched", FLAG, today.state["touched"]))
        if note.barrier and watch:
            barrier = barriers.barrier_at(initial * note.barrier.levels, -1)
            self.periods = barriers.monitored(self.periods, barrier, watch, fixed=bool(fixed))
            levels.insert(0, note.barrier.levels[0])
        missed = int(today.state.get("missed_coupons", 0))
        if note.memory and any(note.coupons) and (missed or any(note.coupon_levels[to_come])):
            variables.append(Variable("missed_coupons", COUNT, missed, missed + len(note.times)))
        if note.call == "auto" and any(number >= note.passed for number in note.calls):
            levels.append(float(np.median(note.call_levels[to_come])))
        self.variables, self.named_levels = variables, [level for level in dict.fromkeys(levels) if level > 0]

    def _worst(self, day: Day, prices: Any) -> Value:
        return worst_of(prices, [day.state[name] for name in self._initials])

    def observe(self, day: Day, date: int) -> None:
        if self._initials and (barrier := self._note.barrier):
            barriers.latch(day, self._worst(day, day.lowest) <= barrier.levels[0] * (1 + barriers.TIE))
        else:
            barriers.latch(day, day.touched[0])

    def act(self, day: Day, date: int) -> None:
        time = self.periods[date - 1].end
        if time == self._note.start:
            for name, price, spot in zip(self._initials, day.prices, self._note.past.spot, strict=False):
                day.state[name] = ex.maximum(price, _LEAST_INITIAL * spot)
        if time in self._numbers:
            self._logic.act(
                day, self._numbers[time], self._worst(day, day.prices) if self._initials else day.level
            )

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        found = expected()
        ends = {end["time"]: end["probability"] for end in found["end_probability"]}
        return found | {
            "call_probability": [*(ends.get(time, 0.0) for time in self._note.times[:-1]), 0.0],
            "loss_probability": sum(mark["probability"] for mark in found["marks"].get(LOSS, ())) + 0.0,
        }
