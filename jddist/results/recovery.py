"""From a Dataset, or a selection from one, back to plain rows."""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any

from jddist.errors import InputError
from jddist.results.keys import (
    FIGURES,
    GREEKS,
    LABELS,
    OCCASIONAL,
    PER_ASSET,
    PER_OBSERVATION,
    PER_PAIR,
    WORDS,
)
from jddist.results.listing import Listing
from jddist.results.schedules import SCHEDULES
from jddist.results.trade import Trade

if TYPE_CHECKING:
    import xarray as xr

_NEEDED = (*LABELS, *FIGURES, "position", "input")
_FURTHER_DIMS = {
    **dict.fromkeys(PER_ASSET, ("asset",)),
    **dict.fromkeys(PER_PAIR, ("first_asset", "second_asset")),
    **dict.fromkeys(PER_OBSERVATION, ("observation",)),
}


def is_result(dataset: xr.Dataset) -> bool:
    """Whether a Dataset still holds whole rows, which arithmetic and most reshaping do not leave."""
    variables = getattr(dataset, "variables", {})
    return all(key in variables and set(variables[key].dims) <= set(LABELS) for key in _NEEDED)


def recovered(dataset: xr.Dataset) -> Listing:
    """The listing that `dataset` holds. Raises InputError if it is no result."""
    if not is_result(dataset):
        raise InputError(
            "This is not a result of jddist.price, or it has lost some of its variables. "
            "Give the whole Dataset, or a selection of its scenarios and methods."
        )
    # Undo the loss of a dimension, as after ``result.sel(method="one-step")``.
    dataset = dataset.expand_dims([dim for dim in LABELS if dim not in dataset.dims])
    dataset = dataset.transpose(*LABELS, ...)
    count = dataset.sizes["scenario"]

    def along_scenario(key: Any) -> list[Any]:
        variable = dataset.variables[key]
        variable = variable.isel(method=0) if "method" in variable.dims else variable
        return variable.set_dims({"scenario": count}).values.tolist()

    figures = {
        key: dataset[key].values
        for key in (*FIGURES, *GREEKS, *OCCASIONAL, "sizes_used", "tolerance_used")
        if key in dataset
        and key not in SCHEDULES
        and dataset[key].dims == (*LABELS, *_FURTHER_DIMS.get(key, ()))
    }
    axes = {
        key: {label: k for k, label in enumerate(dataset[dims[0]].values.tolist())}
        for key, dims in _FURTHER_DIMS.items()
        if key in figures and len({tuple(dataset[dim].values) for dim in dims}) == 1
    }
    figures = {key: values for key, values in figures.items() if key in axes or key not in _FURTHER_DIMS}
    keys = [key for key, coord in dataset.coords.items() if "sweep_axis" in coord.attrs]
    swept = {key: along_scenario(key) for key in sorted(keys, key=lambda k: dataset[k].attrs["sweep_axis"])}
    methods, positions = dataset["method"].values.tolist(), dataset["position"].values.tolist()

    from jddist.results.schedule_arrays import Reader  # It needs NumPy, which the command may not.

    readers = {
        key: Reader(each, dataset) for key, each in SCHEDULES.items() if Reader.can_read(each, dataset)
    }
    entries = []
    for i, (name, text) in enumerate(zip(along_scenario("scenario"), along_scenario("input"), strict=True)):
        own = {str(key): values[i] for key, values in swept.items() if _is_given(values[i])}
        trade = Trade(name, json.loads(text), own)
        asked = sorted((place, j) for j, place in enumerate(positions[i]) if place >= 0)
        rows = [
            {"method": methods[j]} | _row(trade, {key: v[i, j] for key, v in figures.items()}, axes)
            for _, j in asked
        ]
        for row, (_, j) in zip(rows, asked, strict=True):
            found = {key: read(i, j) for key, read in readers.items()}
            # A contract with figures by date has an expected life, even if no date is left.
            if any(found.values()) or _is_given(row.get("expected_life", "")):
                row |= found
        if rows:
            entries.append({"name": name, "input": trade.given, "swept": own, "rows": rows})
    return Listing(entries, dataset.attrs)


def _is_given(value: Any) -> bool:
    return value != "" and not (isinstance(value, float) and math.isnan(value))


def _row(trade: Trade, cells: dict[str, Any], axes: dict[str, dict[Any, int]]) -> dict[str, Any]:
    row = {key: cell.tolist() if hasattr(cell, "tolist") else cell for key, cell in cells.items()}
    for key, places in axes.items():
        if key in PER_OBSERVATION:
            whole = list(places) == list(range(1, len(places) + 1))
            row[key] = [chance for chance in row[key] if _is_given(chance)] if whole else None
            continue
        labels = trade.labels if trade.labels[0] in places else range(trade.assets)
        own = [places.get(label) for label in labels]
        if key in PER_ASSET:
            row[key] = [None if k is None else row[key][k] for k in own]
        else:
            row[key] = None if None in own else [[row[key][k][m] for m in own] for k in own]
    if "notices" in row:
        row["notices"] = row["notices"].splitlines()
    row |= {key: row.get(key) or None for key in WORDS}
    row["history"] = json.loads(row["history"]) if row.get("history") else None
    row["tolerance"] = row.get("tolerance_used")
    row["sizes"] = json.loads(row.get("sizes_used", "{}"))
    return row
