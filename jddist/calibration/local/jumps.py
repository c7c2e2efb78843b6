"""The jump term of the forward equation: a jump J turns Q(x) into the mean of exp(J) Q(x exp(-J))."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import factorial

from jddist.calibration.black import Array
from jddist.calibration.forwards import of_asset
from jddist.calibration.local.kernels import readings

# Gauss-Legendre panels over each law, and their points: enough to see a week's smile from a jump of 100%.
_PANELS, _POINTS = 160, 4
# A law is cut where the probability beyond is about exp(-this).
_TAIL = 28
# Poisson's series is summed to this many jumps, over a time in which at most `_MOST_EXPECTED` are expected.
_TERMS, _MOST_EXPECTED = 10, 0.25


def _panels(edges: Array) -> tuple[Array, Array]:
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + points)).ravel(), (halves * weights).ravel()


def _merton(mean: float, stdev: float) -> tuple[Array, Array, float]:
    shocks, weights = _panels(math.sqrt(2 * _TAIL) * np.linspace(-1, 1, _PANELS + 1))
    chances = weights * np.exp(-(shocks**2) / 2)
    return mean + stdev * shocks, chances / chances.sum(), math.exp(mean + stdev**2 / 2)


def _kou(p_up: float, eta_up: float, eta_down: float) -> tuple[Array, Array, float]:
    lengths, weights = _panels(_TAIL * np.linspace(0, 1, _PANELS + 1) ** 2)
    chances = weights * np.exp(-lengths)
    growth = p_up * eta_up / (eta_up - 1) + (1 - p_up) * eta_down / (eta_down + 1)
    sizes = np.append(lengths / eta_up, -lengths / eta_down)
    return sizes, np.append(p_up * chances, (1 - p_up) * chances) / chances.sum(), growth


# Each law's parameters, and what gives its log-jumps with their probabilities, and the mean of exp(J).
_LAWS: dict[str, Any] = {
    "merton": (("mean", "stdev"), _merton),
    "kou": (("p_up", "eta_up", "eta_down"), _kou),
}
# No price survives a jump by a larger logarithm, and its exponential is still a double.
_LARGEST_JUMP = 300


class PooledJumps:
    """All of one asset's sources of jumps, as one.

    Attributes
    ----------
    intensity : float
        Jumps a year.
    drift : float
        The yearly growth that the jumps cause, which the price's drift takes back.
    variance : float
        The yearly variance of the log-price that they cause.
    """

    def __init__(self, sources: Sequence[Any], asset: int) -> None:
        self._laws = []
        for source in sources:
            names, law = _LAWS[source.law]
            if intensity := of_asset(source.intensity, asset):
                self._laws.append(
                    (intensity, *law(*(of_asset(getattr(source, key), asset) for key in names)))
                )
        self.intensity = sum(intensity for intensity, *_ in self._laws)
        self.drift = sum(intensity * (growth - 1) for intensity, *_, growth in self._laws)
        self.variance = sum(intensity * chances @ sizes**2 for intensity, sizes, chances, _ in self._laws)

    def powers(self, nodes: Array) -> Array:
        """Return the matrices (count, nodes + 1, nodes + 1) of 0, 1, 2... jumps. Q's limit comes last."""
        one = np.zeros((len(nodes) + 1,) * 2)
        for intensity, sizes, chances, growth in self._laws:
            factors, share = np.exp(np.clip(sizes, -_LARGEST_JUMP, _LARGEST_JUMP)), intensity / self.intensity
            one[:-1] += share * readings(nodes, nodes[:, None] / factors, chances * factors)
            one[-1, -1] += share * growth
        powers = [np.eye(len(one))]
        while len(powers) <= _TERMS:
            powers.append(one @ powers[-1])
        return np.array(powers)

    def over(self, years: float, powers: Array) -> Array:
        """Return the matrix of all the jumps within some `years`."""
        halvings = max(0, math.ceil(math.log2(self.intensity * years / _MOST_EXPECTED)))
        expected, counts = self.intensity * years / 2**halvings, np.arange(len(powers))
        chances = math.exp(-expected) * expected**counts / factorial(counts)
        return np.linalg.matrix_power(np.tensordot(chances, powers, 1), 2**halvings)
