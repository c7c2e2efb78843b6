"""Bounds on the moments of Heston's prices, which become infinite in a finite time."""

from __future__ import annotations

import math

import numpy as np

from jddist.processes.curves import MarketCurves
from jddist.processes.heston.steps import HestonConstants
from jddist.processes.tails import Tails

_RECTANGLES = 256  # under an increasing function, which overstate its integral by under 1%
_LEAST_VOLATILITY = 0.01  # around which a quanto's square root is bounded by its tangent


class HestonTails(Tails):
    """Each figure holds for stopping at any time up to the horizon, from today.

    It is exact for one price to a power from 1. Products are bounded by Hölder's inequality.
    """

    exact = False

    def __init__(self, curves: MarketCurves, dynamics: HestonConstants, years: float) -> None:
        super().__init__(curves)
        self._dynamics, self._years = dynamics, years

    def excess(self, powers: np.ndarray, start: float, end: float) -> np.ndarray:
        sizes, bounds = np.abs(powers).sum(1), np.zeros(len(powers))
        for term, asset in np.argwhere(powers):
            share = abs(powers[term, asset]) / sizes[term]
            bounds[term] += share * self._log_moment(asset, powers[term, asset] / share)
        jumps = sum(s.cumulant(powers) - powers @ s.compensator for s in self._dynamics.sources)
        return bounds + (jumps * (end - start) if end > start else 0)

    def _log_moment(self, asset: int, power: float) -> float:
        """The power is a martingale, times the exponential of a multiple of the integrated variance."""
        model, years = self._dynamics, self._years
        multiple, steady = max(power * (power - 1) / 2, 0), 0.0
        if (lift := -power * model.fx_covariance[asset]) > 0:
            volatility = max(math.sqrt(model.mean_variance(years)[asset]), _LEAST_VOLATILITY)
            multiple, steady = multiple + lift / (2 * volatility), lift * volatility * years / 2
        v0, inflow, sigma = model.v0[asset], model.kappa[asset] * model.theta[asset], model.sigma[asset]
        if not (multiple and (v0 or inflow)):
            return steady
        kappa = model.kappa[asset] - model.rho[asset] * sigma * power
        loadings = _riccati(multiple, kappa, sigma, np.linspace(0, years, _RECTANGLES + 1)[1:])
        return math.inf if loadings is None else steady + v0 * loadings[-1] + inflow * years * loadings.mean()


def _riccati(multiple: float, kappa: float, sigma: float, times: np.ndarray) -> np.ndarray | None:
    """The solution of ``B' = multiple - kappa B + (sigma B)**2 / 2`` from 0, or None if it explodes."""
    discriminant = kappa**2 - 2 * multiple * sigma**2
    root = max(math.sqrt(abs(discriminant)), 1e-12)
    angle = root * times / 2
    if discriminant < 0 and angle[-1] >= math.atan2(root, -kappa):
        return None
    sine, cosine = (np.sin(angle), np.cos(angle)) if discriminant < 0 else (np.tanh(angle), 1)
    below = root * cosine + kappa * sine
    return 2 * multiple * sine / below if below.min() > 0 else None
