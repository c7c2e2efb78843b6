"""The result as an `xarray.Dataset` over (scenario, method), and as plain rows again."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jddist.results.keys import FIGURES, GREEKS, PER_ASSET
from jddist.results.selection import Dataset

_GRID = ("scenario", "method")
_SCENARIOS_PER_CHUNK = 5000


def build(entries: Sequence[Mapping[str, Any]], attrs: Mapping[str, Any]) -> xr.Dataset:
    """Label finished scenarios.

    Parameters
    ----------
    entries : sequence of dict
        One a scenario, in input order: its ``name``, its ``input`` in the scenario file's shape, its
        ``swept`` values, and ``rows`` with a method's figures and ``sizes`` each.
    attrs : dict
        JSON-able facts about the run, such as ``versions``.

    Returns
    -------
    xarray.Dataset
        Figures are (scenario, method), per-asset Greeks (scenario, method, asset); NaN stands for a
        figure that is not given. ``position`` is a method's place in its scenario's own list, and -1
        where the scenario did not ask for it. ``input`` and ``sizes_used`` hold JSON text.
    """
    rows = [row for entry in entries for row in entry["rows"]]
    methods = {name: j for j, name in enumerate(dict.fromkeys(row["method"] for row in rows))}
    cells = (
        np.array([i for i, entry in enumerate(entries) for _ in entry["rows"]], dtype=int),
        np.array([methods[row["method"]] for row in rows], dtype=int),
    )

    def grid(values: list[Any], fill: Any, dtype: type) -> np.ndarray:
        array: np.ndarray = np.full((len(entries), len(methods)), fill, dtype=dtype)
        array[cells] = np.array(values, dtype=dtype)
        return array

    def figure(key: str) -> np.ndarray:
        if key == "converged":
            return grid([row.get(key) in (None, True) for row in rows], True, bool)
        return grid([row.get(key) for row in rows], np.nan, float)

    inputs = [entry["input"] for entry in entries]
    assets = [given["model"].get("assets") or np.size(given["model"]["spot"]) for given in inputs]
    data: dict[str, Any] = {key: (_GRID, figure(key), {"long_name": text}) for key, text in FIGURES.items()}
    coords: dict[str, Any] = {"scenario": _text([e["name"] for e in entries]), "method": _text(list(methods))}

    if any(key in row for row in rows for key in GREEKS):
        coords["asset"] = np.arange(max(assets))
        for key in PER_ASSET:
            cube = np.full((len(entries), len(methods), max(assets)), np.nan)
            for i, j, row in zip(*cells, rows, strict=True):
                if row.get(key) is not None:
                    cube[i, j, : assets[i]] = row[key]
            data[key] = ((*_GRID, "asset"), cube)
        data |= {key: (_GRID, figure(key)) for key in GREEKS if key not in PER_ASSET}

    data["position"] = (_GRID, grid([k for e in entries for k in range(len(e["rows"]))], -1, np.int64))
    data["sizes_used"] = (_GRID, grid([json.dumps(row.get("sizes") or {}) for row in rows], "{}", object))
    data["assets"] = ("scenario", np.array(assets, dtype=np.int64))
    data["seed"] = ("scenario", _labels([given.get("run", {}).get("seed", 0) for given in inputs]))
    data["confidence"] = ("scenario", [given.get("run", {}).get("confidence", 0.95) for given in inputs])
    data["input"] = ("scenario", _text([json.dumps(given) for given in inputs]))
    for axis, key in enumerate(dict.fromkeys(key for entry in entries for key in entry["swept"])):
        coords[key] = ("scenario", _labels([e["swept"].get(key) for e in entries]), {"sweep_axis": axis})
    return Dataset(data, coords, dict(attrs))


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


def swept_keys(dataset: xr.Dataset) -> list[str]:
    """The sweep keys that are coordinates along ``scenario``."""
    keys = [str(key) for key, coord in dataset.coords.items() if "sweep_axis" in coord.attrs]
    return sorted(keys, key=lambda key: dataset[key].attrs["sweep_axis"])


def whole(dataset: xr.Dataset) -> xr.Dataset:
    """Undo the loss of a dimension, as after ``result.sel(method="one-step")``."""
    return dataset.expand_dims([dim for dim in _GRID if dim not in dataset.dims]).transpose(*_GRID, ...)


def rows(dataset: xr.Dataset, extra: Sequence[str] = ()) -> Iterator[dict[str, Any]]:
    """One JSON-able dict for each scenario and each of its own methods, in input order.

    Parameters
    ----------
    dataset : xarray.Dataset
        A result, or a selection from one.
    extra : sequence of str
        Further variables or coordinates to add to each row.
    """
    dataset = whole(dataset)
    position = dataset["position"].values
    i, j = np.nonzero(position >= 0)
    order = np.lexsort((position[i, j], i))
    i, j = i[order], j[order]
    where = {"scenario": i, "method": j}

    def column(key: str) -> list[Any]:
        variable = dataset.variables[key]
        values = variable.values[tuple(where[str(dim)] for dim in variable.dims if dim in where)]
        if key not in PER_ASSET:
            return [_given(value) for value in values.tolist()]
        pairs = zip(values, column("assets"), strict=True)
        lists = ([_given(value) for value in padded[:count].tolist()] for padded, count in pairs)
        return [items if any(item is not None for item in items) else None for items in lists]

    keys = [*_GRID, *FIGURES, *(key for key in GREEKS if key in dataset), *extra]
    for values in zip(*map(column, keys), strict=True):
        yield dict(zip(keys, values, strict=True))


def _given(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_zarr(dataset: xr.Dataset, path_or_url: Any, group: str | None = None) -> None:
    """Save a result with a checksum on every chunk, replacing that group and nothing outside it.

    At the root of a store it opens with ``xarray.open_zarr(path)``; inside a group, add
    ``group=group, consolidated=False``.
    """
    from zarr.codecs import Crc32cCodec, ZstdCodec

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
