"""How far apart bumps may start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from jddist.methods.problem import Problem

_LEAST, _MOST = 2e-4, 0.15  # of a price: float32 blurs a shorter step, and twice a longer one is too far
_WIDEST = 0.35  # standard deviations to maturity, over which a fitted value function keeps its shape
_FROM_BARRIER = 2.2  # steps, so that a bump at twice the step is still on today's side
_BESIDE = 0.1  # of the usual length. Where a barrier leaves a shorter step, one-sided ones are less noisy.
_ONE_SIDED = 1 / 3  # of a step, since such a stencil reaches three steps from today's price
# Extrapolation takes off only the leading term of a one-sided stencil's bias, and leaves up to this share.
_ONE_SIDED_ROUGHNESS = 0.6
_EVE = 4  # Today is the eve of a date if the period after that date is this many times as long.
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
    away : ndarray
        1 or -1 for a price beside a barrier that is monitored continuously: the only way in which it may
        be bumped. It is 0 for the others.
    """

    smooth: np.ndarray
    usual: np.ndarray
    life: np.ndarray
    widest: np.ndarray
    away: np.ndarray

    @classmethod
    def of(cls, problem: Problem) -> BumpSizes:
        process, (first, *later) = problem.process, problem.periods
        variance, monitor = np.diag(process.proxy.diffusion), first.monitor
        smooth = np.sqrt(variance * first.years)
        life = np.sqrt(np.maximum(variance, _JUMPS_SHARE * np.diag(process.proxy.total)) * problem.times[-1])
        life = np.maximum(life, np.where(variance > 0, _LEAST, _LEAST_LIFE))
        widest, rooms = _WIDEST * life, np.full((2, problem.assets), np.inf)  # below the spots, and above
        for levels, side in monitor.barriers if monitor else ():
            room = np.abs(np.array(levels) - process.spot) / process.scales / _FROM_BARRIER
            rooms[int(side > 0)] = np.minimum(rooms[int(side > 0)], room)
        room, away = rooms.min(0), np.zeros(problem.assets)
        if monitor and monitor.times:
            smooth = np.clip(room, np.sqrt(variance * monitor.times[0]), smooth)
            widest = np.minimum(widest, room)
        usual = np.clip(np.where(variance > 0, smooth, widest / 2), _LEAST, _MOST)
        if later and _EVE * first.years < later[0].years:
            # The fit's errors jump where the date decides anything, and a longer step would miss that unseen.
            widest = np.minimum(widest, usual)
        widest = np.clip(widest, usual, _MOST)
        if monitor and monitor.times is None:  # The value is smooth up to the barrier, and has a kink there.
            away = np.where(rooms[0] < rooms[1], 1.0, -1.0) * (room < np.maximum(_BESIDE * usual, _LEAST))
            widest = np.minimum(widest, np.where(away, rooms.max(0), room))
        return cls(smooth, usual, life, widest, away)

    def sized(self, fraction: float, shortening: float = 1.0) -> np.ndarray:
        """Steps of this fraction of the usual length, as far as the limits allow, and then shortened."""
        steps = np.minimum(fraction * self.usual, self.widest) * np.where(self.away, _ONE_SIDED, 1)
        return np.maximum(shortening * steps, _LEAST)

    def roughness(self, fraction: float) -> float:
        """About the share of a difference's bias that is left when its leading term is taken off."""
        central = (self.sized(fraction) / np.maximum(self.smooth, 1e-12)).max() ** 2 / 4
        return float(np.clip(central, _ONE_SIDED_ROUGHNESS * self.away.any(), 1))
