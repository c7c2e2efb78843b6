"""One time step of a driftless price under a volatility sigma(x) of its logarithm x, as a pair of maps.

The step takes x to a *driver* y = g(x), adds the Wiener increment, and goes back by x = f(y). Two conditions
settle the maps, and both hold for every start:

- The price is a martingale: ``exp(x) = E exp(f(g(x) + W))``, as in Bass's construction.
- The volatilities at the step's two ends, ``1 / g'`` and ``f'``, have sigma as their geometric mean at each
  price. That is the trapezoid rule in time, so the step is of second order. Since g is smooth, it also gives
  the density the fine structure ``1 / sigma**2`` that it truly has on a rough surface.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from jddist.numerics.compiled import kernel, piece
from jddist.numerics.cubics import NODES_A_CELL

_CELLS_A_DEVIATION = (
    4  # of the Wiener increment. Twice as many move no price by a hundredth of its step error.
)
_SHORTEST_RESOLVED = 2.5e-4  # years. A shorter step moves the price too little to need finer cells.
_MOST_NODES = 2**17  # Only a long stretch of volatilities far below 1% would have more.
_REACH = 6.5  # standard deviations of the increment, beyond which nothing is felt
# Each round moves the start's volatility by this share of what it lacks. A round multiplies an error by
# 1 - share * k, where k runs from 1 for short waves to 2 for long ones: these leave under 2e-4 of any.
_SHARES = (0.5, 0.9, 0.56, 0.72, 0.62, 0.5)


class Row(NamedTuple):
    """A surface's row: the logarithms of its knots over the spot, and the volatilities there."""

    knots: np.ndarray
    volatilities: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.knots, self.volatilities)

    def distances(self) -> np.ndarray:
        """Lamperti's coordinate of each knot, the integral of 1 / sigma, from 0 at the first."""
        rise = np.diff(self.volatilities) / self.volatilities[:-1]
        bent = np.divide(np.log1p(rise), rise, np.ones_like(rise), where=rise != 0)
        return np.concatenate([[0], np.cumsum(np.diff(self.knots) / self.volatilities[:-1] * bent)])


class Maps(NamedTuple):
    """The maps on equally spaced drivers. Beyond them both are straight lines.

    Attributes
    ----------
    spacing : float
        From one driver to the next, in the units of the Wiener increment.
    starts, ends : ndarray (drivers,)
        The log-prices that have these drivers at the step's start, and at its end.
    """

    spacing: float
    starts: np.ndarray
    ends: np.ndarray


def step_maps(row: Row, years: float) -> Maps:
    """The maps of a step of this length. They change smoothly with the row."""
    deviation, (knots, sigma) = math.sqrt(years), row
    spacing = math.sqrt(max(years, _SHORTEST_RESOLVED)) / (_CELLS_A_DEVIATION * NODES_A_CELL)
    spacing = max(spacing, row.distances()[-1] / _MOST_NODES)
    reach = (_REACH + sigma.max() * deviation) * deviation + 4 * spacing
    wider = Row(
        np.concatenate([knots[:1] - reach * sigma[0], knots, knots[-1:] + reach * sigma[-1]]),
        np.concatenate([sigma[:1], sigma, sigma[-1:]]),
    )
    if deviation >= spacing:
        weights = np.exp(
            -0.5 * (np.arange(-int(reach / spacing), int(reach / spacing) + 1) * spacing) ** 2 / years
        )
    else:  # A sampled density would lose its variance.
        weights = np.array([years, 2 * (spacing**2 - years), years])
    return Maps(spacing, *_solve(*wider, wider.distances(), spacing, weights / weights.sum()))


@piece
def _nodes(
    knots: np.ndarray,
    sigma: np.ndarray,
    distances: np.ndarray,
    spacing: float,
    clocks: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out` (3, nodes) at equal distances: x, the integral of ``1 / sigma**2`` up to it, and sigma.

    `clocks` gets that integral at the knots.
    """
    clocks[0], k = 0.0, 0
    for j in range(len(knots) - 1):
        clocks[j + 1] = clocks[j] + (knots[j + 1] - knots[j]) / (sigma[j] * sigma[j + 1])
    for j in range(out.shape[1]):
        while k + 2 < len(knots) and distances[k + 1] <= j * spacing:
            k += 1
        slope, along = (sigma[k + 1] - sigma[k]) / (knots[k + 1] - knots[k]), j * spacing - distances[k]
        beyond = sigma[k] * (math.expm1(slope * along) / slope if slope else along)
        here = sigma[k] + slope * beyond
        out[0, j], out[1, j], out[2, j] = knots[k] + beyond, clocks[k] + beyond / (sigma[k] * here), here


@kernel
def _solve(
    knots: np.ndarray, sigma: np.ndarray, distances: np.ndarray, spacing: float, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Iterate on the start's volatility, which gives f by the second condition and so g by the first."""
    count, half, middle = int(distances[-1] / spacing) + 2, len(weights) // 2, (knots[0] + knots[-1]) / 2
    clocks, nodes, drivers = np.empty(len(knots)), np.empty((3, count)), np.zeros(count)
    _nodes(knots, sigma, distances, spacing, clocks, nodes)
    x, clock, early = nodes[0], nodes[1], nodes[2]
    starts = ends = np.empty(0)
    for done in range(len(_SHARES) + 1):
        for j in range(1, count):
            drivers[j] = drivers[j - 1] + (early[j - 1] + early[j]) * (clock[j] - clock[j - 1]) / (
                2 * spacing
            )
        size = NODES_A_CELL * (int(drivers[-1]) // NODES_A_CELL + 1) + 1
        ends, prices, starts = np.empty(size), np.empty(size + 2 * half), np.zeros(size)
        j = k = 0
        for i in range(size):
            while j + 2 < count and drivers[j + 1] <= i:
                j += 1
            due = clock[j] + (clock[j + 1] - clock[j]) * (i - drivers[j]) / (drivers[j + 1] - drivers[j])
            while k + 2 < len(knots) and clocks[k + 1] <= due:
                k += 1
            slope, part = (sigma[k + 1] - sigma[k]) / (knots[k + 1] - knots[k]), (due - clocks[k]) * sigma[k]
            ends[i] = knots[k] + part * sigma[k] / (1 - part * slope)
            prices[half + i] = math.exp(ends[i] - middle)
        down, up = math.exp(-sigma[0] * spacing), math.exp(sigma[-1] * spacing)
        for i in range(half):
            prices[half - 1 - i], prices[half + size + i] = (
                prices[half - i] * down,
                prices[half + size + i - 1] * up,
            )
        for k in range(len(weights)):
            weight, shifted = weights[k], prices[k : k + size]
            for i in range(size):
                starts[i] += weight * shifted[i]
        for i in range(size):
            starts[i] = math.log(starts[i]) + middle
        i = 1
        for j in range(count if done < len(_SHARES) else 0):
            while i + 3 < size and starts[i + 1] <= x[j]:
                i += 1
            share = min(max((x[j] - starts[i]) / (starts[i + 1] - starts[i]), 0.0), 1.0)
            found = (starts[i + 1] - starts[i - 1]) * (1 - share) + (starts[i + 2] - starts[i]) * share
            early[j] *= (found / (2 * spacing * early[j])) ** _SHARES[done]
    return starts, ends


@kernel
def drivers_at(starts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """g at increasing log-prices `x`, in spacings from the first driver. Cubics keep it unbiased."""
    out, last, i = np.empty(len(x)), len(starts) - 1, 1
    for j in range(len(x)):
        while i + 2 < last and starts[i + 1] <= x[j]:
            i += 1
        if x[j] <= starts[0]:
            out[j] = (x[j] - starts[0]) / (starts[1] - starts[0])
        elif x[j] >= starts[last]:
            out[j] = last + (x[j] - starts[last]) / (starts[last] - starts[last - 1])
        else:
            a, b, c, d = starts[i - 1], starts[i], starts[i + 1], starts[i + 2]
            before, here, after = 1 / (b - a), 1 / (c - b), 1 / (d - c)
            bend = (here - before) / (c - a)
            twist = ((after - here) / (d - b) - bend) / (d - a)
            out[j] = i + (x[j] - b) * (here + (x[j] - c) * (bend + (x[j] - a) * twist))
    return out
