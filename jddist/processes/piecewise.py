"""Term structures, as forward rates that are constant between knots."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jddist.processes.periods import HAIR
from jddist.scenario.market.knots import ResolvedCurve


def forwards(quoted: float | ResolvedCurve, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Knots from 0, and the forward of ``value ** power`` after each. The curve is given in years.

    A flat curve has one knot, so that it gives the very figures of the plain number.
    """
    times, values = (getattr(quoted, field, [quoted]) for field in ("times", "values"))
    if min(values) == max(values):
        return np.zeros(1), np.array(values[:1], float) ** power
    knots = np.array([0, *times])
    return knots[:-1], np.diff(knots * np.array([0, *values]) ** power) / np.diff(knots)


def on_knots(quoted: Sequence[float | ResolvedCurve], knots: np.ndarray, power: int = 1) -> np.ndarray:
    """The forwards (knots, curves) after each of `knots`, which include the curves' own."""
    own = [forwards(curve, power) for curve in quoted]
    return np.array([rates[np.searchsorted(times, knots, "right") - 1] for times, rates in own]).T


class Piecewise:
    """Functions of time that are constant from each knot to the next, and after the last.

    Attributes
    ----------
    knots : ndarray (knots,)
        Increasing, from 0.
    values : ndarray (knots, functions)
    """

    def __init__(self, knots: np.ndarray, values: np.ndarray) -> None:
        changes = np.concatenate([[True], (values[1:] != values[:-1]).any(1)])
        self.knots, self.values = knots[changes], values[changes]
        pieces = self.values[:-1] * np.diff(self.knots)[:, None]
        self._integrals = np.concatenate([0 * values[:1], np.cumsum(pieces, axis=0)])

    def _piece(self, times: np.ndarray) -> np.ndarray:
        return np.maximum(np.searchsorted(self.knots, times, "right") - 1, 0)

    def integrals(self, times: np.ndarray) -> np.ndarray:
        """From today to each time: (times, functions)."""
        piece = self._piece(times)
        return self._integrals[piece] + self.values[piece] * (times - self.knots[piece])[:, None]

    def means(self, cuts: np.ndarray) -> np.ndarray:
        """From each time to the next: (times - 1, functions). Within one piece they are its very values."""
        if len(self.knots) == 1:
            return self.values.repeat(len(cuts) - 1, axis=0)
        first = self._piece(cuts[:-1] + HAIR)
        across = first < self._piece(cuts[1:] - HAIR)
        means = self.values[first]
        if across.any():
            means[across] = np.diff(self.integrals(cuts), axis=0)[across] / np.diff(cuts)[across, None]
        return means

    def pieces(self, start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
        """The indices of the pieces that a stretch of time meets, and its share in each."""
        first, last = self._piece(np.array([start + HAIR, end - HAIR]))
        if first >= last:
            return np.array([first]), np.ones(1)
        cuts = np.concatenate([[start], self.knots[first + 1 : last + 1], [end]])
        return np.arange(first, last + 1), np.diff(cuts) / (end - start)
