"""How a market gets at the sheets that it names: its quotes, and its curves.

Sheets are read a layer above, in `jddist.reading`, which puts its readers here when it is imported.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

READERS: dict[str, Callable[..., Any]] = {}


def read(what: str, *arguments: Any) -> Any:
    """Return the ``"quotes"`` or the ``"curve"`` that a sheet holds."""
    if what not in READERS:
        raise ValueError("files cannot be read before jddist.reading is imported; use jddist.Model")
    return READERS[what](*arguments)
