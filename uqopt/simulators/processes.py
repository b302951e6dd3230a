"""Run commands, and end everything that they started."""

import atexit
import contextlib
import os
import signal
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    import psutil

STDOUT, STDERR = "stdout.log", "stderr.log"

# How long processes get to release licences and remote ranks, and then to die.
_GRACE_SECONDS = 1.0
_KILL_SECONDS = 5.0


class Job:
    """The commands of one run, as a context: an exception that leaves it ends all they started.

    Each command leads a session of its own, so Ctrl-C at the terminal interrupts the study and
    does not pass for a failure of the design.
    """

    def __init__(self, folder: Path, env: Mapping[str, str], timeout: float | None) -> None:
        self._folder = folder
        # Every descendant inherits this variable, whatever its parent, group or session becomes.
        self._tag = f"UQOPT_JOB_{os.urandom(8).hex()}"
        self._env = {**os.environ, "PWD": str(folder), **env, self._tag: "1"}
        self._deadline = None if timeout is None else time.monotonic() + timeout
        self._owner = os.getpid()
        self._leader: int | None = None
        self.interrupted = False

    def __enter__(self) -> Self:
        _ACTIVE.add(self)
        return self

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        if kind is not None:
            self.end()
        _ACTIVE.discard(self)

    def run(self, arguments: Sequence[str]) -> int | None:
        """The exit code, negative for a signal; or None once time is up and all has been ended."""
        import subprocess

        with (self._folder / STDOUT).open("ab") as out, (self._folder / STDERR).open("ab") as err:
            try:
                process = subprocess.Popen(
                    arguments,
                    cwd=self._folder,
                    env=self._env,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=err,
                    start_new_session=True,
                )
            except OSError as error:
                raise NotStarted(error.strerror) from None
        self._leader = process.pid

        # Popen.wait polls when it is given a timeout; an event wakes at once.
        finished = threading.Event()

        def wait() -> None:
            process.wait()
            finished.set()

        threading.Thread(target=wait, daemon=True).start()
        left = None if self._deadline is None else self._deadline - time.monotonic()
        if not self.interrupted:
            finished.wait(None if left is None else min(left, threading.TIMEOUT_MAX))
        if self.interrupted:  # Being ended from outside says nothing about the design.
            raise KeyboardInterrupt
        if finished.is_set():
            return process.returncode
        self.end()
        return None

    def end(self) -> None:
        """Ask every process of the job to end, and kill those that do not."""
        if os.getpid() != self._owner:  # A forked worker has its parent's jobs in memory.
            return
        import psutil

        members: set[psutil.Process] = set()
        try:
            members = self._members(members)
            _signal(members, kill=False)
            _wait_for(members, time.monotonic() + _GRACE_SECONDS)
        finally:  # A second Ctrl-C cuts the grace short, and no more.
            deadline = time.monotonic() + _KILL_SECONDS
            while (members := self._members(members)) and time.monotonic() < deadline:
                _signal(members, kill=True)
                _wait_for(members, deadline)

    def _members(self, known: "set[psutil.Process]") -> "set[psutil.Process]":
        """The living processes of the job, and their descendants."""
        import psutil

        members, parents = set(), {}
        owner_started = psutil.Process().create_time()
        for pid in psutil.pids():
            with contextlib.suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if process.create_time() < owner_started:
                    continue
                if pid != self._owner and _is_alive(process):
                    parents[process] = process.ppid()
                    if process in known or self._owns(process):
                        members.add(process)
        while True:
            pids = {process.pid for process in members}
            children = {child for child, parent in parents.items() if parent in pids} - members
            if not children:
                return members
            members |= children

    def _owns(self, process: "psutil.Process") -> bool:
        session = os.getsid(process.pid) if hasattr(os, "getsid") else process.pid
        if session == self._leader or self._tag in process.environ():
            return True
        # An orphan that cleared its environment may still write to the run's logs.
        logs = {str(self._folder / STDOUT), str(self._folder / STDERR)}
        return any(file.fd in (1, 2) and file.path in logs for file in process.open_files())


class NotStarted(Exception):
    """The operating system could not start a command."""


def signal_name(number: int) -> str:
    try:
        return signal.Signals(number).name
    except ValueError:
        return f"signal {number}"


def _signal(processes: "set[psutil.Process]", *, kill: bool) -> None:
    import psutil

    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill() if kill else process.terminate()


def _is_alive(process: "psutil.Process") -> bool:
    import psutil

    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _wait_for(processes: "set[psutil.Process]", deadline: float) -> None:
    # psutil.wait_procs would wait out the zombies that a container's init never collects.
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)


_ACTIVE: set[Job] = set()


@atexit.register
def end_active_jobs() -> None:
    """End the commands that this process's threads are waiting for, and interrupt those threads.

    An interrupt reaches the main thread only, and daemon threads are dropped at exit unwarned.
    """
    jobs = list(_ACTIVE)
    for job in jobs:
        job.interrupted = True
    for job in jobs:
        job.end()
