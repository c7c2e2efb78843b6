"""Checks before any work: workers appear, run the same versions, and can use the store."""

from __future__ import annotations

import asyncio
import functools
import os
import platform
import time
from collections import Counter
from collections.abc import Callable
from importlib import metadata
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from jddist.errors import RunError

if TYPE_CHECKING:
    from distributed import Client

DEFAULT_TIMEOUT = 120.0  # seconds
PACKAGES = ("jddist", "dask", "distributed", "numpy", "numba", "zarr")

# The workers that a cluster may grow to. It only grows if it is offered enough work for them.
planned_workers: WeakKeyDictionary[Client, int] = WeakKeyDictionary()
_same_versions: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()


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
    timeout = DEFAULT_TIMEOUT if timeout is None else timeout
    deadline = time.monotonic() + timeout
    while True:
        workers = _workers(client) or _first_workers(client, deadline)
        if not workers:
            raise RunError(
                f"No worker joined the scheduler within {timeout:g} s. Start workers with "
                f"`dask worker {client.scheduler_info()['address']}`, read their logs if you have, "
                "or wait longer with --timeout."
            )
        _check_versions(client, list(workers))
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
            time.sleep(0.1)
        return workers
    finally:
        bait.release()


def _ask(client: Client, workers: list[str], function: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """Each worker's answer, or the exception that it raised. Workers that have died are left out."""
    from distributed.comm import CommClosedError

    answers = client.run(function, *args, workers=workers, on_error="return") if workers else {}
    if any(isinstance(answer, Exception) for answer in answers.values()):
        alive = _workers(client)
        return {w: a for w, a in answers.items() if w in alive and not isinstance(a, CommClosedError)}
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


def _check_versions(client: Client, workers: list[str]) -> None:
    """Compare each worker once, and the scheduler too, which unpickles every task."""
    from distributed import LocalCluster

    if isinstance(client.cluster, LocalCluster):
        return
    passed = _same_versions.setdefault(client, set())
    answers = _ask(client, [worker for worker in workers if worker not in passed], _versions)
    for worker, theirs in answers.items():
        _compare(f"Worker {worker}", theirs)
    if not passed:
        try:
            theirs = client.run_on_scheduler(_versions)
        except Exception as error:
            theirs = error
        _compare("The scheduler", theirs)
    passed.update(answers)


def _compare(who: str, theirs: dict[str, str] | Exception) -> None:
    remedy = (
        "Start the scheduler and the workers from the same environment or image as this command, "
        "or install the same versions there."
    )
    if isinstance(theirs, Exception):
        raise RunError(f"{who} cannot load jddist ({type(theirs).__name__}: {theirs}). {remedy}")
    differences = [
        f"{name} {theirs.get(name, 'missing')} (here {ours})"
        for name, ours in _versions().items()
        if theirs.get(name) != ours
    ]
    if differences:
        raise RunError(f"{who} has {', '.join(differences)}. {remedy}")


async def _run_probe(probe: Callable[[], object], timeout: float) -> int | str:
    """On a worker: its machine's memory in bytes, or what went wrong with the probe."""
    from distributed.system import MEMORY_LIMIT

    try:
        # Not on the event loop, which a store that hangs would stop, and not behind queued tasks.
        await asyncio.wait_for(asyncio.to_thread(probe), timeout)
    except TimeoutError:
        return f"no answer within {timeout:g} s"
    except Exception as error:
        return str(error) or type(error).__name__
    return int(MEMORY_LIMIT)


def _check_store(
    client: Client, workers: list[str], probe: Callable[[], object], timeout: float
) -> dict[str, int]:
    """Probe the store from each worker, and return the memory of each one's machine in bytes."""
    answers = _ask(client, workers, _run_probe, probe, max(timeout, 30))
    for worker, answer in answers.items():
        if not isinstance(answer, int):
            raise RunError(
                f"Worker {worker} cannot read and write the store: {str(answer).rstrip('.')}. "
                "Give --store a folder that all workers see under the same path, or an s3:// address "
                "with its credentials in the workers' environment."
            )
    return answers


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
    count = max(len(workers), planned_workers.get(client, 0))
    return Capacity(host_threads.total() * count // len(workers), int(memory))
