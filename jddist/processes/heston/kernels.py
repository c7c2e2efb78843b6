"""Andersen's (2008) quadratic-exponential step with its martingale correction, on tiles of paths.

The step is written in the variance's *surprise*, ``(v' - mean) / sigma``, and never divides a difference by
sigma. So it holds in float32, and down to a sigma of 0.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import LOG2_E, exp2, exp2_within, log2
from jddist.numerics.simd import (
    LANES,
    any_less,
    load,
    maximum,
    minimum,
    polynomial,
    splat,
    sqrt,
    store,
    where_less,
)
from jddist.processes.heston.loadings import POWERS, SWITCH

GROWTH, VARIANCE = range(2)
"""The first planes of a walked tile. Its `Layout` has the others."""

_NUMBERS = (
    *("fade", "inflow", "span", "sigma", "per_sigma", "ends", "middle"),
    *("leverage", "unexplained", "drift", "quanto", "sine", "scale", "slant", "surplus"),
    *("start", "fall", "cash", "monitored"),
)
COEFFICIENTS = np.dtype(
    [(name, np.float32) for name in _NUMBERS]
    + [(name, np.float32, len(POWERS)) for name in ("sines", "shares", "volatilities")]
)
"""What one asset needs on one sub-interval. `TimeSteps` says what each is."""

_LN_2 = math.log(2)
_BEND = (
    4.0  # A path's bend within a step is damped as the variance nears 0, where it would outweigh the path.
)
_LOG2_LIMIT, _LARGEST = 115.0, 1e30  # as for a Lévy model
# The exponential law is above 0 only for normals from -0.85. Up to 6.5, the polynomial is within 3e-7.
_LOWEST, _HIGHEST = -0.9, 6.5
_MIDDLE = (_LOWEST + _HIGHEST) / 2
_EXPONENTIAL = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda z: -log_ndtr(-z - _MIDDLE), 12, (_LOWEST - _MIDDLE, _HIGHEST - _MIDDLE)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef.tolist()
)


class Noise(NamedTuple):
    """The randomness of some tiles of paths over a period, none of which depends on the state.

    Attributes
    ----------
    of_steps : ndarray (tiles, steps, rows, LANES)
        Normals: a row for each correlated price's driver, and then one for each variance.
    own : ndarray (tiles, sub-intervals or steps, assets, LANES)
        Normals that no other price or variance shares. Unless the path is watched between the ends of a
        sub-interval, one serves all its steps.
    of_dates : ndarray (tiles, dates, assets, LANES)
        The prices' drivers on the monitoring dates within steps, as Brownian bridges over a time of 1.
    jumps : ndarray (assets, tiles, slots, LANES)
        What jumps add to the log-prices by each of those dates and each sub-interval's end. Under continuous
        monitoring there is a slot for each half of a step, which falls at its nearer end.
    extremes : ndarray (tiles, steps or 0, assets, LANES)
        Exponential numbers that set each step's extreme, under continuous monitoring. Without them, a walk
        finds the chance of staying clear of a barrier.
    """

    of_steps: np.ndarray
    own: np.ndarray
    of_dates: np.ndarray
    jumps: np.ndarray
    extremes: np.ndarray


class Schedule(NamedTuple):
    """When a period's steps and monitoring dates fall.

    Attributes
    ----------
    counts : ndarray (sub-intervals,)
        Their steps.
    firsts : ndarray (steps + 1,)
        How many monitoring dates lie within the steps before each.
    shares : ndarray (dates,)
        How far through its step each of those lies.
    """

    counts: np.ndarray
    firsts: np.ndarray
    shares: np.ndarray
    continuous: bool


@piece
def _exponential(z: Any) -> Any:
    """The standard exponential number with the same rank as the normal `z`."""
    held = minimum(z, _HIGHEST)
    return polynomial(maximum(held, _LOWEST) - _MIDDLE, _EXPONENTIAL) + (z - held) * (z + held) * 0.5


@piece
def _log1p(x: Any) -> Any:
    """``log(1 + x)``. All paths would round ``1 + x`` alike, and many short steps would make a bias of it."""
    rounded = 1.0 + x
    return log2(rounded) * _LN_2 + (x - (rounded - 1.0))


@piece
def _step(variance: Any, z: Any, c: Any) -> Any:
    """The next variance, and the part of the log-price's move that goes with it, whose mean growth is 1."""
    kept = variance - variance * c.fade
    mean, spread = kept + c.inflow, (kept + 0.5 * c.inflow) * c.span
    square, scatter = mean * mean, spread * (c.sigma * c.sigma)

    centre = sqrt(maximum(square - scatter * 0.5, 0.0))
    curve = spread / ((mean + centre) * 2.0 + 1e-30)
    slope, quadratic = sqrt(curve * centre) * 2.0, curve * c.sigma
    surprise = slope * z + quadratic * (z * z - 1.0)
    following, pull = maximum(mean + surprise * c.sigma, 0.0), slope * c.leverage
    change, power = quadratic * (-2 * c.leverage), splat(0.5)
    move = (surprise + quadratic) * c.leverage - pull * pull / (2.0 + 2.0 * change)

    edge = square * SWITCH
    if any_less(edge, scatter):
        chance = (square + square + 1e-36) / (scatter + square + 1e-36)
        size, lever = mean / chance, c.leverage * c.per_sigma
        reached = size * maximum(_exponential(z) + log2(chance) * _LN_2, 0.0)
        following = where_less(edge, scatter, reached, following)
        move = where_less(edge, scatter, reached * lever, move)
        change = where_less(edge, scatter, mean * lever / (1.0 - size * lever), change)
        power = where_less(edge, scatter, -1.0, power)
    return following, move + _log1p(change) * power


@piece
def _terms(near: Any, coefficients: np.ndarray) -> Any:
    a, square = coefficients, near * near
    return (near * a[1] + a[0] + (near * a[3] + a[2]) * square) * square


@piece
def _turned(variance: Any, w: Any, z: Any, c: Any) -> Any:
    """The normals of the variance and of the price's own move, and how much of the second to use."""
    near = c.scale / (sqrt(variance) + c.scale)
    sine = minimum(maximum(_terms(near, c.sines) + c.sine, -1.0), 1.0)
    cosine, shared = sqrt(1.0 - sine * sine), minimum(maximum(_terms(near, c.shares) + 1.0, 0.0), 1.0)
    return z * cosine + w * sine, w * cosine - z * sine, shared


@piece
def _quanto(variance: Any, integral: Any, c: Any) -> Any:
    """The drift that goes with the integrated volatility: its mean, and its slope in the `integral`."""
    mean = (variance * (2.0 - c.fade) + c.inflow) * c.ends + c.middle
    root = sqrt(mean) * (_terms(c.scale / (sqrt(variance) + c.scale), c.volatilities) + 1.0)
    return (root + (integral - mean) / (root * 2.0 + 1e-15)) * c.quanto


@piece
def _extreme(start: Any, end: Any, integral: Any, exponential: Any, slant: float, side: float) -> Any:
    """A Brownian bridge's extreme. Its variance is that half way to there."""
    lean, move = exponential * (slant * side), end - start
    there_and_back = lean + sqrt(lean * lean + move * move + integral * exponential * 2.0)
    return (start + end + maximum(there_and_back, maximum(move, 0.0 - move)) * side) * 0.5


@piece
def _clear(start: Any, end: Any, integral: Any, level: Any, slant: float, side: float) -> Any:
    """The chance that `_extreme` stops short of a level."""
    before, after = maximum((level - start) * side, 0.0), maximum((level - end) * side, 0.0)
    integral = maximum(integral + (before + after) * (slant * side), 1e-30)
    return 1.0 - exp2(maximum(before * after * (-2 * LOG2_E) / integral, -30.0))


@piece
def factor(growth: Any) -> Any:
    return exp2_within(growth * LOG2_E, _LOG2_LIMIT)


@piece
def _keep(layout: Any, first: int, low: Any, high: Any, owed: Any, out: Any, at: int, plane: int) -> None:
    """Write a piece's extremes, and what is owed by then, to the pieces from `first` on."""
    _, _, lowest, highest, owed_by, pieces, _ = layout
    for piece_number in range(first, pieces):
        if lowest:
            store(out, at + (lowest + piece_number) * plane, factor(low))
        if highest:
            store(out, at + (highest + piece_number) * plane, factor(high))
        if owed_by:
            store(out, at + (owed_by + piece_number) * plane, owed)


@piece
def _walk_asset(
    noise: Any, tile: int, i: int, table: np.ndarray, schedule: Any, layout: Any, out: Any, at: int
) -> None:
    (normals, own, of_dates, jumps, extremes), (counts, firsts, shares, continuous) = noise, schedule
    (_, steps, rows, _), (intervals, n), slots = normals.shape, table.shape, jumps.shape[2]
    plane, pooled, weighed = n * LANES, own.shape[1] < steps, continuous and extremes.size == 0
    growth, variance, owed = splat(table[0, i].start), load(out, at + VARIANCE * plane), splat(0.0)
    low, high, seen, kept = splat(_LARGEST), splat(-_LARGEST), False, 0
    side, barrier, clear = -1.0 if layout[2] else 1.0, at + (layout[2] + layout[3]) * plane, splat(1.0)
    step, jump = tile * steps, (i * jumps.shape[1] + tile) * slots
    for interval in range(intervals):
        c, unexplained = table[interval, i], splat(0.0)
        for _ in range(counts[interval]):
            z, w, shared = load(normals, ((step + 1) * rows - n + i) * LANES), splat(0.0), splat(0.0)
            if rows > n:
                z, w, shared = _turned(variance, load(normals, (step * rows + i) * LANES), z, c)
            following, move = _step(variance, z, c)
            integral = (variance + following) * c.ends + c.middle
            rest = integral * c.unexplained
            move = move + (c.drift - rest * 0.5)
            if c.quanto:
                move = move - _quanto(variance, integral, c)
            if rows > n:
                move, rest = move + sqrt(rest) * shared * w, rest * (1.0 - shared * shared)
            if pooled:
                unexplained = unexplained + rest
            else:
                move = move + sqrt(rest) * load(own, (step * n + i) * LANES)
            first, last = firsts[step - tile * steps], firsts[step - tile * steps + 1]
            if last > first:
                # The volatility runs straight from end to end, and moves with the price about that line.
                before, after, size = sqrt(variance), sqrt(following), sqrt(integral)
                tilt = (after - before) / (after + before + 1e-15)
                slant = integral * c.slant / (integral + (c.slant * c.slant * _BEND + 1e-30))
                for date in range(first, last):
                    u, bridge = shares[date], load(of_dates, ((tile * len(shares) + date) * n + i) * LANES)
                    if slots:
                        growth, jump = growth + load(jumps, jump * LANES), jump + 1
                    line = growth + (u - tilt * (u - u * u)) * move
                    there = line + (size + size * tilt * (u + u - np.float32(1)) + slant * bridge) * bridge
                    low, high, seen = minimum(there, low), maximum(there, high), True
            if continuous:
                integral = maximum(integral - c.surplus, 0.0)
                if slots:
                    growth = growth + load(jumps, jump * LANES)
                if weighed:
                    clear = clear * _clear(growth, growth + move, integral, load(out, barrier), c.slant, side)
                else:
                    exponential = load(extremes, (step * n + i) * LANES)
                    if layout[2]:
                        low = minimum(
                            _extreme(growth, growth + move, integral, exponential, c.slant, -1.0), low
                        )
                    if layout[2] and layout[3]:  # The opposite quantile, as for a Lévy model.
                        exponential = log2(maximum(1.0 - factor(0.0 - exponential), 1e-9)) * -_LN_2
                    if layout[3]:
                        high = maximum(
                            _extreme(growth, growth + move, integral, exponential, c.slant, 1.0), high
                        )
                if slots:
                    move, jump = move + load(jumps, (jump + 1) * LANES), jump + 2
            growth, variance, step = growth + move, following, step + 1
        if pooled:
            growth = growth + sqrt(unexplained) * load(own, ((tile * intervals + interval) * n + i) * LANES)
        if slots and not continuous:
            growth, jump = growth + load(jumps, jump * LANES), jump + 1
        if continuous:
            low, high, seen = minimum(growth, low), maximum(growth, high), True
        growth = growth + c.fall
        if c.cash:
            if seen:
                _keep(layout, kept, low, high, owed, out, at, plane)
                low, high, seen, kept = splat(_LARGEST), splat(-_LARGEST), False, kept + 1
            owed = owed + minimum(factor(0.0 - growth) * c.cash, _LARGEST)
        if c.monitored:
            low, high, seen = minimum(growth, low), maximum(growth, high), True
    store(out, at + GROWTH * plane, growth)
    store(out, at + VARIANCE * plane, variance)
    if layout[1]:
        store(out, at + layout[1] * plane, owed)
    if weighed:
        reached = low if layout[2] else high
        store(out, barrier, where_less((reached - load(out, barrier)) * side, 0.0, clear, 0.0))
    elif seen:
        _keep(layout, kept, low, high, owed, out, at, plane)


@kernel
def walk(
    noise: Any,
    tiles: np.ndarray,
    periods: np.ndarray,
    tables: np.ndarray,
    schedule: Any,
    layout: Any,
    out: np.ndarray,
) -> None:
    """Fill `out` (jobs, planes, assets, LANES), whose plane of variances holds the starting ones.

    Each job takes one of the noise's `tiles` through one of the `periods` in `tables` (k, intervals, assets).
    `schedule` and `layout` are a `Schedule` and a `Layout` as tuples. Where the walk is to find the chance of
    staying clear of a barrier, the plane of extremes holds the growth that reaches it, and gets that chance.
    """
    _, planes, n, _ = out.shape
    for job in range(len(out)):
        table = tables[periods[job]]
        for i in range(n):
            _walk_asset(noise, tiles[job], i, table, schedule, layout, out, (job * planes * n + i) * LANES)


@kernel
def bridges(
    normals: np.ndarray, root: np.ndarray, kept: np.ndarray, fresh: np.ndarray, out: np.ndarray
) -> None:
    """Fill `Noise.of_dates` from `normals` (tiles, dates, factors, LANES) and a `root` (assets, factors).

    A date has the share `kept` of the one before, and `fresh` of its normals. An empty root joins nothing.
    """
    (tiles, dates, n, _), factors = out.shape, normals.shape[2]
    for tile in range(tiles):
        for i in range(n):
            bridge = splat(0.0)
            for date in range(dates):
                at = (tile * dates + date) * factors
                z = splat(0.0) if root.size else load(normals, (at + i) * LANES)
                for f in range(root.shape[1]):
                    z = z + load(normals, (at + f) * LANES) * root[i, f]
                bridge = bridge * kept[date] + z * fresh[date]
                store(out, ((tile * dates + date) * n + i) * LANES, bridge)
