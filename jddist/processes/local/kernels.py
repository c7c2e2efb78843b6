"""The walk of a tile of paths through a period's time steps.

A log-price is looked up as a driver once, and then stays one for as long as the same maps serve. Each further
step is one addition and one look-up.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.cubics import cubic
from jddist.numerics.elementary import LOG2_E, exp2_within, log2, normal_cdf
from jddist.numerics.simd import LANES, load, maximum, short_loop, splat, sqrt, store, where_less

ZERO = -400.0
"""The log-price that stands for a price of 0. Nothing that follows brings it back above `LEAST`."""
LEAST = -200.0

STEP = np.dtype(
    [
        *((name, np.int64) for name in ("into", "onward", "back")),
        *((name, np.float32) for name in ("scale", "shift", "into_low", "into_high", "low", "high")),
        *((name, np.float32) for name in ("deviation", "drift")),
    ]
)
"""One asset's time step. `Tables.step` says what each field is."""
INTERVAL = np.dtype([*STEP.descr, *((name, np.float32) for name in ("fall", "cash", "monitored", "leaves"))])
"""The step of a sub-interval, its dividends, and whether it ends on a monitoring date or a change of maps."""

_LN_2 = math.log(2)
_LOG2_LIMIT, _FAR, _TINY = 120.0, 1e30, 1e-36
_LEAST_CHANCE = 2e-8  # `normal_cdf` gives 0 for less.


class Noise(NamedTuple):
    """The randomness of some tiles of paths over a period, none of which depends on the state.

    Attributes
    ----------
    normals : ndarray (tiles, steps, assets, LANES)
        Correlated, and each of variance 1.
    exponentials : ndarray (tiles, steps or 0, sides, assets, LANES)
        They set each step's extremes, under continuous monitoring.
    first_jumps : ndarray (tiles + 1,)
        Where each tile's jumps begin. They are in the order of time.
    jump_times, jump_lanes : ndarray (jumps,)
        Times are years from the period's start.
    jump_sizes : ndarray (assets, jumps)
        What each adds to the log-prices.
    """

    normals: np.ndarray
    exponentials: np.ndarray
    first_jumps: np.ndarray
    jump_times: np.ndarray
    jump_lanes: np.ndarray
    jump_sizes: np.ndarray


@kernel
def to_exponentials(normals: np.ndarray, sides: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` (k, sides, assets, LANES) with the numbers that rank as each side times the `normals` do."""
    size = out.shape[2] * LANES
    for k in range(len(out)):
        for s in range(len(sides)):
            for at in range(0, size, LANES):
                chance = maximum(normal_cdf(load(normals, k * size + at) * -sides[s]), _LEAST_CHANCE)
                store(out, (k * len(sides) + s) * size + at, log2(chance) * -_LN_2)


@piece
def _back(cells: np.ndarray, c: Any, driver: Any) -> Any:
    return cubic(cells, c.back, c.low, c.high, driver)


@piece
def _jumps(noise: Any, asset: int, jump: int, last: int, until: float, room: np.ndarray) -> tuple[Any, int]:
    """The sum of a tile's jumps from this one `until` a time, and the next jump."""
    times, lanes, sizes = noise[3], noise[4], noise[5]
    store(room, 0, splat(0.0))
    while jump < last and times[jump] < until:
        room[lanes[jump]] += sizes[asset, jump]
        jump += 1
    return load(room, 0), jump


@piece
def _after_cash(x: Any, cash: float) -> Any:
    left = 1.0 - exp2_within(x * -LOG2_E, _LOG2_LIMIT) * cash
    return where_less(_TINY, left, x + log2(maximum(left, _TINY)) * _LN_2, ZERO)


@piece
def _note(extremes: np.ndarray, at: int, stride: int, sides: np.ndarray, value: Any) -> None:
    """Raise each side's extreme, which is held times that side."""
    for s in range(len(sides)):
        short_loop()
        store(extremes, at + s * stride, maximum(value * sides[s], load(extremes, at + s * stride)))


@piece
def _steps(
    noise: Any, c: Any, sides: np.ndarray, cells: np.ndarray, room: Any, out: Any, place: Any, span: Any
) -> int:
    """Take one asset through steps of a sub-interval, with their jumps and bridges. Return the next jump.

    `place` has the asset, the number of assets and where it is in `out`. `span` has the first step and their
    number, the time before them and the length of one, and the next jump and the end of the tile's.
    """
    (normals, exponentials, _, times), (sums, drivers, reached, driven, pending) = noise[:4], room
    (i, n, at), (first, count, start, years, jump, last) = place, span
    x, driver, plane, continuous = load(out, at), load(drivers, i * LANES), n * LANES, exponentials.size > 0
    for k in range(count):
        if jump < last and times[jump] < start + (k + 0.5) * years:
            x, driven[i] = _back(cells, c, driver) if driven[i] else x, False
            if continuous:
                _note(out, at + plane, plane, sides, x)
            size, jump = _jumps(noise, i, jump, last, start + (k + 0.5) * years, sums)
            x = x + size
        before, step = driver, first + k
        if driven[i]:
            driver = cubic(cells, c.onward, c.low, c.high, driver)
        else:
            driver = cubic(cells, c.into, c.into_low, c.into_high, x * c.scale + c.shift)
            if continuous:  # The bridge starts from the driver that x would have at the step's end.
                before = driver + (driver - cubic(cells, c.onward, c.low, c.high, driver))
                _note(out, at + plane, plane, sides, x)
        driver, driven[i] = driver + (load(normals, (step * n + i) * LANES) * c.deviation + c.drift), True
        for s in range(len(sides) * continuous):
            short_loop()
            spread = load(exponentials, ((step * len(sides) + s) * n + i) * LANES) * (2 * c.deviation**2)
            far = ((before + driver) * sides[s] + sqrt((driver - before) * (driver - before) + spread)) * 0.5
            store(reached, s * plane + i * LANES, maximum(far, load(reached, s * plane + i * LANES)))
    pending[i] = pending[i] or continuous
    store(drivers, i * LANES, driver)
    return jump


@piece
def _end_interval(
    noise: Any, c: Any, sides: np.ndarray, cells: np.ndarray, room: Any, out: Any, place: Any, span: Any
) -> int:
    """Its last jumps, its dividends and its monitoring. `span` has its end and the jumps' numbers."""
    (sums, drivers, reached, driven, pending), (i, n, at), (end, jump, last) = room, place, span
    x, driver, plane, continuous = load(out, at), load(drivers, i * LANES), n * LANES, noise[1].size > 0
    if jump < last and noise[3][jump] < end:
        size, jump = _jumps(noise, i, jump, last, end, sums)
        x, driven[i] = _back(cells, c, driver) + size, False
    if c.leaves:
        x, driven[i] = _back(cells, c, driver) if driven[i] else x, False
        for s in range(len(sides) * pending[i]):
            there, own = at + (1 + s) * plane, s * plane + i * LANES
            far = _back(cells, c, load(reached, own) * sides[s])
            store(out, there, maximum(far * sides[s], load(out, there)))
            store(reached, own, splat(-_FAR))
        if continuous:
            _note(out, at + plane, plane, sides, x)
        x, pending[i] = _after_cash(x + c.fall, c.cash) if c.cash else x + c.fall, False
    if c.monitored and driven[i]:
        _note(reached, i * LANES, plane, sides, driver)
        pending[i] = True
    elif c.monitored:
        _note(out, at + plane, plane, sides, x)
    store(out, at, x)
    return jump


@piece
def _walk_tile(
    noise: Any, tile: int, table: np.ndarray, grid: Any, cells: np.ndarray, room: Any, out: Any, at: int
) -> None:
    """A price is either its log-price in `out` or, while `driven`, its driver at the end of the last step."""
    (normals, exponentials, firsts), (counts, ends, sides), (_, drivers, reached, driven, pending) = (
        noise[:3],
        grid,
        room,
    )
    n, jump, last, step, start = table.shape[1], firsts[tile], firsts[tile + 1], tile * normals.shape[1], 0.0
    for i in range(n):
        driven[i] = pending[i] = False
    for k in range(len(sides) * n):
        store(out, at + (n + k) * LANES, splat(-_FAR))
        store(reached, k * LANES, splat(-_FAR))
    for interval in range(len(counts)):
        count, end, later = counts[interval], ends[interval], jump
        plain = 0 if exponentials.size or (jump < last and noise[3][jump] < end) else count - 1
        span = step, count - plain, start, (end - start) / count, jump, last
        for i in range(n):
            later = _steps(noise, table[interval, i], sides, cells, room, out, (i, n, at + i * LANES), span)
        # Most steps have neither a jump nor a bridge. The assets take turns, as a look-up is slow to arrive.
        for k in range(step + count - plain, step + count):
            for i in range(n):
                c = table[interval, i]
                driver = cubic(cells, c.onward, c.low, c.high, load(drivers, i * LANES))
                store(
                    drivers, i * LANES, driver + (load(normals, (k * n + i) * LANES) * c.deviation + c.drift)
                )
        for i in range(n):
            place = i, n, at + i * LANES
            jump = _end_interval(
                noise, table[interval, i], sides, cells, room, out, place, (end, later, last)
            )
        start, step = end, step + count
    for s in range(len(sides)):
        for there in range(at + (1 + s) * n * LANES, at + (2 + s) * n * LANES, LANES):
            far = load(out, there) * sides[s]
            store(out, there, where_less(far, LEAST, 0.0, exp2_within(far * LOG2_E, _LOG2_LIMIT)))


@kernel
def walk(
    noise: Any,
    tiles: np.ndarray,
    periods: np.ndarray,
    tables: np.ndarray,
    grid: Any,
    cells: np.ndarray,
    out: np.ndarray,
) -> None:
    """Walk the log-prices in plane 0 of `out` (jobs, 1 + sides, assets, LANES).  The extremes follow,
    as factors of the spots.

    Each job takes one of the noise's `tiles` through one of the `periods` in `tables` (k, intervals, assets).
    `grid` has the steps and the end of each sub-interval, and the sides: -1 for a lowest and 1 for a highest.
    """
    _, planes, n, _ = out.shape
    sums, drivers = np.empty(LANES, np.float32), np.zeros(n * LANES, np.float32)
    room = (
        sums,
        drivers,
        np.empty(planes * n * LANES, np.float32),
        np.empty(n, np.bool_),
        np.empty(n, np.bool_),
    )
    for job in range(len(out)):
        _walk_tile(noise, tiles[job], tables[periods[job]], grid, cells, room, out, job * planes * n * LANES)
