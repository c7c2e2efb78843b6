"""Runs `programs` on a tile of inner points, as pieces of the kernel.

`programs` has the spans (programs, 5) of their heads and tails, with the result's place and the next flags;
the code (instructions, 5), each with its result's place and three operands; two constants for each; and the
tables. Registers are float32 or float64, and a place is a register's number times `LANES`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.methods.one_step.feature_kernels import SUM
from jddist.methods.one_step.value_kernels import later_output
from jddist.numerics.compiled import piece
from jddist.numerics.elementary import exp2_within
from jddist.numerics.simd import (
    LANES,
    absolute,
    floor,
    item,
    load,
    maximum,
    minimum,
    short_loop,
    splat,
    sqrt,
    store,
    where_equal,
    where_less,
)

LEVEL, FIRST_OUTPUT, OUTPUT, LATEST, FLAGS, NUMBERS = range(6)
"""The first registers. `LATEST` keeps the last output found. After the numbers come the further features."""

# fmt: off
(
    LINE, HINGE, MAXIMUM, MINIMUM, ADD, WHERE, AT_LEAST, MULTIPLY, CONSTANT, SUBTRACT, DIVIDE, LESS,
    LESS_EQUAL, EQUAL, BELOW, AT_MOST, ABOVE, CAPPED, FLOORED, ITEM, ABSOLUTE, SQRT, FLOOR,
    EXP, LOG, POWER, MOD, PRICE, EXTREME, TOUCHED, ENTRY, LATER_OUTPUT, RIGHT,
) = range(33)
INSTRUCTIONS = {
    "add": ADD, "subtract": SUBTRACT, "multiply": MULTIPLY, "divide": DIVIDE, "mod": MOD, "power": POWER,
    "minimum": MINIMUM, "maximum": MAXIMUM, "less": LESS, "less_equal": LESS_EQUAL, "equal": EQUAL,
    "where": WHERE, "absolute": ABSOLUTE, "exp": EXP, "log": LOG, "sqrt": SQRT, "floor": FLOOR,
}
# fmt: on
WITH_CONSTANT = {"less": BELOW, "less_equal": AT_MOST, "minimum": CAPPED, "maximum": FLOORED}
AFTER_CONSTANT = {"less": ABOVE, "less_equal": AT_LEAST}
"""The instructions for an operation whose second operand is a constant, and for one whose first is."""

_LOG2_LIMIT = 120.0  # of a price's growth, as a float32


@piece
def _compute(programs: Any, k: int, r: np.ndarray) -> None:
    """One instruction of arithmetic."""
    _, code, constants, tables = programs
    instruction, to, a, b = (
        item(code, 5 * k),
        item(code, 5 * k + 1),
        item(code, 5 * k + 2),
        item(code, 5 * k + 3),
    )
    constant = item(constants, 2 * k)
    if instruction == LINE:
        store(r, to, load(r, a) * constant + item(constants, 2 * k + 1))
    elif instruction == HINGE:
        store(r, to, maximum(0.0, load(r, a) * constant + item(constants, 2 * k + 1)))
    elif instruction == MAXIMUM:
        store(r, to, maximum(load(r, a), load(r, b)))
    elif instruction == MINIMUM:
        store(r, to, minimum(load(r, a), load(r, b)))
    elif instruction == ADD:
        store(r, to, load(r, a) + load(r, b))
    elif instruction == WHERE:
        store(r, to, where_equal(load(r, a), 0.0, load(r, code[k, 4]), load(r, b)))
    elif instruction == AT_LEAST:
        store(r, to, where_less(load(r, a), constant, 0.0, 1.0))
    elif instruction == MULTIPLY:
        store(r, to, load(r, a) * load(r, b))
    elif instruction == CONSTANT:
        store(r, to, constant)
    elif instruction == SUBTRACT:
        store(r, to, load(r, a) - load(r, b))
    elif instruction == DIVIDE:
        store(r, to, load(r, a) / load(r, b))
    elif instruction == LESS:
        store(r, to, where_less(load(r, a), load(r, b), 1.0, 0.0))
    elif instruction == LESS_EQUAL:
        store(r, to, where_less(load(r, b), load(r, a), 0.0, 1.0))
    elif instruction == EQUAL:
        store(r, to, where_equal(load(r, a), load(r, b), 1.0, 0.0))
    elif instruction == BELOW:
        store(r, to, where_less(load(r, a), constant, 1.0, 0.0))
    elif instruction == AT_MOST:
        store(r, to, where_less(constant, load(r, a), 0.0, 1.0))
    elif instruction == ABOVE:
        store(r, to, where_less(constant, load(r, a), 1.0, 0.0))
    elif instruction == CAPPED:
        store(r, to, minimum(constant, load(r, a)))
    elif instruction == FLOORED:
        store(r, to, maximum(constant, load(r, a)))
    elif instruction == ITEM:
        store(r, to, tables[b + min(int(r[a]), code[k, 4] - 1)])


@piece
def _function(code: np.ndarray, k: int, r: np.ndarray) -> None:
    """One instruction that only a head has. The last four are the C library's, a lane at a time."""
    instruction, to, a, b = code[k, 0], code[k, 1], code[k, 2], code[k, 3]
    if instruction == ABSOLUTE:
        store(r, to, absolute(load(r, a)))
    elif instruction == SQRT:
        store(r, to, sqrt(load(r, a)))
    elif instruction == FLOOR:
        store(r, to, floor(load(r, a)))
    else:
        for lane in range(LANES):
            x = r[a + lane]
            if instruction == EXP:
                r[to + lane] = np.exp(x)
            elif instruction == LOG:
                r[to + lane] = np.log(x)
            else:
                r[to + lane] = x ** r[b + lane] if instruction == POWER else x % r[b + lane]


@piece
def _extreme(layout: Any, start: float, tiles: np.ndarray, at: int, plane: int, side: float) -> Any:
    """An asset's lowest or highest price over its spot. Its growth is `at` that place in the tiles."""
    first, owed_by = layout[3] if side > 0 else layout[2], layout[4]
    if not owed_by:
        return load(tiles, at + first * plane) * start
    found = splat(-np.inf)
    for k in range(layout[5]):
        left = maximum(start - load(tiles, at + (owed_by + k) * plane), 0.0)
        found = maximum(load(tiles, at + (first + k) * plane) * left * side, found)
    return found * side


@piece
def _observe(
    shape: Any,
    layout: Any,
    programs: Any,
    k: int,
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    r: np.ndarray,
) -> None:
    """One instruction that reads the tile."""
    _, code, constants, tables = programs
    instruction, to, i, n = code[k, 0], code[k, 1], code[k, 2], len(state) // 2
    if instruction == TOUCHED:
        side, beyond = np.float32(constants[k, 0]), splat(-1.0)
        for asset in range(n):
            short_loop()
            extreme = _extreme(layout, state[n + asset], tiles, at + asset * LANES, n * LANES, side)
            beyond = maximum((extreme - tables[i + asset]) * side, beyond)
        store(r, to, where_less(beyond, 0.0, 0.0, 1.0))
        return
    if instruction == EXTREME:
        store(r, to, _extreme(layout, state[n + i], tiles, at + i * LANES, n * LANES, constants[k, 1]))
    else:
        move, left = load(tiles, at + i * LANES), splat(state[n + i])
        if layout[1]:
            left = maximum(left - load(tiles, at + (layout[1] * n + i) * LANES), 0.0)
        store(r, to, left * (move if shape[0] == SUM else exp2_within(move * shape[1], _LOG2_LIMIT)))
    store(r, to, load(r, to) * constants[k, 0])


@piece
def run_head(
    shape: Any,
    general: Any,
    programs: Any,
    p: int,
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    r: np.ndarray,
) -> None:
    spans, code = programs[0], programs[1]
    for k in range(item(spans, 5 * p), item(spans, 5 * p + 1)):
        if general is not None:
            if item(code, 5 * k) >= PRICE:
                _observe(shape, general[0], programs, k, state, tiles, at, r)
                continue
            if item(code, 5 * k) >= ABSOLUTE:
                _function(code, k, r)
                continue
        _compute(programs, k, r)


@piece
def _fetch(r: np.ndarray, dated: Any, t: int, basis: np.ndarray, least: float, output: int) -> None:
    """Leave an output in `LATEST`."""
    if output == 0:
        store(r, LATEST * LANES, load(r, FIRST_OUTPUT * LANES))
    elif output < dated[2].shape[1] and dated[3][t]:
        store(r, LATEST * LANES, later_output(basis, dated[1], dated[2], t, output, least))
    else:
        store(r, LATEST * LANES, 0.0)


@piece
def run_tail(
    programs: Any,
    p: int,
    r: np.ndarray,
    dated: Any,
    t: int,
    basis: np.ndarray,
    least: float,
    own: int,
    latest: int,
) -> int:
    """For a path in the output `own`. Take the number of the one in `LATEST`, or -1, and return it."""
    spans, code = programs[0], programs[1]
    for k in range(item(spans, 5 * p + 1), item(spans, 5 * p + 2)):
        instruction, to, a = item(code, 5 * k), item(code, 5 * k + 1), item(code, 5 * k + 2)
        if instruction < ENTRY:
            _compute(programs, k, r)
            continue
        output = own if instruction == RIGHT else own + a if instruction == LATER_OUTPUT else int(r[a])
        output = min(output, code[k, 3])
        if output != latest:
            _fetch(r, dated, t, basis, least, output)
        latest, waiting = output, load(r, LATEST * LANES)
        if instruction == RIGHT:
            latest += 1
            _fetch(r, dated, t, basis, least, latest)
            waiting = maximum(waiting, load(r, a) + load(r, LATEST * LANES))
        store(r, to, waiting)
    return latest
