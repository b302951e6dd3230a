"""Finding and ending the processes that evaluations have started."""

import atexit
import contextlib
import contextvars
import os
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Protocol, TypeAlias

if TYPE_CHECKING:
    import psutil

Processes: TypeAlias = "set[psutil.Process]"
Claim: TypeAlias = "Callable[[psutil.Process], bool]"

# How long processes get to release licences and remote ranks, and then to die.
GRACE_SECONDS = 1.0
_KILL_SECONDS = 5.0

# The first is the default for the others.
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def end_family(owns: Claim) -> None:
    """Ask the processes that `owns` claims, and their descendants, to end; kill those that stay."""
    members: Processes = set()
    try:
        members = find_family(owns, members)
        ask_to_end(members, GRACE_SECONDS)
    finally:  # A second Ctrl-C cuts the grace short, and no more.
        deadline = time.monotonic() + _KILL_SECONDS
        while (members := find_family(owns, members)) and time.monotonic() < deadline:
            _signal(members, kill=True)
            _wait_for(members, deadline)


def find_family(owns: Claim, known: Processes) -> Processes:
    """The living processes, younger than this one, that are owned or `known`, with descendants."""
    import psutil

    members, parents = set(), {}
    started = psutil.Process().create_time()
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if process.create_time() >= started and pid != os.getpid() and is_alive(process):
                parents[process] = process.ppid()
                if process in known or owns(process):
                    members.add(process)
    while True:
        pids = {process.pid for process in members}
        children = {child for child, parent in parents.items() if parent in pids} - members
        if not children:
            return members
        members |= children


def ask_to_end(processes: Processes, seconds: float) -> None:
    """Send SIGTERM, and wait at most so long for it to work."""
    _signal(processes, kill=False)
    _wait_for(processes, time.monotonic() + seconds)


def is_alive(process: "psutil.Process") -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _signal(processes: Processes, *, kill: bool) -> None:
    import psutil

    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill() if kill else process.terminate()


def _wait_for(processes: Processes, deadline: float) -> None:
    # psutil.wait_procs would wait out the zombies that a container's init never collects.
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)


class Interruptible(Protocol):
    """Commands that a thread waits for."""

    interrupted: bool

    def end(self) -> None: ...


_RUN: contextvars.ContextVar[str | None] = contextvars.ContextVar("run", default=None)
_ACTIVE: dict[Interruptible, str | None] = {}
_INTERRUPTED_RUNS: set[str] = set()


@contextlib.contextmanager
def working_for(run: str | None) -> Iterator[None]:
    """Count the jobs that this thread registers as those of `run`."""
    token = _RUN.set(run)
    try:
        yield
    finally:
        _RUN.reset(token)


def register(job: Interruptible) -> None:
    """Make `job` known to `end_active_jobs`. If its run is over already, it is interrupted."""
    run = _ACTIVE[job] = _RUN.get()
    if run in _INTERRUPTED_RUNS:
        job.interrupted = True


def unregister(job: Interruptible) -> None:
    _ACTIVE.pop(job, None)


@atexit.register
def end_active_jobs(run: str | None = None) -> None:
    """End the commands that this process's threads wait for, all or one run's, and interrupt those.

    An interrupt reaches the main thread only, and daemon threads are dropped at exit unwarned.
    """
    if run is not None:
        _INTERRUPTED_RUNS.add(run)
    jobs = [job for job, owner in _ACTIVE.copy().items() if run in (None, owner)]
    for job in jobs:
        job.interrupted = True
    for job in jobs:
        job.end()
