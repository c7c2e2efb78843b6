"""Wiener paths on many time steps, filled in around the few normals that set their rough shape."""

from __future__ import annotations

import numpy as np

from jddist.numerics.compiled import kernel
from jddist.numerics.elementary import normal_quantile
from jddist.numerics.sampling import hashed_bits
from jddist.numerics.simd import LANES, item, load, short_loop, splat, store

MOST_MODES = 8
"""Of one driver. The eighth cosine has under 1% of a Brownian path's variance."""
QUASI_RANDOM = 16
"""Further modes are added only up to this many coordinates, past which they gain little."""


class Bridge:
    """Makes a standard normal for each step and driver, given their parts along the slowest cosines in time.

    Parameters
    ----------
    years : ndarray (steps,)
    places : ndarray (modes, drivers)
        The rows of the given normals that hold each part. The first mode is a path's total.
    root : ndarray (assets, factors) or None
        Turns the first drivers into the first rows.
    rows : int
        Of the result. The drivers come last.
    """

    def __init__(self, years: np.ndarray, places: np.ndarray, root: np.ndarray | None, rows: int) -> None:
        self.places, self._cosines, self._rows = places, _cosines(years, len(places)), rows
        self._root = np.ascontiguousarray(np.zeros((0, 0)) if root is None else root, np.float32)

    def filled(
        self, rng: np.random.Generator, main: np.ndarray, first: int, tiles: int, mirrored: bool = False
    ) -> np.ndarray:
        """Normals (tiles, steps, rows, LANES) for the paths from tile `first` of `main` (k, paths).

        A mode whose rows `main` lacks is left to chance. If `mirrored`, every second tile has the
        opposite chance of the one before. That halves the drawing, where the two need not be independent.
        """
        steps, drivers, given = self._cosines.shape[1], self.places.shape[1], self.places[:, 0] < len(main)
        mirrored = mirrored and not (first % 2 or tiles % 2)
        bits = hashed_bits(
            rng, tiles // (1 + mirrored) * drivers * steps * LANES * int(given.sum() < steps)
        ).view(np.int32)
        out = np.empty((tiles, steps, self._rows, LANES), np.float32)
        _fill_in(bits, main, first, self.places[given], self._cosines[given], self._root, mirrored, out)
        return out


def _cosines(years: np.ndarray, count: int) -> np.ndarray:
    """The slowest cosines (count, slots) in time, made orthonormal. The first is a path's total."""
    shares = (years + 1e-30) / (years + 1e-30).sum()
    waves = np.cos(np.pi * np.outer(np.cumsum(shares) - shares / 2, np.arange(count)))
    modes, triangle = np.linalg.qr(waves * np.sqrt(shares)[:, None])
    return np.array((modes * np.copysign(1, np.diag(triangle))).T, np.float32, order="C")


@kernel
def _fill_in(
    bits: np.ndarray,
    main: np.ndarray,
    first: int,
    places: np.ndarray,
    modes: np.ndarray,
    root: np.ndarray,
    mirrored: bool,
    out: np.ndarray,
) -> None:
    """Normals `out` (tiles, steps, rows, LANES), whose parts along orthonormal `modes` (k, steps) are given.

    Those parts are the rows `places` (k, drivers) of `main`, for the paths from tile `first` on. The rest
    comes from `bits`. Then `root` (assets, factors) turns the first drivers into the first rows.
    """
    (tiles, steps, rows, _), drivers, (assets, factors) = out.shape, places.shape[1], root.shape
    stride, held = rows * LANES, np.empty(factors * LANES, np.float32)
    rest, parts = (
        np.empty((drivers, steps * LANES), np.float32),
        np.empty((drivers, len(modes) * LANES), np.float32),
    )
    missing = np.empty(len(modes) * LANES, np.float32)
    for tile in range(tiles):
        sign = -1.0 if mirrored and tile % 2 else 1.0
        for driver in range(drivers):
            at, own = (tile * steps * rows + rows - drivers + driver) * LANES, driver * steps
            source = (tile // (1 + mirrored) * drivers + driver) * steps
            for k in range(steps * (sign > 0)):
                z = normal_quantile(load(bits, (source + k) * LANES)) if bits.size else splat(0.0)
                store(rest, (own + k) * LANES, z)
            for mode in range(len(modes)):
                part = splat(0.0)
                if sign > 0:
                    for k in range(steps):
                        short_loop()
                        part = part + load(rest, (own + k) * LANES) * item(modes, mode * steps + k)
                    store(parts, (driver * len(modes) + mode) * LANES, part)
                given = load(main, places[mode, driver] * main.shape[1] + (first + tile) * LANES)
                store(missing, mode * LANES, given - load(parts, (driver * len(modes) + mode) * LANES) * sign)
            for k in range(steps):
                z = load(rest, (own + k) * LANES) * sign
                for mode in range(len(modes)):
                    short_loop()
                    z = z + load(missing, mode * LANES) * item(modes, mode * steps + k)
                store(out, at + k * stride, z)
        for at in range(tile * steps * stride, (tile + 1) * steps * stride if assets else 0, stride):
            for f in range(factors):
                short_loop()
                store(held, f * LANES, load(out, at + (assets - factors + f) * LANES))
            for i in range(assets):
                z = splat(0.0)
                for f in range(factors):
                    short_loop()
                    z = z + load(held, f * LANES) * item(root, i * factors + f)
                store(out, at + i * LANES, z)
