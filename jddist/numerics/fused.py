"""The one-step method's hot loops: inner points, features, surface and weighted sum in one pass.

Points come in tiles (inputs, LANES). A point is a path's state combined with a set's move, and is
never written to memory. `jddist.numerics.pools` states the same features in NumPy.

A packed surface is a matrix (units + 2, features + 2). Its rows are each unit's weights, bias and
coefficient; the linear term and the constant; and the features' centre. Units come in fours.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import exp2, exp2_within, log2
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, absolute, load, maximum, minimum, splat, sqrt, store, total

LOG_LEVEL, POWER_MEANS, BASKET = range(3)
LOG2_LIMIT = 30.0  # Features are held within 2**30, so that nothing overflows a float32.
FAINTEST = -14.0  # The floor of a power mean's log2 terms, whose eighth powers must stay normal numbers.


@piece
def _ridge(features: np.ndarray, packed: np.ndarray, d: int) -> Any:
    units, count = packed.shape[1] - 2, packed.shape[2] - 2
    value = splat(packed[d, units, count])
    for f in range(count):
        centred = load(features, f * LANES) - packed[d, units + 1, f]
        store(features, f * LANES, centred)
        value = value + centred * packed[d, units, f]
    for u in range(0, units, 4):
        a, b = splat(packed[d, u, count]), splat(packed[d, u + 1, count])
        c, e = splat(packed[d, u + 2, count]), splat(packed[d, u + 3, count])
        for f in range(count):
            z = load(features, f * LANES)
            a, b = a + z * packed[d, u, f], b + z * packed[d, u + 1, f]
            c, e = c + z * packed[d, u + 2, f], e + z * packed[d, u + 3, f]
        left = sqrt(a * a + 1.0) * packed[d, u, count + 1] + sqrt(b * b + 1.0) * packed[d, u + 1, count + 1]
        right = (
            sqrt(c * c + 1.0) * packed[d, u + 2, count + 1] + sqrt(e * e + 1.0) * packed[d, u + 3, count + 1]
        )
        value = value + (left + right)
    return value


@piece
def _power_means(
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    table: np.ndarray,
    d: int,
    top: Any,
    side: float,
    out: np.ndarray,
) -> None:
    sharpness = table[d, 4, 0]
    a = b = c = e = splat(1e-30)
    for i in range(len(state)):
        term = exp2(maximum((load(tiles, at + i * LANES) + state[i] - top) * sharpness, FAINTEST))
        square = term * term
        fourth = square * square
        a, b = a + term * table[d, 0, i], b + square * table[d, 1, i]
        c, e = c + fourth * table[d, 2, i], e + fourth * fourth * table[d, 3, i]
    store(out, LANES, a)
    store(out, 2 * LANES, b)
    store(out, 3 * LANES, c)
    store(out, 4 * LANES, e)
    reach, signed = side / sharpness, side * top
    for f in range(1, 5):
        store(out, f * LANES, exp2_within(signed + log2(load(out, f * LANES)) * reach, LOG2_LIMIT))
        reach = reach / 2


@piece
def _bounded(feature: Any) -> Any:
    return minimum(maximum(feature, -(2.0**LOG2_LIMIT)), 2.0**LOG2_LIMIT)


@piece
def _basket(state: np.ndarray, tiles: np.ndarray, at: int, table: np.ndarray, d: int, out: np.ndarray) -> Any:
    level = a = b = c = splat(0.0)
    for i in range(len(state)):
        price = load(tiles, at + i * LANES) * state[i]
        level, a = level + price * table[d, 4, i], a + price * table[d, 0, i]
        b, c = b + price * table[d, 1, i], c + price * price * table[d, 2, i]
    store(out, LANES, _bounded(a))
    store(out, 2 * LANES, _bounded(b))
    store(out, 3 * LANES, _bounded(sqrt(absolute(c))))
    return _bounded(level)


@piece
def _tile(
    terms: Any,
    state: np.ndarray,
    tiles: np.ndarray,
    at: int,
    table: np.ndarray,
    packed: np.ndarray,
    d: int,
    fitted: bool,
    features: np.ndarray,
) -> Any:
    """The payoff before its floor, and the continuation value, at one tile's points on date `d`."""
    family, side, sign, strike = terms
    if family == BASKET:
        level = _basket(state, tiles, at, table, d, features)
    else:
        top = load(tiles, at) + state[0]
        for i in range(1, len(state)):
            top = maximum(load(tiles, at + i * LANES) + state[i], top)
        level = exp2_within(side * top, LOG2_LIMIT)
        if fitted and family == POWER_MEANS:
            _power_means(state, tiles, at, table, d, top, side, features)
    store(features, 0, level)
    return sign * (level - strike), _ridge(features, packed, d) if fitted else splat(0.0)


@kernel
def tile_values(
    terms: Any,
    state: np.ndarray,
    tiles: np.ndarray,
    table: np.ndarray,
    packed: np.ndarray,
    fitted: np.ndarray,
) -> np.ndarray:
    """The value and the continuation value (2, points) at each point of `tiles` (tiles, inputs, LANES)."""
    out, features = np.empty((2, len(tiles) * LANES), np.float32), np.empty(5 * LANES, np.float32)
    for k in range(len(tiles)):
        at = k * len(state) * LANES
        payoff, continuation = _tile(terms, state, tiles, at, table, packed, 0, fitted[0], features)
        store(out, k * LANES, maximum(maximum(continuation, payoff), 0.0))
        store(out, out.shape[1] + k * LANES, continuation)
    return out


@kernel
def add_mean_changes(
    terms: Any,
    states: np.ndarray,
    first: int,
    tiles: np.ndarray,
    weights: np.ndarray,
    table: np.ndarray,
    packed: np.ndarray,
    fitted: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add to `values` (dates, paths) the weighted mean of the value's change from them over a set.

    `states` is (dates, paths, inputs), and `weights` (sets, points) are for the paths from `first` on.
    A set serves one path a date, moving on through its group, and stays in the cache meanwhile.
    """
    (sets, points), inputs = weights.shape, states.shape[2]
    features = np.empty(5 * LANES, np.float32)
    for s in range(sets):
        for d in range(len(states)):
            path = first + s - s % GROUP + (s + d) % GROUP
            state, centre, change = states[d, path], splat(values[d, path]), splat(0.0)
            for p in range(s * points, (s + 1) * points, LANES):
                payoff, continuation = _tile(
                    terms, state, tiles, p * inputs, table, packed, d, fitted[d], features
                )
                change = change + load(weights, p) * (maximum(maximum(continuation, payoff), 0.0) - centre)
            values[d, path] += total(change)


@kernel
def ridge_values(features: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """The surface (points,) at given features (features, points)."""
    count, points = features.shape
    out, tile = np.empty(points, np.float32), np.empty(count * LANES, np.float32)
    for p in range(0, points, LANES):
        for f in range(count):
            store(tile, f * LANES, _bounded(load(features, f * points + p)))
        store(out, p, _ridge(tile, packed, 0))
    return out
