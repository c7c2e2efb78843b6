"""A cluster on a job queue: the scheduler runs in this process, and jobs come and go with the work."""

from __future__ import annotations

import asyncio
import itertools
import logging
import math
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Adaptive, Client

from jddist.errors import InputError, RunError
from jddist.runtime.deploy.cluster_file import QueueCluster
from jddist.runtime.deploy.jobs import CLUSTERS, job_options
from jddist.runtime.deploy.settings import ALLOWED_FAILURES, ANY_LOOPBACK_PORT, SETTINGS, TARGET_DURATION
from jddist.runtime.deploy.signals import shielded_children, uninterrupted
from jddist.runtime.deploy.tls import FLAGS, Tls

logger = logging.getLogger("jddist")

_FAILED_STARTS = 3  # in a row and with no worker left, after which the run gives up
_FIRST_QUERY, _SLOWEST_QUERY = 2.0, 60.0  # seconds between questions to the queue about one job


def _job_of(worker_name: str) -> str:
    """Jobs are named job0, job1..., and their workers job0-0, job0-1..."""
    return worker_name.split("-")[0]


def _job_of_worker(worker: Any) -> str:
    return _job_of(worker.name)


class _Scaler(Adaptive):
    """dask's adaptive scaling, counted in whole jobs, which also replaces the jobs that end.

    dask alone does not notice the end of a job that has several workers, or that never had one.

    Attributes
    ----------
    failure : str or None
        Why the run cannot go on, with the remedy.
    client : Client or None
        The client of a run in progress, which is closed on a failure so that it stops waiting.
    """

    cluster: Any

    def __init__(self, cluster: Any, settings: QueueCluster, timeout: float, **options: Any) -> None:
        super().__init__(cluster, worker_key=_job_of_worker, **options)
        self.settings, self.timeout = settings, timeout
        self.failure: str | None = None
        self.client: Client | None = None
        self.last_worker_time = time.monotonic()
        self.worked: set[str] = set()
        self.absent: dict[str, tuple[float, float]] = {}  # job: since when, and when to ask the queue
        self.failed_starts: list[Any] = []
        self.hold_until = 0.0

    async def safe_target(self) -> int:
        return math.ceil(await super().safe_target() / self.settings.cores) * self.settings.cores

    async def recommendations(self, target: int) -> dict[str, Any]:
        await self._drop_ended_jobs()
        if self.cluster.observed:
            self.last_worker_time = time.monotonic()
        elif failure := self._reason_to_give_up():
            self.failure = failure
            self.stop()
            if self.client:
                await asyncio.to_thread(self.client.close)
        if self.failure or time.monotonic() < self.hold_until:
            return {"status": "same"}
        return dict(await super().recommendations(target))

    async def _drop_ended_jobs(self) -> None:
        now = time.monotonic()
        live = {_job_of(name) for name in self.cluster.observed}
        if live - self.worked:
            self.failed_starts.clear()
        self.worked |= live
        waiting = {name: job for name, job in self.cluster.workers.items() if name not in live}
        self.absent = {name: self.absent.get(name, (now, now + _FIRST_QUERY)) for name in waiting}
        for name, job in waiting.items():
            since, due = self.absent[name]
            if not job.refusal and now < due:
                continue
            self.absent[name] = since, now + min(now - since, _SLOWEST_QUERY)
            # Workers that have been gone for a minute are not being restarted, whatever the queue says.
            stuck = name in self.worked and now - since > _SLOWEST_QUERY
            if job.refusal or stuck or await job.has_ended():
                if name not in self.worked:
                    self.failed_starts.append(job)
                    self.hold_until = now + min(len(self.failed_starts) ** 2 / 4, _SLOWEST_QUERY)
                await self.cluster.scale_down({name})

    def _reason_to_give_up(self) -> str | None:
        if len(self.failed_starts) >= _FAILED_STARTS and not self.cluster.workers:
            job = self.failed_starts[-1]
            if job.refusal:
                return (
                    f"{job.submit_command} refused the job: {job.refusal.rstrip('.')}. Check the cluster "
                    "file's queue, account, cores, memory and walltime against what your site allows."
                )
            if job.log.exists():
                return (
                    f"Jobs end before their workers connect. {job.log} says why; "
                    "the usual cure is the cluster file's prologue, python or interface."
                )
            return (
                f"Jobs end without writing to {job.log.parent}. Unless they were cancelled, set the "
                "cluster file's log_directory to a folder that the compute nodes share."
            )
        if time.monotonic() - self.last_worker_time > self.timeout:
            return (
                f"No job's worker connected within {self.timeout:g} s. If the queue is busy, wait longer "
                "with --timeout or ask for smaller jobs; if jobs did start, read their logs in "
                f"{self.settings.log_directory} and set the cluster file's interface."
            )
        return None


def start(stack: ExitStack, settings: QueueCluster, tls: Tls | None, timeout: float) -> Client:
    """Submit jobs and wait for the first worker. Closing `stack` cancels them."""
    queue = CLUSTERS[settings.kind]
    if not shutil.which(queue.job_cls.submit_command):
        raise InputError(
            f"{queue.job_cls.submit_command} was not found. Run this on a login node of the "
            f"{settings.kind} cluster, or correct the cluster file's kind."
        )
    if tls and not settings.tls:
        raise InputError(f"The cluster file says tls = false. Remove that, or leave out {FLAGS}.")
    security = tls.security() if tls else None
    numbers = itertools.count()

    class Cluster(queue):  # type: ignore[misc,valid-type]
        def _new_worker_name(self, worker_number: int) -> str:
            return f"job{next(numbers)}"  # Never used again, or dask takes a new job for a lost one.

    with uninterrupted(), shielded_children(), dask.config.set(SETTINGS):
        logs = stack.enter_context(_log_folder(settings.log_directory))
        scratch = stack.enter_context(_temporary_files_in(logs))
        if settings.tls and not tls:
            security = Tls.generate(scratch).security()
        scheduler = {
            "dashboard": False,
            "dashboard_address": ANY_LOOPBACK_PORT,
            "port": 0,
            "allowed_failures": ALLOWED_FAILURES,
        }
        try:
            cluster = Cluster(
                security=security,
                protocol="tls://" if security else "tcp://",
                scheduler_options=scheduler | ({"host": settings.host} if settings.host else {}),
                silence_logs=False,
                **job_options(settings, logs),
            )
        except RuntimeError as error:
            raise InputError(
                f"The scheduler cannot listen here: {str(error.__cause__ or error).rstrip('.')}. "
                "Set the cluster file's interface or host to one that this machine has."
            ) from error
        stack.callback(cluster.close)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        scaler = cluster.adapt(
            _Scaler,
            settings=settings,
            timeout=timeout,
            minimum_jobs=settings.min_jobs,
            maximum_jobs=settings.max_jobs,
            target_duration=TARGET_DURATION,
            interval="500ms",
            wait_count=120,  # A job that took long to get is not given up in a lull of under a minute.
        )
    logger.warning("Waiting for the first %s job. Job logs are in %s", settings.kind, logs)
    while not cluster.observed and not scaler.failure:
        time.sleep(0.1)
    scaler.client = client
    if scaler.failure:
        raise RunError(scaler.failure)
    stack.enter_context(_explained(scaler))
    return client


@contextmanager
def _explained(scaler: _Scaler) -> Iterator[None]:
    """Report why the client was closed, rather than the lost tasks that follow from it."""
    try:
        yield
    except Exception as error:
        if scaler.failure:
            raise RunError(scaler.failure, getattr(error, "result", None)) from error
        raise


@contextmanager
def _temporary_files_in(parent: Path) -> Iterator[Path]:
    """Put this process's temporary files where jobs see them: the keys, and a run's temporary store."""
    with tempfile.TemporaryDirectory(prefix="tmp-", dir=parent, ignore_cleanup_errors=True) as folder:
        before, tempfile.tempdir = tempfile.tempdir, folder
        try:
            yield Path(folder)
        finally:
            tempfile.tempdir = before


@contextmanager
def _log_folder(parent: str) -> Iterator[Path]:
    """A new private folder for this run's logs, removed if it stays empty."""
    root = Path(parent).expanduser().absolute()
    try:
        root.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=time.strftime("%Y%m%d-%H%M%S-"), dir=root))
    except OSError as error:
        raise InputError(
            f"Job logs cannot be written to {root} ({error.strerror}). "
            "Set the cluster file's log_directory to a folder that the compute nodes share."
        ) from None
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
