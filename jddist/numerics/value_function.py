"""Functions of a few features: a linear term plus ridge units ``sqrt(1 + (w.f + b)**2)``."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

UNITS_AT_ONCE = 2
"""The kernels work on this many units side by side, which hides the latency of each one's sum."""


class Inputs:
    """The features (features, paths) of some training states. These have no parameters; pooled ones do."""

    def __init__(self, features: np.ndarray) -> None:
        self._features = features

    def __call__(self, pooling: np.ndarray, slopes: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The features, and any wanted derivatives (pools, attributes, paths) of those after the first."""
        return self._features, np.zeros((0, 0, self._features.shape[1]), np.float32)


class Extended(Inputs):
    """Some inputs, followed by `more` features (features, paths) that have no parameters."""

    def __init__(self, inputs: Inputs, more: np.ndarray) -> None:
        self._inputs, self._more = inputs, more

    def __call__(self, pooling: np.ndarray, slopes: bool = True) -> tuple[np.ndarray, np.ndarray]:
        features, derivatives = self._inputs(pooling, slopes)
        return np.concatenate([features, self._more]), derivatives


class Kink(NamedTuple):
    """Where the function bends, for first guesses.

    Attributes
    ----------
    features : int
        How many of the first features are levels, to be compared with `places`. 0 if none is known to be.
    width : float
        Over how long a stretch of them it bends.
    growth : float
        That width over the one of the function that the guess is made from.
    """

    features: int = 0
    places: tuple[float, ...] = ()
    width: float = 1.0
    growth: float = 1.0


class ValueFunction(NamedTuple):
    """Several functions, the *outputs*, that share their units. The parameters are float64.

    Attributes
    ----------
    centre : ndarray (features,)
        Subtracted from the features first.
    inner : ndarray (units, features + 1)
        Each unit's weights and bias.
    outer : ndarray (outputs, units + features + 1)
        The coefficients of the units, of the features and of 1.
    pooling : ndarray (pools, attributes)
        The parameters of the features themselves.
    """

    centre: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    pooling: np.ndarray

    def packed(self) -> tuple[np.ndarray, np.ndarray]:
        """`inner` with the centre as a last row, and `outer`, as float32 and with idle units filled in."""
        (units, width), idle = self.inner.shape, -len(self.inner) % UNITS_AT_ONCE
        inner = np.zeros((units + idle + 1, width), np.float32)
        outer = np.zeros((len(self.outer), units + idle + width), np.float32)
        inner[:units], inner[-1, :-1] = self.inner, self.centre
        outer[:, :units], outer[:, -width:] = self.outer[:, :units], self.outer[:, units:]
        return inner, outer

    def recentred(self, centre: np.ndarray) -> ValueFunction:
        """The same functions, written around another centre."""
        inner, outer, shift = self.inner.copy(), self.outer.copy(), centre - self.centre
        inner[:, -1] += inner[:, :-1] @ shift
        outer[:, -1] += outer[:, len(inner) : -1] @ shift
        return ValueFunction(centre, inner, outer, self.pooling)

    def composed(self, centre: np.ndarray, last: np.ndarray) -> ValueFunction:
        """Around another centre, with its last features a linear map (k, features + 1) of all and of 1."""
        to_own = np.eye(len(centre) + 1)
        to_own[:-1, -1] = centre
        to_own[-1 - len(last) : -1] = last
        to_own[:-1, -1] -= self.centre
        outer = np.hstack([self.outer[:, : len(self.inner)], self.outer[:, len(self.inner) :] @ to_own])
        return ValueFunction(centre, self.inner @ to_own, outer, self.pooling)

    def widened(self, kink: Kink) -> ValueFunction:
        """Stretched around its one kink, as an option's value is by a longer life."""
        if not kink.features or len(kink.places) > 1:
            return self
        levels = np.arange(len(self.centre)) < kink.features
        centre, inner, outer, pooling = self.recentred(np.where(levels, kink.places[0], self.centre))
        inner[:, : kink.features] /= kink.growth
        outer *= kink.growth
        outer[:, len(inner) : len(inner) + kink.features] /= kink.growth
        return ValueFunction(centre, inner, outer, pooling)
