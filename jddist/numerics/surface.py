"""The continuation value on one date: a linear term plus ridge units ``sqrt(1 + (w.f + b)**2)``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class Inputs:
    """The features (features, paths) of some training states. These have no parameters; pools' do."""

    def __init__(self, features: np.ndarray) -> None:
        self._features = features

    def __call__(self, pooling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The features, and the derivatives (pools, attributes, paths) of those after the first."""
        return self._features, np.zeros((0, 0, self._features.shape[1]), np.float32)


class Surface(NamedTuple):
    """Parameters, in float64.

    Attributes
    ----------
    centre : ndarray (features,)
        Subtracted from the features first.
    inner : ndarray (units, features + 1)
        Each unit's weights and bias.
    outer : ndarray (units + features + 1,)
        The coefficients of the units, of the features and of 1.
    pooling : ndarray (pools, attributes)
        The parameters of the features themselves.
    """

    centre: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    pooling: np.ndarray

    def packed(self) -> np.ndarray:
        """The matrix that the kernels read."""
        units, width = self.inner.shape
        packed = np.zeros((units + -units % 4 + 2, width + 1), np.float32)
        packed[:units, :-1], packed[:units, -1] = self.inner, self.outer[:units]
        packed[-2, :-1], packed[-1, :-2] = self.outer[units:], self.centre
        return packed

    def recentred(self, centre: np.ndarray) -> Surface:
        """The same function, written around another centre."""
        inner, outer, shift = self.inner.copy(), self.outer.copy(), centre - self.centre
        inner[:, -1] += inner[:, :-1] @ shift
        outer[-1] += outer[len(inner) : -1] @ shift
        return Surface(centre, inner, outer, self.pooling)
