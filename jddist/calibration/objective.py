"""The weighted errors in implied volatility of some assets, and their descent to a local minimum."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from jddist.calibration.black import Array
from jddist.calibration.cumulants import Part
from jddist.calibration.parameters import FreeParameter, PartBuilder
from jddist.calibration.smile import ModelSmile, Smile
from jddist.calibration.transform import Index

# For differences of the cumulant function on fixed nodes: about the square root of its rounding.
_STEP = 1e-7
# Past this many entries, a Jacobian of many assets is left sparse, which is slower for few.
_DENSE = 1_000_000


@dataclass(frozen=True)
class Asset:
    """An asset's quotes, its model's blocks, and where each block's coordinates stand among all assets'."""

    smile: Smile
    blocks: Sequence[PartBuilder]
    columns: Sequence[Index]

    def parts(self, point: Array) -> list[Part]:
        return [block.at(point[columns]) for block, columns in zip(self.blocks, self.columns, strict=True)]

    def priced(self, point: Array) -> ModelSmile:
        return ModelSmile(self.parts(point), self.smile)

    def slopes(self, priced: ModelSmile, point: Array) -> Array:
        """Return the derivatives (quotes, coordinates) of the volatilities, block after block."""
        changes = [
            priced.changes(index, [block.at(point[columns] + step) for step in _STEP * np.eye(len(columns))])
            for index, (block, columns) in enumerate(zip(self.blocks, self.columns, strict=True))
            if len(columns)
        ]
        return np.hstack(changes) / _STEP


class Candidate(NamedTuple):
    """The coordinates of all parameters, and the root mean square of the errors there."""

    rmse: float
    point: Array


class Objective:
    """The errors of `assets` as a function of the coordinates that are `free`.

    Parameters
    ----------
    assets : sequence of Asset
    parameters : sequence of FreeParameter
        One for each coordinate of a point.
    free : ndarray of int
        The coordinates that may move.
    """

    def __init__(self, assets: Sequence[Asset], parameters: Sequence[FreeParameter], free: Index) -> None:
        self.assets, self.parameters, self.free = assets, parameters, free
        moving = [parameters[n] for n in free]
        self.low, self.high = np.array([[p.coordinate(end) for end in p.bounds] for p in moving]).T
        weight = np.concatenate([asset.smile.weight for asset in assets])
        self._scale = np.sqrt(weight / weight.sum())
        self._quoted = np.concatenate([asset.smile.volatility for asset in assets])
        self._last: tuple[bytes, list[ModelSmile]] = b"", []

    def moved(self, point: Array, coordinates: Array) -> Array:
        """Return `point` with other values for its free coordinates."""
        result = point.copy()
        result[self.free] = coordinates
        return result

    def errors(self, point: Array) -> Array:
        """Return the errors, scaled so that their length is the weighted root mean square."""
        return self._scale * (np.concatenate([p.volatility for p in self._priced(point)]) - self._quoted)

    def jacobian(self, point: Array) -> Array | sparse.csr_array:
        """Return the derivatives (quotes, free) of `errors`."""
        slopes = [a.slopes(priced, point) for a, priced in zip(self.assets, self._priced(point), strict=True)]
        columns = np.concatenate([n for asset in self.assets for n in asset.columns])
        if len(slopes) == 1:
            return self._scale[:, None] * (slopes[0] @ (columns[:, None] == self.free))
        placed = sparse.block_diag(slopes, "csr") @ sparse.csr_array(columns[:, None] == self.free)
        result = sparse.diags_array(self._scale) @ placed
        return result if result.shape[0] * result.shape[1] > _DENSE else result.toarray()

    def trial(self, point: Array) -> Candidate:
        return Candidate(float(np.linalg.norm(self.errors(point))), point)

    def descend(self, point: Array, steps: int, tolerance: float) -> Candidate:
        """Go downhill for at most `steps`, or until one gains less than `tolerance` of the squared error."""
        start = np.clip(point[self.free], self.low, self.high)
        # SciPy's first trust region is as wide as the start is long, so the start is made a unit vector.
        origin = start - len(start) ** -0.5
        found = least_squares(
            lambda x: self.errors(self.moved(point, origin + x)),
            start - origin,
            lambda x: self.jacobian(self.moved(point, origin + x)),
            bounds=(self.low - origin, self.high - origin),
            ftol=tolerance,
            xtol=tolerance,
            gtol=1e-15,
            max_nfev=steps,
        )
        return Candidate(float(np.linalg.norm(found.fun)), self.moved(point, origin + found.x))

    def _priced(self, point: Array) -> list[ModelSmile]:
        """Price the quotes. The last prices are kept, as the Jacobian is asked where the errors just were."""
        if self._last[0] != point.tobytes():
            self._last = point.tobytes(), [asset.priced(point) for asset in self.assets]
        return self._last[1]
