"""A real Slurm of one node, on loopback, with all its files in one folder."""

import contextlib
import getpass
import os
import shutil
import socket
import subprocess
import time

PATH = os.pathsep.join([os.environ["PATH"], "/usr/sbin"])
PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch")

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser={user}
SlurmdUser={user}
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/ctld.pid
SlurmdPidFile={folder}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
PartitionName=closed Nodes=ALL State=DOWN
"""


def obstacle():
    """Why no Slurm can be started here, if so."""
    if not all(shutil.which(program, path=PATH) for program in PROGRAMS):
        return "needs the Debian packages slurmctld, slurmd, slurm-client and munge"
    if os.geteuid() != 0:
        return "only root can start slurmd"
    # Slurm listens on the address of the host's name.
    if socket.gethostbyname(socket.gethostname()) != "127.0.0.1":
        return "the host's name is not 127.0.0.1, so Slurm would listen beyond loopback"
    return None


def ask(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def queue(*options):
    """The ids of the jobs that have not ended."""
    return ask("squeue", "--noheader", "--format=%i", *options).split()


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


@contextlib.contextmanager
def running(folder):
    """Start the daemons. `SLURM_CONF` must name `slurm.conf` in `folder`."""
    with socket.socket() as one, socket.socket() as other:
        for each in (one, other):
            each.bind(("127.0.0.1", 0))
        ports = [each.getsockname()[1] for each in (one, other)]
    host, user = socket.gethostname().partition(".")[0], getpass.getuser()
    text = CONFIGURATION.format(host=host, user=user, ports=ports, folder=folder)
    (folder / "slurm.conf").write_text(text)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(1024))
    files = {"key-file": "key", "socket": "sock", "pid-file": "pid", "seed-file": "seed"}

    with contextlib.ExitStack() as stack:

        def start(program, *options):
            log = stack.enter_context((folder / f"{program}.log").open("w"))
            command = [shutil.which(program, path=PATH), *options]
            daemon = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
            stack.enter_context(daemon)
            stack.callback(daemon.terminate)

        start("munged", "-F", "-f", *(f"--{key}={folder}/munge.{n}" for key, n in files.items()))
        wait_until((folder / "munge.sock").exists)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        wait_until(lambda: "idle" in subprocess.getoutput("sinfo --noheader --format=%T").split())
        try:
            yield
        finally:
            clear()


def clear():
    if jobs := queue():
        ask("scancel", *jobs)
    wait_until(lambda: not queue())
