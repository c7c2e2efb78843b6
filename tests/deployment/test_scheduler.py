"""`dask scheduler` and `dask worker` processes: reaching them, with TLS, and the checks before any work."""

import functools
import json
import os
import socket
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest

from jddist.errors import InputError, RunError
from jddist.runtime.clusters import Tls, connect
from jddist.runtime.preflight import check_workers
from tests.deployment.services import LOOPBACK, ON_LOOPBACK, environment, need, running, until

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A scheduler that requires TLS, and has no workers."""
    need("cryptography")
    folder = tmp_path_factory.mktemp("scheduler")
    tls, file = Tls.generate(folder), folder / "scheduler.json"
    flags = ["--scheduler-file", file, "--tls-ca-file", tls.ca_file, "--tls-cert", tls.cert]
    flags += ["--tls-key", tls.key]
    with running(["dask", "scheduler", *flags, *ON_LOOPBACK, "--port", 0], folder / "scheduler.log"):
        with connect(scheduler_file=file, tls=tls, timeout=120):  # It waits for the file.
            address = json.loads(file.read_text())["address"]
        yield SimpleNamespace(file=file, address=address, tls=tls, flags=flags)


@contextmanager
def worker(secure, folder, **variables):
    command = ["dask", "worker", *secure.flags, *ON_LOOPBACK, "--no-nanny", "--nthreads", 2]
    with connect(scheduler=secure.address, tls=secure.tls) as client:
        with running([*command, "--memory-limit", "3GB"], folder / "worker.log", environment(**variables)):
            yield client
        until(lambda: not client.nthreads(), "the worker to leave")


def test_a_worker_is_waited_for_and_must_be_able_to_use_the_store(secure, tmp_path):
    with worker(secure, tmp_path) as client:
        assert check_workers(client, os.getpid) == (2, 1_500_000_000)
        with pytest.raises(RunError, match=r"cannot read and write the store: .*absent.*all workers see"):
            check_workers(client, functools.partial(os.listdir, tmp_path / "absent"))


def test_a_worker_with_other_versions_is_refused(secure, tmp_path):
    (tmp_path / "zarr-3.0.1.dist-info").mkdir()
    (tmp_path / "zarr-3.0.1.dist-info" / "METADATA").write_text("Name: zarr\nVersion: 3.0.1\n")
    message = r"has zarr 3\.0\.1 \(here .*same environment"
    with worker(secure, tmp_path, PYTHONPATH=str(tmp_path)) as client, pytest.raises(RunError, match=message):
        check_workers(client, os.getpid)


def test_a_scheduler_without_workers_is_reported(secure):
    without_scheme = secure.address.removeprefix("tls://")
    message = rf"within 0\.2 s.*dask worker {secure.address}.*--timeout"
    with connect(scheduler=without_scheme, tls=secure.tls) as client, pytest.raises(RunError, match=message):
        check_workers(client, os.getpid, timeout=0.2)


def test_tls_faults_name_the_flags(secure, tmp_path):
    other, ours = Tls.generate(tmp_path), secure.tls
    for tls, error, message in [
        (None, InputError, "tls:// address. Give --tls-ca-file"),
        (Tls(ca_file=ours.ca_file), InputError, "needs the authority, a certificate"),
        (Tls(ours.key, ours.cert, ours.key), InputError, "--tls-ca-file holds no certificate"),
        (Tls(ours.ca_file, ours.cert, other.key), InputError, "not a certificate and its key"),
        (Tls(ours.ca_file, ours.cert, Path(ours.key).read_text()), InputError, "^--tls-key takes the name"),
        (other, RunError, "handshake .* failed"),
        (Tls(ours.ca_file, other.cert, other.key), RunError, "authority"),
    ]:
        with pytest.raises(error, match=message), connect(scheduler_file=secure.file, tls=tls, timeout=0.1):
            pass
    unencrypted = secure.address.replace("tls:", "tcp:")
    with pytest.raises(InputError, match="not encrypted"), connect(scheduler=unencrypted, tls=ours):
        pass


def test_a_scheduler_that_is_not_there_is_reported(tmp_path):
    with socket.socket() as closed:
        closed.bind((LOOPBACK, 0))
        address = f"{LOOPBACK}:{closed.getsockname()[1]}"
        with pytest.raises(RunError, match=r"answered .*--timeout"), connect(scheduler=address, timeout=0.1):
            pass
    file = tmp_path / "scheduler.json"
    with pytest.raises(RunError, match="No scheduler wrote"), connect(scheduler_file=file, timeout=0.1):
        pass
    file.write_text("[model]")
    with pytest.raises(InputError, match="holds no scheduler address"), connect(scheduler_file=file):
        pass


@pytest.mark.parametrize("address", ["", LOOPBACK, f"{LOOPBACK}:99999", f"tcp://me:hush@{LOOPBACK}"])
def test_what_is_no_address_is_refused_and_not_repeated(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT") as caught, connect(scheduler=address):
        pass
    assert "hush" not in str(caught.value)
