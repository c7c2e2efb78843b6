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


class Kink(NamedTuple):
    """Where a payoff bends, for first guesses.

    Attributes
    ----------
    features : int
        How many of the first features are levels, to be compared with `strike`. 0 if none is known to be.
    width : float
        How far they move by maturity.
    growth : float
        That width over the next date's.
    """

    features: int = 0
    strike: float = 0.0
    width: float = 1.0
    growth: float = 1.0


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

    def widened(self, kink: Kink) -> Surface:
        """Stretched around the strike, as an option's value is by a longer life."""
        if not kink.features:
            return self
        levels = np.arange(len(self.centre)) < kink.features
        centre, inner, outer, pooling = self.recentred(np.where(levels, kink.strike, self.centre))
        inner[:, : kink.features] /= kink.growth
        outer *= kink.growth
        outer[len(inner) : len(inner) + kink.features] /= kink.growth
        return Surface(centre, inner, outer, pooling)
