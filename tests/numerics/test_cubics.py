"""Vector look-ups against plain interpolation."""

import numba
import numpy as np

from jddist.numerics.cubics import cells_through, cubic
from jddist.numerics.simd import LANES, load, store


@numba.njit
def looked_up(cells, origin, low, high, positions):
    out = np.empty_like(positions)
    for at in range(0, positions.size, LANES):
        store(out, at, cubic(cells, origin, low, high, load(positions, at)))
    return out


def test_a_smooth_function_is_reproduced_within_the_cells_and_runs_straight_beyond():
    first, last, slopes = -7.5, 12.5, (2.0, -3.0)
    cells = cells_through(np.sin(np.linspace(first, last, 61) / 5), slopes)
    positions = np.random.default_rng(0).uniform(-30, 30, 20 * LANES).astype(np.float32)
    inside = positions.clip(first, last)
    expected = np.sin(inside / 5) + (positions - inside) * np.where(positions < 0, *slopes)
    np.testing.assert_allclose(looked_up(cells, 8, -8.0, 13.0, positions), expected, atol=1e-5)
