"""Checks before a worker does any work: it runs the same versions, can use the store, and has the memory."""

from __future__ import annotations

import functools
import os
import pickle
import platform
import time
import uuid
from collections import Counter
from collections.abc import Callable
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from jddist.errors import RunError

if TYPE_CHECKING:
    from distributed import Client, Worker

DEFAULT_TIMEOUT = 120.0  # seconds
PACKAGES = (
    *("jddist", "dask", "distributed", "cloudpickle", "pydantic"),  # These shape what is sent,
    *("numpy", "scipy", "numba", "llvmlite", "zarr"),  # and these the figures and the store.
)
POLL_SECONDS = 0.1
SCHEDULER_GONE = "The scheduler has gone. With a store, the same run continues where it stopped."
_SHORTEST_PROBE = 30.0  # seconds; a first request to S3 loads its client, whatever the timeout


class Growth(NamedTuple):
    """What a cluster file says of its cluster.

    Attributes
    ----------
    workers : int
        Those that it may grow to. It only grows if it is offered enough work for them.
    timeout : float
        Seconds to wait while it has none.
    """

    workers: int = 0
    timeout: float = DEFAULT_TIMEOUT


growth: WeakKeyDictionary[Client, Growth] = WeakKeyDictionary()
_same_versions: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()

_probed: dict[str, bytes] = {}  # On a worker: the last probe that it passed. No two runs have the same.


class UnfitWorker(RunError):
    """A worker has failed a check. That ends the run, whenever it joined."""


class Requirements(NamedTuple):
    """What a worker checks of itself before its first task of a run."""

    run: str
    versions: dict[str, str]
    probe: bytes
    memory: float

    @classmethod
    def here(cls, probe: Callable[[], object], memory: float) -> Requirements:
        import cloudpickle

        return cls(uuid.uuid4().hex, _versions(), cloudpickle.dumps(probe), memory)

    def admit(self) -> None:
        from distributed import get_worker

        worker = get_worker()
        _compare(f"Worker {worker.address}", _versions(), self.versions)
        try:
            if _probed.get(worker.address) != self.probe:
                pickle.loads(self.probe)()
        except Exception as error:
            raise _without_store(worker.address, error) from error
        if 0 < (memory := (worker.memory_manager.memory_limit or 0) // worker.state.nthreads) < self.memory:
            raise UnfitWorker(
                f"Worker {worker.address} has {memory / 1e6:,.0f} MB a thread, and a task needs about "
                f"{self.memory / 1e6:,.0f} MB. Give the workers more memory or fewer threads."
            )


class Capacity(NamedTuple):
    """What a cluster offers.

    Attributes
    ----------
    threads : int
        Tasks that can run at once, counting workers that a cluster file has yet to add.
    memory_per_thread : int
        Bytes for one task, on the worker that has least.
    """

    threads: int
    memory_per_thread: int


def check_workers(client: Client, probe: Callable[[], object], timeout: float | None = None) -> Capacity:
    """Check the workers that are there now, waiting for the first if need be.

    Parameters
    ----------
    probe : callable
        Picklable. Runs on each worker, and raises if the store cannot be read and written.
    timeout : float, optional
        Seconds to wait for a worker, and then for the probe.

    Raises
    ------
    RunError
        With the cause and the remedy.
    """
    from distributed.client import ClosedClientError

    timeout = DEFAULT_TIMEOUT if timeout is None else timeout
    deadline = time.monotonic() + timeout
    while True:
        try:
            return _check_workers(client, probe, timeout, deadline)
        except (OSError, ClosedClientError) as error:  # The connection broke, and the client makes another.
            if client.status not in ("running", "connecting") or time.monotonic() > deadline:
                raise RunError(SCHEDULER_GONE) from error
            time.sleep(POLL_SECONDS)


def _check_workers(client: Client, probe: Callable[[], object], timeout: float, deadline: float) -> Capacity:
    while True:
        workers = _workers(client) or _first_workers(client, deadline)
        if not workers:
            raise RunError(
                f"No worker joined the scheduler within {timeout:g} s. Start workers with "
                f"`dask worker {client.scheduler_info()['address']}`, read their logs if you have, "
                "or wait longer with --timeout."
            )
        check_versions(client, list(workers))
        memory = _check_store(client, list(workers), probe, timeout)
        if memory:
            return _capacity(client, {address: workers[address] for address in memory}, memory)
        if time.monotonic() > deadline:
            raise RunError("Each worker died as it was being checked. Their logs will say why.")


def _workers(client: Client) -> dict[str, dict[str, Any]]:
    return dict(client.scheduler_info(n_workers=-1)["workers"])


def _first_workers(client: Client, deadline: float) -> dict[str, dict[str, Any]]:
    """Wait for a worker with a task pending, since an adaptive cluster starts none without one."""
    bait = client.submit(os.getpid, pure=False)
    try:
        while not (workers := _workers(client)) and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
        return workers
    finally:
        bait.release()


def _ask(client: Client, workers: list[str], function: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """Each worker's answer, or the exception that it raised. Workers out of reach are left out."""
    answers = client.run(function, *args, workers=workers, on_error="return") if workers else {}
    if any(isinstance(answer, Exception) for answer in answers.values()):
        alive = _workers(client)
        return {w: a for w, a in answers.items() if w in alive and not isinstance(a, OSError)}
    return dict(answers)


@functools.cache
def _versions() -> dict[str, str]:
    versions = {"Python": ".".join(platform.python_version_tuple()[:2])}
    for package in PACKAGES:
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            versions[package] = "missing"
    return versions


def check_versions(client: Client, workers: list[str]) -> None:
    """Compare each worker once, and the scheduler too, which unpickles every task."""
    from distributed import LocalCluster

    if isinstance(client.cluster, LocalCluster):
        return
    passed = _same_versions.setdefault(client, set())
    answers = _ask(client, [worker for worker in workers if worker not in passed], _versions)
    for worker, theirs in answers.items():
        _compare(f"Worker {worker}", theirs, _versions())
    if "scheduler" not in passed:
        try:
            theirs = client.run_on_scheduler(_versions)
        except OSError:  # A lost connection says nothing of its versions.
            raise
        except Exception as error:
            theirs = error
        _compare("The scheduler", theirs, _versions())
    passed.update(answers, ["scheduler"])


def _compare(who: str, theirs: dict[str, str] | Exception, wanted: dict[str, str]) -> None:
    remedy = (
        "Start the scheduler and the workers from the same environment or image as this command, "
        "or install the same versions there."
    )
    if isinstance(theirs, Exception):
        raise UnfitWorker(f"{who} cannot load jddist ({type(theirs).__name__}: {theirs}). {remedy}")
    differences = [
        f"{name} {theirs.get(name, 'missing')} (here {ours})"
        for name, ours in wanted.items()
        if theirs.get(name) != ours
    ]
    if differences:
        raise UnfitWorker(f"{who} has {', '.join(differences)}. {remedy}")


async def _run_probe(probe: bytes, timeout: float, dask_worker: Worker) -> int | str:
    """On a worker: its machine's memory in bytes, or what went wrong with the probe."""
    import asyncio

    from distributed.system import MEMORY_LIMIT

    try:
        # Not on the event loop, which a store that hangs would stop, and not behind queued tasks.
        await asyncio.wait_for(asyncio.to_thread(pickle.loads(probe)), timeout)
    except TimeoutError:
        return f"no answer within {timeout:g} s"
    except Exception as error:
        return _reason(error)
    _probed[dask_worker.address] = probe
    return int(MEMORY_LIMIT)


def _check_store(
    client: Client, workers: list[str], probe: Callable[[], object], timeout: float
) -> dict[str, int]:
    """Probe the store from each worker, and return the memory of each one's machine in bytes."""
    import cloudpickle

    answers = _ask(client, workers, _run_probe, cloudpickle.dumps(probe), max(timeout, _SHORTEST_PROBE))
    for worker, answer in answers.items():
        if not isinstance(answer, int):
            raise _without_store(worker, answer)
    return answers


def _without_store(worker: str, cause: object) -> UnfitWorker:
    return UnfitWorker(
        f"Worker {worker} cannot read and write the store: {_reason(cause).rstrip('.')}. "
        "Give --store a folder that all workers see under the same path, or an s3:// address "
        "with its credentials in the workers' environment."
    )


def _reason(cause: object) -> str:
    return str(cause) or type(cause).__name__


def _capacity(client: Client, workers: dict[str, dict[str, Any]], machine_memory: dict[str, int]) -> Capacity:
    host_threads: Counter[str] = Counter()
    for worker in workers.values():
        host_threads[worker["host"]] += worker["nthreads"]
    # A worker without a limit of its own shares its machine with the other workers there.
    memory = min(
        worker["memory_limit"] // worker["nthreads"]
        if worker["memory_limit"]
        else machine_memory[address] // host_threads[worker["host"]]
        for address, worker in workers.items()
    )
    count = max(len(workers), growth.get(client, Growth()).workers)
    return Capacity(host_threads.total() * count // len(workers), int(memory))
