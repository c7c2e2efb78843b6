"""Small finished results, each kept as the checksummed attributes of a zarr group.

Nothing is pickled, so opening a store never runs code from it.
"""

from __future__ import annotations

import base64
import functools
import json
import time
import zlib
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from jddist.runtime.files import Files

FORMAT = 3
"""Of the store. ``docs/store.md`` says what each format holds."""
_ARRAY = "float64-le"
_TYPED_ARRAY = "array-bytes"


class Timed(NamedTuple):
    """A value, and the CPU seconds that it took."""

    value: Any
    seconds: float


def group(attributes: dict[str, Any]) -> bytes:
    """The content of a group's ``zarr.json``."""
    return json.dumps({"zarr_format": 3, "node_type": "group", "attributes": attributes}).encode()


def attributes_of(content: bytes | None) -> dict[str, Any]:
    """The attributes in a ``zarr.json``; none if it is missing or damaged."""
    try:
        return dict(json.loads(content or b"")["attributes"])
    except (ValueError, TypeError, KeyError):
        return {}


@functools.cache
def _writer() -> str:
    return f"{metadata.version('jddist')}, format {FORMAT}"


def plain(value: Any) -> Any:
    """A copy of a value in the very form in which a record gives it back, down to the order in memory."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError(f"A record cannot hold a {type(value).__name__}: only JSON's types and arrays.")


def _encode(array: np.ndarray | np.generic) -> Any:
    if isinstance(array, np.generic):
        return array.item()
    kind = array.dtype.newbyteorder("<")
    text = base64.b64encode(array.astype(kind).tobytes()).decode()
    return {"shape": array.shape} | (
        {_ARRAY: text} if kind == "<f8" else {_TYPED_ARRAY: text, "dtype": kind.str}
    )


def _decode(table: dict[str, Any]) -> Any:
    if "shape" not in table or (text := table.get(_ARRAY, table.get(_TYPED_ARRAY))) is None:
        return table
    kind = np.dtype(table.get("dtype", "<f8"))
    return np.frombuffer(base64.b64decode(text), kind).reshape(table["shape"]).astype(kind.newbyteorder("="))


def _record(content: bytes) -> dict[str, Any] | None:
    found = attributes_of(content)
    text = found.get("record")
    if not isinstance(text, str) or zlib.crc32(text.encode(errors="replace")) != found.get("crc32"):
        return None
    return json.loads(text, object_hook=_decode)


@dataclass(frozen=True)
class Folder:
    """One scenario's part of a store. Values are made of JSON's types and arrays of numbers.

    Attributes
    ----------
    keeps_records, keeps_paths : bool
        Whether anyone will look for records, and for training paths, after this run.
    recalls : bool
        False to do all the work again, whatever is kept.
    one_process : bool
        Whether all the tasks that are given this folder share their memory.
    spilled : set of str
        The groups of training paths that this process has written as files of their own.
    """

    files: Files
    path: str
    keeps_records: bool = True
    keeps_paths: bool = True
    recalls: bool = True
    one_process: bool = False
    spilled: set[str] = field(default_factory=set, compare=False)

    def read(self, key: str, *, any_version: bool = False) -> Timed | None:
        """The latest record, or None if it is missing or damaged, which both mean that it must be made again.

        Another version's unfinished work does not count, as it may have meant something else by the key.
        """
        if not (self.keeps_records and self.recalls):
            return None
        records = filter(None, map(_record, self.files.copies(f"{self.path}/{key}/zarr.json")))
        usable = (record for record in records if any_version or record["version"] == _writer())
        latest = max(usable, key=lambda record: record.get("written", 0), default=None)
        return Timed(latest["value"], latest["seconds"]) if latest else None

    def write(self, key: str, value: Any, seconds: float = 0.0) -> None:
        if not self.keeps_records:
            return
        record = {"value": value, "seconds": seconds, "version": _writer(), "written": time.time()}
        text = json.dumps(record, default=_encode)
        self.files.write(
            f"{self.path}/{key}/zarr.json", group({"record": text, "crc32": zlib.crc32(text.encode())})
        )

    def names(self) -> list[str]:
        """The keys that may have a record, and the groups of training paths."""
        return self.files.names(self.path) if self.keeps_records and self.recalls else []

    def begin(self, name: str) -> None:
        """Say whose folder this is. Its path goes by number, so that any name is safe."""
        if self.keeps_records:
            self.files.write(f"{self.path}/zarr.json", group({"name": name}))

    def name(self) -> str | None:
        names = (
            attributes_of(content).get("name") for content in self.files.copies(f"{self.path}/zarr.json")
        )
        return next(filter(None, names), None)
