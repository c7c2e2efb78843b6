"""Laws of the log-jump, each written as a function of a standard normal so that one sampler serves all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from scipy.special import log_ndtr

Rows = np.ndarray | tuple[slice, None]
"""Picks the parameters for an array of jumps: one asset a jump, or `EVERY_ASSET` for one asset a row."""
EVERY_ASSET: Rows = (slice(None), None)


class Law(Protocol):
    """Built from the scenario's fields of the same names, each of shape (assets,)."""

    gaussian: ClassVar[bool]

    def sizes(self, z: np.ndarray, rows: Rows) -> np.ndarray:
        """The log-jumps that have the same quantiles as the normals `z`."""

    def sums(self, rng: np.random.Generator, counts: np.ndarray, z: np.ndarray, rows: Rows) -> np.ndarray:
        """Sums of `counts` log-jumps, with the shape of `z`."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation of the log-jump."""

    def growth(self, power: float | np.ndarray) -> np.ndarray:
        """``E[exp(power * J)] - 1`` for powers (..., assets). It may be infinite."""


@dataclass(frozen=True)
class Normal:
    """Merton's law."""

    mean: np.ndarray
    stdev: np.ndarray
    gaussian: ClassVar[bool] = True

    def sizes(self, z: np.ndarray, rows: Rows) -> np.ndarray:
        return self.mean[rows] + self.stdev[rows] * z

    def sums(self, rng: np.random.Generator, counts: np.ndarray, z: np.ndarray, rows: Rows) -> np.ndarray:
        return counts * self.mean[rows] + np.sqrt(counts) * self.stdev[rows] * z

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.mean, self.stdev

    def growth(self, power: float | np.ndarray) -> np.ndarray:
        return np.expm1(power * self.mean + (power * self.stdev) ** 2 / 2)


@dataclass(frozen=True)
class DoubleExponential:
    """Kou's law."""

    p_up: np.ndarray
    eta_up: np.ndarray
    eta_down: np.ndarray
    gaussian: ClassVar[bool] = False

    def sizes(self, z: np.ndarray, rows: Rows) -> np.ndarray:
        # Each tail is inverted from its own end, which keeps its precision.
        z, p_up = z.astype(float), self.p_up[rows]
        up = np.log(np.maximum(p_up, 1e-300)) - log_ndtr(-z)
        down = np.log(np.maximum(1 - p_up, 1e-300)) - log_ndtr(z)
        return np.maximum(up, 0) / self.eta_up[rows] - np.maximum(down, 0) / self.eta_down[rows]

    def sums(self, rng: np.random.Generator, counts: np.ndarray, z: np.ndarray, rows: Rows) -> np.ndarray:
        counts = np.broadcast_to(counts, z.shape)
        ups = rng.binomial(counts, self.p_up[rows])
        return rng.gamma(ups) / self.eta_up[rows] - rng.gamma(counts - ups) / self.eta_down[rows]

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = self.p_up / self.eta_up - (1 - self.p_up) / self.eta_down
        square = 2 * self.p_up / self.eta_up**2 + 2 * (1 - self.p_up) / self.eta_down**2
        return mean, np.sqrt(square - mean**2)

    def growth(self, power: float | np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            up = self.p_up * power / np.maximum(self.eta_up - power, 0)
            down = (1 - self.p_up) * -power / np.maximum(self.eta_down + power, 0)
        return np.where(self.p_up > 0, up, 0) + np.where(self.p_up < 1, down, 0)


LAWS: dict[str, type] = {"merton": Normal, "kou": DoubleExponential}
