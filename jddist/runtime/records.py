"""Small finished results, each kept as the checksummed attributes of a zarr group.

Nothing is pickled, so opening a store never runs code from it.
"""

from __future__ import annotations

import base64
import functools
import json
import zlib
from dataclasses import dataclass
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from jddist.runtime.files import Files

_ARRAY = "float64-le"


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
def version() -> str:
    return metadata.version("jddist")


def _encode(array: np.ndarray) -> dict[str, Any]:
    return {"shape": array.shape, _ARRAY: base64.b64encode(array.astype("<f8").tobytes()).decode()}


def _decode(table: dict[str, Any]) -> Any:
    if _ARRAY not in table:
        return table
    return np.frombuffer(base64.b64decode(table[_ARRAY]), "<f8").reshape(table["shape"]).astype(float)


@dataclass(frozen=True)
class Folder:
    """One scenario's part of a store. Values are made of JSON's types and float64 arrays."""

    files: Files
    path: str

    def read(self, key: str, *, any_version: bool = False) -> Timed | None:
        """A record, or None if it is missing or damaged, which both mean that it must be made again.

        Another version's unfinished work does not count, as it may have meant something else by the key.
        """
        found = attributes_of(self.files.read(f"{self.path}/{key}/zarr.json"))
        text = found.get("record")
        if not isinstance(text, str) or zlib.crc32(text.encode(errors="replace")) != found.get("crc32"):
            return None
        record = json.loads(text, object_hook=_decode)
        return (
            Timed(record["value"], record["seconds"])
            if any_version or record["version"] == version()
            else None
        )

    def write(self, key: str, value: Any, seconds: float = 0.0) -> None:
        text = json.dumps({"value": value, "seconds": seconds, "version": version()}, default=_encode)
        self.files.write(
            f"{self.path}/{key}/zarr.json", group({"record": text, "crc32": zlib.crc32(text.encode())})
        )
