"""From a stratum's normals to its inner points, written straight into the tiles of several periods."""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import LOG2_E, exp2_within
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, item, load, minimum, short_loop, single, splat, store, store_four

_LOG2_LIMIT, _MOST_OWED = 115.0, 1e30


@piece
def _mixed(z: np.ndarray, rows: np.ndarray, row: int, first: int, last: int) -> Any:
    """A row's product with the normals. Two sums take turns, which hides the latency of each."""
    a, b, at = splat(0.0), splat(0.0), row * rows.shape[1]
    for k in range(first, last - 1, 2):
        short_loop()
        a = a + load(z, k * LANES) * item(rows, at + k)
        b = b + load(z, (k + 1) * LANES) * item(rows, at + k + 1)
    if (last - first) & 1:
        a = a + load(z, (last - 1) * LANES) * item(rows, at + last - 1)
    return a + b


@piece
def _put(out: np.ndarray, at: int, places: np.ndarray, size: int, room: np.ndarray, vector: Any) -> None:
    """A stratum of 4, 8 or 16 points has several sets in one vector, and each goes to its own place."""
    if size >= LANES:
        store(out, at + places[0], vector)
        return
    store(room, 0, vector)
    for lane in range(0, LANES, 4):
        store_four(out, at + places[lane], room, lane)


@piece
def _shrunk(cash: float, growth: Any) -> Any:
    return minimum(exp2_within(growth * -LOG2_E, _LOG2_LIMIT) * cash, _MOST_OWED)


@piece
def _owed(
    z: np.ndarray, paid: Any, row: int, column: int, jumps: Any, asset: int, point: int, room: np.ndarray
) -> Any:
    """What the vector of points from `point` on owes for the payments of a `row`."""
    (firsts, cash, elapsed, slopes, jump_slopes, left, before), (starts, paths, moments, sizes) = paid, jumps
    owed, first, last = splat(0.0), starts[point // LANES], starts[point // LANES + 1]
    for p in range(firsts[row], firsts[row + 1]):
        growth = _mixed(z, slopes, p, 0, slopes.shape[1]) + load(left, p * left.shape[1] + column)
        if before.size:
            each = _mixed(z, jump_slopes, p, 0, slopes.shape[1])
            growth = growth + each * load(before, p * left.shape[1] + column)
        if first < last:
            store(room, 0, growth)
            for jump in range(first, last):
                room[paths[jump] - point] += sizes[asset, jump] * (moments[jump] < elapsed[p])
            growth = load(room, 0)
        owed = owed + _shrunk(cash[p], growth)
    return owed


@kernel
def place(
    normals: np.ndarray,
    rest: np.ndarray,
    form: Any,
    paid: Any,
    jumps: Any,
    size: int,
    start: int,
    first: int,
    out: np.ndarray,
) -> None:
    """Fill one stratum's part of `out` (periods, sets, tiles a set, planes, assets, LANES).

    The stratum has `size` points of each set, from `start` on, and the periods are those from `first` on.
    `normals` (rank, points) are its Gaussian coordinates, and `rest` (assets, points or 0) is added to the
    growth. The other arguments are `growth.Form`, `payments.Paid` and `payments.Unmerged`.
    """
    (periods, sets, tiles, planes, n, _), (rank, count) = out.shape, normals.shape
    (roots, spans, drifts, final), flat, stride = form, out.reshape(-1), planes * n * LANES
    z, room = np.empty(rank * LANES, np.float32), np.empty(LANES, np.float32)
    places, bits = np.empty(LANES, np.intp), int(np.log2(size) + 0.5)
    for point in range(0, count, LANES):
        for lane in range(0, 1 if size >= LANES else LANES, 4):
            which, own = (point + lane) >> bits, start + ((point + lane) & (size - 1))
            places[lane] = (which * tiles + own // LANES) * stride + own % LANES
        for k in range(rank):
            store(z, k * LANES, load(normals, k * count + point))
        column = (point >> bits) // GROUP * max(size, LANES) + (point & (size - 1))
        for period in range(periods):
            for i in range(n):
                row, at = (first + period) * n + i, period * sets * tiles * stride + i * LANES
                growth = _mixed(z, roots, row, item(spans, 2 * row), item(spans, 2 * row + 1))
                growth = growth + item(drifts, row)
                if rest.size:
                    growth = growth + single(load(rest, i * count + point))
                _put(flat, at, places, size, room, growth)
                if planes > 1:
                    owed = _shrunk(final[row], growth) if final[row] else splat(0.0)
                    if len(paid[0]):
                        owed = owed + _owed(z, paid, row, column, jumps, i, point, room)
                    _put(flat, at + n * LANES, places, size, room, owed)
