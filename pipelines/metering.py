"""`dask scheduler` and `dask worker` processes on loopback, and what a run costs each of them."""

from __future__ import annotations

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from distributed import Client

import jddist

_DASK = [sys.executable, "-m", "dask"]
_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
IDLE_SECONDS = 6.0
"""To watch an idle cluster for: dask's periodic jobs come up to five seconds apart."""
Book = Callable[[], list[jddist.Scenario]]


class Cluster(NamedTuple):
    address: str
    workers: list[int]


class Usage(NamedTuple):
    """Of one run. If the idle cluster was watched, CPU seconds are those beyond idling.

    Attributes
    ----------
    idle_cpu : float
        What the client and the scheduler would have taken in the same time without work.
    client_mb : float
        By how much the client's process grew, the result included.
    unsaved : float
        The longest time in which nothing was written to the store.
    """

    seconds: float
    client_cpu: float
    scheduler_cpu: float
    worker_cpu: float
    idle_cpu: float
    tasks: int
    client_mb: float
    worker_mb: float
    files: int
    stored_mb: float
    unsaved: float
    figures: bytes


@contextmanager
def _process(*command: Any) -> Iterator[int]:
    environment = os.environ | {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False"}  # As jddist's own.
    with subprocess.Popen(list(map(str, command)), env=environment, stderr=subprocess.DEVNULL) as process:
        try:
            yield process.pid
        finally:
            process.kill()


def worker(address: str, threads: int) -> AbstractContextManager[int]:
    return _process(*_DASK, "worker", address, *_LOOPBACK, "--no-nanny", "--nthreads", threads)


@contextmanager
def cluster(workers: int, stand_in_threads: int = 0) -> Iterator[Cluster]:
    """Workers of one thread each, or stand-ins with so many threads each."""
    with ExitStack() as stack:
        file = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "scheduler.json"
        scheduler = _process(*_DASK, "scheduler", *_LOOPBACK, "--port", 0, "--scheduler-file", file)
        stack.enter_context(scheduler)
        client = stack.enter_context(Client(scheduler_file=str(file), set_as_default=False, timeout=60))
        address = json.loads(file.read_text())["address"]
        if stand_in_threads:
            processes = [
                _process(sys.executable, "-m", "pipelines.stand_ins", address, workers, stand_in_threads)
            ]
        else:
            processes = [worker(address, 1) for _ in range(workers)]
        others = [stack.enter_context(process) for process in processes]
        client.wait_for_workers(workers, timeout=300)
        client.close()
        yield Cluster(address, others)


def _peak_mb() -> float:
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def _tasks_so_far(dask_scheduler: Any) -> int:
    return int(dask_scheduler.n_tasks)


def _measure(on: Cluster, book: Book, warm_up: Book, stored: bool, idle_seconds: float) -> Usage:
    def clocks() -> np.ndarray:
        scheduler = client.run_on_scheduler(time.process_time)  # The system's count is in whole ticks.
        workers = sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in on.workers)
        return np.array([time.perf_counter(), time.process_time(), scheduler, workers])

    with Client(on.address, set_as_default=False) as client, tempfile.TemporaryDirectory() as folder:
        scenarios, store = book(), Path(folder) / "run.zarr"
        jddist.price(warm_up(), client=client, store=Path(folder) / "first.zarr" if stored else None)
        tasks, memory, before = client.run_on_scheduler(_tasks_so_far), _peak_mb(), clocks()
        time.sleep(idle_seconds)
        idle, before, began = clocks() - before, clocks(), time.time()
        result = jddist.price(scenarios, client=client, store=store if stored else None)
        spent = clocks() - before
        idling = idle[1:] * spent[0] / idle[0] * bool(idle_seconds)
        tasks = client.run_on_scheduler(_tasks_so_far) - tasks
        files = [file.stat() for file in store.rglob("*") if file.is_file()]
        return Usage(
            spent[0],
            *(spent[1:] - idling),
            idle_cpu=idling[:2].sum(),
            tasks=tasks,
            client_mb=_peak_mb() - memory,
            worker_mb=max(client.run(_peak_mb).values()),
            files=len(files),
            stored_mb=sum(file.st_size for file in files) / 1e6,
            unsaved=np.diff(sorted([began, *(file.st_mtime for file in files)])).max(initial=0),
            figures=result[["lower", "lower_se", "upper", "upper_se"]].to_array().values.tobytes(),
        )


def measure(on: Cluster, book: Book, warm_up: Book, stored: bool = True, idle_seconds: float = 0) -> Usage:
    """Price a book after another that loads the kernels, from a process of its own for its peak of memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(_measure, on, book, warm_up, stored, idle_seconds).result()
