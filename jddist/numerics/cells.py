"""The paper's partition of jump sizes into cells, for any law and any number of dimensions."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.special import ndtri

from jddist.numerics.dynamics import Dynamics, Jump, Jumps

MOST_COUNTED = 254  # Counts are bytes, and 255 marks one that is missing.


class Cells:
    """Cells of equal probability along the (up to three) leading normals of each counted source.

    Attributes
    ----------
    rates : ndarray (cells,)
        Jumps a year in each cell.
    typical : list of Jump
        A jump at each cell's conditional mean.
    """

    def __init__(self, dynamics: Dynamics, wanted: int) -> None:
        self._edges: dict[int, list[np.ndarray]] = {}
        self.typical: list[Jump] = []
        rates = []
        for index, source in enumerate(dynamics.sources):
            if not source.counted:
                continue
            edges = [ndtri(np.linspace(0, 1, parts + 1)) for parts in _parts(source.spreads[:3], wanted)]
            means = [-np.diff(np.exp(-(e**2) / 2)) * (len(e) - 1) / math.sqrt(2 * math.pi) for e in edges]
            self._edges[index] = [e[1:-1] for e in edges]
            for clock, rate in enumerate(source.rates):
                for centre in itertools.product(*means):
                    z = np.zeros(len(source.spreads), np.float32)
                    z[: len(centre)] = centre
                    self.typical.append(Jump(index, clock, z))
                    rates.append(rate / math.prod(map(len, means)))
        self.rates = np.array(rates)

    def __len__(self) -> int:
        return len(self.rates)

    def count(self, jumps: list[Jumps], paths: int) -> np.ndarray:
        """How many of a step's jumps fell in each cell: uint8 (cells, paths)."""
        counts = np.zeros(len(self) * paths, np.uint8)
        for index, edges in self._edges.items():
            cell = jumps[index].clock
            for inner, z in zip(edges, jumps[index].normals, strict=False):
                cell = cell * (len(inner) + 1) + np.searchsorted(inner, z)
            first = next(k for k, typical in enumerate(self.typical) if typical.source == index)
            places, number = np.unique((first + cell) * paths + jumps[index].path, return_counts=True)
            counts[places] = np.minimum(number, MOST_COUNTED)
        return counts.reshape(len(self), paths)


def _parts(spreads: np.ndarray, wanted: int) -> list[int]:
    """Parts along each direction, in proportion to its spread, and at most four times `wanted` in all."""
    for finest in range(wanted, 0, -1):
        parts = [max(1, round(finest * spread / spreads[0])) for spread in spreads]
        if math.prod(parts) <= 4 * wanted:
            break
    return parts
