"""From a scenario to its entry: its name, its input and a row for each method.

An entry is read back from the store where that has it. Otherwise it is made, either whole in a worker's
task or with its stages spread over the workers.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from jddist.api import preparing, stored
from jddist.api.replaying import standing_of
from jddist.methods import rows as method_rows
from jddist.methods.problem import Problem
from jddist.runtime import slabs
from jddist.runtime.files import StoreError
from jddist.runtime.packs import PackedFiles, Packer
from jddist.runtime.pool import InlinePool, Pool
from jddist.runtime.records import Folder
from jddist.runtime.store import Store, drop_loose_increments
from jddist.runtime.tasks import portable
from jddist.scenario import Scenario


class Outcome(NamedTuple):
    """An entry, whether this run wrote it, and whether damage to its training paths remains."""

    entry: dict[str, Any]
    written: bool
    damaged: bool = False


@dataclasses.dataclass(frozen=True)
class Pricer:
    """What a worker needs to know of the run.

    Attributes
    ----------
    lasting : bool
        Whether the store outlives the run.
    resumed : bool
        Whether it held anything at the start.
    packs : bool
        Whether the files of a task's scenarios go into one.
    """

    store: Store
    greeks: bool
    keep_increments: bool
    lasting: bool
    resumed: bool
    packs: bool

    def whole(self, numbered: Sequence[tuple[int, Scenario]], seconds: float) -> list[Outcome | Exception]:
        """Price one scenario after another in this thread, and begin no more after so many seconds."""
        files = (Packer if self.packs else PackedFiles)(self.store.files)
        deadline = time.monotonic() + seconds
        outcomes: list[Outcome | Exception] = []
        tables: dict[str, Any] = {}
        for index, scenario in numbered:
            folder = dataclasses.replace(
                self.store.folder(index, files), keeps_records=self.lasting, one_process=True
            )
            try:
                found = self.outcome(index, scenario, folder, InlinePool)
                given = {key: _shared(value, tables) for key, value in found.entry["input"].items()}
                outcomes.append(found._replace(entry=found.entry | {"input": given}))
            except (StoreError, CancelledError):
                raise
            except Exception as error:
                outcomes.append(portable(error))
            if time.monotonic() > deadline:
                break
        files.flush()
        return outcomes

    def outcome(
        self, index: int, scenario: Scenario, folder: Folder, pool: Callable[[Folder], Pool]
    ) -> Outcome:
        folder = dataclasses.replace(folder, keeps_paths=self.keep_increments)
        entry = stored.entry_in(folder) if self.resumed else None
        greeks = self.greeks or stored.has_figures(entry, greeks=True)
        unsound = self._unsound(folder) if entry else []
        # Only the release that made the paths can make them again, and its figures are not to be replaced.
        mends = bool(unsound and folder.read(stored.ENTRY))
        if mends:
            self.store.drop_groups(index, unsound)
            files = PackedFiles(self.store.files)  # The paths are made again as files of their own.
            folder = dataclasses.replace(folder, files=files, recalls=False)
        if entry and not mends and self._is_whole(folder, entry):
            found = Outcome(*_relabelled(folder, entry, scenario), damaged=bool(unsound))
        else:
            folder.begin(scenario.name)
            found = Outcome(_priced(pool(folder), scenario, greeks), written=True)
        if not self.keep_increments and (self.lasting or folder.spilled or not folder.one_process):
            drop_loose_increments(folder)
        return found

    def _unsound(self, folder: Folder) -> list[str]:
        groups = slabs.groups(folder) if self.keep_increments else []
        return [name for name in groups if not slabs.is_sound(folder, name)]

    def _is_whole(self, folder: Folder, entry: dict[str, Any]) -> bool:
        """Whether a stored scenario has its policies, and all the figures that are asked for."""
        policies = (stored.policy_in(folder, row["method"]) for row in entry["rows"])
        return stored.has_figures(entry, self.greeks) and all(policies)


def _shared(value: Any, seen: dict[str, Any]) -> Any:
    """An equal value whose tables and lists are those already `seen`, so that the client holds each once."""
    if not isinstance(value, dict | list):
        return value
    if (text := repr(value)) not in seen:
        seen[text] = (
            {k: _shared(item, seen) for k, item in value.items()} if isinstance(value, dict) else value
        )
    return seen[text]


def _labels(scenario: Scenario) -> dict[str, Any]:
    return {"name": scenario.name, "input": scenario.to_dict(), "swept": scenario.swept}


def _priced(pool: Pool, scenario: Scenario, greeks: bool) -> dict[str, Any]:
    """Run a scenario's methods, and store its entry."""
    problem, read = Problem(scenario), scenario._notices()
    rows = [method_rows.row(pool, problem, method, greeks) for method in scenario.run.method]
    today, told = standing_of(scenario)
    rows, read = [row | today for row in rows], [*told, *read]
    rows = [row | {"notices": list(dict.fromkeys([*read, *(row.get("notices") or ())]))} for row in rows]
    entry = _labels(scenario) | {"rows": rows, "functions": preparing.behaviour(scenario)}
    pool.folder.write(stored.ENTRY, entry)
    return entry


def _relabelled(folder: Folder, entry: dict[str, Any], scenario: Scenario) -> tuple[dict[str, Any], bool]:
    """A stored entry with the scenario's present quantity, quote and kept text, and whether they are new."""
    labels = _labels(scenario)
    if all(entry["input"].get(key) == labels["input"].get(key) for key in preparing.SET_NO_FIGURE):
        return entry, False
    folder.write(stored.ENTRY, entry | labels)
    return entry | labels, True
