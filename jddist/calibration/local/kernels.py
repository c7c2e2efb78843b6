"""The compiled steps of Dupire's equation, dQ/dt = (sigma x)^2 / 2 d2Q/dx2, and of its derivatives.

In price the scheme is Numerov's, of the fourth order on a smooth mesh and still tridiagonal. In time it is
the rational approximation of exp(z) with one pole of order four, so that a step is four solves with one
matrix. That is of the fourth order too, and damps the kinks that a payoff or a new row brings.
"""

from __future__ import annotations

import numpy as np

from jddist.calibration.black import Array
from jddist.numerics.compiled import kernel, piece

_STAGES = 4
# One over a root of the Laguerre polynomial gives the extra order. This root has the least error of those
# that are stable on the whole negative axis.
_POLE = 1 / np.polynomial.laguerre.lagroots([0] * _STAGES + [1])[2]


def _stage_weights() -> Array:
    """Return the share of each stage's increment in a step, by matching the Taylor series of exp(z)."""
    stages, orders = np.arange(1, _STAGES + 1), np.arange(_STAGES)[:, None]
    derivatives = np.cumprod(np.where(orders, _POLE * (stages + orders - 1), 1), axis=0)
    return np.cumsum(np.linalg.solve(derivatives, np.ones(_STAGES))[::-1])[::-1].copy()


_WEIGHTS = _stage_weights()


@piece
def _bends(stage: Array, couplings: Array, right: Array) -> None:
    """Put the change of slope at each inner node, times the step, into `right`."""
    for i in range(1, len(right) - 1):
        below, above = couplings[i - 1], couplings[i]
        for c in range(right.shape[1]):
            right[i, c] = (stage[i + 1, c] - stage[i, c]) * above - (stage[i, c] - stage[i - 1, c]) * below


@piece
def _solve(factors: Array, right: Array, stage: Array, total: Array, weight: float) -> None:
    """Turn `right` into a stage's increment, and add that to the stage and to the step's total."""
    last = len(right) - 1
    for i in range(1, last):
        lower, pivot = factors[i, 0], factors[i, 1]
        for c in range(right.shape[1]):
            right[i, c] = (right[i, c] - lower * right[i - 1, c]) * pivot
    for i in range(last - 1, 0, -1):
        upper = factors[i, 2]
        for c in range(right.shape[1]):
            increment = right[i, c] - upper * right[i + 1, c]
            right[i, c] = increment
            stage[i, c] += increment
            total[i, c] += weight * increment


@kernel
def diffuse(
    values: Array,
    slopes: Array,
    nodes: Array,
    masses: Array,
    knots: Array,
    local: Array,
    growths: Array,
    steps: Array,
) -> None:
    """Advance `values` and `slopes` in place over some steps within one row. The end nodes stay.

    Parameters
    ----------
    values : ndarray, shape (at least nodes, 1)
    slopes : ndarray, shape (at least nodes, columns)
        The derivatives of `values` in local volatilities; this row's come last. It may have no columns.
    nodes : ndarray, shape (nodes,)
    masses : ndarray, shape (nodes, 3)
        Numerov's weights of the node below, the node itself and the node above.
    knots, local : ndarray, shape (knots,)
        The row: logarithms of prices, and volatilities.
    growths, steps : ndarray, shape (steps,)
        The logarithm of the price at which a node of 1 stands in the middle of each step, and its years.
    """
    count, columns = len(nodes), slopes.shape[1]
    first, logs = columns - len(knots), np.log(nodes)
    inertia, share, pull = np.empty(count), np.empty(count), np.empty(count)
    segment = np.empty(count, np.int64)
    couplings, factors = np.empty(count - 1), np.zeros((count, 3))
    stage, right = np.empty((count, 1)), np.zeros((count, 1))
    stages, rights = np.empty((count, columns)), np.zeros((count, columns))
    for step in range(len(steps)):
        k = 0
        for i in range(count):
            place = logs[i] + growths[step]
            while k + 1 < len(knots) and knots[k + 1] <= place:
                k += 1
            segment[i], share[i], sigma = k, 0.0, local[k]
            if k + 1 < len(knots) and knots[k] < place:
                share[i] = (place - knots[k]) / (knots[k + 1] - knots[k])
                sigma += share[i] * (local[k + 1] - local[k])
            inertia[i] = 2 / (sigma * nodes[i]) ** 2
            pull[i] = 2 * inertia[i] / sigma
            stage[i, 0] = values[i, 0]
            for c in range(columns):
                stages[i, c] = slopes[i, c]
        for i in range(count - 1):
            couplings[i] = _POLE * steps[step] / (nodes[i + 1] - nodes[i])
        for i in range(1, count - 1):
            lower = masses[i, 0] * inertia[i - 1] - couplings[i - 1]
            middle = masses[i, 1] * inertia[i] + couplings[i - 1] + couplings[i]
            factors[i, 0], factors[i, 1] = lower, 1 / (middle - lower * factors[i - 1, 2])
            factors[i, 2] = (masses[i, 2] * inertia[i + 1] - couplings[i]) * factors[i, 1]
        for number in range(_STAGES):
            _bends(stage, couplings, right)
            _solve(factors, right, stage, values, _WEIGHTS[number])
            if not columns:
                continue
            _bends(stages, couplings, rights)
            for i in range(1, count - 1):
                for j in range(i - 1, i + 2):
                    source = masses[i, j - i + 1] * pull[j] * right[j, 0]
                    rights[i, first + segment[j]] += source * (1 - share[j])
                    if share[j]:
                        rights[i, first + segment[j] + 1] += source * share[j]
            _solve(factors, rights, stages, slopes, _WEIGHTS[number])


@kernel
def readings(nodes: Array, places: Array, weights: Array) -> Array:
    """Return the matrix (rows, nodes + 1) that sums Q over each row of `places`, with these `weights`.

    Q is a quintic between nodes, in proportion to the price below the first, and beyond the last its limit,
    for which the matrix has one more column.
    """
    count, order = len(nodes), 6
    scales = np.ones((count, order))
    for start in range(count - order + 1):
        for j in range(order):
            for other in range(order):
                if other != j:
                    scales[start, j] /= nodes[start + j] - nodes[start + other]
    matrix = np.zeros((len(places), count + 1))
    for row in range(len(places)):
        above = 1
        for term in range(len(weights)):
            place = places[row, term]
            if place <= nodes[0]:
                matrix[row, 0] += weights[term] * place / nodes[0]
                continue
            if place > nodes[-1]:
                matrix[row, count] += weights[term]
                continue
            while nodes[above] < place:
                above += 1
            while nodes[above - 1] >= place:
                above -= 1
            start = min(max(above - order // 2, 0), count - order)
            for j in range(order):
                factor = weights[term] * scales[start, j]
                for other in range(order):
                    if other != j:
                        factor *= place - nodes[start + other]
                matrix[row, start + j] += factor
    return matrix
