"""Inner points. Each path walks its own, from its own variances, but paths can share the noise."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from jddist.numerics.quadrature import GROUP
from jddist.numerics.simd import LANES
from jddist.processes.clocks import ShockRule
from jddist.processes.heston import kernels
from jddist.processes.heston.steps import TimeSteps
from jddist.processes.moves import NUMBERS_AT_A_TIME, Tiles, jobs_for

_POINTS_AT_A_TIME = 2**14  # so that their quasi-random coordinates stay in the cache


def inner_tiles(
    rng: np.random.Generator,
    rule: ShockRule,
    points: int,
    periods: Sequence[TimeSteps],
    variances: np.ndarray,
    wanted: np.ndarray,
    share: int,
) -> Iterator[Tiles]:
    """The points of the `wanted` (periods, paths), from `variances` (periods, paths, assets).

    The periods have one `law`.
    """
    steps, numbers = periods[0], np.array([period.table.view(np.float32) for period in periods])
    tables = numbers.view(kernels.COEFFICIENTS)  # NumPy is slow to stack arrays with fields.
    n, replicates, each = variances.shape[2], wanted.shape[1] // (GROUP * share), points // LANES
    most, batch = (
        max(1, _POINTS_AT_A_TIME // (GROUP * points)),
        NUMBERS_AT_A_TIME // (steps.layout.planes * n),
    )
    for done in range(0, replicates, most):
        shocks, weights = rule.draw(rng, min(most, replicates - done))
        for first, noise in steps.noise(rng, steps.standard(shocks.wiener), shocks.jumps):
            jobs = jobs_for(wanted, share, done * GROUP, first + np.arange(len(noise.of_steps)), each)
            for some in np.array_split(jobs, 1 + len(jobs) * LANES // batch):
                when, path, tile = some.T[:3].astype(int, order="C")
                moves = np.empty((len(some), steps.layout.planes, n, LANES), np.float32)
                moves[:, kernels.VARIANCE] = variances[when, path, :, None]
                kernels.walk(
                    tuple(noise), tile - first, when, tables, steps.counts, tuple(steps.layout), moves
                )
                some[:, 2] = np.arange(len(some))
                yield Tiles(some, 1, moves, weights.reshape(-1, LANES), steps.layout)
