"""Searches for the digital net in `jddist/numerics/nets.py`, and prints its columns. It takes a minute.

python -m pipelines.nets

The criterion is the variance, under a digital shift, of the mean of a random function of normals whose
Hermite coefficients fall geometrically. Its logarithm is summed over the sizes. With all else fixed, that
variance is a dyadic convolution in one column, so a Walsh transform tries every column at once.
"""

from __future__ import annotations

import numba
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

_DIMENSIONS, _COLUMNS, _BITS = 16, 17, 18
_SIZES = 2 ** np.arange(4, _COLUMNS + 1)
# Mostly a smooth function, and a little of one with a kink: each one's rate of decay, and its share.
_DECAYS, _SHARES = np.array([0.03, 0.3]), np.array([1, 0.01])
_HALVED_AFTER = 4  # dimensions, since the first coordinates matter most
_DEGREE, _STARTS, _SWEEPS = 8, 2, 3


@numba.njit
def _walsh(values: np.ndarray) -> np.ndarray:
    out, half = values.copy(), 1
    while half < len(out):
        for first in range(0, len(out), 2 * half):
            for k in range(first, first + half):
                out[k], out[k + half] = out[k] + out[k + half], out[k] - out[k + half]
        half *= 2
    return out


def _spectrum(decay: float) -> np.ndarray:
    """The mean squares of the random function's Walsh coefficients, in one dimension."""
    z = ndtri((np.arange(2**_BITS) + 0.5) / 2**_BITS)
    before, hermite, found = np.ones_like(z), z, np.zeros_like(z)
    for k in range(1, _DEGREE + 1):
        found[1:] += decay**k * (_walsh(hermite)[1:] / len(z)) ** 2
        before, hermite = hermite, (z * hermite - k**0.5 * before) / (k + 1) ** 0.5
    return found


def _points(columns: np.ndarray) -> np.ndarray:
    points = np.zeros(1, np.int64)
    for column in columns:
        points = np.concatenate([points, points ^ column])
    return points


def _next_dimension(dimension: int, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its columns, and the `products` (functions, points) over the dimensions so far with it."""
    spectra = np.array([_spectrum(decay / (1 + dimension / _HALVED_AFTER)) for decay in _DECAYS])
    covariances, index, tried = np.array([*map(_walsh, spectra)]), np.arange(_SIZES[-1]), []

    def extended(columns: np.ndarray) -> np.ndarray:
        return products * (1 + covariances[:, _points(columns)])

    def variances(columns: np.ndarray) -> np.ndarray:
        return np.cumsum(_SHARES @ (extended(columns) - 1))[_SIZES - 1] / _SIZES

    for start in range(_STARTS):
        sobol = qmc.Sobol(_DIMENSIONS, bits=32, rng=start).random(_SIZES[-1])[:, dimension]
        points = (sobol * 2**_BITS).astype(np.int64)
        columns = points[2 * 2 ** np.arange(_COLUMNS) - 1] ^ points[0]  # They come in Gray code's order.
        for _ in range(_SWEEPS):
            weights = ((index[:, None] < _SIZES) / (variances(columns) * _SIZES)).sum(1) * products
            for k in range(_COLUMNS):
                uses = index >> k & 1 == 1
                others = _points(columns)[uses] ^ columns[k]
                sums = [_walsh(np.bincount(others, row[uses], 2**_BITS)) for row in weights]
                columns[k] = np.argmin(_walsh(_SHARES @ (spectra * sums)))
        tried.append(columns)
    best = min(tried, key=lambda columns: np.log(variances(columns)).sum())
    return best, extended(best)


def main() -> None:
    products = np.ones((len(_DECAYS), _SIZES[-1]))
    for dimension in range(_DIMENSIONS):
        columns, products = _next_dimension(dimension, products)
        print(*(f"{column:05x}" for column in columns), flush=True)


if __name__ == "__main__":
    main()
