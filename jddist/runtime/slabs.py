"""Arrays (date, row, path) that blocks of paths write side by side, and read back a date at a time.

A file is a shard with one block's rows for several dates. No two blocks share one, each date in it has
its own checksum, and what is missing reads as a value that is never written.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import zarr
from zarr.abc.store import Store
from zarr.storage import MemoryStore, StorePath

from jddist.runtime.records import Folder, group
from jddist.runtime.store import INCREMENTS

_FILE_BYTES = 12e6
_CODECS = [{"name": "bytes", "configuration": {"endian": "little"}}, {"name": "crc32c"}]


class Variable(NamedTuple):
    """The name and the length of an array's second axis, and its type."""

    axis: str
    rows: int
    dtype: str


@dataclass(frozen=True)
class Slabs:
    """A group of such arrays, with `blocks` blocks of `size` paths."""

    folder: Folder
    name: str
    variables: Mapping[str, Variable]
    dates: int
    blocks: int
    size: int
    # A lone block is mostly read by the task that wrote it, which then need not wait for the store.
    _written: dict[int, Mapping[str, np.ndarray]] = field(default_factory=dict, init=False, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_written": {}}

    @property
    def depth(self) -> int:
        """The dates in one file."""
        widest = max(v.rows * np.dtype(v.dtype).itemsize for v in self.variables.values())
        files = int(np.ceil(self.dates / max(1, _FILE_BYTES // (widest * self.size))))
        return -(-self.dates // files)

    @property
    def _path(self) -> str:
        return f"{self.folder.path}/{INCREMENTS}{self.name}"

    def _metadata(self, name: str) -> dict[str, Any]:
        axis, rows, dtype = self.variables[name]
        shard = {"chunk_shape": [1, rows, self.size], "codecs": _CODECS, "index_codecs": _CODECS}
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": [self.dates, rows, self.blocks * self.size],
            "dimension_names": ["date", axis, "path"],
            "data_type": dtype,
            "fill_value": 255 if dtype == "uint8" else "NaN",
            "chunk_grid": {
                "name": "regular",
                "configuration": {"chunk_shape": [self.depth, rows, self.size]},
            },
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "codecs": [{"name": "sharding_indexed", "configuration": shard}],
            "attributes": {},
        }

    def _array(self, name: str, store: Store) -> zarr.Array:
        # The metadata is known, so tasks neither wait for it nor trust the stored copy.
        array = zarr.Array.from_dict(StorePath(store), self._metadata(name))
        return array.with_config({"write_empty_chunks": True})  # Else zarr first scans for the fill value.

    def describe(self, attributes: dict[str, Any]) -> None:
        """Write the metadata that other readers need."""
        self.folder.files.write(f"{self._path}/zarr.json", group(attributes))
        for name in self.variables:
            self.folder.files.write(
                f"{self._path}/{name}/zarr.json", json.dumps(self._metadata(name)).encode()
            )

    def write(self, block: int, first: int, slab: Mapping[str, np.ndarray]) -> None:
        """Write `depth` dates of a block from the date `first`, or those that are left."""
        place = (
            slice(first, first + self.depth),
            slice(None),
            slice(block * self.size, (block + 1) * self.size),
        )
        for name, values in slab.items():
            encoded: dict[str, Any] = {}  # In the store, zarr would first read the old file, damaged or not.
            self._array(name, MemoryStore(encoded))[place] = values
            for key, content in encoded.items():
                self.folder.files.write(f"{self._path}/{name}/{key}", content.to_bytes())
        if self.blocks == 1:
            self._written.clear()
            self._written[first // self.depth] = slab

    def read(self, name: str, block: int, date: int) -> np.ndarray | None:
        """Shape (rows, size), or None if the file is missing or damaged."""
        if slab := self._written.get(date // self.depth):
            return slab[name][date % self.depth]
        array = self._array(name, self.folder.files.zarr(f"{self._path}/{name}", read_only=True))
        try:
            values = np.asarray(array[date, :, block * self.size : (block + 1) * self.size])
        except Exception:  # What zarr raises depends on where a file is cut, and on zarr's version.
            return None
        corner = values[0, 0]  # A date is there whole, or not at all.
        return None if np.isnan(corner) or (values.dtype == np.uint8 and corner == 255) else values
