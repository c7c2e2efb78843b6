"""The sum of a source's jumps over one period, as an exact function of a few quasi-random coordinates."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from jddist.numerics.quadrature import poisson_quantile
from jddist.processes.jump_sources import LogJumps
from jddist.processes.shocks import Jumps

_SPARSE = 0.7  # Up to this mean, at least half of the counts are 0.


class JumpSums:
    """Each clock, and each kind of jump on it, has a uniform for its count and normals for the sum.

    Where counts are mostly 0 or 1, what the count leaves of the uniform sets the sum too. One coordinate
    then spreads the few jumps evenly over their sizes.

    Attributes
    ----------
    normals, uniforms : int
        The coordinates needed. With none, the jumps are drawn at random.
    """

    def __init__(self, source: LogJumps, dt: float) -> None:
        self._source, self._dt, self._kinds = source, dt, source.kinds
        self._expected = [source.rates * dt * kind.share for kind in self._kinds]
        self._sparse = len(source.spreads) == 1 and np.max(self._expected) <= _SPARSE
        self.uniforms = len(self._kinds) * len(source.rates)
        self.normals = 0 if self._sparse else self.uniforms * len(source.spreads)

    def add(self, rng: np.random.Generator, moves: np.ndarray, z: np.ndarray, u: np.ndarray) -> None:
        """Add the sums to the log-moves (assets, points), given `z` and `u` (coordinates, points)."""
        source, points, kinds = self._source, moves.shape[1], len(self._kinds)
        if not kinds:
            source.add(rng, moves, source.draw(rng, points, self._dt))
            return
        parts = zip(self._kinds, self._expected, np.split(z, kinds), np.split(u, kinds), strict=True)
        for kind, expected, normals, uniforms in parts:
            if self._sparse:
                jumps = _sparse(uniforms, expected)
            else:
                counts = np.concatenate([*map(poisson_quantile, uniforms, expected)])
                clock, path = np.divmod(np.arange(len(counts)), points)
                jumps = Jumps(path, clock, normals.reshape(len(source.spreads), -1), counts)
            source.add(rng, moves, jumps, kind)


def _sparse(u: np.ndarray, expected: np.ndarray) -> Jumps:
    """Poisson counts by inversion where they are not 0, with a normal from the uniform's remainder."""
    clock, path = np.divmod(np.flatnonzero(u > np.exp(-expected)[:, None]), u.shape[1])
    rate, none = expected[clock], np.exp(-expected)[clock]
    left, chance, counts = u[clock, path] - none, none * rate, np.ones(len(clock), int)
    more = np.flatnonzero(left > chance)
    while len(more):
        counts[more] += 1
        left[more] -= chance[more]
        chance[more] *= rate[more] / counts[more]
        more = more[left[more] > chance[more]]
    return Jumps(path, clock, ndtri(np.clip(left / chance, 1e-10, 1 - 1e-10))[None], counts)
