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
from jddist.numerics.simd import LANES, load, maximum, splat, sqrt, store, where_less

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
        store(extremes, at + s * stride, maximum(value * sides[s], load(extremes, at + s * stride)))


@piece
def _walk_asset(
    noise: Any,
    tile: int,
    i: int,
    table: np.ndarray,
    grid: Any,
    cells: np.ndarray,
    room: Any,
    out: Any,
    at: int,
) -> None:
    """The price is either the log-price `x` or, while `driven`, the `driver` at the end of the last step."""
    (normals, exponentials, firsts, times), (counts, ends, sides), (sums, reached) = noise[:4], grid, room
    n, continuous, jump, last = table.shape[1], exponentials.size > 0, firsts[tile], firsts[tile + 1]
    plane, step, start, driven, pending = n * LANES, tile * normals.shape[1], 0.0, False, False
    x = driver = load(out, at)
    for s in range(len(sides)):
        store(out, at + (1 + s) * plane, splat(-_FAR))
        store(reached, s * LANES, splat(-_FAR))
    for interval in range(len(counts)):
        c, years = table[interval, i], (ends[interval] - start) / counts[interval]
        for k in range(counts[interval]):
            if jump < last and times[jump] < start + (k + 0.5) * years:
                x, driven = _back(cells, c, driver) if driven else x, False
                if continuous:
                    _note(out, at + plane, plane, sides, x)
                size, jump = _jumps(noise, i, jump, last, start + (k + 0.5) * years, sums)
                x = x + size
            before = driver
            if driven:
                driver = cubic(cells, c.onward, c.low, c.high, driver)
            else:
                driver = cubic(cells, c.into, c.into_low, c.into_high, x * c.scale + c.shift)
                if continuous:  # The bridge starts from the driver that x would have at the step's end.
                    before = driver + (driver - cubic(cells, c.onward, c.low, c.high, driver))
                    _note(out, at + plane, plane, sides, x)
            driver, driven = driver + (load(normals, (step * n + i) * LANES) * c.deviation + c.drift), True
            for s in range(len(sides) * continuous):
                spread = load(exponentials, ((step * len(sides) + s) * n + i) * LANES) * (2 * c.deviation**2)
                far = (
                    (before + driver) * sides[s] + sqrt((driver - before) * (driver - before) + spread)
                ) * 0.5
                store(reached, s * LANES, maximum(far, load(reached, s * LANES)))
            pending, step = pending or continuous, step + 1
        start = ends[interval]
        if jump < last and times[jump] < start:
            size, jump = _jumps(noise, i, jump, last, start, sums)
            x, driven = _back(cells, c, driver) + size, False
        if c.leaves:
            x, driven = _back(cells, c, driver) if driven else x, False
            for s in range(len(sides) * pending):
                there, far = at + (1 + s) * plane, _back(cells, c, load(reached, s * LANES) * sides[s])
                store(out, there, maximum(far * sides[s], load(out, there)))
                store(reached, s * LANES, splat(-_FAR))
            if continuous:
                _note(out, at + plane, plane, sides, x)
            x, pending = _after_cash(x + c.fall, c.cash) if c.cash else x + c.fall, False
        if c.monitored and driven:
            _note(reached, 0, LANES, sides, driver)
            pending = True
        elif c.monitored:
            _note(out, at + plane, plane, sides, x)
    store(out, at, x)
    for s in range(len(sides)):
        far = load(out, at + (1 + s) * plane) * sides[s]
        store(out, at + (1 + s) * plane, where_less(far, LEAST, 0.0, exp2_within(far * LOG2_E, _LOG2_LIMIT)))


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
    room = np.empty(LANES, np.float32), np.empty(planes * LANES, np.float32)
    for job in range(len(out)):
        table = tables[periods[job]]
        for i in range(n):
            _walk_asset(noise, tiles[job], i, table, grid, cells, room, out, (job * planes * n + i) * LANES)
