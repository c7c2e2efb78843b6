"""Randomised point sets for expectations over one period.

A set is stratified by the number of jumps. In each stratum every point has the stratum's law, up to its
weight, so a weighted sum is unbiased however good or bad the points are.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtr, pdtrc

from jddist.numerics.nets import net
from jddist.numerics.sampling import random_bits, to_normal, to_uniform
from jddist.numerics.simd import LANES

GROUP = 16
"""Paths whose sets together form one finer set, so that their errors partly cancel."""

# Found one component at a time, for a small worst-case error at every size from 2**3 to 2**17.
# In more dimensions, a digital net does better.
_LATTICE = np.array([1, 20947, 6725], np.uint64)
# In this order, an aligned run of 2, 4 or 8 sets is a finer lattice too.
_FELLOWS = np.array([0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15], np.uint64)
# A lattice needs a periodic integrand. Sampling a wider normal and weighting it back makes one.
_WIDENING = (1.0, 2.0, 2.0, 1.5)
_LEAD_WIDENING = 1.5  # A net loses most in a normal's tails. Widening the other normals does not pay.
_MOST_JUMPS = 4  # Five strata of the fewest points still fit in one vector.
_FEWEST_POINTS = 4
_LAST_STRATUM = 1e-3  # The last stratum's surplus jumps are not quasi-random, so they must be this rare.
# Measured: a stratum's variance falls as its size to this power, less 1, and grows with its jumps as below.
_SIZE_ORDER, _JUMP_ORDER = 2.7, 1.5


class Stratum(NamedTuple):
    """The points with `jumps` jumps, or with at least that many if it is the `last`."""

    jumps: int
    probability: float
    size: int
    last: bool


def strata(expected: float, jump_to_diffusion: float, points: int, fewer: bool = False) -> list[Stratum]:
    """Share `points`, a power of two, among jump counts, each of which gets a power of two.

    Parameters
    ----------
    expected : float
        The mean number of jumps.
    jump_to_diffusion : float
        The variance of one jump over that of the period's diffusion.
    fewer : bool
        Whether they may add up to less, in whole vectors.
    """
    if expected <= 0:
        return [Stratum(0, 1.0, points, False)]
    most = next(
        (k for k in range(1, _MOST_JUMPS) if pdtrc(k, expected) < _LAST_STRATUM * min(expected, 0.3)),
        _MOST_JUMPS,
    )
    k = np.arange(most + 1)
    probabilities = np.exp(k * np.log(expected) - expected - gammaln(k + 1))
    probabilities[-1] = pdtrc(most - 1, expected)
    variances = probabilities**2 * (1 + k * min(jump_to_diffusion, 1e3)) ** _JUMP_ORDER
    # Powers of two that must add up to one would leave a dominant stratum only half, so fewer may be better.
    totals = range(points, points // 2, -max(LANES, points // 16)) if fewer else [points]
    filled = [sizes for total in totals if (sizes := _shared_out(variances, total)).sum() == total]
    sizes = min(filled, key=lambda sizes: _inefficiency(variances, sizes))
    return [Stratum(int(j), probabilities[j], int(sizes[j]), j == most) for j in k]


def _shared_out(variances: np.ndarray, points: int) -> np.ndarray:
    """Double the stratum that gains most while any fits. That fills a power of two, but not every total."""
    sizes = np.full(len(variances), _FEWEST_POINTS)
    while (room := points - sizes.sum()) >= sizes.min():
        sizes[np.argmax(np.where(sizes <= room, variances / sizes**_SIZE_ORDER, -1))] *= 2
    return sizes


def _inefficiency(variances: np.ndarray, sizes: np.ndarray) -> float:
    return float((variances / sizes ** (_SIZE_ORDER - 1)).sum() * sizes.sum() ** (_SIZE_ORDER - 1))


def poisson_quantile(u: np.ndarray, expected: float, least: int = 0) -> np.ndarray:
    """Quantiles of a Poisson count, given that it is at least `least`."""
    reach = 9 * np.sqrt(expected) + 20
    k = np.arange(max(least, int(expected - reach)), int(expected + reach) + least)
    cdf = 1 - pdtrc(k, expected) / pdtrc(least - 1, expected) if least else pdtr(k, expected)
    return k[np.searchsorted(cdf[:-1], u)]


@functools.lru_cache(maxsize=64)
def _design(dimensions: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ufunc]:
    """A set (dimensions, size), the offsets (dimensions, GROUP) of its fellows, and how to apply them."""
    if dimensions > len(_LATTICE):
        return *net(dimensions, size, GROUP), np.bitwise_xor
    steps = _LATTICE[:dimensions, None] * np.uint64(2**32 // (size * GROUP))
    first, offsets = steps * np.arange(0, size * GROUP, GROUP, dtype=np.uint64), steps * _FELLOWS
    return first.astype(np.uint32), offsets.astype(np.uint32), np.add


class Nodes(NamedTuple):
    """Normals (dimensions, count), uniforms (dimensions, count) and weights (count,), set after set."""

    normals: np.ndarray
    uniforms: np.ndarray
    weights: np.ndarray


def nodes(
    rng: np.random.Generator, groups: int, stratum: Stratum, normal: int, uniform: int, led: bool = False
) -> Nodes:
    """Draw ``groups * GROUP`` sets for a stratum, with one random shift for each group.

    If they are `led`, the first normal matters far more than the others.
    """
    dimensions = normal + uniform
    first, offsets, shift = _design(dimensions, stratum.size)
    starts = shift(random_bits(rng, dimensions, groups, 1), offsets[:, None, :])
    bits = shift(starts[..., None], first[:, None, None, :]).reshape(dimensions, -1)
    z = to_normal(bits[uniform:])
    lattice = dimensions < len(_WIDENING)
    if not (lattice or led):
        return Nodes(
            z, to_uniform(bits[:uniform]), np.full(z.shape[1], np.float32(stratum.probability / stratum.size))
        )
    widened, most = (z, _WIDENING[dimensions]) if lattice else (z[:1], _LEAD_WIDENING)
    # A multiple of 1/16 and its square are exact in float32.
    wide = 1 + round(16 * (most - 1) * min(1, np.log2(stratum.size) / 6)) / 16
    weights = np.exp(np.einsum("ij,ij->j", widened, widened) * np.float32((1 - wide**2) / 2))
    weights *= np.float32(stratum.probability / stratum.size * wide ** len(widened))
    widened *= np.float32(wide)
    return Nodes(z, to_uniform(bits[:uniform]), weights)
