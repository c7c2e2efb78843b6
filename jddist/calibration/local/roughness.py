"""What a surface is fitted by: its knots, and the penalty that keeps it smooth where quotes are silent."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import make_smoothing_spline

from jddist.calibration.black import Array
from jddist.calibration.smile import Smile

# A row has at most this many knots at quoted strikes. Where there are many rows it has fewer, down to the
# second number, so that a surface has about as many as the third: a fit's time goes with its cube.
_MOST_KNOTS, _FEWEST_KNOTS, _ALL_KNOTS = 30, 6, 1200
# Knots beyond the quoted strikes, at these shares of their span, let a row's skew level off gradually.
_OUTER = np.array([0.15, 0.45])
# Strikes closer than this in their logarithm share a knot.
_SAME_STRIKE = 1e-4
# A maturity with fewer strikes than this cannot show its skew. Its knots spread over the strikes of so many
# maturities on either side, whose skew the penalty then lends it.
_FEWEST_STRIKES, _NEIGHBOURS = 3, 4
# For such a maturity, the penalty on a change of slope is this many times larger.
_LENT = 300

# The penalties below are on the logarithm of the local volatility, with log-prices counted in standard
# deviations. A unit of penalty weighs as much as one quote that is missed by this share of the volatility.
NOISE = 0.004
# On the curvature. It doubles this far from the money, where quotes are poorer.
_CURVATURE, _WING = 0.3, 2.0
# On the slope: slight among the quotes, and strong beyond them.
_TENSION, _OUTER_TENSION = 0.1, 10.0
# On the change from one row to the next, in slope and in level, for a row that lasts from T / 2 to T. It is
# larger in proportion for a shorter row, of which the quotes say less.
_SLOPE_CHANGE, _LEVEL_CHANGE = 0.1, 0.1
_SHORTEST_ROW = 500  # That factor for a day's row in three years; it grows no further.
# Quotes count as noisy as far as they differ from their own average over this many standard deviations.
_BANDWIDTH = 0.2
_FEWEST_SMOOTHED = 5


def knots_of(strikes: Sequence[Array]) -> list[Array]:
    """Return each row's knots from its maturity's strikes, both as logarithms.

    They depend on nothing else, so that a surface moves smoothly with the quotes and the spot.
    """
    most = min(max(_ALL_KNOTS // len(strikes) - 2 * len(_OUTER), _FEWEST_KNOTS), _MOST_KNOTS)
    rows = []
    for n, own in enumerate(strikes):
        if len(inner := _spread(own, most)) < _FEWEST_STRIKES:
            near = np.concatenate(strikes[max(n - _NEIGHBOURS, 0) : n + _NEIGHBOURS + 1])
            inner = _spread(near, _FEWEST_KNOTS)
        outer = np.ptp(inner) * _OUTER if len(inner) > 1 else _OUTER[:0]
        rows.append(np.concatenate([inner[0] - outer[::-1], inner, inner[-1] + outer]))
    return rows


def _spread(strikes: Array, most: int) -> Array:
    """Return at most so many distinct strikes, evenly by their rank: so more where more are listed."""
    distinct = np.unique(strikes)
    distinct = distinct[np.append(True, np.diff(distinct) > _SAME_STRIKE)]
    return distinct[np.linspace(0, len(distinct) - 1, min(len(distinct), most)).round().astype(int)]


def penalty(smile: Smile, strikes: Sequence[Array], knots: Sequence[Array]) -> Array:
    """Return the matrix (knots, knots) of the quadratic penalty, for quotes that all have a weight."""
    starts = np.cumsum([0, *map(len, knots)])
    maturities, levels = smile.at_the_money()
    matrix = np.zeros((starts[-1], starts[-1]))
    for n, (part, maturity, level) in enumerate(zip(smile.slices(), maturities, levels, strict=True)):
        deviation, own = level * np.sqrt(maturity), slice(starts[n], starts[n + 1])
        gaps = np.diff(knots[n]) / deviation
        slopes = np.diff(np.eye(len(knots[n])), axis=0) / gaps[:, None]
        bends = np.diff(slopes, axis=0)
        tension = np.full(len(gaps), _TENSION)
        tension[: len(_OUTER)] = tension[-len(_OUTER) :] = _OUTER_TENSION
        stiffness = 1 + (_scatter(smile[part], deviation) / (NOISE * level)) ** 2
        away = smile.moneyness[part] / (smile.volatility[part] * np.sqrt(maturity))
        stiffness *= 1 + (np.interp(knots[n][1:-1], strikes[n], away) / _WING) ** 2
        matrix[own, own] += _CURVATURE * (bends.T * stiffness * 2 / (gaps[1:] + gaps[:-1])) @ bends
        matrix[own, own] += (slopes.T * tension * gaps) @ slopes
        if n:
            earlier = np.array(
                [np.interp(knots[n], knots[n - 1], unit) for unit in np.eye(len(knots[n - 1]))]
            )
            change, both = np.hstack([-earlier.T, np.eye(len(knots[n]))]), slice(starts[n - 1], starts[n + 1])
            change *= np.sqrt(min(maturity / (2 * (maturity - maturities[n - 1])), _SHORTEST_ROW))
            lent = (
                _LENT if min(len(np.unique(own)) for own in strikes[n - 1 : n + 1]) < _FEWEST_STRIKES else 1
            )
            tilts, shift = np.sqrt(lent) * slopes @ change, change.mean(axis=0)
            matrix[both, both] += _SLOPE_CHANGE * (tilts.T * gaps) @ tilts + _LEVEL_CHANGE * np.outer(
                shift, shift
            )
    return matrix


def _scatter(quotes: Smile, deviation: float) -> float:
    """Return the root mean square of what is no smooth smile in one maturity's quotes, with their weights."""
    places, group = np.unique(np.round(quotes.moneyness / _SAME_STRIKE), return_inverse=True)
    weights = np.bincount(group, quotes.weight)
    smooth = np.bincount(group, quotes.weight * quotes.volatility) / weights
    if len(places) >= _FEWEST_SMOOTHED:
        places = np.bincount(group, quotes.moneyness) / np.bincount(group) / deviation
        stiffness = _BANDWIDTH**4 * len(places) / np.ptp(places)
        smooth = make_smoothing_spline(places, smooth, lam=stiffness)(places)
    return float(np.sqrt(np.average((quotes.volatility - smooth[group]) ** 2, weights=quotes.weight)))
