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
        self, rng: np.random.Generator, variances: np.ndarray, wiener: np.ndarray, jumps: Sequence[Jumps]
    ) -> np.ndarray:
        """The planes (walks, planes, assets, paths), from `variances` (assets, paths) in whole tiles."""
        short, parts = self._short, []
        for first, noise in short.noise(rng, short.standard(wiener), jumps):
            start = variances[:, first * LANES : (first + len(noise.of_steps)) * LANES]
            noises = [noise, _reversed(noise), *(_joined(noise, ratio) for ratio in self._ratios)]
            parts.append(
                [s.walked(z, start) for s, z in zip([short, short, *self._long], noises, strict=True)]
            )
        return np.concatenate(parts, axis=-1)


def _blocks(array: np.ndarray, axis: int, size: int) -> np.ndarray:
    return array.reshape(*array.shape[:axis], array.shape[axis] // size, size, *array.shape[axis + 1 :])


def _reversed(noise: Noise) -> Noise:
    def backwards(array: np.ndarray, axis: int) -> np.ndarray:
        return np.ascontiguousarray(np.flip(_blocks(array, axis, RATIO), axis + 1)).reshape(array.shape)

    jumps = backwards(noise.jumps, 2) if noise.extremes.size else noise.jumps
    return Noise(backwards(noise.of_steps, 1), noise.of_intervals, jumps, backwards(noise.extremes, 1))


def _joined(noise: Noise, ratio: int) -> Noise:
    normals = _blocks(noise.of_steps, 1, ratio).sum(2) * np.float32(ratio**-0.5)
    jumps = _blocks(noise.jumps, 2, ratio).sum(3) if noise.extremes.size else noise.jumps
    return Noise(normals, noise.of_intervals, jumps, np.ascontiguousarray(noise.extremes[:, ::ratio]))
