"""What a run is: its checked scenarios, and the digest that ties a store to them."""

from __future__ import annotations

import functools
import hashlib
import json
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from jddist.api.fitting import fitted
from jddist.api.replaying import replayed
from jddist.errors import InputError
from jddist.runtime.process import one_blas_thread
from jddist.scenario import Equation, Scenario, check_book, override

Location = str | os.PathLike[str]
SET_NO_FIGURE = {"quantity", "quote", "quote_tolerance", "quote_basis", "kept"}
"""A scenario's fields that may change between two runs on one store."""
# A fit follows from its quotes, though its last digits may depend on the CPU.
_NO_INPUT: dict[str, Any] = dict.fromkeys(SET_NO_FIGURE, True) | {"model": {"fitted"}}
_PACKAGES = ("jddist", "numpy", "scipy", "numba", "dask", "distributed", "zarr", "xarray")


def book(scenarios: Scenario | Iterable[Scenario], **run: Any) -> list[Scenario]:
    """Checked scenarios, with the given fields of ``[run]`` replaced and their quotes fitted."""
    one = isinstance(scenarios, Scenario | str | dict) or not isinstance(scenarios, Iterable)
    listed: list[Any] = [scenarios] if one else list(scenarios)
    if not listed or not all(isinstance(scenario, Scenario) for scenario in listed):
        raise InputError("Give a Scenario or a list of them. jddist.load(path) reads them from a file.")
    check_book(listed)
    changes = {f"run.{field}": value for field, value in run.items() if value is not None}
    return fitted(replayed(override(listed, changes) if changes else listed))


@functools.cache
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
    if not (scenario._terms._has_functions or isinstance(scenario.model, Equation)):
        return ""
    from jddist.methods.problem import Problem  # Reading a store needs no compiler.

    with naming(scenario):
        return Problem(scenario).behaviour()


def identity(scenarios: Sequence[Scenario]) -> str:
    """A digest of all that sets a run's figures.

    Fields at their defaults are left out, so that a new field does not change the digests of old stores.
    """
    digest = hashlib.sha256()
    for scenario in scenarios:
        fields = scenario.model_dump(exclude=_NO_INPUT, exclude_defaults=True, warnings=False)
        given = [fields, behaviour(scenario)]
        digest.update(json.dumps(given, sort_keys=True, default=lambda v: callable(v) or str(v)).encode())
    return digest.hexdigest()
