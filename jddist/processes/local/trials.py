"""What the time step adds to a period's mean value, from three step lengths on the same noise.

The error falls as the step to a power from 1.5 to 2, but it has parts of both signs. So a slower fall is
assumed, and the error is estimated twice: from the long steps and from the middle ones, each against the
short. A step's tables have cells in proportion to its deviation, so their error is part of what is seen.
"""

from __future__ import annotations

import numpy as np

from jddist.processes.local.kernels import Noise
from jddist.processes.local.spacing import FINER, Spacing
from jddist.processes.local.steps import TimeSteps

_MARGIN = 1.5  # The two estimates may both be low, where parts of the error cancel on longer steps.


class Richardson:
    """Walks a period with long steps, with half of those and with a quarter.

    The shorter steps are also walked in reverse order within each long one, which cancels most of the noise
    (Giles and Szpruch, 2014). That would part the extremes under continuous monitoring, so not there.

    Parameters
    ----------
    steps : TimeSteps
        Those in use.
    counts : ndarray (sub-intervals,)
        Of the long steps.
    lengths : ndarray (sub-intervals,)
        On the clock that spaces the steps.

    Attributes
    ----------
    short : TimeSteps
        Its noise drives all the walks.
    weights : ndarray (2, walks)
        Turn the walks' values into two estimates of the error of `steps`.
    """

    def __init__(
        self, steps: TimeSteps, counts: np.ndarray, lengths: np.ndarray, spacing: Spacing, correlated: bool
    ) -> None:
        self._correlated, self._reverses = correlated, not steps.parts.continuous
        self._long, self._middle, self.short = (steps.recut(k * counts) for k in (1, 2, FINER))
        lengths = lengths + 1e-30
        rate, long = (lengths.sum() / (lengths @ (lengths / its)) for its in (steps.counts, counts))
        ratios = [[spacing.error_ratio(rate, k * long, FINER * long)] for k in (1, 2)]
        weights = _MARGIN * np.array([[1, 0, -1], [0, 1, -1]]) * ratios
        self.weights = weights[:, [0, 1, 2, 1, 2]] / [1, 2, 2, 2, 2] if self._reverses else weights

    def walks(self, noise: Noise, starts: np.ndarray) -> np.ndarray:
        """The planes (walks, planes, assets, paths), from the log-prices `starts` (assets, paths)."""
        middle = self._halved(noise)
        walks = [(self._long, self._halved(middle)), (self._middle, middle), (self.short, noise)]
        if self._reverses:
            walks += [(self._middle, _reversed(middle, 2)), (self.short, _reversed(noise, FINER))]
        return np.array([steps.walked(its_noise, starts) for steps, its_noise in walks])

    def _halved(self, noise: Noise) -> Noise:
        """Join the steps in pairs. Independent assets keep the extremes of their Wiener paths."""
        first, second = noise.normals[:, ::2], noise.normals[:, 1::2]
        exponentials = noise.exponentials[:, ::2]
        if exponentials.size and not self._correlated:
            sides = np.array(self.short.sides, np.float32)[:, None, None]
            a, b = first[:, :, None] * sides, second[:, :, None] * sides
            early = (a + np.sqrt(a * a + 2 * exponentials)) / 2
            far = np.maximum(early, a + (b + np.sqrt(b * b + 2 * noise.exponentials[:, 1::2])) / 2)
            exponentials = np.maximum(far * (far - a - b), 0)
        joined = (first + second) * np.float32(0.5**0.5)
        return noise._replace(normals=joined, exponentials=np.ascontiguousarray(exponentials))


def _reversed(noise: Noise, size: int) -> Noise:
    z = noise.normals
    return noise._replace(
        normals=z.reshape(len(z), -1, size, *z.shape[2:])[:, :, ::-1].copy().reshape(z.shape)
    )
