"""From a model to the coordinates that are fitted, and back to the model's fields."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from jddist.calibration import parameters, term_structure
from jddist.calibration.black import Array
from jddist.calibration.forwards import of_asset
from jddist.calibration.objective import Asset
from jddist.calibration.parameters import FreeParameter, PartBuilder
from jddist.calibration.smile import Smile
from jddist.calibration.transform import Index
from jddist.scenario.market.resolved import ResolvedModel

Key = tuple[str | int, ...]
"""The way to a field of the model, such as ``("jumps", 0, "mean")``."""


def dotted(key: Key) -> str:
    """Write a field as ``--set`` takes it."""
    return ".".join(map(str, ("model", *key)))


class Unknowns:
    """The fitted numbers of all the quoted assets, as one vector of coordinates.

    A number that the model's rules make common to all assets has one coordinate. It is held if an asset
    has no quotes, so that such an asset keeps its law.

    Parameters
    ----------
    model : ResolvedModel
        With its times in years.
    smiles : mapping
        The quotes that count, by the position of their asset.
    fits_jumps : bool
        If not, the model's jumps stay as they are.

    Attributes
    ----------
    assets : dict
        Each quoted asset's quotes and blocks.
    parameters, keys, owners : list
        For each coordinate: what it is, its field, and its asset, or None if it is common to all.
    guess : ndarray
        The model's own coordinates.
    held : set of Key
        The common fields that stay as they are.
    notices : list of (int, str)
        What a user should know about an asset's coordinates.
    """

    def __init__(self, model: ResolvedModel, smiles: Mapping[int, Smile], fits_jumps: bool = True) -> None:
        self._model, self._fits_jumps = model, fits_jumps
        self.parameters: list[FreeParameter] = []
        self.keys: list[Key] = []
        self.owners: list[int | None] = []
        self.notices: list[tuple[int, str]] = []
        self.held: set[Key] = set()
        self._all_quoted = len(smiles) == model.assets
        self._guess: list[float] = []
        self._common: dict[Key, int] = {}
        self._volatilities: dict[int, Callable[..., Any]] = {}
        self.assets: dict[int, Asset] = {}
        for asset, smile in smiles.items():
            parts = [self._volatility(asset, smile) if model.heston is None else self._heston(asset, smile)]
            parts += [self._jumps(asset, index) for index in range(len(model.jumps))]
            self.assets[asset] = Asset(smile, *zip(*parts, strict=True))
        self.guess = np.array(self._guess)

    def own(self, asset: int) -> Index:
        """Return the coordinates of this asset alone."""
        return np.array([n for part in self.assets[asset].columns for n in part if self.owners[n] == asset])

    def common(self) -> Index:
        """Return the coordinates that are fitted to all assets at once."""
        return np.array(list(self._common.values()), int)

    def values(
        self, point: Array, rounded: Callable[[float], float] = parameters.rounded
    ) -> dict[Key, dict[int | None, Any]]:
        """Return each fitted field's values by asset; the asset is None for a value common to all."""
        found: dict[Key, dict[int | None, Any]] = {}
        for parameter, key, owner, x in zip(self.parameters, self.keys, self.owners, point, strict=True):
            if key != ("volatility",):
                found.setdefault(key, {})[owner] = rounded(parameter.value(x))
        for asset, quoted in self._volatilities.items():
            forwards = [self.parameters[n].value(point[n]) for n in self.assets[asset].columns[0]]
            found.setdefault(("volatility",), {})[asset] = quoted(np.array(forwards), rounded)
        return found

    def _volatility(self, asset: int, smile: Smile) -> tuple[PartBuilder, Index]:
        curve = term_structure.TermStructure(of_asset(self._model.volatility, asset), smile.maturity)
        self._volatilities[asset] = curve.quoted
        self.notices += [(asset, notice) for notice in curve.notices()]
        block = parameters.volatility(smile, curve.ends)
        pairs = zip(block.parameters, curve.forwards, strict=True)
        return block, np.array([self._add(p, ("volatility",), asset, value) for p, value in pairs])

    def _heston(self, asset: int, smile: Smile) -> tuple[PartBuilder, Index]:
        return self._table(parameters.heston(smile), self._model.heston, ("heston",), asset, ())

    def _jumps(self, asset: int, index: int) -> tuple[PartBuilder, Index]:
        source = self._model.jumps[index]
        block, common = parameters.JUMPS[source.law], []
        if not self._fits_jumps:
            given = {p.name: of_asset(getattr(source, p.name), asset) for p in block.parameters}
            return block.holding(given), np.zeros(0, int)
        if source.clock == "shared" and self._model.assets > 1:
            # Kou's jumps are of one size only if all their parameters are equal.
            alike = source.law == "kou" and source.size_correlation == 1
            common = [p.name for p in block.parameters if alike or p.name == "intensity"]
        if not self._all_quoted:
            self.held |= {("jumps", index, name) for name in common}
            block = block.holding({name: of_asset(getattr(source, name), asset) for name in common})
        return self._table(block, source, ("jumps", index), asset, common)

    def _table(
        self, block: PartBuilder, table: Any, place: Key, asset: int, common: Sequence[str]
    ) -> tuple[PartBuilder, Index]:
        columns = []
        for parameter in block.parameters:
            key, value = (*place, parameter.name), of_asset(getattr(table, parameter.name), asset)
            if parameter.name not in common:
                columns.append(self._add(parameter, key, asset, value))
                continue
            if key not in self._common:
                self._common[key] = self._add(parameter, key, None, value)
            columns.append(self._common[key])
        return block, np.array(columns, int)

    def _add(self, parameter: FreeParameter, key: Key, owner: int | None, value: float) -> int:
        self.parameters.append(parameter)
        self.keys.append(key)
        self.owners.append(owner)
        self._guess.append(parameter.coordinate(value))
        return len(self.keys) - 1
