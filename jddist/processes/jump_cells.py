"""The paper's partition of jump sizes into cells, for any law and any number of dimensions."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from jddist.processes.process import Process
from jddist.processes.shocks import Jump, Jumps

MOST_COUNTED = 254  # Counts are bytes, and 255 marks one that is missing.


class Partition(NamedTuple):
    """The cells along a source's leading direction, and how far their edges are stretched.

    Unstretched cells have equal probabilities, as in the paper. Stretched ones are finer in the tails,
    where a cell's typical jump misses most, and twice as many for a law with heavy tails.
    """

    cells: int = 1
    stretch: float = 1.0


class Cells:
    """Cells along the (up to three) leading normals of each counted source.

    Attributes
    ----------
    rates : ndarray (cells,)
        Jumps a year in each cell.
    typical : list of Jump
        A jump at each cell's conditional mean.
    """

    def __init__(self, process: Process, partition: Partition) -> None:
        self._edges: dict[int, list[np.ndarray]] = {}
        self.typical: list[Jump] = []
        rates = []
        for index, source in enumerate(process.sources):
            if not source.counted:
                continue
            doubled = source.heavy_tailed and partition.stretch > 1
            parts = _parts(source.spreads[:3], partition.cells * (1 + doubled))
            edges = [partition.stretch * ndtri(np.linspace(0, 1, count + 1)) for count in parts]
            self._edges[index] = [e[1:-1] for e in edges]
            for clock, rate in enumerate(source.rates):
                for slices in itertools.product(*map(_slices, edges)):
                    z = np.zeros(len(source.spreads), np.float32)
                    z[: len(slices)] = [mean for _, mean in slices]
                    self.typical.append(Jump(index, clock, z))
                    rates.append(rate * math.prod(chance for chance, _ in slices))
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


def _slices(edges: np.ndarray) -> list[tuple[float, float]]:
    """A standard normal's probability and conditional mean between each two edges."""
    chances = np.diff(ndtr(edges))
    means = -np.diff(np.exp(-(edges**2) / 2)) / math.sqrt(2 * math.pi) / chances
    return list(zip(chances, means, strict=True))


def _parts(spreads: np.ndarray, wanted: int) -> list[int]:
    """Parts along each direction, in proportion to its spread, and at most four times `wanted` in all."""
    for finest in range(wanted, 0, -1):
        parts = [max(1, round(finest * spread / spreads[0])) for spread in spreads]
        if math.prod(parts) <= 4 * wanted:
            break
    return parts
