"""How far apart bumps may start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jddist.methods.problem import Problem

_LEAST, _MOST = 2e-4, 0.15  # of a price: float32 blurs a shorter step, and twice a longer one is too far
_WIDEST = 0.35  # standard deviations to maturity, over which a fitted value function keeps its shape
_FROM_BARRIER = 2.2  # steps, so that a bump at twice the step is still on today's side
_LEAST_LIFE = 0.02  # stands in for the standard deviation of a price that has no diffusion
_JUMPS_SHARE = 0.1  # of the jumps' variance counts for the longest step, where there is little diffusion


class BumpSizes(NamedTuple):
    """Each field is (assets,), relative to `Process.scales`.

    Attributes
    ----------
    smooth : ndarray
        The first period's diffusion smooths today's value over this length, whatever the contract.
    usual : ndarray
        The same within limits, and a short length where there is no diffusion.
    life : ndarray
        The standard deviation to maturity.
    widest : ndarray
        The longest step.
    """

    smooth: np.ndarray
    usual: np.ndarray
    life: np.ndarray
    widest: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> BumpSizes:
        process, first = problem.process, problem.periods[0]
        variance = np.diag(process.proxy.diffusion)
        smooth = np.sqrt(variance * first.years)
        life = np.sqrt(np.maximum(variance, _JUMPS_SHARE * np.diag(process.proxy.total)) * problem.times[-1])
        life = np.maximum(life, np.where(variance > 0, _LEAST, _LEAST_LIFE))
        widest = _WIDEST * life
        for barrier in first.monitor.barriers if first.monitor else ():
            room = np.abs(np.array(barrier.levels) - process.spot) / process.scales / _FROM_BARRIER
            first_seen = np.sqrt(variance * ((first.monitor and first.monitor.times) or (0,))[0])
            smooth, widest = np.clip(room, first_seen, smooth), np.minimum(widest, room)
        usual = np.clip(np.where(variance > 0, smooth, widest / 2), _LEAST, _MOST)
        return cls(smooth, usual, life, np.clip(widest, usual, _MOST))

    def sized(self, fraction: float, shortening: float = 1.0) -> np.ndarray:
        """Steps of this fraction of the usual length, as far as the limits allow, and then shortened."""
        return np.maximum(shortening * np.minimum(fraction * self.usual, self.widest), _LEAST)

    def roughness(self, fraction: float) -> float:
        """About the share of a difference's bias that is left when its leading term is taken off."""
        return float(min(1, (self.sized(fraction) / np.maximum(self.smooth, 1e-12)).max() ** 2 / 4))
