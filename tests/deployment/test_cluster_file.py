"""Reading cluster files, and the job scripts that they give for queues that cannot be installed."""

import os
import shlex
import sys

import pytest

from jddist.errors import InputError
from jddist.runtime.clusters import connect
from jddist.runtime.deploy.cluster_file import read
from tests.deployment.services import LOOPBACK, REPOSITORY, cluster_file, need, with_options

SLURM = {"kind": "slurm", "cores": 2, "memory": "4GB", "max_jobs": 3}
KUBERNETES = {"kind": "kubernetes", "image": "jddist", "cores": 2, "memory": "4GB", "max_pods": 3}


@pytest.mark.parametrize("kind", ["slurm", "pbs", "lsf", "sge", "kubernetes"])
def test_the_shipped_files_are_valid_with_and_without_their_options(kind, tmp_path):
    shipped = REPOSITORY / "cluster" / f"{kind}.toml"
    plain, full = read(shipped), read(with_options(shipped, tmp_path))
    assert plain.kind == full.kind == kind
    assert plain.model_fields_set < full.model_fields_set


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = 'Kind = "SLURM"\r\ncores = 2\r\nmemory = "4 gb"\r\nMax-Jobs = 3\r\nwalltime = 01:00:00\r\n'
    (tmp_path / "saved.toml").write_bytes(text.encode(encoding))
    saved, plain = read(tmp_path / "saved.toml"), read(cluster_file(tmp_path / "plain.toml", **SLURM))
    assert saved.model_dump() == plain.model_dump()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cores": 2}, "kind: missing.*slurm"),
        (SLURM | {"wall_time": "01:00:00"}, "wall_time: unknown key.*walltime"),
        (SLURM | {"walltime": "30:00"}, "walltime: .*HH:MM:SS"),
        (SLURM | {"memory": 16}, "memory: .*with its unit"),
        (SLURM | {"memory": "16MB"}, "memory: .*400MB"),
        (SLURM | {"min_jobs": 4}, "min_jobs: is above max_jobs"),
        (SLURM | {"tls": "no"}, "tls: .*true or false"),
        (SLURM | {"queue": "a\necho b", "account": "$(id)"}, "queue: .*\n.*account: "),
        (SLURM | {"directives": ["--qos=low\necho b"]}, "directives: .*one line"),
        (KUBERNETES | {"walltime": "01:00:00"}, "walltime: unknown key"),
        (KUBERNETES | {"env": {"AWS_SECRET_ACCESS_KEY": "hush"}}, "env: AWS_SECRET_ACCESS_KEY .* Secret"),
    ],
)
def test_faults_are_named_with_their_remedy(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"bad\.toml: {message}") as caught:
        read(cluster_file(tmp_path / "bad.toml", **keys))
    assert "hush" not in str(caught.value)


def test_a_queue_that_is_not_here_is_refused(tmp_path, monkeypatch):
    need("dask_jobqueue", "cryptography")
    monkeypatch.setenv("PATH", str(tmp_path))
    file = cluster_file(tmp_path / "slurm.toml", **SLURM, host=LOOPBACK)
    with pytest.raises(InputError, match=r"sbatch was not found.*login node"), connect(cluster=file):
        pass


# Stand-ins for a queue's commands: a job is a group of local processes, and has that group's id.
SUBMIT = """
cat ${1:+"$1"} > job.sh
set -m
bash job.sh < /dev/null > /dev/null 2>&1 &
echo $! | tee submitted
"""
CANCEL = 'echo "$1" > cancelled; kill -- "-$1"'


@pytest.mark.parametrize(
    ("kind", "commands", "directives"),
    [
        ("pbs", "qsub qdel qstat", ["#PBS -q short", "#PBS -A desk", "#PBS -l walltime=26:30:00"]),
        ("lsf", "bsub bkill bjobs", ["#BSUB -q short", '#BSUB -P "desk"', "#BSUB -W 26:30"]),
        ("sge", "qsub qdel qstat", ["#$ -q short", "#$ -P desk", "#$ -l h_rt=26:30:00"]),
    ],
)
def test_other_queues_get_a_script_that_starts_a_worker(tmp_path, monkeypatch, kind, commands, directives):
    need("dask_jobqueue", "cryptography")
    odd = tmp_path / "it's %s $(touch run); `touch run`"
    odd.mkdir()
    scripts = dict(zip(commands.split(), [SUBMIT, CANCEL, "echo RUN"], strict=True))
    scripts["python"] = f'exec {shlex.quote(sys.executable)} "$@"'
    for name, script in scripts.items():
        (odd / name).write_text(f"#!/bin/bash\n{script}\n")
        (odd / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{odd}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    keys = {"kind": kind, "cores": 1, "queue": "short", "account": "desk", "walltime": "1-02:30:00"}
    keys |= {"host": LOOPBACK, "python": str(odd / "python"), "log_directory": str(odd), "timeout": 120}

    with connect(cluster=cluster_file(tmp_path / "queue.toml", **SLURM | keys)) as client:
        (worker,) = client.nthreads()
        assert worker.startswith(f"tls://{LOOPBACK}:")
    assert set(directives) <= set((tmp_path / "job.sh").read_text().splitlines())
    assert (tmp_path / "cancelled").read_text() == (tmp_path / "submitted").read_text()
    assert not (tmp_path / "run").exists()
