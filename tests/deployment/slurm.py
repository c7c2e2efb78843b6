"""A private single-node Slurm, with all its state in one folder and its daemons on loopback."""

import getpass
import ipaddress
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.deployment.services import (
    environment,
    family,
    free_port,
    listening_hosts,
    running,
    unavailable,
    until,
)

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={controller_port}
SlurmdPort={node_port}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={state}/munge.socket
StateSaveLocation={state}
SlurmdSpoolDir={state}/spool
SlurmctldPidFile={state}/slurmctld.pid
SlurmdPidFile={state}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
KillWait=1
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes={host} Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes={host} State=DOWN
"""


class Slurm:
    def __init__(self, configuration):
        self.configuration = str(configuration)
        self.env = {
            name: value for name, value in environment().items() if not name.startswith(("SLURM", "SBATCH"))
        }
        self.env["SLURM_CONF"] = self.configuration

    def run(self, *command, **options):
        options = {"env": self.env, "check": True} | options
        return subprocess.run(command, capture_output=True, text=True, **options).stdout

    def jobs(self, states="pending,running,completing"):
        return self.run("squeue", "--noheader", "--format=%i", f"--states={states}").split()

    def wait_until_empty(self, seconds=60):
        until(lambda: not self.jobs(), "the queue to empty", seconds)

    def cancel_all(self):
        if jobs := self.jobs():
            self.run("scancel", *jobs)
        self.wait_until_empty()


def _program(name):
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
    return found or unavailable(f"{name} is not installed: run `apt-get install slurm-wlm munge`")


@contextmanager
def single_node():
    mungekey, munged, slurmctld, slurmd = map(_program, ["mungekey", "munged", "slurmctld", "slurmd"])
    host = socket.gethostname()
    # The daemons listen on whatever the machine's name resolves to.
    if not ipaddress.ip_address(socket.gethostbyname(host)).is_loopback:
        unavailable(f"Slurm would listen beyond loopback: map {host} to 127.0.0.1 in /etc/hosts")
    with ExitStack() as stack:
        state = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        slurm = Slurm(state / "slurm.conf")
        (state / "spool").mkdir()
        (state / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=host.split(".")[0],
                user=getpass.getuser(),
                state=state,
                controller_port=free_port(),
                node_port=free_port(),
            )
        )
        state.chmod(0o711)  # munged wants a socket that every user could reach.
        slurm.run(mungekey, "--create", f"--keyfile={state}/munge.key")
        files = [f"--{kind}-file={state}/munge.{kind}" for kind in ("key", "pid", "seed")]
        munge = [munged, "--foreground", f"--socket={state}/munge.socket", "--origin=127.0.0.1", *files]
        daemons = [stack.enter_context(running(munge, state / "munged.log"))]
        until((state / "munge.socket").exists, "munged", 30)
        for daemon in (slurmctld, slurmd):
            daemons.append(stack.enter_context(running([daemon, "-D", "-c"], state / "slurm.log", slurm.env)))
        until(
            lambda: "idle" in slurm.run("sinfo", "--noheader", "--format=%T", check=False).split(),
            "the node",
            60,
        )
        hosts = listening_hosts(member for daemon in daemons for member in family(daemon.pid))
        assert all(ipaddress.ip_address(host).is_loopback for host in hosts)
        stack.callback(slurm.cancel_all)
        yield slurm
