"""Clusters on this machine. Every port is on loopback and is chosen by the system."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster, Nanny, Worker

from jddist.runtime.signals import shielded_children

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"

# dask's settings for a scheduler that jddist starts.
SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # dask's default makes malloc hand every array back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
_LIBRARY_LOGGERS = ("distributed", "dask_jobqueue", "dask_kubernetes", "tornado", "asyncio")


@contextmanager
def quiet() -> Iterator[None]:
    """Silence dask's logs and warnings, unless the user has configured dask's logging."""
    if dask.config.get("logging", None) or dask.config.get("distributed.logging", None):
        yield
        return
    names = {*_LIBRARY_LOGGERS, *logging.root.manager.loggerDict}
    loggers = [logging.getLogger(name) for name in names if name.split(".")[0] in _LIBRARY_LOGGERS]
    levels = {logger: logger.level for logger in loggers}
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"(distributed|dask_jobqueue|dask_kubernetes)\b")
            yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


class _ThreadWorker(Worker):
    """A worker in the caller's process. A thread cannot be killed, so closing waits only briefly."""

    async def close(self, timeout: float = 2, *args: Any, **kwargs: Any) -> str | None:  # type: ignore[override]
        return await super().close(min(timeout, 2), *args, **kwargs)


class _ProcessWorker(Worker):
    """A worker in a process of its own, which shares the command's terminal and so keeps quiet."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._quiet = quiet()
        self._quiet.__enter__()
        super().__init__(*args, **kwargs)


class _AbruptNanny(Nanny):
    """Replaces a worker that dies, and kills it at the end: no task loses anything by that."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, worker_class=_ProcessWorker, **kwargs)

    async def kill(self, timeout: float = 5, reason: str = "nanny-kill") -> None:
        worker = self.process
        if worker is not None and worker.process is not None and worker.is_alive():
            with suppress(ValueError):  # It has just ended by itself.
                await worker.process.kill()
            await worker.stopped.wait()
        await super().kill(timeout, reason)


def _start(**options: Any) -> LocalCluster:
    with dask.config.set(SETTINGS):
        return LocalCluster(
            host=LOOPBACK,
            protocol="tcp://",
            dashboard_address=ANY_LOOPBACK_PORT,
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
            **options,
        )


def threads() -> LocalCluster:
    """Start one worker in this process, with a thread a core."""
    # With a memory limit, dask would count the caller's own data and pause the worker for good.
    return _start(worker_class=_ThreadWorker, n_workers=1, threads_per_worker=CPU_COUNT, memory_limit=0)


def processes(count: int | None) -> LocalCluster:
    """Start single-threaded worker processes, by default one a core. They end when this process does."""
    if os.name == "posix":
        from multiprocessing import resource_tracker

        # Started later, the tracker would undo the shield around the workers.
        resource_tracker.ensure_running()
    with shielded_children():
        return _start(worker_class=_AbruptNanny, n_workers=count or CPU_COUNT, threads_per_worker=1)
