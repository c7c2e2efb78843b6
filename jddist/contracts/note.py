"""Notes on the worst of the assets: reverse convertibles, autocallables and issuer-callable ones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from jddist.contracts import barriers
from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import COUNT, FLAG, ISSUER, Day, Variable
from jddist.contracts.payoffs import Worst
from jddist.processes.jump_sources import each
from jddist.processes.process import Process
from jddist.scenario import Note

_REACHED = 1 - barriers.TIE
_LOSS = "loses capital"


class WorstOfNote(Contract):
    """Its level is the lowest price over its `initial`."""

    principal = 1.0

    def __init__(self, note: Note, process: Process, base: Process, dates: int) -> None:
        self._note, initial, last = note, each(note.initial, len(process.spot)), len(note.times)
        self.payoff = Worst(note.notional, note.strike, initial, base)
        self.periods, self.credit_spread = barriers.periods_to(note.times), note.credit_spread
        self._coupons = each(note.coupon_per_period, last) * note.notional
        self._coupon_levels, self._call_levels = each(note.coupon_barrier, last), each(note.call_level, last)
        self._calls = range(note.first_call, last * (note.call != "none"), note.call_every)
        variables, levels = [], [note.strike, float(np.median(self._coupon_levels))]
        if note.barrier is not None:
            barrier = barriers.barrier_at(note.barrier * initial, -1)
            touched = note.touched or (note.watch == "continuous" and barrier.reached(process.spot))
            variables.append(Variable("touched", FLAG, float(touched)))
            if not touched:
                self.periods = barriers.monitored(self.periods, barrier, note.watch)
                levels.insert(0, note.barrier)
        if note.memory and self._coupons.any() and (note.missed_coupons or self._coupon_levels.any()):
            variables.append(
                Variable("missed_coupons", COUNT, note.missed_coupons, note.missed_coupons + last)
            )
        levels += [float(np.median(self._call_levels))] * (note.call == "auto")
        self.variables, self.named_levels = variables, [level for level in dict.fromkeys(levels) if level > 0]

    def observe(self, day: Day, date: int) -> None:
        day.state["touched"] = ex.either(day.state["touched"], *day.touched)

    def act(self, day: Day, date: int) -> None:
        note, worst, k = self._note, day.level, date - 1
        assert note.payment_times
        when, missed = note.payment_times[k], day.state.get("missed_coupons", 0.0)
        earned = worst >= self._coupon_levels[k] * _REACHED if self._coupon_levels[k] else 1.0
        day.pay((missed + 1) * self._coupons[k], when=when, where=earned)
        if "missed_coupons" in day.state:
            day.state["missed_coupons"] = ex.where(earned, 0.0, missed + 1)
        if date == len(self.periods):
            at_risk = day.state.get("touched", 1.0)
            day.mark(_LOSS, ex.both(at_risk, worst < note.strike * _REACHED))
            day.pay(
                ex.where(at_risk, ex.minimum(worst * (1 / note.strike), 1.0), 1.0) * note.notional, when=when
            )
            day.end()
        elif date in self._calls and note.call == "issuer":
            day.choose(ISSUER, note.notional, when=when)
        elif date in self._calls:
            called = worst >= self._call_levels[k] * _REACHED
            day.pay(note.notional, when=when, where=called)
            day.end(called)

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        found = expected()
        ends = {end["time"]: end["probability"] for end in found["end_probability"]}
        return found | {
            "call_probability": [*(ends.get(period.end, 0.0) for period in self.periods[:-1]), 0.0],
            "loss_probability": sum(mark["probability"] for mark in found["marks"].get(_LOSS, ())) + 0.0,
        }
