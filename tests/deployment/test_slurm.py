"""Cluster files against a real Slurm."""

import os
import signal
import stat
import time

import pytest

from jddist.errors import InputError, RunError
from jddist.runtime.clusters import connect
from jddist.runtime.preflight import check_workers
from tests.deployment.services import (
    BOOK,
    LOOPBACK,
    REPOSITORY,
    cluster_file,
    family,
    figures,
    finished,
    holding,
    listening_hosts,
    running,
    until,
)

pytestmark = pytest.mark.slow


def slurm_file(folder, **keys):
    defaults = {"kind": "slurm", "cores": 1, "memory": "2GB", "max_jobs": 1, "host": LOOPBACK}
    return cluster_file(folder / "slurm.toml", **defaults | {"log_directory": str(folder / "logs")} | keys)


def test_a_run_survives_a_cancelled_job_and_leaves_the_queue_empty(slurm, tmp_path, local_figures):
    # With no --store, the temporary one must be under log_directory, which compute nodes share.
    price = ["jddist", "price", BOOK, "--json", "--cluster", slurm_file(tmp_path, cores=2)]
    with running(price, tmp_path / "price.log", slurm.env) as command:
        begun = "*/tmp-*/*/scenarios/*/*.fit"
        until(lambda: command.poll() is not None or any((tmp_path / "logs").glob(begun)), "work to begin")
        command.send_signal(signal.SIGSTOP)  # so that the run cannot end first
        slurm.cancel_all()
        command.send_signal(signal.SIGCONT)
        assert finished(command) == local_figures
    assert not slurm.jobs("pending,running")
    assert sorted(path.name for path in tmp_path.glob("logs/*/*")) == ["job0.log", "job1.log"]


def test_the_batch_script_prices_inside_one_job(slurm, tmp_path, local_figures):
    folder = tmp_path / "my 'books' $HOME"
    folder.mkdir()
    book = folder / "$(touch run).toml"
    book.write_text(BOOK.read_text())
    submit = ["sbatch", "--parsable", "--ntasks=2", "--output=out", "--error=errors"]
    script = [REPOSITORY / "cluster" / "price.sbatch", book, "--json"]
    job = slurm.run(*submit, *script, cwd=folder, env=slurm.env | {"INTERFACE": "lo"}).strip()
    slurm.wait_until_empty(600)
    assert slurm.jobs("completed").count(job) == 1, (folder / "errors").read_text()
    assert figures((folder / "out").read_text()) == local_figures
    assert f"Register worker addr: tls://{LOOPBACK}" in (folder / f"jddist-{job}.log").read_text()
    assert {path.name for path in folder.iterdir()} == {book.name, "out", "errors", f"jddist-{job}.log"}


def test_jobs_use_tls_grow_with_the_work_and_are_cancelled_after_an_error(slurm, tmp_path):
    logs = tmp_path / "my 'logs' %j $HOME; touch injected"
    file = slurm_file(tmp_path, max_jobs=2, log_directory=str(logs), prologue=["export GREETING='a b'"])
    with pytest.raises(ZeroDivisionError), connect(cluster=file) as client:
        assert check_workers(client, os.getpid).threads == 2
        assert len(slurm.jobs()) == 1
        assert client.submit(os.getenv, "GREETING").result() == "a b"
        (key,) = logs.glob("*/tmp-*/key.pem")
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        assert stat.S_IMODE(key.parent.stat().st_mode) == 0o700

        busy = client.map(time.sleep, [600] * 4, pure=False)
        client.wait_for_workers(2, timeout=120)
        nannies = client.run(os.getppid)
        assert all(address.startswith(f"tls://{LOOPBACK}:") for address in nannies)
        processes = [member for pid in (os.getpid(), *nannies.values()) for member in family(pid)]
        assert listening_hosts(processes) == {LOOPBACK}
        assert not any(future.done() for future in busy)
        raise ZeroDivisionError
    assert not slurm.jobs("pending,running")
    assert sorted(path.name for path in logs.glob("*/*")) == ["job0.log", "job1.log"]
    assert not any("PRIVATE KEY" in path.read_text() for path in logs.glob("*/*"))


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGHUP])
def test_a_signal_cancels_pending_jobs(slurm, tmp_path, ending):
    file = slurm_file(tmp_path, queue="closed")
    with holding(tmp_path, slurm.env, cluster=str(file)) as command:
        until(slurm.jobs, "a job")
        os.killpg(command.pid, ending)
        assert command.wait(60) == 130
    assert not slurm.jobs()
    assert not list((tmp_path / "logs").iterdir())
    assert len(command.errors().splitlines()) == 1  # that it is waiting


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "nowhere"}, r"sbatch refused the job: .*[Ii]nvalid partition.*queue, account"),
        ({"python": "/no such/python"}, r"Jobs end before their workers connect\. .*job0\.log says why"),
        ({"queue": "closed", "timeout": 1}, r"within 1 s\. .*--timeout"),
    ],
)
def test_jobs_that_give_no_worker_are_explained(slurm, tmp_path, monkeypatch, keys, message):
    monkeypatch.setattr("jddist.runtime.deploy.jobqueue._FAILED_STARTS", 1)  # or each takes three tries
    with pytest.raises(RunError, match=message), connect(cluster=slurm_file(tmp_path, **keys)):
        pass
    assert not slurm.jobs("pending,running")


def test_an_unknown_interface_is_refused(slurm, tmp_path):
    file = slurm_file(tmp_path, interface="nowhere0")
    file.write_text(file.read_text().replace("host", "# host"))
    with pytest.raises(InputError, match=r"nowhere0.*interface or host"), connect(cluster=file):
        pass
