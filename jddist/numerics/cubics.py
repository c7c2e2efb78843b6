"""Piecewise cubics on unit cells, evaluated for a whole vector of positions at once.

A cell's four coefficients lie side by side, so a lane needs one load. Turning those loads into four vectors
takes fewer cycles than four hardware gathers would, and needs no more than SSE or NEON.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from jddist.numerics.compiled import piece
from jddist.numerics.simd import LANES, intrinsic, maximum, minimum

_ROUNDER = 1.5 * 2**23  # Adding it rounds a float32 to a whole number.
_ROUNDER_BITS = int(np.float32(_ROUNDER).view(np.int32))
_INDEX, _CELL = ir.IntType(32), ir.VectorType(ir.FloatType(), 4)
# From a cubic's values at -1/2, -1/6, 1/6 and 1/2 to its coefficients.
_THROUGH_THIRDS = np.linalg.inv(np.vander(np.linspace(-0.5, 0.5, 4), increasing=True)).T
NODES_A_CELL = 3


def cells_through(values: np.ndarray, slopes: tuple[float, float]) -> np.ndarray:
    """Coefficients (cells + 2, 4) around each cell's middle, through `values` (3 * cells + 1,).

    One more cell at each end is a straight line, which runs on with these `slopes`.
    """
    nodes = np.lib.stride_tricks.sliding_window_view(values, NODES_A_CELL + 1)[::NODES_A_CELL]
    cells = np.zeros((len(nodes) + 2, 4), np.float32)
    cells[1:-1] = nodes @ _THROUGH_THIRDS
    cells[0, :2], cells[-1, :2] = (
        (values[0] - slopes[0] / 2, slopes[0]),
        (values[-1] + slopes[1] / 2, slopes[1]),
    )
    return cells


def _picked(builder: Any, a: Any, b: Any, lanes: Any) -> Any:
    lanes = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(lanes))(lanes))


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        lanes = range(2 * parts[0].type.count)
        parts = [_picked(builder, a, b, lanes) for a, b in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _transposed(builder: Any, cells: list[Any]) -> list[Any]:
    """Eight cells as four vectors of eight lanes, by the shuffles that AVX has."""
    a, b, c, d = (_joined(builder, cells[k::4]) for k in range(4))
    halves = ((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))
    pairs = ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))
    return [
        _picked(builder, _picked(builder, a, b, half), _picked(builder, c, d, half), pair)
        for half in halves
        for pair in pairs
    ]


@intrinsic
def _coefficients(_: Any, cells: Any, first: Any, rounded: Any) -> Any:
    """The four coefficients of the cells ``first + k``, where `rounded` is ``k + _ROUNDER``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = ir.VectorType(_INDEX, LANES)
        places = builder.shl(builder.bitcast(values[2], lanes), lanes([2] * LANES))
        room = cgutils.alloca_once(builder, lanes)
        builder.store(builder.sub(places, lanes([_ROUNDER_BITS * 4 % 2**32] * LANES)), room)
        # Lanes are faster to read from memory than from a register. An empty instruction that might have
        # changed them keeps the compiler from undoing that.
        builder.asm(ir.FunctionType(ir.VoidType(), [room.type]), "", "r,~{memory}", [room], side_effect=True)
        room = builder.bitcast(room, _INDEX.as_pointer())
        each = (builder.load(builder.gep(room, [_INDEX(k)]), typ=_INDEX) for k in range(LANES))
        data = context.make_array(cells)(context, builder, values[0]).data
        origin = builder.gep(data, [builder.shl(values[1], values[1].type(2))])
        addresses = (builder.gep(origin, [place]) for place in each)
        loaded = [builder.load(builder.bitcast(a, _CELL.as_pointer()), align=4, typ=_CELL) for a in addresses]
        eights = [_transposed(builder, loaded[k : k + 8]) for k in range(0, LANES, 8)]
        vectors = [_joined(builder, list(parts)) for parts in zip(*eights, strict=True)]
        return context.make_tuple(builder, signature.return_type, vectors)

    fits = cells.layout == "C" and cells.dtype == types.float32
    return (types.UniTuple(rounded, 4)(cells, types.intp, rounded), generate) if fits else None


@piece
def cubic(cells: np.ndarray, origin: int, low: float, high: float, position: Any) -> Any:
    """The value at each position. Cell k, from `low` to `high`, lies around k and in row ``origin + k``."""
    rounded = minimum(maximum(position, low), high) + _ROUNDER
    constant, slope, square, cube = _coefficients(cells, origin, rounded)
    offset = position - (rounded - _ROUNDER)
    return ((cube * offset + square) * offset + slope) * offset + constant
