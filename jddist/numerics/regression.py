"""Least squares by normal equations, which add up over chunks."""

from __future__ import annotations

import itertools

import numpy as np


def gram(columns: np.ndarray, target: np.ndarray) -> np.ndarray:
    """X'X with X'y as a last column, (k, k + 1), for `columns` (k, paths)."""
    columns = columns.astype(float, copy=False)
    return np.column_stack([columns @ columns.T, columns @ target])


def solve(equations: np.ndarray, *, rescale: bool = True, cut_off: float = 1e-12) -> np.ndarray:
    """The least-squares coefficients. Where the columns are dependent, the shortest ones.

    With `rescale`, the columns count as if they had equal length, so that their units do not matter.
    """
    square, right = equations[:, :-1], equations[:, -1]
    lengths = np.sqrt(np.diag(square)) if rescale else np.ones(len(right))
    inverse = np.divide(1, lengths, np.zeros(len(right)), where=lengths > 1e-140)
    values, vectors = np.linalg.eigh(square * np.outer(inverse, inverse))
    kept = values > cut_off * values[-1]
    return inverse * (vectors[:, kept] @ ((right * inverse) @ vectors[:, kept] / values[kept]))


def monomials(variables: np.ndarray, spare: int = 0) -> np.ndarray:
    """Polynomial columns of `variables` (k, paths), starting with 1, and `spare` unfilled rows after them.

    They are cubic for up to three variables and quadratic up to six; beyond, there are no cross terms.
    """
    k = len(variables)
    degrees = range(1, 4 if k <= 3 else 3)
    powers = [p for degree in degrees for p in itertools.combinations_with_replacement(range(k), degree)]
    rows = {p: row for row, p in enumerate([(), *(p for p in powers if k <= 6 or p[0] == p[-1])])}
    out = np.empty((len(rows) + spare, variables.shape[1]))
    out[0] = 1
    for p, row in itertools.islice(rows.items(), 1, None):
        np.multiply(out[rows[p[:-1]]], variables[p[-1]], out=out[row])
    return out
