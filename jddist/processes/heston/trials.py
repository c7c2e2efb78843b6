"""What the time step adds to a period's mean value, from longer and shorter steps on the same noise.

If the error is a constant times a power of the step, the difference between two step lengths gives the
constant (Richardson). Much longer steps make the difference large beside its noise. Since their error may
happen to be passing through 0, two lengths are tried, and the caller keeps the larger estimate.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.numerics.simd import LANES
from jddist.processes.heston.kernels import Noise
from jddist.processes.heston.steps import TimeSteps
from jddist.processes.shocks import Jumps

COARSEST = 8
"""The longest step that is tried, over the shortest."""
RATIO = 4
"""Of the other long step to the short one."""
_MARGIN = 1.25  # Roache's (1998) factor of safety, since the order holds only roughly


class Richardson:
    """Walks a period with short steps, with those in reverse order, and with each length of long steps.

    Reversing the short steps within each long one cancels most of the noise (Giles and Szpruch, 2014).

    Parameters
    ----------
    steps, tried : TimeSteps
        Those in use, and those to compare with longer ones.
    least : ndarray (intervals,)
        The fewest that the scheme can take on the sub-intervals of `tried`.

    Attributes
    ----------
    weights : ndarray (2, walks)
        Turn the walks' values into two estimates of the error of `steps`.
    """

    def __init__(self, steps: TimeSteps, tried: TimeSteps, least: np.ndarray, order: float) -> None:
        joins = (k for k in (COARSEST, RATIO, 2, 1) if not (tried.counts % k).any())
        joined = next(k for k in joins if k == 1 or (tried.counts // k >= least).all())
        finer = max(1, RATIO // joined)
        self._short, self._ratios = tried.recut(tried.counts * finer), sorted({RATIO, joined * finer})
        self._long = [tried.recut(self._short.counts // ratio) for ratio in self._ratios]
        in_use, short = (
            cut.intervals.years @ (cut.intervals.years / cut.counts) ** order + 1e-300
            for cut in (steps, self._short)
        )
        factors = _MARGIN * in_use / short / (np.array(self._ratios) ** order - 1)
        self.weights = np.column_stack([-factors / 2, -factors / 2, np.diag(factors)])[[0, -1]]

    def walks(
        self,
        rng: np.random.Generator,
        variances: np.ndarray,
        levels: np.ndarray | None,
        wiener: np.ndarray,
        jumps: Sequence[Jumps],
    ) -> np.ndarray:
        """The planes (walks, planes, assets, paths), from `variances` (assets, paths) in whole tiles."""
        short, parts = self._short, []
        for first, noise in short.noise(rng, short.standard(wiener), jumps, weighed=levels is not None):
            here = slice(first * LANES, (first + len(noise.of_steps)) * LANES)
            start = variances[:, here], None if levels is None else levels[:, here]
            noises = [noise, _reversed(noise, short), *(_joined(noise, short, long) for long in self._long)]
            parts.append(
                [s.walked(z, *start) for s, z in zip([short, short, *self._long], noises, strict=True)]
            )
        return np.concatenate(parts, axis=-1)


def _blocks(array: np.ndarray, axis: int, size: int) -> np.ndarray:
    return array.reshape(*array.shape[:axis], array.shape[axis] // size, size, *array.shape[axis + 1 :])


def _reversed(noise: Noise, steps: TimeSteps) -> Noise:
    def backwards(array: np.ndarray, axis: int = 1, size: int = RATIO) -> np.ndarray:
        return np.ascontiguousarray(np.flip(_blocks(array, axis, size), axis + 1)).reshape(array.shape)

    return Noise(
        backwards(noise.of_steps),
        noise.own if steps.pooled else backwards(noise.own),
        noise.of_dates,
        backwards(noise.jumps, 2, 2 * RATIO) if steps.intervals.continuous else noise.jumps,
        backwards(noise.extremes),
    )


def _joined(noise: Noise, short: TimeSteps, long: TimeSteps) -> Noise:
    ratio = short.total // long.total

    def summed(normals: np.ndarray) -> np.ndarray:
        return _blocks(normals, 1, ratio).sum(2) * np.float32(ratio**-0.5)

    return Noise(
        summed(noise.of_steps),
        noise.own if short.pooled else summed(noise.own),
        _longer_bridges(noise, short, long) if noise.of_dates.size else noise.of_dates,
        _blocks(noise.jumps, 2, ratio).sum(3) if short.intervals.continuous else noise.jumps,
        np.ascontiguousarray(noise.extremes[:, ::ratio]),
    )


def _longer_bridges(noise: Noise, short: TimeSteps, long: TimeSteps) -> np.ndarray:
    """`Noise.of_dates` for the long steps, on the same paths of the prices' drivers."""
    ratio, rho = short.total // long.total, short.dynamics.rho.astype(np.float32)[:, None]
    drivers = noise.of_steps[:, :, : len(rho)]
    if short.dynamics.root is None:
        drivers = rho * drivers + np.sqrt(1 - rho**2) * noise.own
    # The share (dates, short steps) of each step's move that the straight lines have made by each date.
    made = np.clip(_places(short)[:, None] - np.arange(short.total), 0, 1)
    made -= np.clip(_places(long)[:, None] - np.arange(short.total) // ratio, 0, 1)
    between = made.astype(np.float32) @ drivers.reshape(*drivers.shape[:2], -1)
    return (noise.of_dates + between.reshape(noise.of_dates.shape)) * np.float32(ratio**-0.5)


def _places(steps: TimeSteps) -> np.ndarray:
    """Of the monitoring dates within the steps, counted in steps."""
    return np.repeat(np.arange(steps.total), np.diff(steps.schedule.firsts)) + steps.schedule.shares
