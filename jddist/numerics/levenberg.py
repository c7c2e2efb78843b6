"""Fitting a function by Levenberg-Marquardt. A round is one set of normal equations, summed over chunks.

The outputs' coefficients are linear, and are solved for exactly in each round. What is left for the
damped step is the Schur complement in the nonlinear parameters: the units' weights, and the features'
parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from jddist.numerics.first_guess import Frame, Sample
from jddist.numerics.value_function import ValueFunction

_RIDGE = 4e-6  # The products are summed in float32, so directions fainter than this are rounding.
_ROUNDING = _RIDGE / 20  # what that rounding may hide of a loss, for each unit of the step's squared size
_RIDGE_RETRIES = (1, 30, 1000)  # its multiples to try, where rounding has left a matrix indefinite
_EASED, _TIGHTENED = 4, 8  # The damping falls slower than it rises, so that it does not swing.
_DAMPINGS = (1e-6, 100)
_OWN_DAMPING = 0.01  # Mostly one damping for all nonlinear parameters, or faint units would take wild steps.
_SLOW_GAIN, _SLOW_ROUNDS = 0.98, 3  # The fit ends after this many rounds that each gain less than 2%.
_LARGEST_WEIGHT = 1e8  # of a unit, whose square must be a float32 on features of up to 2**30
_LARGEST_POOLING_STEP = 2  # They are logarithms of weights, for which the linear model does not hold further.


class Rounds(NamedTuple):
    """How long to go on: `usual` rounds, and up to `most` while the loss is above `enough`."""

    usual: int
    most: int = 0
    enough: float = np.inf


class Descent(NamedTuple):
    """A value function with its sum of weighted squares, and the damping to start the next fit with."""

    function: ValueFunction
    loss: float
    damping: float


def normal_equations(
    sample: Sample, function: ValueFunction, whiten: np.ndarray, whole: bool = True
) -> np.ndarray:
    """The Gram matrix of the Jacobian's rows (outer, inner, pooling) and the residuals, all weighted.

    The inner rows are for units whose coefficients are 1, so that any others can be put in afterwards.
    The pooling rows are for the outputs' mean. Unless it is `whole` it has neither, and gives only the loss.
    """
    features, slopes = sample.inputs(function.pooling, whole)
    (units, width), (pools, _, paths), k = function.inner.shape, slopes.shape, len(whiten)
    inner, outer = function.inner.astype(np.float32), function.outer.astype(np.float32)
    raw = np.ones((width, paths), np.float32)
    np.subtract(features, function.centre[:, None].astype(np.float32), out=raw[:-1])
    a = inner @ raw
    ridge = np.sqrt(1 + a * a)

    linear, weighted = units + k, units + k + units * k
    rows = np.empty(((weighted + function.pooling.size if whole else linear) + len(outer), paths), np.float32)
    z, nonlinear, pooled = rows[units:linear], rows[linear:weighted], rows[weighted : -len(outer)]
    np.multiply(ridge, sample.weight, out=rows[:units])
    np.multiply(whiten.astype(np.float32) @ raw, sample.weight, out=z)
    if whole:
        a /= ridge
        np.multiply(a[:, None], z, out=nonlinear.reshape(units, k, paths))
    if whole and slopes.size:
        mean = outer.mean(0)
        gradient = (inner[:, 1 : 1 + pools].T * mean[:units]) @ a + mean[units + 1 : units + 1 + pools, None]
        np.multiply(slopes, (gradient * sample.weight)[:, None], out=pooled.reshape(slopes.shape))
    rows[-len(outer) :] = (sample.target - outer[:, :units] @ ridge - outer[:, units:] @ raw) * sample.weight
    gram = rows @ rows.T
    return gram.astype(float) if np.isfinite(gram).all() else rows.astype(float) @ rows.T


def minimise(
    equations: Callable[[ValueFunction, bool], np.ndarray],
    function: ValueFunction,
    frame: Frame,
    rounds: Rounds,
    damping: float,
) -> Descent:
    """Return the best value function of those tried, each with its best linear coefficients.

    `equations` takes a function, and whether they must be whole. Those of the last usual round need not.
    """
    best, slow = _Projected(function, equations(function, True), frame), 0
    for done in range(1, max(rounds.usual, rounds.most)):
        if slow == _SLOW_ROUNDS or (done >= rounds.usual and best.loss <= rounds.enough):
            break
        if not best.is_whole:
            best = _Projected(best.function, equations(best.function, True), frame)
        function = best.stepped(damping)
        trial = _Projected(function, equations(function, done != rounds.usual - 1), frame)
        if trial.loss < best.loss:
            slow = slow + 1 if trial.loss > _SLOW_GAIN * best.loss else 0
            best, damping = trial, max(damping / _EASED, _DAMPINGS[0])
        else:
            damping = min(damping * _TIGHTENED, _DAMPINGS[1])
    return Descent(best.function, best.loss, damping)


class _Projected:
    """A function with its best linear coefficients, and the equations for its other parameters."""

    def __init__(self, function: ValueFunction, gram: np.ndarray, frame: Frame) -> None:
        self._frame, self._gram, outputs = frame, gram, len(function.outer)
        self._linear = linear = len(function.inner) + len(frame.whiten)
        self.is_whole = len(gram) > linear + outputs
        self._ridge = _RIDGE * (np.diag(gram)[:linear] + 1e-300)
        right = gram[:linear, -outputs:]
        self._move = move = _solve(gram[:linear, :linear], self._ridge, right)
        self.function = function._replace(outer=function.outer + self._outer(move))
        size = float(self._ridge @ (move**2).sum(1)) / _RIDGE
        left = np.trace(gram[-outputs:, -outputs:]) - np.vdot(move, 2 * right - gram[:linear, :linear] @ move)
        self.loss = float(abs(left) + _ROUNDING * size)

    def _outer(self, move: np.ndarray) -> np.ndarray:
        """A move (linear, outputs) in whitened coordinates, as a change of `ValueFunction.outer`."""
        units = self._linear - len(self._frame.whiten)
        return np.hstack([move[:units].T, move[units:].T @ self._frame.whiten])

    def stepped(self, damping: float) -> ValueFunction:
        (centre, inner, outer, pooling), (whiten, scales) = self.function, self._frame
        gram, linear, outputs, units = self._gram, self._linear, len(outer), len(inner)
        mixed, own = gram[:linear, linear:-outputs], gram[linear:-outputs, linear:-outputs]
        if not len(own):
            return self.function
        # The ridge held the linear move back a little; the rest of it is made now.
        solved = _solve(
            gram[:linear, :linear], self._ridge, np.hstack([mixed, self._ridge[:, None] * self._move])
        )
        coupling, rest = solved[:, :-outputs], solved[:, -outputs:]
        factors = np.hstack(
            [np.repeat(outer[:, :units], len(whiten), axis=1), np.outer(scales, [1] * pooling.size)]
        )
        gradient = (factors.T * (gram[linear:-outputs, -outputs:] - mixed.T @ (self._move + rest))).sum(1)
        diagonal = np.diag(own) * (factors**2).sum(0) + 1e-300
        extra = _RIDGE * diagonal + damping * (diagonal.mean() + _OWN_DAMPING * diagonal)
        step = _solve((own - mixed.T @ coupling) * (factors.T @ factors), extra, gradient)

        nonlinear, pooled = step[: units * len(whiten)], step[units * len(whiten) :]
        return ValueFunction(
            centre,
            np.clip(
                inner + nonlinear.reshape(units, len(whiten)) @ whiten, -_LARGEST_WEIGHT, _LARGEST_WEIGHT
            ),
            outer + self._outer(rest - coupling @ (factors * step).T),
            pooling + np.clip(pooled, -_LARGEST_POOLING_STEP, _LARGEST_POOLING_STEP).reshape(pooling.shape),
        )


def _solve(square: np.ndarray, ridge: np.ndarray, right: np.ndarray) -> np.ndarray:
    for factor in _RIDGE_RETRIES:
        _, solution, failed = dposv(square + np.diag(factor * ridge), right)
        if not failed and np.isfinite(solution).all():
            return solution
    return np.zeros_like(right)
