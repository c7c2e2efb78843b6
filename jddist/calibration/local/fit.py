"""The fit of a local volatility surface to one asset's quotes: a row for each maturity, all at once.

It minimises the weighted squares of the errors in implied volatility, plus the penalty of `roughness`, by
Levenberg and Marquardt's method with the exact derivatives of the forward equation.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from jddist.calibration.black import Array
from jddist.calibration.local import roughness
from jddist.calibration.local.equation import ForwardEquation, Row
from jddist.calibration.smile import Smile
from jddist.scenario.market.knots import ResolvedSurface

LOWEST, HIGHEST = 0.01, 3.0
# In standard deviations: an option farther from the forward is worth under 1e-9 of it, which the equation
# cannot resolve and no contract can feel. Its weight fades over the last stretch, so that the fit is smooth.
FARTHEST, _FADING = 5.5, 1.0
# The coordinates are logarithms of volatilities, bent by tanh so that they cannot leave those bounds.
_MIDDLE, _HALF_RANGE = math.log(LOWEST * HIGHEST) / 2, math.log(HIGHEST / LOWEST) / 2
# Holds a coordinate that the quotes push against a bound, at no cost to the fit elsewhere.
_RIDGE = 1e-3
# Of the median weight: with a heavier quote the normal equations would lose the penalty in rounding.
_HEAVIEST = 1e6
_MOST_ROUNDS = 60
# The fit ends when a step would gain less than this share of one plus the loss, to which a quote that is
# missed by its noise adds 1. Where quotes are missed by far more, a larger share does no harm.
_SETTLED = 1e-9
# No coordinate moves by more in one step: the linear model does not hold farther.
_LONGEST_STEP = 1.5
_LEAST_DAMPING, _DAMPING_FACTOR = 0.1, 10
# The damping eases after a step that gains this share of what the linear model promised.
_AS_PROMISED = 0.9
# Once a step gains less than this, it is combined with up to so many earlier ones.
_NEAR, _MEMORY = 10.0, 5
# Quotes far from the money make the loss uncertain by about this share.
_ROUNDING = 1e-8


class _Trial(NamedTuple):
    """Coordinates with their implied volatilities, those volatilities' derivatives, and the loss."""

    point: Array
    found: Array
    slopes: Array
    loss: float


def reach(smile: Smile) -> Array:
    """Return what is left of each quote's weight: it fades where the option is worth next to nothing."""
    away = np.abs(smile.moneyness) / (smile.volatility * np.sqrt(smile.maturity))
    left = np.clip((FARTHEST - away) / _FADING, 0, 1)
    return left**2 * (3 - 2 * left)


class SurfaceFit:
    """The least-squares problem of one asset. Its knots and penalty stay when the market is moved.

    Parameters
    ----------
    smile : Smile
        Quotes that all have a weight, and are within `reach`.
    strikes : ndarray, shape (quotes,)
        In money.

    Attributes
    ----------
    ends : ndarray, shape (rows,)
        The quoted maturities.
    guess : ndarray, shape (knots,)
        The coordinates from which a first fit starts.
    """

    def __init__(self, smile: Smile, strikes: Array) -> None:
        slices, (self.ends, levels) = smile.slices(), smile.at_the_money()
        quoted = [np.log(strikes[part]) for part in slices]
        self._knots = roughness.knots_of(quoted)
        self._penalty = roughness.penalty(smile, quoted, self._knots)
        self._penalty[np.diag_indices_from(self._penalty)] += _RIDGE
        self._usual, self._noise = np.median(smile.weight), roughness.NOISE * levels.mean()
        # Near the money a local volatility's skew is twice the implied one's. Too high is the safer side,
        # since an option that a guess leaves worthless has no slope to follow.
        guesses = []
        for part, logs, knots, level in zip(slices, quoted, self._knots, levels, strict=True):
            implied = np.interp(knots, logs, smile.volatility[part])
            guesses.append(implied + np.maximum(implied - level, 0))
        self.guess = _coordinates(np.clip(np.concatenate(guesses), 2 * LOWEST, HIGHEST / 1.5))

    def surface(self, point: Array) -> ResolvedSurface:
        """Return the surface at these coordinates, to the last digit."""
        prices, local = zip(*((np.exp(knots), local) for knots, local in self.rows(point)), strict=True)
        return ResolvedSurface(
            times=tuple(self.ends.tolist()),
            prices=tuple(tuple(row.tolist()) for row in prices),
            local=tuple(tuple(row.tolist()) for row in local),
        )

    def rows(self, point: Array) -> list[Row]:
        local = np.split(_volatilities(point), np.cumsum([len(knots) for knots in self._knots])[:-1])
        return list(map(Row, self._knots, local))

    def point_of(self, surface: ResolvedSurface) -> Array:
        """Return the coordinates of a surface that this fit gave."""
        return _coordinates(np.concatenate(surface.local))

    def solved(self, equation: ForwardEquation, smile: Smile, point: Array) -> Array:
        """Return the coordinates that fit the quotes of `smile` best, searching from `point`."""
        quoted, weight = smile.volatility, self._weights(smile)
        best, damping = self._trial(equation, quoted, weight, point), 0.0
        normal, history = self._normal(best.slopes, weight), list[tuple[Array, Array]]()
        for _ in range(_MOST_ROUNDS):
            gradient = best.slopes.T @ (weight * (best.found - quoted)) + self._penalty @ best.point
            step, needed = _damped(normal, gradient, damping)
            if needed > damping:
                damping, history = needed, []
            if (gain := -gradient @ step) < _SETTLED * (1 + best.loss) * (1 + best.loss / len(quoted)):
                return best.point + step
            history = [*history[-_MEMORY:], (best.point, step)] if gain < _NEAR else []
            step = _accelerated(history, normal) if len(history) > 1 else step
            trial = self._trial(
                equation, quoted, weight, best.point + step / max(1, np.abs(step).max() / _LONGEST_STEP)
            )
            if trial.loss < best.loss + _ROUNDING * (1 + best.loss):
                if damping and best.loss - trial.loss > _AS_PROMISED * gain:
                    damping, history = damping / _DAMPING_FACTOR * (damping > _LEAST_DAMPING), []
                best, normal = trial, self._normal(trial.slopes, weight)
            elif len(history) > 1:
                history = []
            else:
                damping, history = max(damping * _DAMPING_FACTOR, _LEAST_DAMPING), []
        return best.point

    def corrected(self, equation: ForwardEquation, smile: Smile, point: Array) -> Array:
        """Return the coordinates after one plain step from a `point` that is all but the best."""
        weight, (found, slopes) = self._weights(smile), self._linearised(equation, point)
        gradient = slopes.T @ (weight * (found - smile.volatility)) + self._penalty @ point
        return point - cho_solve(cho_factor(self._normal(slopes, weight)), gradient)

    def response(self, equation: ForwardEquation, smile: Smile, point: Array) -> Array:
        """Return the derivatives (knots, quotes) of the best coordinates in the quoted volatilities."""
        slopes, weight = self._linearised(equation, point)[1], self._weights(smile)
        return cho_solve(cho_factor(self._normal(slopes, weight)), slopes.T * weight)

    def _weights(self, smile: Smile) -> Array:
        return np.minimum(smile.weight / self._usual, _HEAVIEST) * reach(smile) / self._noise**2

    def _linearised(self, equation: ForwardEquation, point: Array) -> tuple[Array, Array]:
        found, slopes = equation.linearised(self.rows(point))
        slopes *= _volatilities(point) / np.cosh(point / _HALF_RANGE) ** 2
        return found, slopes

    def _trial(self, equation: ForwardEquation, quoted: Array, weight: Array, point: Array) -> _Trial:
        found, slopes = self._linearised(equation, point)
        return _Trial(
            point, found, slopes, float(weight @ (found - quoted) ** 2 + point @ self._penalty @ point)
        )

    def _normal(self, slopes: Array, weight: Array) -> Array:
        scaled = slopes * np.sqrt(weight)[:, None]
        return scaled.T @ scaled + self._penalty


def _damped(normal: Array, gradient: Array, damping: float) -> tuple[Array, float]:
    """Return the step, and the least damping from this one up at which it is not too long."""
    while True:
        step = -cho_solve(cho_factor(normal + damping * np.eye(len(normal))), gradient)
        if np.abs(step).max() <= _LONGEST_STEP:
            return step, damping
        damping = max(damping * _DAMPING_FACTOR, _LEAST_DAMPING)


def _accelerated(history: Sequence[tuple[Array, Array]], metric: Array) -> Array:
    """Return Anderson's step from the latest points and their plain steps.

    Quotes that cannot be met leave a curvature that the plain step ignores, so that it swings or creeps.
    """
    moves, changes = (np.diff(each, axis=0) for each in zip(*history, strict=True))
    weighed, step = changes @ metric, history[-1][1]
    return step - np.linalg.lstsq(weighed @ changes.T, weighed @ step)[0] @ (moves + changes)


def _volatilities(point: Array) -> Array:
    return np.exp(_MIDDLE + _HALF_RANGE * np.tanh(point / _HALF_RANGE))


def _coordinates(volatilities: Array) -> Array:
    inside = 1 - 1e-12
    return _HALF_RANGE * np.arctanh(np.clip((np.log(volatilities) - _MIDDLE) / _HALF_RANGE, -inside, inside))
