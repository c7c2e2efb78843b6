"""Arrays (date, row, path) that blocks of paths write side by side, and read back a date at a time.

A file is a shard with one block's rows for several dates. No two blocks share one, each date in it has
its own checksum, and to other readers what is missing shows as a value that is never written.
"""

from __future__ import annotations

import functools
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jddist.runtime import shards
from jddist.runtime.files import Files
from jddist.runtime.records import Folder, attributes_of, group

INCREMENTS = "increments."
"""Starts the name of each group of training paths."""
_FILE_BYTES = 12e6  # Parallel file systems like files of about this size.
_MEMORY_BYTES = 48e6  # A group up to this size is a small part of any worker's memory.


class ArrayKind(NamedTuple):
    """The name and the length of an array's second axis, and its type."""

    axis: str
    rows: int
    dtype: str


@dataclass(frozen=True)
class Slabs:
    """A group of such arrays, with `blocks` blocks of `size` paths."""

    folder: Folder
    name: str
    variables: Mapping[str, ArrayKind]
    dates: int
    blocks: int
    size: int
    _written: dict[tuple[int, int], Mapping[str, np.ndarray]] = field(
        default_factory=dict, init=False, compare=False
    )

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_written": {}}

    @functools.cached_property
    def depth(self) -> int:
        """The dates in one file."""
        widest = max(v.rows * np.dtype(v.dtype).itemsize for v in self.variables.values())
        files = int(np.ceil(self.dates / max(1, _FILE_BYTES // (widest * self.size))))
        return -(-self.dates // files)

    @functools.cached_property
    def _in_memory(self) -> bool:
        """A small group that one process writes and reads need not go through the store."""
        one_path = sum(v.rows * np.dtype(v.dtype).itemsize for v in self.variables.values())
        return self.folder.one_process and one_path * self.dates * self.blocks * self.size <= _MEMORY_BYTES

    @property
    def _files(self) -> Files:
        """A large group's files are never packed: they are large already, and are read in parts."""
        return self.folder.files if self._in_memory else self.folder.files.loose

    @property
    def _path(self) -> str:
        return f"{self.folder.path}/{INCREMENTS}{self.name}"

    def _metadata(self, name: str) -> dict[str, Any]:
        axis, rows, dtype = self.variables[name]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.dates, rows, self.blocks * self.size],
            "dimension_names": ["date", axis, "path"],
            "data_type": dtype,
            "fill_value": _unwritten(np.dtype(dtype)),
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.depth, rows, self.size]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": shards.codecs([1, rows, self.size]),
            "attributes": {},
        }

    def describe(self, attributes: dict[str, Any]) -> None:
        """Write the metadata that other readers need."""
        if not self.folder.keeps_paths:
            return
        self._files.write(f"{self._path}/zarr.json", group(attributes | {"variables": list(self.variables)}))
        for name in self.variables:
            self._files.write(f"{self._path}/{name}/zarr.json", json.dumps(self._metadata(name)).encode())

    def _key(self, name: str, block: int, index: int) -> str:
        return f"{self._path}/{name}/c.{index}.0.{block}"

    def write(self, block: int, first: int, slab: Mapping[str, np.ndarray]) -> None:
        """Write `depth` dates of a block from the date `first`, or those that are left."""
        index, types = first // self.depth, {name: self.variables[name].dtype for name in slab}
        if self._in_memory:
            self._written[block, index] = {name: np.asarray(slab[name], types[name]) for name in slab}
            if not self.folder.keeps_paths:
                return
        else:
            self.folder.spilled.add(self.name)
        for name, values in slab.items():
            self._files.write(self._key(name, block, index), shards.encode(values, types[name], self.depth))

    def read(self, name: str, block: int, date: int) -> np.ndarray | None:
        """Shape (rows, size), or None if the block must be written again."""
        index, row = divmod(date, self.depth)
        if self._in_memory:
            slab = self._written.get((block, index))
            return None if slab is None else slab[name][row].copy()
        _, rows, dtype = self.variables[name]
        length = shards.chunk_length(rows * self.size, dtype)
        chunk = self._files.loose.read_part(self._key(name, block, index), row * length, length)
        return shards.decode(chunk, (rows, self.size), dtype)


def _unwritten(dtype: np.dtype) -> Any:
    return {"f": "NaN", "b": False}[dtype.kind] if dtype.kind in "fb" else int(np.iinfo(dtype).max)


def groups(folder: Folder) -> list[str]:
    """The names of a scenario's groups of training paths."""
    return [name for name in folder.names() if name.startswith(INCREMENTS)]


def is_sound(folder: Folder, name: str) -> bool:
    """Whether a group has all its files, and each passes its checksums. It reads them one at a time."""
    files, path = folder.files, f"{folder.path}/{name}"
    if not (attributes := attributes_of(files.read(f"{path}/zarr.json"))):
        return False
    variables = attributes.get("variables") or [found for found in files.names(path) if "." not in found]
    return bool(variables) and all(_is_whole(files, f"{path}/{variable}") for variable in variables)


def _is_whole(files: Files, array: str) -> bool:
    try:
        metadata = json.loads(files.read(f"{array}/zarr.json") or b"")
        dates, rows, paths = metadata["shape"]
        depth, _, size = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        length = shards.chunk_length(rows * size, metadata["data_type"])
        places = itertools.product(range(-(-dates // depth)), range(paths // size))
    except (ValueError, TypeError, LookupError, ZeroDivisionError):
        return False
    for index, block in places:
        shard = files.read(f"{array}/c.{index}.0.{block}") or b""
        if not shards.is_whole(shard, min(depth, dates - index * depth), length, depth):
            return False
    return True
