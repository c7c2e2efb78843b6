"""Options on given dates: plain, with a barrier, or with several rights."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jddist.contracts import barriers
from jddist.contracts import expressions as ex
from jddist.contracts.contract import Contract
from jddist.contracts.day import FLAG, HOLDER, Day, Variable
from jddist.contracts.expressions import Value
from jddist.contracts.payoff import Payoff
from jddist.contracts.payoffs import resolve_payoff
from jddist.processes.jump_sources import each
from jddist.processes.periods import Period
from jddist.processes.process import Process
from jddist.scenario import Option


class Bermudan(Contract):
    """One that is knocked out already has no periods."""

    payoff: Payoff
    exercises_payoff = True

    def __init__(self, option: Option, process: Process, base: Process, dates: int) -> None:
        self.payoff, self.periods = resolve_payoff(option, base), self._periods(option, process, dates)
        self.rights, self._knocks_in, touched = option.rights, False, False
        self.named_levels = [] if self.payoff.kink is None else [self.payoff.kink]
        if option.barrier:
            touched = self._add_barrier(option, process)
        self.offers_today = self.anytime is not None or option.times[0] == 0
        self.acts_today = self.offers_today and touched == self._knocks_in

    def _periods(self, option: Option, process: Process, dates: int) -> list[Period]:
        return barriers.periods_to(option.times)

    def _add_barrier(self, option: Option, process: Process) -> bool:
        """Return whether it has been touched."""
        assert option.barrier
        kind, watch = option.barrier.kind, option.barrier.watch
        levels, side = each(option.barrier.level, len(process.spot)), 1 if kind.startswith("up") else -1
        barrier, self._knocks_in = barriers.barrier_at(levels, side), kind.endswith("in")
        seen_today = watch == "continuous" or (watch == "maturity" and not self.periods)
        touched = option.barrier.touched or (seen_today and bool(barrier.reached(process.spot)))
        self.variables = [Variable("touched", FLAG, float(touched))]
        if (
            kind == "up-and-out"
            and watch in ("exercise", "continuous")
            and (aggregator := self.payoff.aggregator)
        ):
            self.payoff.bounded |= bool(
                aggregator.weights.min() >= 0
            )  # No exercise sees a price above the barrier.
        if touched:
            self.periods *= self._knocks_in
        else:
            self.periods = barriers.monitored(self.periods, barrier, watch)
            if self.named_levels and self.periods:
                self.named_levels = [*self.named_levels, self.payoff.level_at(barrier.levels)]
        return touched

    def observe(self, day: Day, date: int) -> None:
        day.state["touched"] = ex.either(day.state["touched"], *day.touched)

    def act(self, day: Day, date: int) -> None:
        touched = day.state.get("touched", 0.0)
        day.choose(
            HOLDER,
            self._exercise(day.level, date),
            where=touched if self._knocks_in else ex.negation(touched),
        )

    def _exercise(self, level: Value, date: int) -> Value:
        slope, intercept = self.payoff.line
        return ex.maximum(level * slope + intercept, 0.0) * self.payoff.scale

    def figures(self, expected: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        return {}
