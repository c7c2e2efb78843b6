"""Finite differences, for a market in which some asset has a local volatility."""

import functools
import math
from itertools import pairwise

import numpy as np
from scipy import ndimage, sparse, special

from tests.grid.market import SAME_TIME
from tests.grid.mesh import smooth_step

NODES = {1: 500, 2: 90}  # Along each axis of the coarser of two meshes, by the number of axes.
UNEQUAL = 1.13  # With equal nodes, the kink of a minimum would have the same error all along the diagonal.
DEPTH = {1: 14, 2: 8}  # The farthest that the nodes reach in the log-price.
SAMPLES = 16  # Of the volatility in each cell.
JUMP_STEPS = 16  # A year, on the coarser mesh: jumps and diffusion take turns.
LONGEST = 0.25  # Years in one expansion, so that the drift's complex eigenvalues do it no harm.


class Axis:
    """Log-prices ``centre + width * sinh(u)``, for evenly spaced u."""

    def __init__(self, market, asset, spots, count):
        self.market, self.asset, self.centre = market, asset, np.log(market.spot[asset])
        times = (np.arange(64) + 0.5) * market.horizon / 64
        probes = self.centre + np.array([-20, -1, -0.3, 0, 0.3, 1, 20])
        variance = np.mean([market.volatility(asset, t, probes) ** 2 for t in times], axis=0) * market.horizon
        down, up = np.sqrt([variance[:4].max(), variance[3:].max()]) + 0.01
        beyond = np.ptp([self.centre, *np.log(spots)]) + 3 * bool(market.sources) + 0.2 * market.horizon
        depth = DEPTH[market.axes]
        down = depth if market.dividends else min(depth, 5.5 * down + down**2 / 2 + beyond)
        self.width = np.sqrt(variance[3]) + 0.01
        ends = np.arcsinh(np.array([-down, min(depth, 5.5 * up + beyond)]) / self.width)
        self.first, self.spacing = ends[0], np.ptp(ends) / count
        self.x = self.centre + self.width * np.sinh(self.first + self.spacing * np.arange(count + 1))

    def place(self, x):
        """Return the position among the nodes."""
        return (np.arcsinh((x - self.centre) / self.width) - self.first) / self.spacing

    @functools.cached_property
    def slope(self):
        """The matrix of S times the derivative in S."""
        s, gaps = np.exp(self.x), np.diff(np.exp(self.x))
        share = np.concatenate([[0], gaps[1:] / (gaps[1:] + gaps[:-1]), [1]])  # Of the cell below.
        below, above = (s * share)[1:] / gaps, (s * (1 - share))[:-1] / gaps
        return _tridiagonal(-below, above)

    def diffusion(self, time):
        """Return the matrix of (sigma S)**2 / 2 times the second derivative, and the nodes' volatilities.

        Each is a mean over the node's two cells, weighted by the time that a path spends at each price.
        """
        s, gaps, shares = np.exp(self.x), np.diff(np.exp(self.x)), (np.arange(SAMPLES) + 0.5) / SAMPLES
        inside = s[:-1, None] + gaps[:, None] * shares
        sigma = np.maximum(self.market.volatility(self.asset, time, np.log(inside)), 1e-9)
        stay = 2 * gaps[:, None] / (sigma * inside) ** 2 / SAMPLES
        mass, moment = (
            np.append(0, w @ shares) + np.append(w @ (1 - shares), 0) for w in (stay, stay * sigma)
        )
        below, above = 1 / (gaps * mass[1:]), 1 / (gaps * mass[:-1])
        below[-1] = above[0] = 0  # Values are linear in the price at the ends.
        return _tridiagonal(below, above), moment / mass

    def after_jump(self, source):
        """Return the matrix that averages values, linear in the price between nodes, over one jump."""
        s, ratio = np.exp(self.x), np.exp(self.x - self.x[:, None])
        law = {key: np.full(self.market.assets, v)[self.asset] for key, v in source.items()}
        calls = s[:, None] * _call(law, ratio)
        slopes = -np.diff(calls, axis=1) / np.diff(s)
        slopes[:, -1] = calls[:, -2] / (s[-1] - s[-2])  # The last cell's line runs on.
        return -np.diff(slopes, axis=1, prepend=1, append=0)


class LocalMesh:
    """As `Mesh`, on nodes that stay. Its error falls as the square of their spacing, and time is exact."""

    def __init__(self, market, spots, refine):
        self.market, self._refine, counts = (
            market,
            refine,
            NODES[market.axes] * UNEQUAL ** np.arange(market.axes),
        )
        self._axes = [Axis(market, k, spots[:, k], round(refine * int(n))) for k, n in enumerate(counts)]
        self.shape, self._generators = tuple(len(axis.x) for axis in self._axes), {}
        self._jumps = [clock for source in market.sources for clock in self._clocks(source)]

    def _clocks(self, source):
        """Return each clock's rate, and its matrix along each axis that it moves."""
        rates = np.full(len(self._axes), source["intensity"])
        matrices = [axis.after_jump(source) for axis in self._axes]
        if source.get("clock") == "per-asset":
            return [(rate, {k: matrices[k]}) for k, rate in enumerate(rates)]
        if len(matrices) > 1 and np.any(source.get("size_correlation", 0)):
            raise ValueError("beside a local volatility, the grid has no correlated jump sizes")
        return [(rates[0], dict(enumerate(matrices)))]

    def moved(self, time, fallen=True):
        return 0

    def coordinates(self, moved):
        return np.ix_(*(axis.x for axis in self._axes))

    def above(self, coordinates, levels, side=1):
        steps = zip(self._axes, coordinates, levels, strict=True)
        return math.prod(
            smooth_step(side * (a.place(x) - a.place(np.log(k)))) if k else 1 for a, x, k in steps
        )

    def read(self, values, moved, coordinates):
        places = [a.place(x).clip(0, len(a.x) - 1) for a, x in zip(self._axes, coordinates, strict=True)]
        return ndimage.map_coordinates(values, np.broadcast_arrays(*places), order=5, mode="nearest")

    def before_dividends(self, values, time):
        places = self.coordinates(0)
        for amount, move in self.market.falls(time):
            falls = zip(places, amount, move, strict=True)
            places = [np.log(np.maximum(np.exp(x + shift) - cash, 1e-300)) for x, cash, shift in falls]
        return [self.read(array, 0, places) for array in values]

    def expect(self, values, start, end):
        """Return the expectations at `start` of each array in `values`, which hold just before `end`."""
        knots = self.market.knots
        cuts = [start, *knots[(knots > start + SAME_TIME) & (knots < end - SAME_TIME)], end]
        columns = np.reshape(values, (len(values), -1)).T.copy()
        for early, late in reversed(list(pairwise(cuts))):
            count = math.ceil((late - early) / LONGEST)
            if self._jumps:
                count = math.ceil(self._refine * math.ceil((late - early) * JUMP_STEPS))
            years, generator = (late - early) / count, self._generator((early + late) / 2)
            for _ in range(count):
                columns = self._jumped(
                    _exponential(*generator, years, self._jumped(columns, years / 2)), years / 2
                )
        return list(columns.T.reshape(-1, *self.shape))

    def _generator(self, time):
        """Return ``1 + 2 A / size`` for the generator A between jumps, and the size of its eigenvalues."""
        market = self.market
        if (piece := np.searchsorted(market.knots, time)) not in self._generators:
            own, loadings = [], []
            for axis, growth, pull in zip(self._axes, market.growth[piece], market.pull, strict=True):
                diffusion, sigma = axis.diffusion(time)
                own.append(diffusion + sparse.diags_array(growth - pull * sigma) @ axis.slope)
                loadings.append(sparse.diags_array(sigma) @ axis.slope)
            matrix = own[0]
            if len(own) == 2:
                matrix = sparse.kronsum(own[1], own[0]) + market.correlation[0, 1] * sparse.kron(*loadings)
            size = abs(matrix).sum(axis=1).max() + 1
            self._generators = {
                piece: ((sparse.eye_array(matrix.shape[0]) + 2 / size * matrix).tocsr(), size)
            }
        return self._generators[piece]

    def _jumped(self, columns, years):
        """Apply the jumps of a short time, by Taylor's series."""
        term, order = columns.reshape(*self.shape, -1), 0
        bound = years * sum(rate for rate, _ in self._jumps)
        while bound ** (order + 1) / math.factorial(order + 1) > 1e-9:
            order += 1
            term = (
                sum(rate * (_along(matrices, term) - term) for rate, matrices in self._jumps) * years / order
            )
            columns = columns + term.reshape(columns.shape)
        return columns


def _along(matrices, array):
    for axis, matrix in matrices.items():
        array = np.moveaxis(np.tensordot(matrix, array, (1, axis)), 0, axis)
    return array


def _tridiagonal(below, above):
    """Return the matrix with these neighbours whose rows add up to 0."""
    return sparse.diags_array([below, -np.append(0, below) - np.append(above, 0), above], offsets=[-1, 0, 1])


def _exponential(matrix, size, years, columns):
    """Apply ``exp(years * A)`` by its series in Chebyshev's polynomials."""
    z = years * size / 2
    weights = special.ive(np.arange(int(7.5 * np.sqrt(z)) + 12), z)
    before, now = columns, matrix @ columns
    total = weights[0] * before + 2 * weights[1] * now
    for weight in weights[2:]:
        before, now = now, 2 * (matrix @ now) - before
        total += 2 * weight * now
    return total


def _call(law, strike):
    """Return E max(exp(J) - strike, 0) for one log-jump J."""
    k = np.log(strike)
    if law["law"] == "merton":
        stdev = max(law["stdev"], 1e-12)
        d = (law["mean"] - k) / stdev
        return np.exp(law["mean"] + stdev**2 / 2) * special.ndtr(d + stdev) - strike * special.ndtr(d)
    up, eta_up, eta_down = law["p_up"], law["eta_up"], law["eta_down"]
    mean = up * eta_up / (eta_up - 1) + (1 - up) * eta_down / (eta_down + 1)
    put = (1 - up) * np.exp((eta_down + 1) * k.clip(None, 0)) / (eta_down + 1)
    return np.where(k > 0, up * np.exp((1 - eta_up) * k.clip(0)) / (eta_up - 1), put + mean - strike)
