"""A date's formulas as a program for `interpreter`: straight-line arithmetic on registers of one tile.

Terms are data in it, so no contract needs compiled code of its own. A program's *head* runs once for a tile:
it finds the next flags, the further features, and all that does not depend on the continuation value. Its
*tail* runs for each output that is asked for, and finds the contract's value.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jddist.contracts import expressions as ex
from jddist.contracts.expressions import Expr, Value
from jddist.methods.offers import OUTPUT
from jddist.methods.one_step import interpreter as vm
from jddist.numerics.simd import LANES
from jddist.processes.periods import Barrier

_LARGEST = 1e36  # of a constant that float32 registers are given


class Program(NamedTuple):
    """One date's instructions, for paths that arrive with some flags.

    Attributes
    ----------
    code : list of tuple
        An instruction, its result's register, three operands and two constants.
    head : int
        How many instructions the head has.
    result, flags, registers : int
        The value's register; the next flags, or -1 if they are in `interpreter.FLAGS`; the registers used.
    """

    code: list[tuple]
    head: int
    result: int
    flags: int
    registers: int


class Compiler:
    """Makes the programs of one problem, and packs them for the kernel.

    Parameters
    ----------
    numbers, features : int
        How many the state and the value functions have.
    last : int
        The highest output. With several rights it is that of none left, which no function has.
    exact : bool
        Whether registers are float64, and every operation must round as NumPy's does.
    """

    def __init__(self, spot: np.ndarray, numbers: int, features: int, last: int, exact: bool) -> None:
        self._spot, self._numbers, self._exact = spot, numbers, exact
        self._last, self._first_free = last, vm.NUMBERS + numbers + features
        self._programs: list[Program] = []
        self._known: dict[tuple, int] = {}
        self._tables: dict[tuple[float, ...], int] = {}

    def add(self, value: Value, flags: Value, features: Sequence[Value], barriers: Sequence[Barrier]) -> int:
        """Return the program's number. Dates with the same formulas have the same."""
        key = value, flags, tuple(features), tuple(barriers)
        if key not in self._known:
            self._known[key] = len(self._programs)
            self._programs.append(self._compile(value, flags, features, barriers))
        return self._known[key]

    def packed(self) -> tuple[tuple[np.ndarray, ...], int]:
        """The `programs` as the kernel takes them, and the registers that they need."""
        code = np.array([line for program in self._programs for line in program.code]).reshape(-1, 7)
        ends = np.cumsum([0, *(len(program.code) for program in self._programs)])
        spans = [
            (at, at + p.head, end, p.result * LANES, p.flags)
            for at, end, p in zip(ends, ends[1:], self._programs, strict=False)
        ]
        constants = code[:, 5:] if self._exact else np.clip(code[:, 5:], -_LARGEST, _LARGEST)
        tables = np.array([entry for table in self._tables for entry in table], float)
        instructions = code[:, :5].astype(np.int32)
        arrays: Any = np.array(spans, np.int32), instructions, np.array(constants, self.dtype), tables
        return arrays, max(program.registers for program in self._programs)

    @property
    def dtype(self) -> type:
        return np.float64 if self._exact else np.float32

    def _table(self, entries: tuple[float, ...]) -> int:
        return self._tables.setdefault(entries, sum(map(len, self._tables)))

    def _line(self, node: Expr, uses: Counter) -> tuple[Value, float, float] | None:
        """The node as ``operand * slope + intercept``, through as many operations as may be joined."""
        a, b = (*node.operands, None, None)[:2]
        if node.operation == "subtract" and isinstance(a, float):
            operand, slope, intercept = b, -1.0, a
        elif node.operation in ("add", "multiply") and isinstance(b, float):
            operand, (slope, intercept) = a, (1.0, b) if node.operation == "add" else (b, 0.0)
        else:
            return None
        assert isinstance(operand, Expr)
        if not self._exact and uses[operand] == 1 and (inner := self._line(operand, uses)):
            return inner[0], inner[1] * slope, inner[2] * slope + intercept
        return operand, slope, intercept

    def _joined(self, uses: Counter, a: Any, b: Any) -> tuple[int, Sequence[Value], tuple] | None:
        """One instruction for the larger of two values, if that is an option's payoff or a right's use."""
        if ex.is_number(b, 0) and not self._exact and uses[a] == 1 and (line := self._line(a, uses)):
            return vm.HINGE, line[:1], (0, 0, *line[1:])
        if _offset(a) == 0 and getattr(b, "operation", "") == "add" and _offset(b.operands[1]) == 1:
            return vm.RIGHT, b.operands[:1], (self._last, 0, 0, 0)
        return None

    def _instruction(
        self, node: Expr, uses: Counter, barriers: Sequence[Barrier]
    ) -> tuple[int, Sequence[Value], tuple]:
        """Its code, the operands that are in registers, and the fields that follow those."""
        name, operands = node.operation, node.operands
        if line := self._line(node, uses):
            return vm.LINE, line[:1], (0, 0, *line[1:])
        if name == "entry" and (offset := _offset(node)) is not None:
            return vm.LATER_OUTPUT, (), (offset, self._last, 0, 0, 0)
        if name == "entry":
            return vm.ENTRY, operands, (self._last, 0, 0, 0)
        if name == "maximum" and (joined := self._joined(uses, *operands)):
            return joined
        if name == "input" and node.key[0] == "touched":
            levels, side = barriers[node.key[1]]
            table = tuple(np.minimum(np.array(levels) / self._spot, _LARGEST).tolist())
            return vm.TOUCHED, (), (self._table(table), 0, 0, side, 0)
        if name == "input":
            side = {"price": 0, "lowest": -1, "highest": 1}[node.key[0]]
            return vm.EXTREME if side else vm.PRICE, (), (node.key[1], 0, 0, self._spot[node.key[1]], side)
        if name == "item":
            return vm.ITEM, operands, (self._table(node.key), len(node.key), 0, 0)
        if name in vm.WITH_CONSTANT and isinstance(operands[1], float):
            return vm.WITH_CONSTANT[name], operands[:1], (0, 0, operands[1], 0)
        if name in vm.AFTER_CONSTANT and isinstance(operands[0], float):
            return vm.AFTER_CONSTANT[name], operands[1:], (0, 0, operands[0], 0)
        return vm.INSTRUCTIONS[name], operands, (0,) * (5 - len(operands))

    def _compile(
        self, value: Value, flags: Value, features: Sequence[Value], barriers: Sequence[Barrier]
    ) -> Program:
        first = vm.NUMBERS + self._numbers
        wanted = [*zip(range(first, self._first_free), features, strict=True)]
        wanted += [(vm.FLAGS, flags)] * isinstance(flags, Expr)
        roots = [*(root for _, root in wanted), value]
        nodes = ex.ordered(roots)
        uses = Counter([*roots, *(x for node in nodes for x in node.operands)])
        held: dict[Value, int] = {node: at for node in nodes if (at := _given(node)) is not None}
        steps, needed = {}, set(roots)
        for node in reversed(nodes):
            if node in needed and node not in held:
                steps[node] = self._instruction(node, uses, barriers)
                needed.update(steps[node][1])
        late: set[Value] = {OUTPUT}
        for node in nodes:
            if node.operation == "entry" or late.intersection(node.operands):
                late.add(node)
        head, tail = ([n for n in nodes if n in steps and (n in late) == part] for part in (False, True))
        # The tail runs again and again, so what it takes from the head must stay.
        left = Counter([*roots, *(x for _, operands, _ in steps.values() for x in operands)])
        left.update(x for node in tail for x in steps[node][1] if x not in late)
        writer = _Writer(self._first_free, held, left)
        for node in head:
            writer.write(node, *steps[node])
        for register, root in wanted:
            writer.copy(root, register)
        length = len(writer.code)
        for node in tail:
            writer.write(node, *steps[node])
        result = writer.register(value)
        return Program(
            writer.code, length, result, -1 if isinstance(flags, Expr) else int(flags), writer.size
        )


def _offset(node: Any) -> int | None:
    """For an output that lies a fixed number after the path's own: that number."""
    if getattr(node, "operation", "") != "entry":
        return None
    (index,) = node.operands
    if getattr(index, "operation", "") == "add" and index.operands[0] is OUTPUT:
        return int(index.operands[1]) if isinstance(index.operands[1], float) else None
    return 0 if index is OUTPUT else None


def _given(node: Expr) -> int | None:
    """The register in which the kernel itself leaves an input."""
    if node.operation == "entry" and ex.is_number(node.operands[0], 0):
        return vm.FIRST_OUTPUT
    if node.operation != "input":
        return None
    return (
        vm.NUMBERS + node.key[1]
        if node.key[0] == "number"
        else {"level": vm.LEVEL, "output": vm.OUTPUT}.get(node.key[0])
    )


class _Writer:
    """Writes instructions, and reuses a register once its value has no uses `left`."""

    def __init__(self, first: int, held: dict[Value, int], left: Counter) -> None:
        self.code: list[tuple] = []
        self._free: list[int] = []
        self.size, self._first, self._held, self._left = first, first, held, left

    def _take(self) -> int:
        self.size += not self._free
        return self._free.pop() if self._free else self.size - 1

    def register(self, value: Value) -> int:
        if isinstance(value, Expr):
            return self._held[value]
        self.code.append((vm.CONSTANT, (register := self._take()) * LANES, 0, 0, 0, value, 0))
        return register

    def copy(self, value: Value, to: int) -> None:
        self.code.append((vm.LINE, to * LANES, self.register(value) * LANES, 0, 0, 1, 0))

    def write(self, node: Expr, instruction: int, operands: Sequence[Value], fields: tuple) -> None:
        registers = [self.register(operand) for operand in operands]
        for operand, register in zip(operands, registers, strict=True):
            self._left[operand] -= 1
            if register >= self._first and not (isinstance(operand, Expr) and self._left[operand]):
                self._free.append(register)
        self._held[node] = self._take()
        self.code.append((instruction, self._held[node] * LANES, *(at * LANES for at in registers), *fields))
