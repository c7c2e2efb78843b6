"""A payoff that a user has written in NumPy."""

from __future__ import annotations

import numpy as np

from jddist import scenario
from jddist.contracts.payoff import FEW_ASSETS, Payoff, ranked
from jddist.errors import InputError
from jddist.numerics.callbacks import call, rows, shaped
from jddist.processes.process import Process

_MOST_FEATURES = 64
_PROBE_SPREAD = 0.3  # of the log-prices at which the function is tried, to learn its size
_FAR = 30.0  # A payoff counts as bounded if it stops growing once the prices are this many times the spots.


class UserPayoff(Payoff):
    """The level is the payoff itself. The holder never has to exercise, so what is negative counts as 0."""

    line = (1.0, 0.0)

    def __init__(self, given: scenario.Payoff, strike: float, process: Process) -> None:
        super().__init__(process)
        self._given, self.scale = given, 1.0
        moves = np.random.default_rng(0).standard_normal((len(self._spot), len(self._spot) + 255))
        probe = self._spot[:, None] * np.exp(_PROBE_SPREAD * moves)
        probe += (self._spot == 0)[:, None] * self._scales[:, None] * moves
        self.size = abs(strike) or float(self._scales.max())
        self.scale = float(self(probe).max()) or self.size
        if not strike:  # A payoff need not be in the spots' units, as a digital shows.
            self.size = min(self.size, 4 * self.scale)
        self.summary(probe)
        self.bounded = process.positive and self._levels_off(probe, np.sign(moves))

    def _levels_off(self, probe: np.ndarray, signs: np.ndarray) -> bool:
        """A guess, which only shapes the value function."""
        try:
            with np.errstate(all="ignore"):
                far, farther = (self(probe * _FAR ** (k * signs)).max() for k in (1, 2))
        except InputError:
            return False
        return bool(farther <= 1.1 * max(far, 1))

    def level(self, x: np.ndarray) -> np.ndarray:
        paid = call("The payoff", self._given.function, rows(self._prices(x)))
        return np.maximum(shaped("The payoff", paid, x.shape[1:], "paths,"), 0) / self.scale

    def summary(self, x: np.ndarray) -> np.ndarray:
        x = self._prices(x)
        if self._given.features is None:
            prices = x / self._scales.mean()
            extremes = [ranked(prices, side, min(len(x) - 1, 2)) for side in (1, -1)]
            return np.concatenate([[self(x)], prices.mean(0, keepdims=True), *extremes])
        given = call("features", self._given.features, rows(x))
        columns = given.shape[1] if given.ndim == 2 and len(given) == x.shape[1] else 1
        if columns > _MOST_FEATURES:
            raise InputError(f"features returned {columns} columns. Return at most {_MOST_FEATURES}.")
        return shaped("features", given, (x.shape[1], columns), "paths, features").T

    def regressors(self, x: np.ndarray) -> np.ndarray:
        return self.summary(x) if self._given.features else super().regressors(x)

    def features(self, x: np.ndarray) -> np.ndarray:
        if self._given.features is None:
            return super().features(x)
        prices = self._prices(x) / self._scales[:, None]
        return np.concatenate([self.summary(x), prices[: len(prices) * (len(prices) <= FEW_ASSETS)]])
