"""Paths of which a few are steered to rare states, with weights that keep every mean as it is.

A bound's error may live on paths that a plain sample hardly ever holds: a far barrier, a rare crash or a
rally. The sample's standard error then knows nothing of it. So one path in eight drifts, and another gets
one more jump, of a wider law. The sample is a mixture of three laws, and a path's weight is the model's
density over the mixture's (Hesterberg, 1995). No weight exceeds 4/3.
"""

from __future__ import annotations

import numpy as np

from jddist.numerics.sampling import normals
from jddist.processes.outcomes import Step
from jddist.processes.periods import Period
from jddist.processes.process import Process
from jddist.processes.shocks import Jumps

_EVERY = 8
_DRIFT = 2.5  # standard deviations by the horizon, which makes common what lies 1.5 to 4 of them away
_STRETCH = 2.2  # of the extra jump's normal: one in twenty then has a size of probability 1e-5
_MOST_DIRECTIONS = 12  # Each costs an exponential a path, and with many assets rare states matter less.


class PlainPaths:
    """A `Sampler` of the model as it is."""

    def __init__(self, process: Process, rng: np.random.Generator, paths: int) -> None:
        self._process, self._rng, self.weights = process, rng, np.ones(paths)

    def step(self, x: np.ndarray, period: Period) -> Step:
        return self._process.step(self._rng, x, period)


class RarePaths:
    """A `Sampler` for a number of paths that is a multiple of eight, from today to `years`."""

    def __init__(self, process: Process, rng: np.random.Generator, paths: int, years: float) -> None:
        self._process, self._rng, self._years, self.weights = process, rng, years, np.ones(paths)
        steered = paths // _EVERY
        self._drifts = (process.directions[:_MOST_DIRECTIONS] * _DRIFT / years**0.5).astype(np.float32)
        signs = rng.choice(np.array([-1, 1], np.float32), steered)
        self._drift = self._drifts[rng.integers(0, len(self._drifts), steered)].T * signs
        self._exponents = np.zeros((len(self._drifts), paths), np.float32)
        self._jumping = [k for k, source in enumerate(process.sources) if not source.dense]
        self._moment = rng.random(steered) * years
        self._source = rng.choice(self._jumping or [-1], steered)
        self._jump_ratio = np.zeros(paths)

    def step(self, x: np.ndarray, period: Period) -> Step:
        shocks = self._process.shocks(self._rng, x.shape[1], period)
        shocks.wiener[:, 1::_EVERY] += self._drift * np.float32(period.years)
        self._exponents += self._drifts @ shocks.wiener
        # Neither sign of the drift is known to the weight, hence the cosh.
        drifted = np.cosh(np.minimum(np.abs(self._exponents), 80)).mean(0, dtype=float)
        mixture = drifted * np.exp(-(_DRIFT**2) * period.end / (2 * self._years)) + (_EVERY - 2)
        for index in self._jumping:
            shocks.jumps[index] = self._with_extra(index, shocks.jumps[index], period)
        mixture += (1 - period.end / self._years + self._jump_ratio) if self._jumping else 1
        self.weights = _EVERY / mixture
        return self._process.advance(self._rng, x, period, shocks)

    def _with_extra(self, index: int, jumps: Jumps, period: Period) -> Jumps:
        """Add the extra jumps that fall in the period. Any of a path's jumps may have been the extra one."""
        source, rng = self._process.sources[index], self._rng
        now = (self._source == index) & (self._moment >= period.start) & (self._moment < period.end)
        path, rate = np.flatnonzero(now) * _EVERY + _EVERY // 2 + 1, source.rates.sum()
        z = normals(rng, len(source.spreads), len(path))
        z[0] *= _STRETCH
        clock = np.searchsorted(np.cumsum(source.rates)[:-1], rate * rng.random(len(path)), "right")
        jumps = Jumps.joined([jumps, Jumps(path, clock, z)])
        ratios = np.exp(jumps.normals[0].astype(float) ** 2 * (1 - _STRETCH**-2) / 2) / _STRETCH
        expected = max(rate * self._years * len(self._jumping), 1e-200)
        self._jump_ratio += np.bincount(jumps.path, ratios, len(self._jump_ratio)) / expected
        return jumps
