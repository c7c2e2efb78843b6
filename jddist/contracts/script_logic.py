"""What a script does on each of its dates, past or to come, as the formulas or the figures of a `Day`."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jddist.contracts import expressions as ex
from jddist.contracts.day import FLAG, HOLDER, ISSUER, NUMBER, Day, Variable
from jddist.contracts.expressions import Value
from jddist.language.dated import DatedScript, Stage
from jddist.language.interpreter import SAME_MOMENT, Interpreter, Variables
from jddist.language.unknowns import Unknown, broadcast, filled, flattened, is_flag

_OPERATIONS: dict[str, Callable[..., Value]] = {
    "+": ex.add,
    "-": ex.subtract,
    "*": ex.multiply,
    "/": ex.divide,
    "%": ex.mod,
    "**": ex.power,
    "<": ex.less,
    "<=": ex.less_equal,
    "==": ex.equal,
    "!=": lambda a, b: ex.negation(ex.equal(a, b)),
    "and": ex.both,
    "or": ex.either,
    "not": ex.negation,
    "truth": ex.truth,
    "where": ex.where,
    "min": ex.minimum,
    "max": ex.maximum,
    "abs": ex.absolute,
    "exp": ex.exp,
    "log": ex.log,
    "sqrt": ex.sqrt,
    "floor": ex.floor,
}
# What stands for a number that nothing reads.
_UNREAD = 1.0


def _in_the_graph(name: str, *operands: Value) -> Value:
    return _OPERATIONS[name](*operands)


def _plain(value: Value) -> Value:
    return value if isinstance(value, ex.Expr) else float(value)


class _Actions:
    """Passes on to a day what the interpreter does."""

    def __init__(self, day: Day) -> None:
        self._day, self.end, self.mark, self.check = day, day.end, day.mark, day.check

    def pay(self, amount: Value, when: float | None, where: Value) -> None:
        self._day.pay(amount, when=self._later(when), where=where)

    def choose(self, side: str, amount: Value, when: float | None, where: Value) -> None:
        self._day.choose(HOLDER if side == "holder" else ISSUER, amount, when=self._later(when), where=where)

    def _later(self, when: float | None) -> float | None:
        return when if when is not None and when > self._day.time + SAME_MOMENT else None


class ScriptLogic:
    """Runs the steps of a dated script, which are counted from 0, on the state that a day holds.

    Attributes
    ----------
    variables : list of Variable
        Each number that some date must be handed, with its value before the first step.
    """

    def __init__(self, dated: DatedScript) -> None:
        self.dated, self.steps = dated, dated.steps
        flags: dict[str, bool] = {}
        for stage in (stage for step in self.steps for stage in (step.period, step.date) if stage.state):
            numbers = flattened(stage.before)
            flags |= {slot: flags.get(slot, True) and is_flag(numbers[slot]) for slot in stage.state}
        self._idle: dict[str, Any] = dict.fromkeys(flags, 0.0)
        self._idle = self._state(dated.first, self.steps[0].period) if self.steps else {}
        self.variables = [Variable(s, FLAG if flags[s] else NUMBER, x) for s, x in self._idle.items()]

    def observe(self, day: Day, number: int, extremes: Sequence[Sequence[Value]]) -> None:
        """Run the monitored blocks of a step's period on the lowest prices, the highest, or both."""
        step = self.steps[number]
        assert step.watch
        interpreter = self._interpreter(day, step.period)
        for prices in extremes or [[_UNREAD] * self.dated.assets]:
            for block in step.watch.blocks:
                interpreter.run(block, 0, step.time, tuple(map(_plain, prices)))
        found = self._state(interpreter.variables, step.period)
        day.state |= {slot: found[slot] for slot in step.period.state}

    def act(self, day: Day, number: int) -> None:
        """Run the blocks of a step's date, and leave the state that the next is handed."""
        step, prices = self.steps[number], tuple(map(_plain, day.prices))
        interpreter = self._interpreter(day, step.date)
        ended = any(interpreter.run(block, count, step.time, prices) for block, count in step.runs)
        if ended or number == len(self.steps) - 1:
            day.end()
        else:
            day.state |= self._state(interpreter.variables, self.steps[number + 1].period)

    @staticmethod
    def variables_in(state: Mapping[str, Value], stage: Stage) -> Variables:
        """The script's variables as a stage begins."""
        unknowns = (slot for slot, scalar in flattened(stage.before).items() if type(scalar) is Unknown)
        numbers = {slot: _plain(state[slot]) if slot in stage.state else _UNREAD for slot in unknowns}
        return filled(stage.before, numbers) if numbers else stage.before

    def _interpreter(self, day: Day, stage: Stage) -> Interpreter:
        dated, variables = self.dated, self.variables_in(day.state, stage)
        return Interpreter(dated.product, dated.terms, variables, _in_the_graph, _Actions(day))

    def _state(self, variables: Variables, stage: Stage) -> dict[str, Any]:
        """The state that these variables are, for a stage that begins with them."""
        numbers = flattened({name: broadcast(variables[name], like) for name, like in stage.before.items()})
        return self._idle | {slot: numbers[slot] for slot in stage.state}
