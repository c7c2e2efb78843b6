"""A volatility, flat or a curve, as the forward volatilities that the quotes can tell apart."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jddist.calibration.black import Array
from jddist.calibration.parameters import overlaps

# Stretches whose effects on the quotes differ by less than this many years cannot be told apart.
_HOUR = 1e-4


class TermStructure:
    """The stretches of time that each get a forward volatility.

    They are those between the curve's knots. Where the quotes cannot tell those apart, a stretch in which
    no quote matures joins the next, or at the end the one before.

    Parameters
    ----------
    given : float or Curve
        The model's volatility, with times in years.
    maturities : ndarray
        Of the quotes.

    Attributes
    ----------
    ends, forwards : ndarray
        Where each stretch ends, the last being infinite, and the given volatility's forward over it.
    """

    def __init__(self, given: Any, maturities: Array) -> None:
        self._flat = not hasattr(given, "times")
        self._knots, values = np.array(([1.0], [given]) if self._flat else (given.times, given.values))
        ends, times = np.append(self._knots[:-1], np.inf), np.unique(maturities)
        self._kept = np.arange(len(ends))
        if np.linalg.matrix_rank(overlaps(times, ends), tol=_HOUR) < len(ends):
            self._kept = np.unique(np.searchsorted(ends, times - _HOUR))
        self.ends = np.append(ends[self._kept][:-1], np.inf)
        variances, knots = (values**2 * self._knots)[self._kept], self._knots[self._kept]
        self.forwards = np.sqrt(np.maximum(np.diff(variances, prepend=0), 0) / np.diff(knots, prepend=0))

    def quoted(self, forwards: Array, rounded: Callable[[float], float]) -> float | list[float]:
        """Return the volatility, or the curve's value at each of its own knots."""
        values = np.sqrt(overlaps(self._knots, self.ends) @ forwards**2 / self._knots)
        short = np.array([rounded(value) for value in values])
        # Rounding must not make the total variance fall.
        written = short if (np.diff(short**2 * self._knots) > 0).all() else values
        return written.item() if self._flat else written.tolist()

    def notices(self) -> Iterator[str]:
        """Name the knots that the quotes do not settle."""
        if idle := [f"{time:.4g}" for time in np.delete(self._knots, self._kept)]:
            more = f" and {len(idle) - 5:,} more" * (len(idle) > 5)
            yield (
                f"too few maturities are quoted to fit the volatility at every knot; at {', '.join(idle[:5])}"
                f"{more} years it follows from the other knots, with a constant forward volatility"
            )
