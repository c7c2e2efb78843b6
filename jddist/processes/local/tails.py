"""Bounds on the moments of prices under local volatility, from the largest volatilities."""

from __future__ import annotations

import numpy as np

from jddist.processes.curves import MarketCurves
from jddist.processes.local.steps import LocalConstants
from jddist.processes.tails import Limit, Tails

_REACH = 4.5  # standard deviations. Paths beyond carry a few millionths of a price's mean.


class LocalTails(Tails):
    """Each figure holds for stopping at any time up to the horizon, from today."""

    exact = False

    def __init__(self, curves: MarketCurves, dynamics: LocalConstants, years: float) -> None:
        super().__init__(curves)
        self._dynamics, self._years = dynamics, years

    def _deviations(self, low: float, high: float) -> np.ndarray:
        """The most (assets,) over the horizon, for paths from `low` to `high` standard deviations."""
        variances = np.maximum(self._curves.variance.integrals(np.array([self._years]))[0], 0)
        for asset, surface in self._dynamics.surfaces.items():
            variances[asset] = surface.largest_variance(low, high) * self._years
        return np.sqrt(variances)

    def _of_jumps(self, powers: np.ndarray, years: float) -> np.ndarray | float:
        sources = self._dynamics.sources
        return sum(s.cumulant(powers) - powers @ s.compensator for s in sources) * years if years > 0 else 0

    def _of_quantos(self, powers: np.ndarray, deviations: np.ndarray) -> np.ndarray:
        """A curve's adjustment is in its forward already."""
        model = self._dynamics
        pulls = -model.fx_covariance * [asset in model.surfaces for asset in range(len(deviations))]
        return np.maximum(powers * pulls, 0) @ deviations * self._years**0.5

    def excess(self, powers: np.ndarray, start: float, end: float) -> np.ndarray:
        """Each term of Ito's correction is taken at its largest. A plain forward has none."""
        root, deviations = self._dynamics.root, self._deviations(-np.inf, np.inf)
        terms = powers[:, :, None] * powers[:, None] * (root @ root.T)
        own = np.arange(len(root))
        terms[:, own, own] = powers * (powers - 1)
        diffusion = np.maximum(terms, 0) @ deviations @ deviations / 2
        return diffusion + self._of_quantos(powers, deviations) + self._of_jumps(powers, end - start)

    def within(self, powers: np.ndarray, start: float, end: float, limit: Limit) -> bool:
        """A power's mean is carried by paths on its own side of the spot, so only that wing counts."""
        if not np.isfinite(self._of_jumps(limit.order * powers, end - start)).all():
            return False
        root, reach = self._dynamics.root, np.inf if self._dynamics.sources else _REACH
        sizes = powers * np.where(powers > 0, self._deviations(0, reach), self._deviations(-reach, 0))
        here, above = (self._of_jumps(p, end - start) for p in (powers, powers * (1 + 1e-6)))
        entropy = np.square(sizes @ root).sum(1) / 2 + (above - here) * 1e6 - here
        return bool(entropy.max() <= limit.entropy)
