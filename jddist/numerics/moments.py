"""Means and standard errors of independent samples, merged over blocks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """Of several quantities at once. Each field has shape (quantities,).

    Attributes
    ----------
    squares, fourths : ndarray
        Sums of powers of the deviations. The fourth powers are taken around each block's own mean.
    """

    samples: np.ndarray
    mean: np.ndarray
    squares: np.ndarray
    fourths: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return self.squares / np.maximum(self.samples - 1, 1)

    @property
    def standard_error(self) -> np.ndarray:
        return np.sqrt(self.variance / self.samples)

    @property
    def cautious_error(self) -> np.ndarray:
        """The standard error plus its own standard error, which is large where few samples carry it.

        Where only a handful do, they are a Poisson count of rare events, whose mean may well be several more.
        The last term makes 1.96 errors reach about the 97.5% limit of that mean. It is 0 for normal samples.
        """
        few, many = 1 / self.carriers, 1 / self.samples
        factor = 1 + 0.5 * np.sqrt(np.maximum(few - many, 0)) + np.maximum(few - 3 * many, 0)
        return self.standard_error * factor

    @property
    def carriers(self) -> np.ndarray:
        """How many samples carry the variance, in effect: a third of them if they are normal."""
        return np.divide(self.squares**2, self.fourths, self.samples.copy(), where=self.fourths > 0)


def block_moments(samples: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """All that a block keeps of its samples (quantities, samples): the fields of `Moments`, as rows."""
    values = np.asarray(samples, float)
    mean = values.mean(1)
    squares = (values - mean[:, None]) ** 2
    fourths = np.minimum(squares, 1e140) ** 2
    return np.array([np.full(len(mean), values.shape[1]), mean, squares.sum(1), fourths.sum(1)])


def merge(blocks: Sequence[np.ndarray]) -> np.ndarray:
    """Combine blocks, in their order, into one."""
    counts, means, squares, fourths = np.swapaxes(blocks, 0, 1)
    mean = means[0] + (counts * (means - means[0])).sum(0) / counts.sum(0)
    return np.array([counts.sum(0), mean, (squares + counts * (means - mean) ** 2).sum(0), fourths.sum(0)])
