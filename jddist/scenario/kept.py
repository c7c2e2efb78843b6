"""The cells of a book that are no input, and go into the outputs as they are."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from jddist.parsing.words import shown
from jddist.scenario.frozen import FrozenDict


class Kept(FrozenDict[str]):
    """Text by column title."""

    _refusal = "kept cells are frozen; use scenario.with_values({'kept': ...})"


def to_kept(value: Any) -> Kept:
    """Read kept cells: text by title."""
    if not isinstance(value, Mapping):
        raise ValueError(f"{shown(value)} is not a table; give titles with their text")
    for title, cell in value.items():
        if not (isinstance(title, str) and isinstance(cell, str)):
            raise ValueError(f"{shown(cell)} under {shown(title)} is not text; put both in quotes")
    return Kept(value)
