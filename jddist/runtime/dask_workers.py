"""A dask cluster as a run's workers. They are counted and checked as they come and go."""

from __future__ import annotations

import asyncio
import math
import pickle
import threading
import time
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import Any

import cloudpickle
from distributed import Client
from distributed.comm import CommClosedError

from jddist.errors import RunError
from jddist.runtime import parcels, preflight
from jddist.runtime.records import Timed
from jddist.runtime.tasks import Held, Task
from jddist.runtime.workers import Call, Common, Workers

_LARGEST_COPIED = 50_000  # bytes; the scheduler keeps what each task of a backward pass carries
_COUNT_SECONDS = 1.0  # between counts of the workers, each of which costs about as much as half a task


class DaskWorkers(Workers):
    """Waits for a first worker, and checks those that are there.

    Parameters
    ----------
    probe : callable
        Picklable. Raises on a worker that cannot read and write the store.
    timeout : float, optional
        Seconds to wait while there is no worker, at the start or later.

    Attributes
    ----------
    memory_per_thread : int
        Bytes for one task, on the first worker that has least.
    """

    def __init__(self, client: Client, probe: Callable[[], object], timeout: float | None) -> None:
        self._client, self._probe, self._closed = client, probe, threading.Event()
        self._growth = preflight.growth.get(client, preflight.Growth())
        self._timeout = timeout or self._growth.timeout
        self._futures: weakref.WeakSet[Any] = weakref.WeakSet()
        self._lock = threading.Lock()
        self._failure: RunError | None = None
        self.threads, self.memory_per_thread = preflight.check_workers(client, probe, self._timeout)
        self.require(0)
        threading.Thread(target=self._watch, daemon=True).start()

    def require(self, memory: float) -> None:
        """Refuse any worker that joins with less memory than this for a task."""
        self._terms = cloudpickle.dumps(preflight.Requirements.here(self._probe, memory))

    def _start(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """No two runs share a key, so neither can release or cancel the other's task."""
        while self._client.status == "connecting" and not self._closed.wait(preflight.POLL_SECONDS):
            pass
        with self._lock:
            if self._closed.is_set():
                raise CancelledError
            future = self._client.submit(function, *arguments, key=f"{name}-{uuid.uuid4().hex}")
            self._futures.add(future)
        return future

    def submit(self, task: Task, common: Common | None = None) -> Held:
        call, needs = Call.of(task)
        try:
            parcel, left_out = parcels.pack(call, common.kind if common else None)
            sent = [self._sent(common, value) for value in left_out] if common else []
        except (pickle.PicklingError, TypeError) as error:
            raise RunError(
                f"A Python function cannot be sent to the workers ({error}). Let it refer to numbers and "
                "arrays, and not to an open file, a connection or a lock."
            ) from error
        return Held(self._start(task.name, parcels.deliver, self._terms, parcel, len(sent), *sent, *needs))

    def _sent(self, common: Common, value: Any) -> Any:
        """Its pickle, or if that is large, a task that holds it: scattered data would die with its worker."""
        if id(value) not in common.sent:
            content = cloudpickle.dumps(value)
            sent = content if len(content) <= _LARGEST_COPIED else self._start("common", bytes, content)
            common.sent[id(value)] = value, sent
        return common.sent[id(value)][1]

    def fetch(self, held: Sequence[Held]) -> Future[list[Timed]]:
        # It is never cancelled, as that would cancel a transfer which other threads' futures share.
        async def gather() -> list[Timed]:
            return list(await self._client.gather([each.future for each in held], asynchronous=True))

        loop: Any = self._client.loop
        if loop is None:  # The client is closed.
            raise CancelledError
        return asyncio.run_coroutine_threadsafe(gather(), loop.asyncio_loop)

    def was_lost(self, error: BaseException) -> bool:
        return isinstance(error, CancelledError | CommClosedError) or self._client.status != "running"

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            futures = list(self._futures)
        for future in futures:
            with suppress(Exception):  # The scheduler has gone, and the task with it.
                future.release()

    @property
    def failure(self) -> Exception | None:
        if self._client.status not in ("running", "connecting"):
            return RunError(preflight.SCHEDULER_GONE)
        return self._failure

    def _watch(self) -> None:
        seen = time.monotonic()
        while not self._closed.wait(min(_COUNT_SECONDS, self._timeout / 2)):
            try:
                threads = self._client.nthreads()
                preflight.check_versions(self._client, list(threads))
            except RunError as error:
                self._failure = error
                return
            except Exception:  # The client reconnects, or else closes, which ends the run.
                continue
            if threads:
                seen, workers = time.monotonic(), max(len(threads), self._growth.workers)
                self.threads = math.ceil(sum(threads.values()) * workers / len(threads))
            elif time.monotonic() - seen > self._timeout:
                self._failure = RunError(
                    f"Every worker has gone, and none joined within {self._timeout:g} s. Read their logs, "
                    "or wait longer with --timeout. With a store, the same run continues where it stopped."
                )
                return
