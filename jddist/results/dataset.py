"""The result as an `xarray.Dataset` over (scenario, method)."""

from __future__ import annotations

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jddist.results.keys import (
    ANCILLARY,
    FIGURES,
    LABELS,
    OCCASIONAL,
    PER_ASSET,
    PER_OBSERVATION,
    PER_PAIR,
    WORDS,
)
from jddist.results.listing import Listing
from jddist.results.schedule_arrays import to_variables
from jddist.results.schedules import SCHEDULES
from jddist.results.selection import Dataset, storable

_SCENARIOS_PER_CHUNK = 5000


def build(entries: Sequence[Mapping[str, Any]], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Label finished scenarios, given as `Listing` takes them."""
    return labelled(Listing(entries, attrs))


def labelled(listing: Listing) -> xr.Dataset:
    """The Dataset of a listing.

    Figures are (scenario, method), and lists have further dimensions; NaN stands for a figure that is not
    given. ``position`` is a method's place in its scenario's own list, and -1 where the scenario did not
    ask for it. ``input``, ``history`` and ``sizes_used`` hold JSON text.
    """
    rows, trades = listing.rows, listing.trades
    shape = len(trades), len(listing.methods)
    cells = (
        np.array([i for i, own in enumerate(listing.by_trade) for _ in own], dtype=int),
        np.array([listing.methods.index(row["method"]) for row in rows], dtype=int),
    )

    def grid(values: list[Any], fill: Any, dtype: type) -> np.ndarray:
        array: np.ndarray = np.full(shape, fill, dtype=dtype)
        array[cells] = np.array(values, dtype=dtype)
        return array

    not_numbers = {
        "converged": grid([row["converged"] for row in rows], True, bool),
        "verdict": grid([row["verdict"] or "" for row in rows], "", object),
        "decided": grid([bool(row["decided"]) for row in rows], False, bool),
        "notices": grid(["\n".join(row["notices"]) for row in rows], "", object),
        "history": grid(
            ["" if row["history"] is None else json.dumps(row["history"]) for row in rows], "", object
        ),
        **{key: grid([row[key] or "" for row in rows], "", object) for key in WORDS},
    }
    coords: dict[str, Any] = {"scenario": _text([t.name for t in trades]), "method": _text(listing.methods)}
    data: dict[str, Any] = {}
    for key in listing.keys:
        if key in SCHEDULES:
            variables, axes = to_variables(SCHEDULES[key], listing, cells)
            data, coords = data | variables, coords | axes
            continue
        axes = _axes(listing, key)
        if key in not_numbers:
            values = not_numbers[key]
        elif axes:
            values = _padded(listing, key, cells, list(axes.values()))
        else:
            values = grid([row[key] for row in rows], np.nan, float)
        meaning = FIGURES.get(key) or OCCASIONAL.get(key)
        data[key] = ((*LABELS, *axes), values, {"long_name": meaning} if meaning else {})
        coords |= axes

    data["position"] = (LABELS, grid([k for own in listing.by_trade for k in range(len(own))], -1, np.int64))
    data["sizes_used"] = (LABELS, grid([json.dumps(row.sizes) for row in rows], "{}", object))
    if any(row.tolerance is not None for row in rows):
        data["tolerance_used"] = (LABELS, grid([row.tolerance for row in rows], np.nan, float))
    data["assets"] = ("scenario", np.array([trade.assets for trade in trades], dtype=np.int64))
    data["seed"] = ("scenario", _labels([trade.seed for trade in trades]))
    data["confidence"] = ("scenario", [trade.confidence for trade in trades])
    data["input"] = ("scenario", _text(listing.inputs()))
    for title, shown in listing.kept.items():
        while shown in ANCILLARY or shown in data or shown in coords:
            shown += " (kept)"
        data[shown] = ("scenario", _text([trade.kept.get(title, "") for trade in trades]), {"kept": title})
    for axis, key in enumerate(listing.swept):
        data.pop(key, None)  # A swept quantity or quote.
        coords[key] = ("scenario", _labels([trade.swept.get(key) for trade in trades]), {"sweep_axis": axis})
    return Dataset(data, coords, listing.attrs)


def _axes(listing: Listing, key: str) -> dict[str, np.ndarray]:
    """The dimensions that a figure has beyond (scenario, method), with their labels."""
    if key in PER_ASSET:
        if all(trade.names for trade in listing.trades):
            return {"asset": _text(list(dict.fromkeys(x for trade in listing.trades for x in trade.labels)))}
        return {"asset": np.arange(max(trade.assets for trade in listing.trades))}
    if key not in (*PER_PAIR, *PER_OBSERVATION):
        return {}
    longest = max(1, *(len(row[key] or ()) for row in listing.rows))
    if key in PER_OBSERVATION:
        return {"observation": np.arange(1, longest + 1)}
    # By each trade's own order, since a matrix over all of a market's names would not fit in memory.
    labels = _text(listing.shared_names[:longest]) if listing.shared_names else np.arange(longest)
    return {"first_asset": labels, "second_asset": labels}


def _padded(listing: Listing, key: str, cells: Sequence[np.ndarray], axes: list[np.ndarray]) -> np.ndarray:
    array = np.full((len(listing.trades), len(listing.methods), *map(len, axes)), np.nan)
    by_name = (
        {name: k for k, name in enumerate(axes[0])} if key in PER_ASSET and axes[0].dtype == object else {}
    )
    for i, j, row in zip(*cells, listing.rows, strict=True):
        if row[key] is not None:
            places = [by_name[name] for name in row.trade.labels] if by_name else slice(len(row[key]))
            array[(i, j, *[places] * len(axes))] = np.array(row[key], dtype=float)
    return array


def _text(values: list[str]) -> np.ndarray:
    # Object arrays are stored as zarr's variable-length strings, its only standard kind.
    return np.array(values, dtype=object)


def _labels(values: list[Any]) -> np.ndarray:
    """Numbers stay numbers (NaN where absent); anything else becomes text ("" where absent)."""
    if all(type(value) is int and abs(value) < 2**63 for value in values):
        return np.array(values, dtype=np.int64)
    if all(v is None or isinstance(v, float) or (type(v) is int and abs(v) <= 2**53) for v in values):
        return np.array(values, dtype=float)
    return _text(["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values])


def to_zarr(dataset: xr.Dataset, path_or_url: Any, group: str | None = None) -> None:
    """Save a result with a checksum on every chunk, replacing that group and nothing outside it.

    At the root of a store it opens with ``xarray.open_zarr(path)``; inside a group, add
    ``group=group, consolidated=False``.
    """
    from zarr.codecs import Crc32cCodec, ZstdCodec

    dataset = storable(dataset)
    encoding = {
        key: {
            "compressors": (ZstdCodec(), Crc32cCodec()),
            "chunks": tuple(max(1, min(size, _SCENARIOS_PER_CHUNK)) for size in variable.shape),
        }
        for key, variable in dataset.variables.items()
    }
    with warnings.catch_warnings():
        # xarray warns readers when consolidated metadata is missing, and zarr warns the one writer.
        warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")
        dataset.drop_encoding().to_zarr(
            path_or_url, group=group, mode="w", encoding=encoding, consolidated=not group, zarr_format=3
        )
