"""What scenarios will need, found before any work, and whether that fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from jddist.api import stored
from jddist.api.fitting import fitted
from jddist.api.preparing import naming
from jddist.errors import InputError
from jddist.methods import rows
from jddist.methods.estimates import Demand
from jddist.methods.problem import Problem
from jddist.results.text import in_bytes
from jddist.runtime.store import Store
from jddist.scenario import Scenario

SURVEYED_HERE = 32
"""The client looks at a book of up to so many scenarios itself. A longer one is a cluster's work."""
_SMALL_EFFORT = 10.0  # Counted seconds. Below it, starting worker processes costs more than they save.
_SMALL_MEMORY = 500e6  # Bytes a task. Above it, the workers' memory is worth checking.
_OVERHEAD = 0.005  # Seconds that any scenario takes, to be resolved and stored or read back.
_READ_BYTES = 1e9  # A second's checking of stored paths.


class Need(NamedTuple):
    """A scenario's expected seconds, its bytes for one task and in the store, and whether it is done.

    `whole_effort` is what pricing it takes, done or not.
    """

    effort: float
    memory: float = 0.0
    disk: float = 0.0
    finished: bool = False
    whole_effort: float = 0.0


def demands(scenario: Scenario, to_run: bool = False, greeks: bool = False) -> dict[str, Demand]:
    """By method. One that is `to_run` is refused if it cannot keep to its `max_effort`."""
    with naming(scenario):
        problem = Problem(scenario)
        found = {method: rows.demand(problem, method) for method in scenario.run.method}
        if to_run:
            rows.check_effort(problem, found.values(), greeks)
        return found


def estimate(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """For each scenario and method: its tasks, a task's memory, its bytes in the store, and its CPU time."""
    return [
        {
            "scenario": scenario.name,
            "method": method,
            "tasks": demand.tasks,
            "memory_bytes": int(demand.memory),
            "disk_bytes": int(demand.disk),
            "cpu_seconds": _OVERHEAD + float(demand.effort),
        }
        for scenario in fitted(scenarios)
        for method, demand in demands(scenario).items()
    ]


def need(scenario: Scenario, finished: bool, greeks: bool = False) -> Need:
    found = demands(scenario, not finished, greeks)
    memory, disk = max(d.memory for d in found.values()), sum(d.disk for d in found.values())
    effort = _OVERHEAD + float(sum(demand.effort for demand in found.values()))
    if finished:
        return Need(_OVERHEAD + disk / _READ_BYTES, finished=True, whole_effort=effort)
    return Need(effort, memory, disk, whole_effort=effort)


def survey(scenarios: Sequence[Scenario], first: int, resumed: Store | None, greeks: bool) -> list[Need]:
    """The needs of scenarios that are numbered from `first`, less what a `resumed` store has finished."""
    return [
        need(
            scenario, stored.has_figures(stored.entry_of(resumed, index) if resumed else None, greeks), greeks
        )
        for index, scenario in enumerate(scenarios, first)
    ]


def is_small(needs: Sequence[Need], repeats: float = 1.0) -> bool:
    """Whether a run is better off without a scheduler."""
    effort = sum(need.effort + (repeats - 1) * need.whole_effort for need in needs)
    return effort <= _SMALL_EFFORT and all(need.memory <= _SMALL_MEMORY for need in needs)


def check_memory(scenarios: Sequence[Scenario], needs: Sequence[Need], memory: int) -> None:
    """Refuse a run that needs more `memory` a task than the workers have."""
    for scenario, need in zip(scenarios, needs, strict=True):
        if need.memory > memory:
            raise InputError(
                f"{scenario.name}: a task needs about {in_bytes(need.memory)}, and the workers have "
                f"{in_bytes(memory)} a thread. Give them more memory or fewer threads, or use fewer "
                "points or cells."
            )


def check_disk(needs: Sequence[Need], store: Store, kept: int) -> None:
    """Refuse a run whose `kept` largest scenarios' paths the store has no room for."""
    disk = sum(sorted(need.disk for need in needs)[-kept:])
    if not store.files.has_room(disk):
        raise InputError(
            f"The training paths may need {in_bytes(disk)}, more than is free at {store.files}. Use a "
            "store on a larger disk, fewer training paths, a smaller max_effort, or --drop-increments."
        )
