"""The files that a scenario or a market names. Their paths are relative to the file that names them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

from jddist.parsing.words import folded, is_sheet

# The keys under which a path may stand, and those of the tables and lists around them.
_NAMING = ("quotes", "rate", "dividend", "volatility")
_HOLDING = ("model", "quanto", "sweep")


def located(document: Any, folder: str) -> Any:
    """Return a file's tables with its paths starting from `folder`, and ``[quote_columns]`` in its model."""
    if not isinstance(document, Mapping):
        return document
    tables = dict(_within(document, folder) if folder else document)
    keys = {folded(str(key)): key for key in tables}
    if "quote_columns" in keys and isinstance(tables.get(keys.get("model")), Mapping):
        tables[keys["model"]] = {"quote_columns": tables.pop(keys["quote_columns"]), **tables[keys["model"]]}
    return tables


def _within(table: Mapping[Any, Any], folder: str) -> dict[Any, Any]:
    found = dict(table)
    for key, value in table.items():
        steps = folded(str(key)).split(".")
        if not set(steps).isdisjoint(_NAMING):
            found[key] = _paths(value, folder, depth=2)
        elif steps[-1] in _HOLDING and isinstance(value, Mapping):
            found[key] = _within(value, folder)
    return found


def _paths(value: Any, folder: str, depth: int) -> Any:
    """Look into a list or a table by asset, which a sweep may list again."""
    if isinstance(value, str) and is_sheet(value):
        return os.path.join(folder, os.path.expanduser(value.strip()))
    if depth and isinstance(value, list):
        return [_paths(item, folder, depth - 1) for item in value]
    if depth and isinstance(value, Mapping):
        return {key: _paths(item, folder, depth - 1) for key, item in value.items()}
    return value
