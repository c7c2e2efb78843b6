"""Real processes for tests. They listen on loopback only, and are ended by their own ids."""

import importlib.util
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest

LOOPBACK = "127.0.0.1"
ON_LOOPBACK = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
REPOSITORY = Path(__file__).parents[2]
BOOK = Path(__file__).with_name("book.toml")


def unavailable(reason):
    """Skip the test; in CI, which installs everything, fail it."""
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def need(*modules):
    for module in modules:
        if importlib.util.find_spec(module) is None:
            unavailable(f"{module} is not installed: run `make install EXTRAS=dev`")


def until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server((LOOPBACK, 0)) as server:
        return server.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def family(pid):
    """A process and all its descendants."""
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        return [parent, *parent.children(recursive=True)]
    return []


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            hosts |= {port.laddr.ip for port in process.net_connections() if port.status == "LISTEN"}
    return hosts


def environment(**extra):
    """This environment, with this Python's commands first on the path."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return {**os.environ, "PATH": path, **extra}


@contextmanager
def running(command, log, env=None, cwd=None):
    """Run a command as a terminal would, in a process group of its own, with its stderr in `log`."""
    with open(log, "a") as errors, open(f"{log}.out", "w") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=errors,
            env=env or environment(),
            cwd=cwd,
            start_new_session=True,
            # A test run in the background or under nohup would hand down ignored signals.
            preexec_fn=lambda: [signal.signal(s, signal.SIG_DFL) for s in (signal.SIGINT, signal.SIGHUP)],
        )
    process.errors, process.output = Path(log).read_text, Path(f"{log}.out").read_text
    try:
        yield process
    finally:
        for member in family(process.pid) if process.poll() is None else []:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


_HOLD = """
import sys, time
from jddist.runtime.clusters import connect
if __name__ == "__main__":
    try:
        with connect(**{options!r}) as client:
            busy = client.submit(time.sleep, 600)
            print("ready", flush=True)
            busy.result()
    except KeyboardInterrupt:
        sys.exit(130)
"""


def holding(folder, env=None, **options):
    """Run a program that keeps a cluster busy until it is signalled. It prints "ready" first."""
    script = folder / "hold.py"
    script.write_text(_HOLD.format(options=options))
    return running([sys.executable, script], folder / "hold.log", env, cwd=folder)


def cluster_file(path, **keys):
    def written(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {written(item)}" for key, item in value.items()) + "}"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {written(value)}\n" for key, value in keys.items()))
    return path


def with_options(shipped, folder):
    """Copy a shipped cluster file, with every key that it has in a comment turned on."""
    copy = folder / shipped.name
    copy.write_text(re.sub(r"^# (?=\w+ = )", "", shipped.read_text(), flags=re.MULTILINE))
    return copy


def figures(output):
    """The rows that `jddist price --json` printed, without the one value that depends on the clock."""
    return [row | {"cpu_seconds": None} for row in json.loads(output)]


def finished(command):
    """The figures of a `running` command, which must succeed."""
    assert command.wait(600) == 0, command.errors()
    return figures(command.output())
