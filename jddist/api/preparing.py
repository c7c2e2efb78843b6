"""Before any work: what a run is, what it needs, and whether it fits."""

from __future__ import annotations

import hashlib
import json
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Any

import numpy as np

from jddist.errors import InputError
from jddist.methods import figures, tails
from jddist.methods.common import Demand
from jddist.numerics.problem import Problem
from jddist.numerics.sampling import stream
from jddist.results.text import in_bytes
from jddist.runtime.process import one_blas_thread
from jddist.runtime.store import Store
from jddist.scenario import Equation, Payoff, Scenario, check_book, override

Location = str | os.PathLike[str]
_PACKAGES = ("jddist", "numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


def book(scenarios: Scenario | Iterable[Scenario], **run: Any) -> list[Scenario]:
    """Checked scenarios, with the given fields of ``[run]`` replaced."""
    one = isinstance(scenarios, Scenario | str | dict) or not isinstance(scenarios, Iterable)
    listed: list[Any] = [scenarios] if one else list(scenarios)
    if not listed or not all(isinstance(scenario, Scenario) for scenario in listed):
        raise InputError("Give a Scenario or a list of them. jddist.load(path) reads them from a file.")
    check_book(listed)
    changes = {f"run.{field}": value for field, value in run.items() if value is not None}
    return override(listed, changes) if changes else listed


def versions() -> dict[str, str]:
    return {package: metadata.version(package) for package in _PACKAGES} | {
        "python": platform.python_version()
    }


@contextmanager
def naming(scenario: Scenario) -> Iterator[None]:
    """Say which scenario an input error is in."""
    try:
        with one_blas_thread():
            yield
    except InputError as error:
        raise InputError(f"{scenario.name}: {error}") from error.__cause__


def behaviour(scenario: Scenario) -> str:
    """A digest of what a scenario's Python functions do along a few paths; empty if it has none."""
    if not (isinstance(scenario.model, Equation) or isinstance(scenario.option.payoff, Payoff)):
        return ""
    with naming(scenario):
        problem, rng, digest = Problem(scenario), stream(0, "behaviour"), hashlib.sha256()
        x = problem.dynamics.start(problem.assets + 255)
        for date, period in enumerate(problem.periods):
            x = problem.dynamics.step(rng, x, problem.times[date], period, 1.5, 2).prices
            seen = np.vstack([x, problem.payoff(x) * problem.payoff.scale, problem.payoff.features(x)])
            if date in (0, problem.dates // 2, problem.dates - 1):
                digest.update(" ".join(f"{mean:.5g}" for mean in np.abs(seen).mean(1)).encode())
    return digest.hexdigest()


def identity(scenarios: Sequence[Scenario]) -> str:
    """A digest of all that sets a run's figures.

    Fields at their defaults are left out, so that a new field does not change the digests of old stores.
    """
    digest = hashlib.sha256()
    for scenario in scenarios:
        given = [scenario.model_dump(exclude_defaults=True, warnings=False), behaviour(scenario)]
        digest.update(json.dumps(given, sort_keys=True, default=lambda v: callable(v) or str(v)).encode())
    return digest.hexdigest()


def check_run(scenarios: Sequence[Scenario], store: Location | None) -> None:
    """Refuse a store that is not this run's, before a cluster is started for it."""
    if store is not None:
        Store.at(store).check(identity(scenarios))


def demands(scenario: Scenario) -> dict[str, Demand]:
    with naming(scenario):
        problem = Problem(scenario)
        tails.warn(problem)
        return {method: figures.demand(problem, method) for method in scenario.run.method}


def estimate(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """For each scenario and method: its tasks, the memory of one task, and its bytes in the store."""
    return [
        {
            "scenario": s.name,
            "method": method,
            "tasks": tasks,
            "memory_bytes": int(memory),
            "disk_bytes": int(disk),
        }
        for s in scenarios
        for method, (tasks, memory, disk) in demands(s).items()
    ]


def check_fit(scenarios: Sequence[Scenario], store: Store, memory: int, kept: int) -> None:
    """Refuse a run that needs more `memory` a task, or more disk for `kept` scenarios, than there is."""
    disks = []
    for scenario in scenarios:
        needs = demands(scenario).values()
        disks.append(sum(need.disk for need in needs))
        if (most := max(need.memory for need in needs)) > memory:
            raise InputError(
                f"{scenario.name}: a task needs about {in_bytes(most)}, and the workers have "
                f"{in_bytes(memory)} a thread. Give them more memory or fewer threads, or use fewer "
                "points or cells."
            )
    if not store.files.has_room(disk := sum(sorted(disks)[-kept:])):
        raise InputError(
            f"The training paths may need {in_bytes(disk)}, more than is free at {store.files}. Use a "
            "store on a larger disk, fewer training paths, a smaller max_effort, or --drop-increments."
        )
