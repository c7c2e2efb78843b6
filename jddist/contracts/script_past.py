"""A script's dates up to today, run on the fixings by the logic that prices those to come."""

from __future__ import annotations

import bisect
import functools
from collections.abc import Sequence

from jddist.contracts import expressions as ex
from jddist.contracts.closes import MissingFixing
from jddist.contracts.day import FLAG, NO_PRICES, Day, Observations
from jddist.contracts.expressions import Value
from jddist.contracts.replay import Replay
from jddist.contracts.script_logic import ScriptLogic
from jddist.language.dated import DatedScript
from jddist.scenario.terms.resolved_script import ResolvedScript


def replay_script(script: ResolvedScript, replay: Replay) -> None:
    """Run the dates up to today."""
    logic, times = ScriptLogic(script.dated()), script.schedule[: script.passed]
    replay.state = {variable.name: variable.today for variable in logic.variables}
    for number, time in enumerate(times):
        step = logic.steps[number]
        if step.watch:
            _monitor(logic, replay, number)
        prices = replay.prices(time) if step.date.assets else script.past.spot
        later = (step.time for step in logic.steps[number + 1 : len(times)] if step.date.assets)
        replay.run(time, Observations(prices, 0.0), functools.partial(logic.act, number=number), later)
        if replay.ended:
            return
    replay.figures["next_date"] = replay.date(script.times[0])


def to_come(script: ResolvedScript, replay: Replay) -> DatedScript:
    """The dates after today of a script that has not ended. All that the past has set is a constant there."""
    whole = script.dated()
    if not script.passed:
        return whole
    return script.dated(ScriptLogic.variables_in(replay.state, whole.steps[script.passed].period))


def _monitor(logic: ScriptLogic, replay: Replay, number: int) -> None:
    """Run a period's monitored blocks, and tell on which day each flag changed."""
    step, past = logic.steps[number], replay.past
    assert step.watch
    listed, sides = step.watch.times, step.watch.monitoring.sides
    start = past.time(past.day(listed[0]) - 1) if listed else logic.steps[number - 1].time
    times = listed or (*map(past.time, range(past.day(start) + 1, past.day(step.time))), step.time)

    def until(count: int) -> Day:
        """The outcome up to one of those times. A missing close matters only if it could change that."""
        extremes: list[Sequence[Value]] = []
        lack, span = None, (start, times[count])
        for side in sides:
            try:
                extremes.append(
                    replay.extremes(step.period.assets, side, span, listed and listed[: count + 1])
                )
            except MissingFixing as error:
                extremes.append([ex.unknown("price", asset) for asset in range(len(past.spot))])
                lack = error
        logic.observe(day := Day(times[count], NO_PRICES, replay.state), number, extremes)
        if lack and (day.events or any(isinstance(value, ex.Expr) for value in day.state.values())):
            raise lack
        return day

    def first_change(flag: str) -> int:
        return bisect.bisect(range(len(times)), False, key=lambda k: until(k).state[flag] == last.state[flag])

    last = until(len(times) - 1)
    flags = [variable.name for variable in logic.variables if variable.kind == FLAG]
    changes = ((first_change(flag), flag) for flag in flags if last.state[flag] != replay.state[flag])
    for count, flag in sorted(changes):
        replay.tell(times[count], f"{flag} became {str(bool(last.state[flag])).lower()}")
    replay.record(last)
