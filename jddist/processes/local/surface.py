"""An asset's local volatility as arrays, and what a quick survey shows of the part that its paths reach.

Surveys work in Lamperti's coordinate, the integral of 1 / sigma over the log-price. A path spreads there
about as a Wiener process does, and the logarithm of sigma is linear between knots.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from jddist.errors import InputError
from jddist.processes.local.maps import Row
from jddist.scenario.market.knots import ResolvedSurface

_QUANTILES = ndtri((np.arange(1024) + 0.5) / 1024)
# A smile is sharpest at short maturities, where its curvature is about 1 / t. The best steps then grow as
# t**(2/3). With this weight, the first quarter of a year has twice the steps of a late one.
_EARLY = 0.4
# Beyond these, a table of the most nodes has cells as wide as a step, or a drift crosses too many of them.
_WIDEST, _LEAST_VOLATILITY = 4096.0, 1e-5
_APART = 1e-12  # Closer knots differ by rounding alone.


def graded(times: np.ndarray) -> np.ndarray:
    """The clock on which time steps are of about equal length. It runs fast at first."""
    return times + _EARLY * np.cbrt(np.maximum(times, 0))


def _row(knots: np.ndarray, volatilities: np.ndarray) -> Row:
    """Without the outer knots that change nothing."""
    changing = np.flatnonzero(np.diff(volatilities))
    if not len(changing):
        return Row(np.zeros(1), volatilities[:1])
    needed = slice(changing[0], changing[-1] + 2)
    apart = _APART * np.arange(len(knots))
    row = Row((np.maximum.accumulate(knots - apart) + apart)[needed], volatilities[needed])
    if volatilities.min() < _LEAST_VOLATILITY or row.distances()[-1] > _WIDEST:
        raise InputError(
            f"model.volatility.local: {volatilities.min():g} is too far below the rest of its row to be "
            "simulated. Raise the lowest values to 0.002 or more."
        )
    return row


class Surface:
    """A local volatility in the log-price over the spot, up to a horizon.

    Attributes
    ----------
    changes : ndarray (rows - 1,)
        The times at which one row gives way to the next.
    """

    def __init__(self, given: ResolvedSurface, spot: float, years: float) -> None:
        self.changes = np.array([time for time in given.times[:-1] if time <= years])
        self.rows = [
            _row(np.log(np.array(prices) / spot), np.array(local, float))
            for prices, local in zip(given.prices[: len(self.changes) + 1], given.local, strict=False)
        ]
        self._years = max(years, 1e-9)
        self.most = max(float(row.volatilities.max()) for row in self.rows)

    def row_after(self, times: np.ndarray | float) -> np.ndarray:
        """The index of the row that holds just after each time."""
        return np.searchsorted(self.changes, times, "right")

    def _surveyed(self) -> Iterator[tuple[float, float, np.ndarray, np.ndarray]]:
        """Each row's start and end, its knots' distances from the spot, and the logarithms of its values."""
        times = [0, *self.changes, self._years]
        for row, start, end in zip(self.rows, times, times[1:], strict=False):
            knots = np.union1d(row.knots, [0.0])
            distances = (with_spot := Row(knots, row.at(knots))).distances()
            if end > start:
                yield start, end, distances - distances[knots == 0], np.log(with_spot.volatilities)

    def ripples(self, waves: np.ndarray, years: float) -> np.ndarray:
        """The Fourier coefficients of the relative ripples in a value's curvature today, at the spot.

        The `waves` are multiples of the second. A row's ripples are those of ``1 / sigma**2``, and the
        diffusion before it has damped them. Rows after these `years` are left out.
        """
        size = 2 * (len(waves) - 1)
        x, found, before = np.fft.fftfreq(size) * 2 * np.pi / waves[1], np.zeros(len(waves), complex), 0.0
        # Tapered, since the transform joins the two ends.
        taper, times = np.exp(-((x / (0.6 * x.max())) ** 8)), [0, *self.changes[self.changes < years], np.inf]
        for row, length in zip(self.rows, np.diff(times), strict=False):
            sigma = row.at(x)
            after = min(before + sigma[0] ** 2 * length, 1e6)
            damping = np.exp(-(waves**2) * before / 2) - np.exp(-(waves**2) * after / 2)
            found += np.fft.rfft(((sigma[0] / sigma) ** 2 - 1) * taper) * damping * 2 / size
            before = after
        return found

    def typical_variance(self) -> float:
        """A year, on average over the horizon."""
        total = 0.0
        for start, end, distances, logs in self._surveyed():
            reached = _QUANTILES * ((start + end) / 2) ** 0.5
            total += (end - start) * np.exp(2 * np.interp(reached, distances, logs).mean())
        return total / self._years

    def largest_variance(self, low: float, high: float) -> float:
        """The mean over the horizon of its largest value from `low` to `high` standard deviations."""
        total = 0.0
        for start, end, distances, logs in self._surveyed():
            reached = distances.clip(low * end**0.5, high * end**0.5)
            total += (end - start) * np.exp(2 * np.interp(reached, distances, logs).max())
        return total / self._years

    def roughness(self, rates: np.ndarray) -> np.ndarray:
        """How much of the surface's shape lies within one step, at these steps a `graded` year.

        It is the mean square by which the logarithm of sigma departs from a straight line over a standard
        deviation each way. It falls as the step to a power of 1.5 or 2, for steps short beside the knots.
        """
        total = np.zeros(len(rates))
        for start, end, distances, logs in self._surveyed():
            reached = _QUANTILES * ((start + end) / 2) ** 0.5
            deviations = np.sqrt((end - start) / np.diff(graded(np.array([start, end]))) / rates)[:, None]
            below, here, above = (np.interp(reached + k * deviations, distances, logs) for k in (-1, 0, 1))
            total += (end - start) * np.square((below + above) / 2 - here).mean(1)
        return total / self._years
