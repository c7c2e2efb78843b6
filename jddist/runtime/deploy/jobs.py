"""One job of a queue: its script, its submission, and whether it is still in the queue."""

from __future__ import annotations

import os
import re
import shlex
import sys
from pathlib import Path
from typing import Any

from dask_jobqueue import LSFCluster, PBSCluster, SGECluster, SLURMCluster
from dask_jobqueue.core import Job
from distributed import Security
from distributed.core import Status

from jddist.runtime.deploy.cluster_file import QueueCluster
from jddist.runtime.deploy.settings import LOOPBACK, NO_DASHBOARD, WORKER_ENV

CLUSTERS: dict[str, Any] = {"slurm": SLURMCluster, "pbs": PBSCluster, "lsf": LSFCluster, "sge": SGECluster}
# For each queue: the command that lists one job, and its words for a job that has ended.
_QUERIES = {
    "slurm": (["squeue", "--states=all", "--noheader", "--format=%T", "--jobs"],
              r"Invalid job id|BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY"
              r"|PREEMPTED|TIMEOUT"),
    "pbs": (["qstat", "-f"], r"Unknown Job Id|Job has finished|job_state = [CF]"),
    "lsf": (["bjobs", "-noheader", "-o", "stat"], r"is not found|DONE|EXIT"),
    "sge": (["qstat", "-j"], r"jobs do not exist"),
}  # fmt: skip


class _Job(Job):
    """What jddist adds to dask-jobqueue's jobs, which put text into their scripts unquoted.

    Attributes
    ----------
    log : Path
        Where the job writes its output.
    refusal : str or None
        What the queue said, if it did not take the job.
    """

    def __init__(
        self, scheduler: str, name: str, *, logs: Path, security: Security | None, **options: Any
    ) -> None:
        self.log = logs / f"{name}.log"
        self.refusal: str | None = None
        arguments = options["worker_extra_args"]
        if security:
            files = security.get_tls_config_for_role("worker")
            arguments = [*arguments, "--tls-ca-file", files["ca_file"]]
            arguments += ["--tls-cert", files["cert"], "--tls-key", files["key"]]
        options["worker_extra_args"] = [shlex.quote(argument) for argument in arguments]
        options["python"] = shlex.quote(options["python"])
        # The shell opens the log, since a path with spaces cannot be put in every queue's directives.
        redirect = f"exec >>{shlex.quote(str(self.log))} 2>&1"
        options["job_script_prologue"] = [redirect, *options["job_script_prologue"]]
        super().__init__(scheduler, name, **options)

    async def start(self) -> None:
        try:
            await super().start()
        except (OSError, RuntimeError, ValueError) as error:
            # Raised, it would be lost in dask's event loop and the run would wait for ever.
            self.refusal = " ".join(str(error).split("stderr:")[-1].split()) or "no reason given"
            self.status = Status.running

    async def _submit_job(self, script_filename: str) -> str:
        if not getattr(self, "use_stdin", False):
            return str(await super()._submit_job(script_filename))
        # For LSF, dask-jobqueue hands the file's name to a shell, and drops the reason for a refusal.
        with open(script_filename) as script:
            return str(await self._call(shlex.split(self.submit_command), stdin=script))

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed

    async def has_ended(self) -> bool:
        """Whether the queue says that the job is over. If the queue does not answer, it is not."""
        command, ended = _QUERIES[str(self.config_name)]
        try:
            answer = await self._call([*command, self.job_id])
        except (OSError, RuntimeError) as error:
            answer = str(error)
        return re.search(ended, answer) is not None


def job_options(settings: QueueCluster, logs: Path) -> dict[str, Any]:
    """Translate a cluster file into the keyword arguments of dask-jobqueue's cluster."""
    minutes, seconds = divmod(settings.walltime, 60)
    walltime = f"{minutes // 60:02}:{minutes % 60:02}"
    arguments = list(NO_DASHBOARD)
    if settings.host in (LOOPBACK, "localhost") and not settings.interface:
        arguments += ["--host", LOOPBACK]
    options: dict[str, Any] = {
        "job_cls": type("Job", (_Job, CLUSTERS[settings.kind].job_cls), {}),
        "logs": logs,
        "job_name": settings.name,
        "cores": settings.cores,
        "processes": settings.cores,
        "memory": settings.memory,
        "walltime": walltime if settings.kind == "lsf" else f"{walltime}:{seconds:02}",
        "queue": settings.queue,
        "account" if settings.kind in ("slurm", "pbs") else "project": settings.account,
        "interface": settings.interface,
        "python": os.path.expanduser(settings.python or sys.executable),
        "worker_extra_args": arguments,
        "job_extra_directives": ["-o /dev/null", "-e /dev/null", *settings.directives],
        "job_directives_skip": list(settings.skip_directives),
        "job_script_prologue": [
            *(f"export {k}={shlex.quote(v)}" for k, v in WORKER_ENV.items()),
            *settings.prologue,
        ],
    }
    if settings.kind == "sge":
        options["job_extra_directives"].insert(0, "-S /bin/bash")  # SGE ignores the first line.
    return options | ({"resource_spec": settings.resources} if settings.resources else {})
