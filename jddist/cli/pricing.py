"""What ``jddist price`` does with its flags."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jddist.cli.terminal import FAILED, emit, progress, tell, width
from jddist.errors import InputError, RunError
from jddist.results.files import json_lines
from jddist.runtime.clusters import Tls, connect

if TYPE_CHECKING:
    import xarray as xr

    from jddist.scenario import Scenario

_SMALL_BOOK = 4  # Up to here, starting worker processes takes longer than it saves.


def overrides(settings: Sequence[str], **run: Any) -> dict[str, Any]:
    """Gather each ``--set``, and then the flags for fields of ``[run]``, under their dotted keys."""
    values: dict[str, Any] = {}
    for setting in settings:
        key, equals, value = setting.partition("=")
        if not (equals and key.strip()):
            raise InputError(f"--set {setting}: expected KEY=VALUE, as in --set model.spot=36.")
        values[key.strip()] = value
    return values | {f"run.{field}": value for field, value in run.items() if value not in (None, [])}


@dataclass(frozen=True)
class Cluster:
    """The flags that say where the work runs, named as `connect` names them."""

    workers: int | None
    scheduler: str | None
    scheduler_file: Path | None
    cluster: Path | None
    tls: Tls | None
    timeout: float | None

    def __post_init__(self) -> None:
        places = ("workers", "scheduler", "scheduler_file", "cluster")
        given = ["--" + place.replace("_", "-") for place in places if getattr(self, place) is not None]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} each say where the work runs. Give only one.")


def describe(scenarios: Sequence[Scenario], as_json: bool) -> None:
    """Print what a run would need."""
    from jddist.api import estimate
    from jddist.results.tables import plan

    estimates = estimate(scenarios)
    emit(json_lines(estimates) if as_json else plan(estimates).lines(width()))


@dataclass(frozen=True)
class Job:
    """Checked scenarios, and how to price them."""

    scenarios: Sequence[Scenario]
    greeks: bool
    store: str | None
    keep_increments: bool

    def run(self, where: Cluster, save: Callable[[xr.Dataset], None] | None, as_json: bool) -> int:
        """Price, save and print; return the exit status. Whatever fails, finished rows are printed."""
        from jddist.api import price
        from jddist.cli.printing import print_result

        result, failures = None, []
        try:
            with (
                progress() as shown,
                connect(**vars(where), small=len(self.scenarios) <= _SMALL_BOOK) as client,
            ):
                result = price(**vars(self), client=client, progress=shown, timeout=where.timeout)
        except RunError as error:
            result = error.result if result is None else result
            if result is None:
                raise
            failures.append(error)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(
                "Run the same command again to continue from the store."
                if self.store
                else "Nothing was kept. With --store, a run continues from where it stopped."
            )
            raise
        try:
            if save:
                save(result)  # First, since printing can wait on a pager.
        except RunError as error:
            failures.append(error)
        finally:
            status = print_result(result, as_json)
        for failure in failures:
            tell(f"Error: {failure}")
        return FAILED if failures else status
