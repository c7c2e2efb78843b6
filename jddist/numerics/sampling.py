"""Random streams, and normal variates from their bits."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Iterator

import numpy as np

from jddist.numerics.compiled import kernel
from jddist.numerics.elementary import normal_quantile
from jddist.numerics.simd import LANES, load, store


def stream(seed: int, purpose: str, *block: int) -> np.random.Generator:
    """The generator of one block of work. Different purposes and blocks are independent."""
    return np.random.default_rng(
        np.random.SeedSequence(seed, spawn_key=(zlib.crc32(purpose.encode()), *block))
    )


def random_bits(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Uniform uint32 numbers."""
    count = math.prod(shape)
    return rng.bit_generator.random_raw((count + 1) // 2).view(np.uint32)[:count].reshape(shape)


def hashed_bits(rng: np.random.Generator, count: int) -> np.ndarray:
    """Like `random_bits`, and several times as fast for many. They are a hash of a counter and two keys."""
    out = np.empty((count + 1) // 2, np.uint64)
    _split_mix(rng.bit_generator.random_raw(2), out)
    return out.view(np.uint32)[:count]


@kernel
def _split_mix(keys: np.ndarray, out: np.ndarray) -> None:
    """SplitMix64 (Steele, Lea and Flood, 2014). The second key parts two streams whose counters overlap."""
    counter, key = keys[0], keys[1]
    for k in range(len(out)):
        counter += np.uint64(0x9E3779B97F4A7C15)
        z = (counter ^ (counter >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9) ^ key
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        out[k] = z ^ (z >> np.uint64(31))


def to_uniform(bits: np.ndarray) -> np.ndarray:
    """Map uint32 numbers to the open interval (0, 1)."""
    return (bits + 0.5) * 2.0**-32


def to_normal(bits: np.ndarray) -> np.ndarray:
    """Map uint32 numbers to float32 standard normals, in increasing order."""
    flat = np.ascontiguousarray(bits).view(np.int32).ravel()
    if flat.size < LANES:
        flat = np.concatenate([flat, np.zeros(LANES, np.int32)])
    out = np.empty(flat.size, np.float32)
    _quantiles(flat, out)
    return out[: bits.size].reshape(bits.shape)


def normals(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent float32 standard normals. None is beyond 6.34, which cuts off a probability of 2e-10."""
    return to_normal(random_bits(rng, *shape))


@kernel
def _quantiles(bits: np.ndarray, out: np.ndarray) -> None:
    for start in range(0, bits.size, LANES):
        first = min(start, bits.size - LANES)
        store(out, first, normal_quantile(load(bits, first)))


def bridge(draw: Callable[[], np.ndarray], total: np.ndarray, loadings: np.ndarray) -> Iterator[np.ndarray]:
    """Independent normals, one array for each of `loadings`, whose sum with them is `total`.

    They and each fresh `draw` have the law of `total`. The squares of the positive `loadings` add up to 1.
    """
    left, to_come = total.copy(), np.cumsum(loadings[::-1] ** 2)[::-1].tolist()
    for k, loading in enumerate(loadings.tolist()):
        z = left * np.float32(loading / to_come[k])
        if k + 1 < len(loadings):
            noise = draw()
            noise *= np.float32((to_come[k + 1] / to_come[k]) ** 0.5)
            z += noise
            left -= np.multiply(z, np.float32(loading), out=noise)
        yield z


def principal_root(covariance: np.ndarray) -> np.ndarray:
    """A matrix (n, rank) whose square is `covariance`, with the largest direction first.

    Independent coordinates stay on their own axes. The rank is at least 1.
    """
    variances = np.diag(covariance)
    if np.count_nonzero(covariance) == np.count_nonzero(variances):
        values, vectors = variances, np.eye(len(variances))
    else:
        values, vectors = np.linalg.eigh(covariance)
    order = np.argsort(-values, kind="stable")
    order = order[: max(1, np.count_nonzero(values > 1e-13 * values.max()))]
    root = vectors[:, order] * np.sqrt(np.maximum(values[order], 0))
    return root * np.where(root.sum(0) < 0, -1, 1)


def turned(root: np.ndarray, towards: np.ndarray) -> np.ndarray:
    """The root of the same covariance that is nearest to another (Procrustes)."""
    if root.shape != towards.shape:
        return root
    if np.array_equal(root, towards):
        return towards
    left, _, right = np.linalg.svd(root.T @ towards)
    return root @ left @ right


class Mixer:
    """Multiplies normals (..., rank, count) by a root (n, rank), cheaply when each row has one entry."""

    def __init__(self, root: np.ndarray) -> None:
        self.root = root.astype(np.float32)
        self._sparse = np.count_nonzero(root, axis=1).max() <= 1
        self._columns = np.abs(root).argmax(1)
        self._factors = self.root[np.arange(len(root)), self._columns, None]

    def __call__(self, z: np.ndarray) -> np.ndarray:
        if not self._sparse:
            return self.root @ z
        out = z.take(self._columns, axis=-2)
        out *= self._factors
        return out
