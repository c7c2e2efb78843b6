"""Inner points. Each path walks its own, from its own variances, but paths can share the noise.

Over several time steps quasi-random points lose much of their edge. Two things win it back, and neither
changes a mean. A point that may have touched a barrier becomes two, with the chances of a touch and of none
as weights. And each price and variance is a control variate, since its mean is known. The slope of the value
in it comes from a pair of *probes*: points on either side of the mean, whose opposite weights make up for
what the others miss of that mean.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jddist.numerics.compiled import kernel
from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES, any_less, load, splat, store, total
from jddist.processes.clocks import ShockRule
from jddist.processes.heston import kernels
from jddist.processes.heston.kernels import GROWTH, VARIANCE, factor
from jddist.processes.heston.steps import TimeSteps
from jddist.processes.moves import NUMBERS_AT_A_TIME, Tiles, jobs_for

_POINTS_AT_A_TIME = 2**14  # so that their quasi-random coordinates stay in the cache
_STEPS_A_PROBE = 2  # Probes are added where all the points walk at least this many steps for each.
_FEW_COORDINATES = 2  # With no more than these, a lattice leaves nothing to gain.
# An asset's four probes take two lanes each. A state of the flags that has no positive weight in a tile is
# not valued, so a probe's weight is split into one that is positive and the rest.
_LANES = 8
_ASSETS_A_TILE = LANES // _LANES
_LEAST_REACH = 1e-3  # of a probe, in a log-price or a variance, so that rounding does not set the slope
_BEYOND = 1e30  # a growth that reaches any barrier above


class Starts(NamedTuple):
    """Where paths stand as each of some periods begins.

    Attributes
    ----------
    variances, levels : ndarray (periods, paths, assets)
        The levels are those of a barrier, as `kernels.walk` takes them. There are none unless it is weighed.
    wanted : ndarray (periods, paths)
    """

    variances: np.ndarray
    levels: np.ndarray
    wanted: np.ndarray


def inner_tiles(
    rng: np.random.Generator,
    rule: ShockRule,
    points: int,
    periods: Sequence[TimeSteps],
    starts: Starts,
    tame: np.ndarray,
    share: int,
) -> Iterator[Tiles]:
    """The points of periods that have one `law`. Only the `tame` prices (assets,) are control variates."""
    steps, numbers = periods[0], np.array([period.table.view(np.float32) for period in periods])
    tables = numbers.view(kernels.COEFFICIENTS)  # NumPy is slow to stack arrays with fields.
    (variances, levels, wanted), layout, each = starts, steps.layout, points // LANES
    n, replicates, barrier = len(tame), wanted.shape[1] // (GROUP * share), layout.lowest + layout.highest
    most, batch = max(1, _POINTS_AT_A_TIME // (GROUP * points)), NUMBERS_AT_A_TIME // (layout.planes * n)
    probed = steps.coordinates > _FEW_COORDINATES and each * steps.total >= _STEPS_A_PROBE * -(
        -4 * n // LANES
    )
    means, spreads = steps.dynamics.later_variance(
        variances[: len(variances) * probed], steps.intervals.years.sum()
    )
    misses = np.zeros((2, *means.shape))
    for done in range(0, replicates, most):
        shocks, weights = rule.draw(rng, min(most, replicates - done))
        weights = weights.reshape(-1, LANES)
        main = steps.led_by_prices(steps.standard(shocks.wiener))
        for first, noise in steps.noise(rng, main, shocks.jumps, weighed=steps.weighed, alike=True):
            jobs = jobs_for(wanted, share, done * GROUP, first + np.arange(len(noise.of_steps)), each)
            for some in np.array_split(jobs, 1 + len(jobs) * LANES // batch):
                moves = np.empty((len(some) * (1 + steps.weighed), layout.planes, n, LANES), np.float32)
                when, tile = _begin(some, variances, levels, barrier, moves)
                schedule, walked = tuple(steps.schedule), moves[: len(some)]
                kernels.walk(tuple(noise), tile - first, when, tables, schedule, tuple(layout), walked)
                if probed:
                    _add_misses(some, weights, walked, means, misses)
                if steps.weighed:
                    both, its_weights = _weigh(
                        some, weights, moves, barrier, 0.0 if layout.lowest else _BEYOND
                    )
                    yield Tiles(both, 1, moves[: len(both)], its_weights, layout)
                else:
                    yield Tiles(some, 1, walked, weights, layout)
    if probed:
        misses[GROWTH] *= tame
        when, path = np.nonzero(wanted)
        for some in np.array_split(np.arange(len(when)), 1 + len(when) * max(LANES, _LANES * n) // batch):
            yield _probes(steps, when[some], path[some], variances, means, spreads, misses)


def _probes(
    steps: TimeSteps,
    when: np.ndarray,
    path: np.ndarray,
    variances: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    misses: np.ndarray,
) -> Tiles:
    """Four for each asset, a standard deviation from the means. Any other places would do as well."""
    layout, n, years = steps.layout, means.shape[2], steps.intervals.years.sum()
    start, mean, spread = (field[when, path] for field in (variances, means, spreads))
    reach = np.sqrt((start + mean) * np.float32(years / 2)).clip(_LEAST_REACH, 1)
    spread = np.maximum(spread, _LEAST_REACH * (mean + _LEAST_REACH))
    length = -(-n // _ASSETS_A_TILE)
    moves, weights = (
        np.empty((len(when) * length, layout.planes, n, LANES), np.float32),
        np.zeros((len(when) * length, LANES), np.float32),
    )
    _place(
        reach, mean, spread, misses[:, when, path], tuple(layout), steps.table["cash"].sum(0), moves, weights
    )
    firsts = np.arange(len(when)) * length
    return Tiles(
        np.column_stack([when, path, firsts, firsts]).astype(np.int32), length, moves, weights, layout
    )


@kernel
def _begin(
    jobs: np.ndarray, variances: np.ndarray, levels: np.ndarray, barrier: int, moves: np.ndarray
) -> Any:
    """Give each job a tile of `moves`, with its start. Return the jobs' periods and their tiles of noise."""
    (_, planes, n, _), when, tiles = moves.shape, np.empty(len(jobs), np.int64), np.empty(len(jobs), np.int64)
    for job in range(len(jobs)):
        when[job], path, tiles[job], jobs[job, 2] = jobs[job, 0], jobs[job, 1], jobs[job, 2], job
        for i in range(n):
            store(moves, ((job * planes + VARIANCE) * n + i) * LANES, splat(variances[when[job], path, i]))
            if levels.size:
                store(moves, ((job * planes + barrier) * n + i) * LANES, splat(levels[when[job], path, i]))
    return when, tiles


@kernel
def _add_misses(
    jobs: np.ndarray, weights: np.ndarray, moves: np.ndarray, means: np.ndarray, misses: np.ndarray
) -> None:
    """Add to `misses` (2, periods, paths, assets) how far the growth and the variance exceed their means."""
    _, planes, n, _ = moves.shape
    for job in range(len(jobs)):
        when, path, weight = jobs[job, 0], jobs[job, 1], load(weights, jobs[job, 3] * LANES)
        for i in range(n):
            growth = factor(load(moves, ((job * planes + GROWTH) * n + i) * LANES))
            variance = load(moves, ((job * planes + VARIANCE) * n + i) * LANES)
            misses[GROWTH, when, path, i] += total((growth - 1.0) * weight)
            misses[VARIANCE, when, path, i] += total((variance - means[when, path, i]) * weight)


@kernel
def _weigh(jobs: np.ndarray, weights: np.ndarray, moves: np.ndarray, barrier: int, touching: float) -> Any:
    """Turn the chances of staying clear into weights, and add a tile that is `touching` where any is below 1.

    `moves` has room for those. Return the jobs and their weights.
    """
    (_, planes, n, _), made = moves.shape, len(jobs)
    both, shares = np.empty((2 * made, 4), np.int32), np.empty((2 * made, LANES), np.float32)
    for job in range(len(jobs)):
        clear, weight = splat(1.0), load(weights, jobs[job, 3] * LANES)
        for i in range(n):
            at = ((job * planes + barrier) * n + i) * LANES
            clear = clear * load(moves, at)
            store(moves, at, factor(load(moves, ((job * planes + GROWTH) * n + i) * LANES)))
        both[job, 0], both[job, 1], both[job, 2], both[job, 3] = jobs[job, 0], jobs[job, 1], job, job
        store(shares, job * LANES, weight * clear)
        if any_less(clear, splat(1.0)):
            both[made, 0], both[made, 1], both[made, 2], both[made, 3] = (
                jobs[job, 0],
                jobs[job, 1],
                made,
                made,
            )
            store(shares, made * LANES, weight - weight * clear)
            for row in range(planes * n):
                kept = load(moves, (job * planes * n + row) * LANES)
                store(
                    moves, (made * planes * n + row) * LANES, splat(touching) if row // n == barrier else kept
                )
            made += 1
    return both[:made], shares[:made]


@kernel
def _place(
    reach: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
    misses: np.ndarray,
    layout: Any,
    owed: np.ndarray,
    moves: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Fill the probes' tiles and weights, from arrays (jobs, assets). Their extremes are their ends."""
    (tiles, planes, n, _), length = moves.shape, len(moves) // max(len(means), 1)
    for tile in range(tiles):
        job, first = tile // length, tile % length * _ASSETS_A_TILE
        for i in range(n):
            store(moves, ((tile * planes + GROWTH) * n + i) * LANES, splat(0.0))
            store(moves, ((tile * planes + VARIANCE) * n + i) * LANES, splat(means[job, i]))
            for lane in range(_LANES if first <= i < first + _ASSETS_A_TILE else 0):
                at, side, mean = _LANES * (i - first) + lane, 2 * (lane % 2) - 1, means[job, i]
                if lane % 4 < 2:
                    moves[tile, GROWTH, i, at] = side * reach[job, i]
                    weight = -side * misses[GROWTH, job, i] / (2 * reach[job, i])
                else:
                    moves[tile, VARIANCE, i, at] = max(mean + side * spreads[job, i], 0)
                    weight = -side * misses[VARIANCE, job, i] / (spreads[job, i] + min(spreads[job, i], mean))
                weights[tile, at] = abs(weight) if lane < 4 else weight - abs(weight)
            for plane in range(VARIANCE + 1, planes):
                cash = plane == layout[1] or 0 < layout[4] <= plane
                growth = load(moves, ((tile * planes + GROWTH) * n + i) * LANES)
                store(
                    moves,
                    ((tile * planes + plane) * n + i) * LANES,
                    splat(owed[i]) if cash else factor(growth),
                )
