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
from jddist.numerics.elementary import LOG2_E, exp2_within, log2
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

GROWTH, VARIANCE = range(2)
"""The first planes of a walked tile. Its `Layout` has the others."""

COEFFICIENTS = np.dtype(
    [
        (name, np.float32)
        for name in (
            *("fade", "inflow", "span", "sigma", "per_sigma", "ends", "middle"),
            *("leverage", "unexplained", "drift", "quanto", "cosine", "sine", "slant"),
            *("start", "fall", "cash", "monitored"),
        )
    ]
)
"""What one asset needs on one sub-interval. `TimeSteps` says what each is."""

_LN_2 = math.log(2)
_SWITCH = 1.5  # Andersen's: the variance over the squared mean from which the exponential law is used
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
        Normals: the prices' rows, unless they are in `of_intervals`, and then the variances'.
    of_intervals : ndarray (tiles, sub-intervals or 0, assets, LANES)
        The prices' normals, where one serves a whole sub-interval.
    jumps : ndarray (assets, tiles, slots, LANES)
        What jumps add to the log-prices after each interval, or under continuous monitoring after each step.
    extremes : ndarray (tiles, steps or 0, assets, LANES)
        Exponential numbers that set each step's extreme, under continuous monitoring.
    """

    of_steps: np.ndarray
    of_intervals: np.ndarray
    jumps: np.ndarray
    extremes: np.ndarray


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

    edge = square * _SWITCH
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
def _extreme(start: Any, end: Any, integral: Any, exponential: Any, slant: float, side: float) -> Any:
    """A Brownian bridge's extreme. Its variance is that half way to there."""
    square = (end - start) * (end - start)
    integral = maximum(integral + sqrt(square + integral * exponential * 2.0) * (slant * side), 0.0)
    return (start + end + sqrt(square + integral * exponential * 2.0) * side) * 0.5


@piece
def _factor(growth: Any) -> Any:
    return exp2_within(growth * LOG2_E, _LOG2_LIMIT)


@piece
def _keep(layout: Any, first: int, low: Any, high: Any, owed: Any, out: Any, at: int, plane: int) -> None:
    """Write a piece's extremes, and what is owed by then, to the pieces from `first` on."""
    _, _, lowest, highest, owed_by, pieces, _ = layout
    for piece_number in range(first, pieces):
        if lowest:
            store(out, at + (lowest + piece_number) * plane, _factor(low))
        if highest:
            store(out, at + (highest + piece_number) * plane, _factor(high))
        if owed_by:
            store(out, at + (owed_by + piece_number) * plane, owed)


@piece
def _walk_asset(
    noise: Any, tile: int, i: int, table: np.ndarray, counts: np.ndarray, layout: Any, out: Any, at: int
) -> None:
    normals, of_intervals, jumps, extremes = noise
    (_, steps, rows, _), (intervals, n), slots = normals.shape, table.shape, jumps.shape[2]
    plane, pooled, continuous = n * LANES, of_intervals.size > 0, extremes.size > 0
    growth, variance, owed = splat(table[0, i].start), load(out, at + VARIANCE * plane), splat(0.0)
    low, high, seen, kept = splat(_LARGEST), splat(-_LARGEST), False, 0
    step, jump = tile * steps, (i * jumps.shape[1] + tile) * slots
    for interval in range(intervals):
        c, unexplained = table[interval, i], splat(0.0)
        for _ in range(counts[interval]):
            z, w = load(normals, ((step + 1) * rows - n + i) * LANES), splat(0.0)
            if not pooled:
                w = load(normals, (step * rows + i) * LANES)
                z, w = z * c.cosine + w * c.sine, w * c.cosine - z * c.sine
            following, move = _step(variance, z, c)
            integral, move = (variance + following) * c.ends + c.middle, move + c.drift
            if c.quanto:
                move = move - (sqrt(variance) + sqrt(following)) * c.quanto
            if pooled:
                unexplained = unexplained + integral * c.unexplained
            else:
                own = integral * c.unexplained
                move = move + (sqrt(own) * w - own * 0.5)
            if continuous:
                exponential = load(extremes, (step * n + i) * LANES)
                if layout[2]:
                    low = minimum(_extreme(growth, growth + move, integral, exponential, c.slant, -1.0), low)
                if layout[2] and layout[3]:  # The opposite quantile, as for a Lévy model.
                    exponential = log2(maximum(1.0 - _factor(0.0 - exponential), 1e-9)) * -_LN_2
                if layout[3]:
                    high = maximum(_extreme(growth, growth + move, integral, exponential, c.slant, 1.0), high)
                if slots:
                    move, jump = move + load(jumps, jump * LANES), jump + 1
            growth, variance, step = growth + move, following, step + 1
        if pooled:
            w = load(of_intervals, ((tile * intervals + interval) * n + i) * LANES)
            growth = growth + (sqrt(unexplained) * w - unexplained * 0.5)
        if slots and not continuous:
            growth, jump = growth + load(jumps, jump * LANES), jump + 1
        if continuous:
            low, high, seen = minimum(growth, low), maximum(growth, high), True
        growth = growth + c.fall
        if c.cash:
            if seen:
                _keep(layout, kept, low, high, owed, out, at, plane)
                low, high, seen, kept = splat(_LARGEST), splat(-_LARGEST), False, kept + 1
            owed = owed + minimum(_factor(0.0 - growth) * c.cash, _LARGEST)
        if c.monitored:
            low, high, seen = minimum(growth, low), maximum(growth, high), True
    store(out, at + GROWTH * plane, growth)
    store(out, at + VARIANCE * plane, variance)
    if layout[1]:
        store(out, at + layout[1] * plane, owed)
    if seen:
        _keep(layout, kept, low, high, owed, out, at, plane)


@kernel
def walk(
    noise: Any,
    tiles: np.ndarray,
    periods: np.ndarray,
    tables: np.ndarray,
    counts: np.ndarray,
    layout: Any,
    out: np.ndarray,
) -> None:
    """Fill `out` (jobs, planes, assets, LANES), whose plane of variances holds the starting ones.

    Each job takes one of the noise's `tiles` through one of the `periods` in `tables` (k, intervals, assets).
    `counts` (intervals,) are the steps, and `layout` is a `Layout` as a tuple.
    """
    _, planes, n, _ = out.shape
    for job in range(len(out)):
        table = tables[periods[job]]
        for i in range(n):
            _walk_asset(noise, tiles[job], i, table, counts, layout, out, (job * planes * n + i) * LANES)
