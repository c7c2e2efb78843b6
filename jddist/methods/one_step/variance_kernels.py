"""The features of stochastic variances, as a piece of `kernels`.

`blends` has a first row that is added to each variance before its root is taken, and then one row for each
fixed sum of those volatilities. More sums follow the prices that matter: two for an extreme, one for a
basket.
"""

from __future__ import annotations

import numpy as np

from jddist.methods.one_step.feature_kernels import EXTREME, FAINTEST, SUM
from jddist.numerics.compiled import kernel, piece
from jddist.numerics.elementary import exp2
from jddist.numerics.simd import LANES, load, maximum, splat, sqrt, store

FOLLOWING = (0, 2, 1)
"""How many sums follow the prices, for each family of features."""
_SHARPER = 2.0  # Than the first power mean's. A lower power would hardly differ from the plain mean.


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
    soft = sharp = splat(0.0)
    soft_weights = sharp_weights = splat(1e-30)
    for i in range(n):
        volatility, move = sqrt(load(tiles, at + i * LANES) + blends[0, i]), load(inputs, first + i * LANES)
        for f in range(fixed):
            store(out, (start + f) * LANES, load(out, (start + f) * LANES) + volatility * blends[f + 1, i])
        if family == EXTREME:
            weight = exp2(maximum((move + state[i] - top) * (_SHARPER * level_row[0]), FAINTEST))
            fourth = (weight * weight) * (weight * weight)
            soft, soft_weights = soft + weight * volatility, soft_weights + weight
            sharp, sharp_weights = sharp + fourth * volatility, sharp_weights + fourth
        elif family == SUM:
            weight = move * (state[i] * abs(level_row[i]))
            soft, soft_weights = soft + weight * volatility, soft_weights + weight
    if FOLLOWING[family]:
        store(out, (start + fixed) * LANES, soft / soft_weights)
    if family == EXTREME:
        store(out, (start + fixed + 1) * LANES, sharp / sharp_weights)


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
