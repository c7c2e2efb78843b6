"""Checks and changes that apply to all the scenarios of a run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jddist.errors import InputError
from jddist.parsing.table import Faults
from jddist.parsing.words import folded, shown
from jddist.scenario.keys import to_changes
from jddist.scenario.limits import MAX_SCENARIOS, TOO_MANY
from jddist.scenario.scenario import Scenario

MOST_FAULTS = 1_000


def refusal(faults: Sequence[str]) -> InputError:
    """Make one error that lists the faults, one a line."""
    lines = list(faults[:MOST_FAULTS])
    if len(faults) >= MOST_FAULTS:
        lines.append(f"stopped after {MOST_FAULTS:,} faults; correct these to see any others")
    elif len(faults) > 1:
        lines.insert(0, f"{len(faults)} faults in the input:")
    return InputError("\n".join(lines))


def refuse(faults: Sequence[str]) -> None:
    """Raise the error that lists the faults, if there are any."""
    if faults:
        raise refusal(faults)


def duplicates(names: Iterable[tuple[str, str]]) -> Iterator[str]:
    """Given each scenario's place and name, yield a fault for each place that repeats a name."""
    first: dict[str, str] = {}
    reported = set()
    for place, name in names:
        if (form := folded(name)) not in first:
            first[form] = place
        elif place not in reported:
            reported.add(place)
            yield f"{place}: name: {shown(name)} is a duplicate of the name in {first[form]}; make it unique"


def check_book(scenarios: Sequence[Scenario]) -> None:
    """Raise `InputError` unless these can run together: not none, not too many, and no name twice."""
    if not scenarios:
        raise InputError("there is no scenario; give at least one")
    if len(scenarios) > MAX_SCENARIOS:
        raise InputError(TOO_MANY)
    for item in scenarios:
        if not isinstance(item, Scenario):
            raise InputError(f"{shown(item)} is not a Scenario; use jddist.load(path) or Scenario.from_dict")
    refuse(list(duplicates((f"scenario {n}", item.name) for n, item in enumerate(scenarios, 1))))


def override(scenarios: Iterable[Scenario], values: Mapping[str, Any]) -> list[Scenario]:
    """Return checked copies with other values, given by dotted keys as in ``{"run.seed": 1}``."""
    scenarios = list(scenarios)
    if not to_changes(values, {name for item in scenarios for name in item._term_names or ()} or None):
        return scenarios
    copies = []
    faults: dict[tuple[str, str], str] = {}
    for scenario in scenarios:
        try:
            copies.append(scenario.with_values(values))
        except Faults as error:
            for key, text in error.faults:
                faults.setdefault((key, text), f"{scenario.name}: {key}: {text}")
    refuse(list(faults.values()))
    return copies
