"""Clusters on this machine, and the choice between the kinds."""

import logging
import os
import signal
import subprocess
import sys

import pytest

from jddist.errors import InputError
from jddist.runtime.clusters import Tls, borrow_or_embed, connect
from tests.deployment.services import LOOPBACK, alive, family, holding, listening_hosts, until

pytestmark = pytest.mark.slow

UNGUARDED_SCRIPT = """
import psutil
from jddist.runtime.clusters import borrow_or_embed
with borrow_or_embed(None) as client:
    hosts = {port.laddr.ip for port in psutil.Process().net_connections()}
    print(client.submit(abs, -3).result(), *hosts)
print(client.status, len([port for port in psutil.Process().net_connections() if port.status == "LISTEN"]))
"""


def test_the_embedded_cluster_is_silent_stays_on_loopback_and_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED_SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"3 {LOOPBACK}\nclosed 0\n", "")


def test_a_borrowed_client_is_left_open_and_a_closed_one_is_refused():
    with borrow_or_embed(None) as client:
        with borrow_or_embed(client) as borrowed:
            assert borrowed is client
        with client.as_current(), borrow_or_embed(None) as current:
            assert current is client
        assert client.submit(abs, -1).result() == 1
    with pytest.raises(InputError, match="closed"), borrow_or_embed(client):
        pass
    with pytest.raises(InputError, match=r"Client\(address\)"), borrow_or_embed("scheduler:8786"):
        pass


def test_what_every_worker_process_says_is_said_once(caplog, capfd):
    with connect(workers=2) as client:
        client.submit(abs, -1).result()  # A task follows the client's subscription; `run` may overtake it.
        for line in ("Compiling", "Done"):
            client.run(logging.getLogger("jddist").warning, line)
        until(lambda: "Done" in caplog.messages, "the workers' lines")
    assert caplog.messages == ["Compiling", "Done"] and "Compiling" not in capfd.readouterr().err


@pytest.mark.parametrize(("ending", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_busy_worker_processes_end_with_the_command(tmp_path, ending, status):
    with holding(tmp_path, workers=1) as command:
        until(command.output, "the cluster")
        processes = family(command.pid)
        assert listening_hosts(processes) == {LOOPBACK}
        # A terminal signals the whole group; the system kills one process.
        (os.killpg if ending == signal.SIGINT else os.kill)(command.pid, ending)
        assert command.wait(60) == status
    until(lambda: not alive(processes), "the workers to end", 30)
    assert ending == signal.SIGKILL or command.errors() == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 2, "cluster": "slurm.toml"}, "--workers and --cluster .* only one"),
        ({"workers": 10**6}, r"Give 1 to \d+"),
        ({"tls": Tls("ca.pem", "cert.pem")}, "need --scheduler"),
        ({"timeout": float("nan")}, "seconds above 0"),
    ],
)
def test_bad_choices_are_refused(options, message):
    with pytest.raises(InputError, match=message), connect(**options):
        pass
