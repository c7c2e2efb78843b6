"""A value function at a tile of features. `inner` and `outer` are as `kernels` describes them."""

from __future__ import annotations

from typing import Any

import numpy as np

from jddist.methods.one_step.feature_kernels import bounded
from jddist.numerics.compiled import kernel, piece
from jddist.numerics.simd import LANES, item, load, maximum, short_loop, splat, sqrt, store
from jddist.numerics.value_function import UNITS_AT_ONCE


@piece
def first_output(
    basis: np.ndarray, inner: np.ndarray, outer: np.ndarray, t: int, output: int, least: float
) -> Any:
    """One output, held at `least`. It centres the features, and leaves the units for `later_output`."""
    units, count = inner.shape[1] - 1, inner.shape[2] - 1
    row, own = t * (units + 1) * (count + 1), (t * outer.shape[1] + output) * outer.shape[2]
    value = splat(item(outer, own + units + count))
    for f in range(count):
        short_loop()
        centred = load(basis, f * LANES) - item(inner, row + units * (count + 1) + f)
        store(basis, f * LANES, centred)
        value = value + centred * item(outer, own + units + f)
    for u in range(0, units, UNITS_AT_ONCE):
        other = row + count + 1
        a, b = splat(item(inner, row + count)), splat(item(inner, other + count))
        for f in range(count):
            short_loop()
            z = load(basis, f * LANES)
            a, b = a + z * item(inner, row + f), b + z * item(inner, other + f)
        a, b, row = sqrt(a * a + 1.0), sqrt(b * b + 1.0), other + count + 1
        if outer.shape[1] > 1:
            store(basis, (count + u) * LANES, a)
            store(basis, (count + u + 1) * LANES, b)
        value = value + a * item(outer, own + u) + b * item(outer, own + u + 1)
    return maximum(value, least)


@piece
def later_output(
    basis: np.ndarray, inner: np.ndarray, outer: np.ndarray, t: int, output: int, least: float
) -> Any:
    units, count = inner.shape[1] - 1, inner.shape[2] - 1
    a, b = splat(outer[t, output, units + count]), splat(0.0)
    for f in range(count):
        a = a + load(basis, f * LANES) * outer[t, output, units + f]
    for u in range(0, units, UNITS_AT_ONCE):
        a = a + load(basis, (count + u) * LANES) * outer[t, output, u]
        b = b + load(basis, (count + u + 1) * LANES) * outer[t, output, u + 1]
    return maximum(a + b, least)


@kernel
def ridge_values(features: np.ndarray, inner: np.ndarray, outer: np.ndarray, least: float) -> np.ndarray:
    """A value function's values (outputs, points) at given features (features, points)."""
    (count, points), outputs = features.shape, outer.shape[1]
    out, basis = np.empty((outputs, points), np.float32), np.empty(outer.shape[2] * LANES, np.float32)
    for p in range(0, points, LANES):
        for f in range(count):
            store(basis, f * LANES, bounded(load(features, f * points + p)))
        store(out, p, first_output(basis, inner, outer, 0, 0, least))
        for output in range(1, outputs):
            store(out, output * points + p, later_output(basis, inner, outer, 0, output, least))
    return out
