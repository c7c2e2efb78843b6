"""Dupire's forward equation: one pass through time prices every quote of an asset on a surface.

The price is S = G(t) X, where G holds all growth that is known: rates, yields, proportional dividends and
what offsets the jumps. Between jumps and cash dividends X has no drift. The unknown is Q(t, x), the mean of
min(X, x), which is bounded. A put is x - Q, and a call is Q's limit less Q. A cash dividend d turns Q(x)
into Q(x + d) - Q(d), which also stops the price at 0.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jddist.calibration import black
from jddist.calibration.black import Array
from jddist.calibration.cash import Cash
from jddist.calibration.cumulants import Mask
from jddist.calibration.forwards import growth
from jddist.calibration.local.jumps import PooledJumps
from jddist.calibration.local.kernels import diffuse, readings
from jddist.calibration.smile import Smile
from jddist.calibration.transform import Index
from jddist.scenario.market.resolved import ResolvedModel
from jddist.scenario.times import SAME_TIME

# Log-prices are c sinh(this times a whole number), so that every maturity's law has about as many nodes.
_SPACING = 0.03
# That c, in standard deviations at the first maturity.
_CORE = 0.5
# The mesh reaches this many standard deviations past every strike, but no farther than this log-price, where
# an option is worth a millionth of the spot or of its strike and nodes are half as far apart again each time.
_MARGIN, _FARTHEST = 8, 14
# Steps up to the first maturity. Later ones are as long in proportion to the time from today, and a new row
# gets at least a few, as the price's law must first settle to it.
_STEPS, _FEWEST_STEPS = 16, 3
# Within a step the surface stands still against the drift, and jumps come in its middle. Both errors are of
# the second order, so a step has at most this drift in standard deviations, and this many jumps. The last
# number ends the refinement for many small jumps, which act as a diffusion.
_MOST_DRIFT, _MOST_JUMPS, _MOST_STEPS = 0.04, 0.03, 24
# Of the forward or the strike: a smaller price is lost in the rounding of Q.
_RESOLVED = 1e-12
_TRUSTED = 1e-10
_PATH_POINTS = 200


class Row(NamedTuple):
    """A row of a surface: the logarithms of its prices, and its local volatilities."""

    knots: Array
    local: Array


class _Stretch(NamedTuple):
    """The time between two events, and what happens at its end: a cash dividend, and then maturities."""

    row: int
    steps: Array
    growths: Array
    dividend: sparse.csr_array | None
    quotes: Index
    prices: sparse.csr_array | None


class ForwardEquation:
    """The implied volatilities of one asset's quotes, on any surface whose rows have these ends.

    Parameters
    ----------
    model : ResolvedModel
        With times in years. Its own volatility is not read.
    asset : int
    smile, cash
        The asset's quotes and cash dividends.
    ends : ndarray
        Where each row ends, in years. The last row runs on.
    fineness : int
        Multiplies the nodes and the steps.
    """

    def __init__(
        self, model: ResolvedModel, asset: int, smile: Smile, cash: Cash, ends: Array, fineness: int = 1
    ) -> None:
        self._smile, self._jumps = smile, PooledJumps(model.jumps, asset)
        self._ends, drift = np.append(ends[:-1], np.inf), self._jumps.drift
        self._log_growth = lambda times: np.log(growth(model, asset, times)) - drift * times
        self._forward = cash.left(smile.maturity) * np.exp(drift * smile.maturity)
        self._strike = self._forward * np.exp(smile.moneyness)
        self._level = float(np.interp(0, *smile.at_the_money()))
        self._nodes = self._mesh(min([smile.maturity.min(), *cash.times[:1]]), fineness)
        self._masses = _numerov(self._nodes)
        self._powers = self._jumps.powers(self._nodes) if self._jumps.intensity else None
        falls = [d.time for d in model.discrete_dividends if d.asset in (None, asset)]
        events = np.unique([*smile.maturity, *ends[:-1], *falls])
        events = events[events <= smile.maturity.max() + SAME_TIME]
        events = events[np.append(np.diff(events) > SAME_TIME, True)]
        self._stretches: list[_Stretch] = []
        for start, end in zip([0.0, *events], events, strict=False):
            self._stretches.append(self._stretch(start, end, cash, fineness))

    def _mesh(self, first: float, fineness: int) -> Array:
        smile, core = self._smile, _CORE * self._level * math.sqrt(first)
        margins = _MARGIN * np.sqrt((smile.volatility**2 + self._jumps.variance) * smile.maturity)
        places = np.log(self._strike)
        sides = (np.maximum(side * places, 0) + margins for side in (-1, 1))
        spacing = _SPACING / fineness
        below, above = (math.ceil(math.asinh(min(side.max(), _FARTHEST) / core) / spacing) for side in sides)
        return np.exp(core * np.sinh(spacing * np.arange(-below, above + 1)))

    def _stretch(self, start: float, end: float, cash: Cash, fineness: int) -> _Stretch:
        row, years = int(np.searchsorted(self._ends, (start + end) / 2)), end - start
        is_new = not self._stretches or self._stretches[-1].row != row
        drift = 2 * abs(np.diff(self._log_growth(start + years * np.array([0.25, 0.75]))).item())
        frozen = max(
            drift / (_MOST_DRIFT * self._level * math.sqrt(end)), years * self._jumps.intensity / _MOST_JUMPS
        )
        count = max(_STEPS * years / end, _FEWEST_STEPS * is_new, min(frozen, _MOST_STEPS * years / end * 2))
        count = fineness * math.ceil(count)
        cuts = np.linspace(start, end, count + 1)
        if self._powers is not None:
            cuts = np.array([start, *(cuts[:-1] + cuts[1:]) / 2, end])
        growths = self._log_growth((cuts[:-1] + cuts[1:]) / 2)
        first, last = cash.paid(np.array([start, end]))
        paid = cash.sizes[first:last].sum() * math.exp(self._jumps.drift * end)
        maturity = self._smile.maturity
        quotes = np.flatnonzero((start < maturity) & (maturity <= end))
        prices = sparse.csr_array(self._reading(self._strike[quotes])) if len(quotes) else None
        return _Stretch(row, np.diff(cuts), growths, self._dividend(paid) if paid else None, quotes, prices)

    def _reading(self, places: Array) -> Array:
        return readings(self._nodes, places[:, None].copy(), np.ones(1))

    def _dividend(self, size: float) -> sparse.csr_array:
        shifted = self._reading(np.array([size, *(self._nodes + size), np.inf]))
        return sparse.csr_array(shifted[1:] - shifted[0])

    def volatilities(self, rows: Sequence[Row]) -> Array:
        """Return the implied volatility (quotes,) of each option.

        Where its price is too small for the mesh, the short-time limit carries the smile on from there.
        """
        prices, _ = self._prices(rows, with_slopes=False)
        found, trusted = self._implied(prices)[0], prices > _TRUSTED * self._scale()
        for part in self._smile.slices():
            if not trusted[part].all():
                found[part[~trusted[part]]] = self._far(rows, part, trusted[part], found[part])
        return found

    def linearised(self, rows: Sequence[Row], with_slopes: bool = True) -> tuple[Array, Array]:
        """Return the implied volatilities, and their derivatives (quotes, knots) in the local ones."""
        prices, slopes = self._prices(rows, with_slopes)
        found, by_price = self._implied(prices)
        slopes *= by_price[:, None]
        return found, slopes

    def _scale(self) -> Array:
        return np.minimum(np.exp(self._smile.moneyness), 1)

    def _implied(self, prices: Array) -> tuple[Array, Array]:
        """Return the implied volatilities of prices, and their derivatives in those."""
        floor, root = _RESOLVED * self._scale(), np.sqrt(self._smile.maturity)
        kept = np.maximum(prices, floor)
        deviation, slope = black.implied_deviation(self._smile.moneyness, np.log(kept))
        return deviation / root, (prices > floor) / (kept * slope * root)

    def _prices(self, rows: Sequence[Row], with_slopes: bool) -> tuple[Array, Array]:
        """Return the options that are out of the money, in units of their forwards, and their slopes."""
        nodes, offsets = self._nodes, np.cumsum([len(row.knots) for row in rows]) * with_slopes
        values = np.append(np.minimum(nodes, 1), 1)[:, None]
        # The mean of the kink over its cell, without which the scheme would be of the second order.
        centre = int(np.searchsorted(nodes, 1))
        values[centre] -= (nodes[centre + 1] - nodes[centre - 1]) / 24
        slopes = np.zeros((len(values), 0))
        is_call = self._smile.moneyness >= 0
        prices, changes = np.where(is_call, 0, self._strike), np.zeros((len(is_call), offsets[-1]))
        for stretch in self._stretches:
            if (more := offsets[stretch.row] - slopes.shape[1]) > 0:
                slopes = np.hstack([slopes, np.zeros((len(slopes), more))])
            values, slopes = self._advanced(values, slopes, rows[stretch.row], stretch)
            if stretch.prices is not None:
                quotes, calls = stretch.quotes, is_call[stretch.quotes, None]
                prices[quotes] += (calls * values[-1] - stretch.prices @ values)[:, 0]
                changes[quotes, : slopes.shape[1]] = calls * slopes[-1] - stretch.prices @ slopes
        changes /= self._forward[:, None]
        return prices / self._forward, changes

    def _advanced(self, values: Array, slopes: Array, row: Row, stretch: _Stretch) -> tuple[Array, Array]:
        steps, growths = stretch.steps, stretch.growths
        if self._powers is None:
            diffuse(values, slopes, self._nodes, self._masses, *row, growths, steps)
        else:
            jumps = self._jumps.over(2 * steps[0], self._powers)
            for n in range(len(steps)):
                if n:
                    values, slopes = jumps @ values, jumps @ slopes
                diffuse(values, slopes, self._nodes, self._masses, *row, growths[n : n + 1], steps[n : n + 1])
        if stretch.dividend is not None:
            return stretch.dividend @ values, stretch.dividend @ slopes
        return values, slopes

    def _far(self, rows: Sequence[Row], part: Index, trusted: Mask, found: Array) -> Array:
        """Return the volatilities of one maturity's quotes that are not `trusted`.

        Far from the money, the moneyness over the implied volatility grows by the integral of one over the
        local volatility (Berestycki, Busca and Florent, 2002), here its root mean square over time.
        """
        maturity, moneyness = self._smile.maturity[part[0]], self._smile.moneyness[part]
        path = np.unique([0, *moneyness, *np.linspace(moneyness[0], moneyness[-1], _PATH_POINTS)])
        prices = path + np.log(self._forward[part[0]]) + self._log_growth(np.array([maturity]))
        spans = np.diff(np.minimum(self._ends, maturity), prepend=0) / maturity
        local = np.sqrt(
            spans @ np.array([np.interp((prices[1:] + prices[:-1]) / 2, *row) for row in rows]) ** 2
        )
        distance = np.append(0, np.cumsum(np.diff(path) / local))
        limit = np.interp(moneyness, path, distance) - np.interp(0, path, distance)
        known = np.append(moneyness[trusted], 0), np.append((moneyness / found - limit)[trusted], 0)
        order = np.argsort(known[0])
        return (moneyness / (limit + np.interp(moneyness, known[0][order], known[1][order]) + 1e-300))[
            ~trusted
        ]


def _numerov(nodes: Array) -> Array:
    """Return the weights (nodes, 3) of second derivatives that add up to the change of slope at each node."""
    below, above = np.diff(nodes)[:-1], np.diff(nodes)[1:]
    lower = (below**2 + below * above - above**2) / (12 * below)
    upper = (above**2 + below * above - below**2) / (12 * above)
    return np.pad(np.column_stack([lower, (below + above) / 2 - lower - upper, upper]), ((1, 1), (0, 0)))
