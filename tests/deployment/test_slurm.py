"""Cluster files against a real Slurm."""

import os
import signal
import stat
import time

import pytest

from jddist.errors import InputError, RunError
from jddist.runtime.clusters import connect
from jddist.runtime.preflight import check_workers
from tests.deployment.services import LOOPBACK, cluster_file, family, holding, listening_hosts, until


def slurm_file(folder, **keys):
    defaults = {"kind": "slurm", "cores": 1, "memory": "2GB", "max_jobs": 1, "host": LOOPBACK}
    return cluster_file(folder / "slurm.toml", **defaults | {"log_directory": str(folder / "logs")} | keys)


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
