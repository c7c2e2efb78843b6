"""The values that replace a file's. A bare key is a script's own term before it is anything else."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping
from typing import Any

from jddist.parsing.table import Faults
from jddist.parsing.words import folded
from jddist.scenario.keys import SCRIPT_TERMS, Key, to_changes

_FILE = ("script", "file")


class Overrides:
    """Reads the overrides' keys, and takes off the quotes that a value has in a file.

    Attributes
    ----------
    changes : dict
        What they mean for an option or a note.
    """

    def __init__(self, values: Mapping[str, Any]) -> None:
        if not isinstance(values, Mapping):
            to_changes(values)
        self._values = {
            str(key): re.sub(r"""^(["'])([^"']*)\1$""", r"\2", value) if isinstance(value, str) else value
            for key, value in values.items()
        }
        self._bare = {key for key in self._values if not _is_field(key)}
        self.changes = self._read({k: v for k, v in self._values.items() if k not in self._bare}, None)

    def for_script(self, terms: Collection[str]) -> dict[Key, Any]:
        """Return what they mean for a script with these terms. Others' terms are passed over."""
        values = {k: v for k, v in self._values.items() if k not in self._bare or _first(k) in terms}
        changes = self._read(values, terms).items()
        return {
            key: value for key, value in changes if key[:2] != SCRIPT_TERMS or set(key[2:3]) <= set(terms)
        }

    def check(self, terms: Collection[str]) -> None:
        """Raise `Faults` for each key that is neither a field's nor one of the scripts' `terms`."""
        self._read({key: None for key in self._values if key in self._bare}, terms or None)

    @staticmethod
    def _read(values: Mapping[str, Any], terms: Collection[str] | None) -> dict[Key, Any]:
        try:
            changes = to_changes(values, terms)
        except Faults as error:
            raise Faults([(f"cannot set {key}", text) for key, text in error.faults]) from None
        if isinstance(changes.get(_FILE), str):
            changes[_FILE] = os.path.abspath(os.path.expanduser(changes[_FILE]))
        return changes


def _is_field(text: str) -> bool:
    try:
        return bool(to_changes({text: None}))
    except Faults:
        return False


def _first(text: str) -> str:
    return folded(text.partition(".")[0])
