"""Further work on a run's scenarios, such as a stress: each piece is a job that the store remembers."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple

from jddist.api.starting import Started
from jddist.methods.problem import Problem
from jddist.runtime.dispatch import SpreadPool
from jddist.runtime.files import StoreError
from jddist.runtime.packs import PackedFiles
from jddist.runtime.plan import Handout
from jddist.runtime.pool import InlinePool, Pool, Task
from jddist.runtime.records import Folder, plain
from jddist.runtime.store import Store
from jddist.runtime.tasks import portable

Progress = Callable[[int, int, str], None]


class Job(NamedTuple):
    """``function(pools, *arguments)`` for the scenario at this `place` in the book.

    ``pools(part)`` gives a pool with a folder of its own for each name, and for ``""`` the scenario's own.

    Attributes
    ----------
    key : str
        Of its record. It must tell the job from any other on that scenario, as `key_of` does.
    effort : float
        Its expected seconds.
    """

    place: int
    key: str
    effort: float
    function: Callable[..., Any]
    arguments: tuple[Any, ...]


def key_of(kind: str, *inputs: Any) -> str:
    """A record's key. The `inputs` are plain values, and users' text never becomes part of a path."""
    return f"{kind}.{hashlib.sha256(ascii(inputs).encode()).hexdigest()[:20]}"


def run_jobs(run: Started, jobs: Sequence[Job], lasting: bool, progress: Progress | None = None) -> list[Any]:
    """Each job's value, or the exception that it raised. `lasting` says that the store outlives the run."""
    found: dict[int, Any] = {}
    plan = Handout([job.effort for job in jobs], [True] * len(jobs))
    for place, value in run.dispatcher.each(plan, _Work(run, jobs, lasting)):
        found[place] = value
        if progress:
            progress(len(found), len(jobs), jobs[place].key.partition(".")[0])
    return [found[place] for place in range(len(jobs))]


class _Work(NamedTuple):
    run: Started
    jobs: Sequence[Job]
    lasting: bool

    def whole(self, indices: list[int], seconds: float) -> Task:
        return Task(_whole, self.run.store, [self.jobs[place] for place in indices], self.lasting, seconds)

    def spread(self, index: int) -> Any:
        """Even a temporary store keeps a cluster's records, for a task that is sent again."""
        job, store, one_process = self.jobs[index], self.run.store, self.run.dispatcher.workers.one_process
        folder = dataclasses.replace(
            store.folder(job.place, PackedFiles(store.files)), one_process=one_process
        )
        pool = functools.partial(SpreadPool, self.run.dispatcher, common=Problem)
        return _done(job, folder, self.lasting or not one_process, pool)


def _whole(store: Store, jobs: Sequence[Job], lasting: bool, seconds: float) -> list[Any]:
    """Do one job after another in this thread, and begin no more after so many seconds."""
    files, deadline, values = PackedFiles(store.files), time.monotonic() + seconds, []
    for job in jobs:
        try:
            values.append(_done(job, store.folder(job.place, files), lasting, InlinePool))
        except (StoreError, CancelledError):
            raise
        except Exception as error:
            values.append(portable(error))
        if time.monotonic() > deadline:
            break
    return values


def _done(job: Job, own: Folder, keeps: bool, pool: Callable[[Folder], Pool]) -> Any:
    """The job's value, from the store if it is there. Its parts' folders go once the value is kept."""
    own, parts = dataclasses.replace(own, keeps_paths=False), f"{own.path}/{job.key}.parts"
    if record := own.read(job.key):
        return record.value

    def pools(part: str) -> Pool:
        return pool(dataclasses.replace(own, path=f"{parts}/{part}", keeps_records=keeps) if part else own)

    value = plain(job.function(pools, *job.arguments))
    own.write(job.key, value)
    own.files.loose.remove(parts)
    return value
