"""The features of stochastic variances, as a piece of `kernels`.

`blends` has a first row that is added to each variance before its root is taken, and then one row for each
fixed sum of those volatilities. More sums follow the prices that matter: two for an extreme, one for a
basket. An extreme then has three features that tell its assets apart. The last feature is the level's
distance from 1, over its volatility: a value bends over a stretch that widens with the volatility, whereas a
unit of the prices alone has one width.
"""

from __future__ import annotations

import numpy as np

from jddist.methods.one_step.feature_kernels import EXTREME, FAINTEST, SUM
from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import exp2, exp2_within
from jddist.numerics.simd import LANES, absolute, load, maximum, splat, sqrt, store

FOLLOWING = (1, 6, 2)
"""How many features follow the fixed sums, for each family."""
_APART = 3  # With their mean, these give each of up to four assets its own volatility.
_FARTHEST = 30.0  # binary orders of magnitude
_CALMEST = 1e-3  # A model may have no volatility at all.


@piece
def volatilities(
    family: int,
    state: np.ndarray,
    inputs: np.ndarray,
    first: int,
    tiles: np.ndarray,
    at: int,
    level_row: np.ndarray,
    blends: np.ndarray,
    out: np.ndarray,
    last: int,
) -> None:
    """Leave the features in `out`, just before the `last`. The tile's variances begin `at` there."""
    n, fixed = blends.shape[1], len(blends) - 1
    start, top = last - fixed - FOLLOWING[family], splat(-np.inf)
    for f in range(fixed):
        store(out, (start + f) * LANES, splat(0.0))
    for i in range(n if family == EXTREME else 0):
        top = maximum(load(inputs, first + i * LANES) + state[i], top)
    for f in range(_APART if family == EXTREME else 0):
        store(out, (start + fixed + 2 + f) * LANES, splat(0.0))
    soft = sharp = level = broad = squares = splat(0.0)
    soft_weights = sharp_weights = broad_weights = splat(1e-30)
    for i in range(n):
        volatility, move = sqrt(load(tiles, at + i * LANES) + blends[0, i]), load(inputs, first + i * LANES)
        for f in range(fixed):
            store(out, (start + f) * LANES, load(out, (start + f) * LANES) + volatility * blends[f + 1, i])
        if family == EXTREME:
            root = exp2(maximum((move + state[i] - top) * level_row[0], FAINTEST))
            weight = root * root
            fourth = (weight * weight) * (weight * weight)
            sharp, sharp_weights = sharp + fourth * volatility, sharp_weights + fourth
            if n > _APART + 1:
                broad, broad_weights = broad + root * volatility, broad_weights + root
                squares = squares + weight * volatility * volatility
            elif i:
                store(out, (start + fixed + 1 + i) * LANES, volatility)
        elif family == SUM:
            weight, level = move * (state[i] * abs(level_row[i])), level + move * (state[i] * level_row[i])
        else:
            weight, level = splat(abs(level_row[i])), level + (move + state[i]) * level_row[i]
        soft, soft_weights = soft + weight * volatility, soft_weights + weight
    soft = soft / soft_weights
    if family == EXTREME:
        store(out, (start + fixed + 1) * LANES, sharp / sharp_weights)
        if n > _APART + 1:
            store(out, (start + fixed + 2) * LANES, broad / broad_weights)
            store(out, (start + fixed + 3) * LANES, squares / soft_weights)
            store(out, (start + fixed + 4) * LANES, broad / n)
    if family in (EXTREME, SUM):
        store(out, (start + fixed) * LANES, soft)
    if family != SUM:
        level = exp2_within(top if family == EXTREME else level, _FARTHEST)
    store(out, (last - 1) * LANES, (level - 1.0) / ((absolute(level) + 1.0) * (soft + _CALMEST)))


@kernel
def volatility_features(
    family: int, unmoved: np.ndarray, tiles: np.ndarray, level_row: np.ndarray, blends: np.ndarray
) -> np.ndarray:
    """The features (features, points) of the volatilities at `tiles` of inputs and variances."""
    n, count = blends.shape[1], len(blends) - 1 + FOLLOWING[family]
    out, basis = np.empty((count, tiles.size // (2 * n)), np.float32), np.empty(count * LANES, np.float32)
    for p in range(0, out.shape[1], LANES):
        volatilities(
            family, unmoved, tiles, 2 * p * n, tiles, (2 * p + LANES) * n, level_row, blends, basis, count
        )
        for f in range(count):
            store(out, f * out.shape[1] + p, load(basis, f * LANES))
    return out
