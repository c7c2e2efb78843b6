"""What the time step adds to a period's mean value, from three step lengths on the same noise.

The error falls as the step to a power from 1.5 to 2, but it has parts of both signs. So it is estimated
twice: from the long steps and from the middle ones, each against the short. `Spacing` says where it may fall
more slowly. A table's cells shrink with its step, so their error is part of what is seen.
"""

from __future__ import annotations

import numpy as np

from jddist.processes.local.kernels import LEAST, Noise
from jddist.processes.local.spacing import FINER, Spacing
from jddist.processes.local.steps import TimeSteps

ORDER = 1.5
"""The power of the step with which its error is taken to fall."""
_MONITORED_ORDER = 1.0  # under continuous monitoring, where a step's extreme is only right to first order
_MARGIN = 1.5  # The two estimates may both be low, where parts of the error cancel on longer steps.
# Two outcomes are moved apart until they differ by this many standard deviations of a long step. That blurs
# the value over less than the distance in which the error of even the short steps changes.
_APART = 0.4
_MOST_MAGNIFIED = 64.0  # Float32 would blur a smaller difference.
_FEW_STEPS = 2  # long ones in a period. Over so short a time, the value's slope hardly changes.
_LONG, _MIDDLE, _SHORT, _MIDDLE_REVERSED, _SHORT_REVERSED = range(5)


class Richardson:
    """Walks a period with long steps, with half of those and with a quarter, and compares the outcomes.

    Three things make the comparison quiet:

    - The shorter steps are also walked in reverse order within each long one (Giles and Szpruch, 2014). That
      would part the extremes under continuous monitoring, so it is not done there.
    - Where a value jumps, two close outcomes differ rarely and by much. So they are moved apart, and their
      difference in value is scaled back.
    - Every step length keeps the forward. So a short period's differences in price, valued at its start
      instead, have the mean 0 and most of the noise.

    Parameters
    ----------
    steps : TimeSteps
        Those in use.
    counts : ndarray (sub-intervals,)
        Of the long steps.
    lengths : ndarray (sub-intervals,)
        On the clock that spaces the steps.
    volatilities : ndarray (assets,)
        Typical ones.

    Attributes
    ----------
    short : TimeSteps
        Its noise drives all the walks.
    """

    def __init__(
        self,
        steps: TimeSteps,
        counts: np.ndarray,
        lengths: np.ndarray,
        spacing: Spacing,
        volatilities: np.ndarray,
    ) -> None:
        parts, self._model = steps.parts, steps.dynamics
        self._long, self._middle, self.short = (steps.recut(k * counts) for k in (1, 2, FINER))
        lengths, order = lengths + 1e-30, _MONITORED_ORDER if parts.continuous else ORDER
        rate, long = (lengths.sum() / (lengths @ (lengths / its)) for its in (steps.counts, counts))
        first, second = (_MARGIN * spacing.error_ratio(rate, k * long, FINER * long, order) for k in (1, 2))
        self._pairs = [(_LONG, _MIDDLE), (_MIDDLE, _SHORT)]
        self._weights = np.array([[first, first], [0, second]])
        if not parts.continuous:
            self._pairs += [(_LONG, _MIDDLE_REVERSED), (_MIDDLE_REVERSED, _SHORT_REVERSED)]
            self._weights = np.tile(self._weights / 2, 2)
        apart = _APART * volatilities * np.sqrt(parts.years.sum() / counts.sum()) + 1e-12
        self._apart = apart.astype(np.float32)[:, None]
        keeps_forward = not (parts.cash.any() or self._model.fx_covariance.any())
        self._controlled = keeps_forward and max(counts.sum(), steps.total / 2) <= _FEW_STEPS

    def walks(self, noise: Noise, starts: np.ndarray) -> np.ndarray:
        """The planes (walks, planes, assets, paths), from the log-prices `starts` (assets, paths)."""
        middle = self._halved(noise)
        walks = [(self._long, self._halved(middle)), (self._middle, middle), (self.short, noise)]
        if not self.short.parts.continuous:
            walks += [(self._middle, _reversed(middle, 2)), (self.short, _reversed(noise, FINER))]
        return np.array([steps.walked(its_noise, starts) for steps, its_noise in walks])

    def compared(self, walks: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Outcomes (k, planes, assets, paths), and the weights (2, k, paths) of their values."""
        with np.errstate(divide="ignore"):
            walks[:, 1:] = np.maximum(np.log(walks[:, 1:]), 2 * LEAST)
        one, other = (walks[list(side)] for side in zip(*self._pairs, strict=True))
        middles, gaps, weights = (one + other) / 2, one - other, self._weights
        if self._controlled:
            relative = np.exp(np.minimum(walks[:, 0] - starts, 20), dtype=float)
            changes = np.tensordot(weights, [relative[a] - relative[b] for a, b in self._pairs], 1)
            controls = np.zeros((2, *walks.shape[1:]), np.float32)
            controls[:, 0] = changes
            middles = np.concatenate([middles, np.broadcast_to(starts, controls.shape)])
            gaps, weights = np.concatenate([gaps, controls]), np.hstack([weights, -np.eye(2)])
        shares = np.clip((np.abs(gaps) / self._apart).max((1, 2)), 1 / _MOST_MAGNIFIED, 1)
        gaps /= 2 * shares[:, None, None]
        outcomes, weights = np.concatenate([middles + gaps, middles - gaps]), weights[..., None] * shares
        outcomes[:, 1:] = np.exp(outcomes[:, 1:].clip(max=80))
        return outcomes, np.concatenate([weights, -weights], axis=1)

    def _halved(self, noise: Noise) -> Noise:
        """Join the steps in pairs. Independent assets keep the extremes of their Wiener paths."""
        first, second = noise.normals[:, ::2], noise.normals[:, 1::2]
        exponentials = noise.exponentials[:, ::2]
        if exponentials.size and not self._model.correlated:
            sides = np.array(self.short.sides, np.float32)[:, None, None]
            a, b = first[:, :, None] * sides, second[:, :, None] * sides
            early = (a + np.sqrt(a * a + 2 * exponentials)) / 2
            far = np.maximum(early, a + (b + np.sqrt(b * b + 2 * noise.exponentials[:, 1::2])) / 2)
            exponentials = np.maximum(far * (far - a - b), 0)
        joined = (first + second) * np.float32(0.5**0.5)
        return noise._replace(normals=joined, exponentials=np.ascontiguousarray(exponentials))


def _reversed(noise: Noise, size: int) -> Noise:
    z = noise.normals
    backwards = z.reshape(len(z), -1, size, *z.shape[2:])[:, :, ::-1]
    return noise._replace(normals=backwards.copy().reshape(z.shape))
