"""The level and the features at a tile of points, as pieces of `kernels`, which describes the arguments.

`features` states the same in NumPy.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import LOG2_E, exp2_within, log2, short_exp2, short_log2
from jddist.numerics.simd import (
    LANES,
    absolute,
    any_less,
    item,
    load,
    maximum,
    minimum,
    short_loop,
    splat,
    sqrt,
    store,
    where_less,
)

PRODUCT, EXTREME, SUM = range(3)
POOLS, LEVEL, OFFSETS, SECOND, SECOND_OFFSETS = 0, 4, 5, 6, 11
"""A table's rows: four pools' weights, the level's weights or the sharpness, what turns log2(price / spot)
into an input; and the same for the second power means."""
TABLE_ROWS = 12
"""A table may have more rows, in fours, for more power means."""
LOG2_LIMIT = 30.0  # Features are held within 2**30, so that no unit overflows a float32.
LOG2_LEVEL_LIMIT = 100.0  # The level itself goes further, for tilted points.
FAINTEST = -14.0  # The floor of a power mean's log2 terms, whose eighth powers must stay normal numbers.
LOG2_ZERO = -1e6  # stands for a price of 0, and still does under a small exponent
LOG2_BASKET_LIMIT = 59.0  # of a basket's move and of its start, whose product must be a float32
_TINY = 1e-36


@piece
def bounded(feature: Any) -> Any:
    return minimum(maximum(feature, -(2.0**LOG2_LIMIT)), 2.0**LOG2_LIMIT)


@piece
def _saturate(basis: np.ndarray, first: int, count: int, saturation_level: float) -> None:
    """Where the first of some features is past that level, shrink all so that it stays below twice that."""
    level = load(basis, first * LANES)
    if any_less(saturation_level, level):
        share = saturation_level / maximum(level, saturation_level)
        for f in range(first, first + count):
            short_loop()
            store(basis, f * LANES, load(basis, f * LANES) * (share * (2.0 - share)))


@piece
def _two_pools(
    terms: np.ndarray, at: int, table: np.ndarray, t: int, row: int, basis: np.ndarray, to: int
) -> None:
    """Weighted sums of the terms and of their squares. More at once would not fit in AVX2's registers."""
    a = b = splat(1e-30)
    n, first = table.shape[2], (t * table.shape[1] + row) * table.shape[2]
    for i in range(n):
        short_loop()
        term = load(terms, at + i * LANES)
        a, b = a + term * item(table, first + i), b + term * term * item(table, first + n + i)
    store(basis, to, a)
    store(basis, to + LANES, b)


@piece
def _extreme(
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    table: np.ndarray,
    t: int,
    row: int,
    side: float,
    pools: int,
    basis: np.ndarray,
    first: int,
    terms: np.ndarray,
) -> Any:
    """The extreme price. With its power means if there are `pools`, it is left in `basis` from `first` on."""
    top = load(tiles, at) + state[0]
    for i in range(1, table.shape[2]):
        short_loop()
        top = maximum(load(tiles, at + i * LANES) + state[i], top)
    level = exp2_within(side * top, LOG2_LEVEL_LIMIT)
    if pools:
        sharpness, fourths = table[t, row + LEVEL, 0], table.shape[2] * LANES
        for i in range(table.shape[2]):
            short_loop()
            term = short_exp2(maximum((load(tiles, at + i * LANES) + state[i] - top) * sharpness, FAINTEST))
            store(terms, i * LANES, term)
            store(terms, fourths + i * LANES, (term * term) * (term * term))
        store(basis, first * LANES, bounded(level))
        means = (first + 1) * LANES
        for pool in range(0, pools, 2):
            weights = row + pool if pool < 4 else TABLE_ROWS + pool - 4
            _two_pools(terms, fourths if pool & 2 else 0, table, t, weights, basis, means + pool * LANES)
        # Two short loops overlap their steps better than one long one.
        for at in range(means, means + pools * LANES, 2 * LANES):
            short_loop()
            a, b = short_log2(load(basis, at)), short_log2(load(basis, at + LANES))
            store(basis, at, a)
            store(basis, at + LANES, b)
        signed, reach = side * top, np.float32(side) / sharpness
        for pool in range(0, pools, 2):
            short_loop()
            at, own = means + pool * LANES, reach * np.float32(0.25) if pool & 2 else reach
            a, b = signed + load(basis, at) * own, signed + load(basis, at + LANES) * (own * np.float32(0.5))
            store(basis, at, short_exp2(minimum(maximum(a, -LOG2_LIMIT), LOG2_LIMIT)))
            store(basis, at + LANES, short_exp2(minimum(maximum(b, -LOG2_LIMIT), LOG2_LIMIT)))
    return level


@piece
def _sum(state: np.ndarray, tiles: np.ndarray, at: int, table: np.ndarray, t: int, basis: np.ndarray) -> Any:
    level = a = b = c = splat(0.0)
    for i in range(table.shape[2]):
        price = load(tiles, at + i * LANES) * state[i]
        level, a = level + price * table[t, LEVEL, i], a + price * table[t, POOLS, i]
        b, c = b + price * table[t, POOLS + 1, i], c + price * price * table[t, POOLS + 2, i]
    store(basis, 0, bounded(level))
    store(basis, LANES, bounded(a))
    store(basis, 2 * LANES, bounded(b))
    store(basis, 3 * LANES, bounded(sqrt(absolute(c))))
    return level


@piece
def _product(
    state: np.ndarray, tiles: np.ndarray, at: int, table: np.ndarray, t: int, basis: np.ndarray
) -> Any:
    logarithm = splat(0.0)
    for i in range(table.shape[2]):
        short_loop()
        logarithm = logarithm + (load(tiles, at + i * LANES) + state[i]) * table[t, LEVEL, i]
    level = exp2_within(logarithm, LOG2_LEVEL_LIMIT)
    store(basis, 0, minimum(level, 2.0**LOG2_LIMIT))
    return level


@piece
def find_features(
    shape: Any,
    general: Any,
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    table: np.ndarray,
    t: int,
    fitted: bool,
    scratch: Any,
) -> Any:
    """The level at a tile's points. Their features are left in the scratch, if there is a value function."""
    (family, side, saturation_level, _), basis, logs, zeros = shape, scratch[0], scratch[2], scratch[4]
    if family == EXTREME:
        count = 5 + table.shape[1] - TABLE_ROWS
        level = _extreme(state, tiles, at, table, t, POOLS, side, (count - 1) * fitted, basis, 0, logs)
    elif family == SUM:
        level, count = _sum(state, tiles, at, table, t, basis), 4
    else:
        level, count = _product(state, tiles, at, table, t, basis), 1
    if fitted:
        _saturate(basis, 0, count, saturation_level)
    if general is not None:  # noqa: SIM102 (numba drops only a bare test for None)
        if fitted and general[1]:
            for i in range(table.shape[2]):
                move = load(tiles, at + i * LANES)
                own = log2(maximum(move * state[i], _TINY)) if family == SUM else (move + state[i]) * side
                store(logs, i * LANES, own * general[1] + table[t, SECOND_OFFSETS, i])
            _extreme(zeros, logs, 0, table, t, SECOND, general[1], 4 * fitted, basis, count, logs)
            _saturate(basis, count, 5, general[2])
    return level


@piece
def after_cash(
    shape: Any, state: np.ndarray, tiles: np.ndarray, at: int, plane: int, table: np.ndarray, scratch: Any
) -> None:
    """A tile's points as inputs, less the cash dividends that they owe."""
    n, out, rebase = table.shape[2], scratch[1], scratch[7]
    for i in range(n):
        short_loop()
        move, owed = load(tiles, at + i * LANES), load(tiles, at + (plane * n + i) * LANES)
        left = (state[n + i] - owed) * rebase[i]
        if shape[0] == SUM:
            store(out, i * LANES, maximum(left, 0.0) * move)
        elif not any_less(0.0, owed):
            store(out, i * LANES, move + state[i])
        else:
            logarithm = where_less(left, _TINY, LOG2_ZERO, log2(maximum(left, _TINY)))
            store(out, i * LANES, logarithm * shape[1] + table[0, OFFSETS, i] + move)


@kernel
def encode_growth(family: int, side: float, tiles: np.ndarray) -> None:
    """Turn the log-growth in `tiles` (tiles, planes, inputs, LANES) into the kernel's inputs."""
    count, planes, inputs, _ = tiles.shape
    for tile in range(count):
        for at in range(tile * planes * inputs * LANES, (tile * planes + 1) * inputs * LANES, LANES):
            logarithm = load(tiles, at) * (side * LOG2_E)
            store(tiles, at, exp2_within(logarithm, LOG2_BASKET_LIMIT) if family == SUM else logarithm)
