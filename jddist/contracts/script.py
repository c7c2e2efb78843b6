"""A user's script as a contract."""

from __future__ import annotations

import math
from collections.abc import Sequence

from jddist.contracts import expressions as ex
from jddist.contracts.barriers import TIE
from jddist.contracts.contract import Contract
from jddist.contracts.day import Day
from jddist.contracts.script_logic import ScriptLogic
from jddist.contracts.script_past import to_come
from jddist.contracts.standing import standing
from jddist.language.dated import ScriptDate
from jddist.language.monitoring import Latch, Level
from jddist.processes.periods import Barrier, Monitor, Period
from jddist.processes.process import Process
from jddist.scenario.terms.resolved_script import ResolvedScript

# Levels that no price reaches, and whose logarithms single precision holds.
_NEVER = {-1: 1e-30, 1: 1e30}


class Scripted(Contract):
    """The dates to come of a script. It names no payoff, so the methods read one off its logic."""

    def __init__(self, script: ResolvedScript, process: Process, base: Process, dates: int) -> None:
        replay, self._spot = standing(script), script.past.spot
        self._logic = logic = ScriptLogic(to_come(script, replay))
        self.variables, self.unpaid, self.credit_spread = logic.variables, replay.unpaid, script.credit_spread
        starts = [0.0, *(step.time for step in logic.steps)]
        self._latches: dict[int, list[tuple[Latch, list[int]]]] = {}
        self.periods = [
            Period(starts[k], step.time, self._monitor(k, step)) for k, step in enumerate(logic.steps)
        ]

    def _monitor(self, number: int, step: ScriptDate) -> Monitor | None:
        """What a period must observe. Where flags only latch at known levels, a touch is all it need say."""
        if not (step.watch and step.period.assets):
            return None
        monitoring, times = step.watch.monitoring, step.watch.times
        if monitoring.latches is None:
            typical = tuple(self._barrier(monitoring.levels, side) for side in monitoring.sides)
            return Monitor(typical, times, fixed=False) if typical else None
        places: dict[Barrier, int] = {}
        self._latches[number] = [
            (latch, [places.setdefault(self._barrier(latch.levels, side), len(places)) for side in sides])
            for latch in monitoring.latches
            if latch.slot in step.period.state and (sides := sorted({level.side for level in latch.levels}))
        ]
        return Monitor(tuple(places), times) if places else None

    def _barrier(self, levels: Sequence[Level], side: int) -> Barrier:
        """Each asset's first level on a side. Today's price stands in for one that is not known."""
        prices = [_NEVER[side]] * len(self._spot)
        for level in (level for level in levels if level.side in (0, side)):
            price = level.price * (1 + side * (TIE if level.strict else -TIE))
            price = self._spot[level.asset] if math.isnan(price) else min(max(price, _NEVER[-1]), _NEVER[1])
            prices[level.asset] = side * min(side * price, side * prices[level.asset])
        return Barrier(tuple(prices), side)

    def observe(self, day: Day, date: int) -> None:
        if (latches := self._latches.get(date - 1)) is None:
            monitor = self.periods[date - 1].monitor
            sides = monitor.sides if monitor else ()
            self._logic.observe(day, date - 1, [day.highest if side > 0 else day.lowest for side in sides])
        for latch, barriers in latches or ():
            touched = ex.either(*(day.touched[barrier] for barrier in barriers))
            day.state[latch.slot] = ex.where(touched, latch.value, day.state[latch.slot])

    def act(self, day: Day, date: int) -> None:
        if self._logic.steps[date - 1].watch and not self.periods[date - 1].monitor:
            self.observe(day, date)  # No price matters to its monitored blocks, but they may still set flags.
        self._logic.act(day, date - 1)
