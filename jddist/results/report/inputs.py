"""Scenarios' inputs as the report lists them: what all share, then what sets each apart."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from jddist.results.text import printable

_LONGEST_VALUE = 400

# The table of sizes that each method reads, beside its own. The paper's upper bounds share one policy.
_ALSO_READS = {"true-martingale": "longstaff_schwartz", "andersen-broadie": "longstaff_schwartz"}


def flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each value that is set, as text, under the dotted key that ``--set`` takes."""
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], Mapping):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None and value != []:
            yield prefix + str(key), printable(_written(value))


def _written(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return ", ".join(value)
    return value if isinstance(value, str) else json.dumps(value)


def _in_use(scenario: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the name, and the sizes of methods that did not run."""
    methods = scenario["run"]["method"]
    tables = {"model", "option", "run", *(method.replace("-", "_") for method in methods)}
    tables |= {_ALSO_READS[method] for method in methods if method in _ALSO_READS}
    return {key: value for key, value in scenario.items() if key in tables}


def split(scenarios: Sequence[Mapping[str, Any]]) -> tuple[dict[str, str], list[dict[str, str]]]:
    """The fields that are the same in all `scenarios`, and the remaining fields of each."""
    fields = [dict(flattened(_in_use(scenario))) for scenario in scenarios]
    shared = {key: text for key, text in fields[0].items() if all(own.get(key) == text for own in fields)}
    rest = [{key: text for key, text in own.items() if key not in shared} for own in fields]
    return _shortened(shared), [_shortened(own) for own in rest]


def _shortened(fields: dict[str, str]) -> dict[str, str]:
    cut = " \u2026 (in full in the scenario file)"
    return {
        key: text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + cut
        for key, text in fields.items()
    }
