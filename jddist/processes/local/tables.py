"""The maps of every step in use, as cubics in one array that the kernel reads."""

from __future__ import annotations

import functools
import math
import threading
from collections.abc import Hashable
from typing import Any

import numpy as np

from jddist.numerics.cubics import NODES_A_CELL, cells_through
from jddist.processes.local.maps import Maps, Row, drivers_at, step_maps

_MOST_CELLS = 2**14  # over the log-price, and for a drift to cross. Only volatilities far below 1% need more.
_WIDER = 2  # Cells over the log-price are this many drivers' cells wide, where those are narrowest.
_KEPT = 512  # steps, or some 50 MB, for other resolutions, bumped markets and other trades on the market
_DIGITS = 9  # Steps that agree to this many are meant to be equal.


class Tables:
    """Built as they are asked for. Threads may share them.

    Attributes
    ----------
    cells : ndarray (cells, 4)
        It only grows, so it serves every step that was asked for before it is read. Row 0 is the identity,
        for an asset without a surface: its log-price is its own driver.
    """

    def __init__(self) -> None:
        self.cells, self._used = np.array([[0, 1, 0, 0]], np.float32), 1
        self._steps: dict[Hashable, tuple[Any, ...]] = {}
        self._lock = threading.Lock()

    def step(self, name: Hashable, row: Row, years: float, growth: float, pull: float) -> tuple[Any, ...]:
        """The fields of `kernels.STEP` for the row of this `name`. Drivers are in cells from the spot's.

        The price grows at the rate `growth`, half before the step and half after, and the Wiener process at
        the rate `pull`. The cubic `into` takes ``x * scale + shift`` to the driver at the step's start,
        `back` takes that at its end to x, and `onward` takes it to the next step's start.
        """
        rounded = [float(f"{number:.{_DIGITS}e}") for number in (years, growth, pull)]
        key = name, *rounded
        with self._lock:
            if key not in self._steps:
                cubics, origins, numbers = _built(*(field.tobytes() for field in row), *rounded)
                origins = [self._added(cells) + origin for cells, origin in zip(cubics, origins, strict=True)]
                self._steps[key] = (*origins, *numbers)
            return self._steps[key]

    def _added(self, cells: np.ndarray) -> int:
        first, self._used = self._used, self._used + len(cells)
        if self._used > len(self.cells):
            larger = np.empty((2 * self._used, 4), np.float32)
            larger[:first] = self.cells[:first]
            self.cells = larger
        self.cells[first : self._used] = cells
        return first


@functools.lru_cache(maxsize=_KEPT)
def _built(
    knots: bytes, volatilities: bytes, years: float, growth: float, pull: float
) -> tuple[list[np.ndarray], list[int], tuple[float, ...]]:
    """A step's three cubics, the row of each one's cell 0, and the other fields of `kernels.STEP`."""
    row = Row(np.frombuffer(knots), np.frombuffer(volatilities))
    maps, half = step_maps(row, years), growth * years / 2
    width, edges = NODES_A_CELL * maps.spacing, row.volatilities[[0, -1]]
    ends, first = _extended(maps, edges, abs(2 * half))
    centre = round((drivers_at(maps.starts, np.zeros(1))[0] - first) / NODES_A_CELL)

    def driver(x: np.ndarray) -> np.ndarray:
        return (drivers_at(maps.starts, x) - first) / NODES_A_CELL - (centre + 0.5)

    span = maps.starts[-1] - maps.starts[0]
    spacing = max(_WIDER * np.diff(maps.starts).min(), span / (NODES_A_CELL * _MOST_CELLS)) * NODES_A_CELL
    lowest, highest = np.round((maps.starts[[0, -1]]) / spacing).astype(int).tolist()
    x = (np.arange(NODES_A_CELL * (highest + 1 - lowest) + 1) / NODES_A_CELL + lowest - 0.5) * spacing
    cubics = [
        cells_through(driver(x), tuple(spacing / (width * edges))),
        cells_through(driver(ends + 2 * half), (1, 1)),
        cells_through(ends + half, tuple(width * edges)),
    ]
    limits = lowest - 1, highest + 1, -1 - centre, len(ends) // NODES_A_CELL - centre
    numbers = 1 / spacing, half / spacing, *limits, math.sqrt(years) / width, pull * years / width
    return cubics, [1 - lowest, 1 + centre, 1 + centre], numbers


def _extended(maps: Maps, edges: np.ndarray, drift: float) -> tuple[np.ndarray, int]:
    """`maps.ends`, run on as far as a drift can bring a price back among the knots, and its first driver."""
    slopes = edges * maps.spacing
    below, above = NODES_A_CELL * np.minimum(drift / slopes // NODES_A_CELL, _MOST_CELLS).astype(int)
    before, after = np.arange(-below, 0) * slopes[0], np.arange(1, above + 1) * slopes[1]
    return np.concatenate([maps.ends[0] + before, maps.ends, maps.ends[-1] + after]), -below
