import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from uqopt.evaluation import processes
from uqopt.simulators import Output, Simulator

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and sessions")

# Leaves five descendants that are each hard to find in another way, and lists them in a file.
FAMILY = """
import os, signal, sys, time
if sys.argv[2] == "0.0":
    sys.exit(print(1))
signal.signal(signal.SIGTERM, signal.SIG_IGN)
def spawn(detach, orphan, env, quiet):
    if not os.fork():
        detach()
        if orphan and os.fork():
            os._exit(0)
        if quiet:
            os.closerange(1, 3)
        with open(sys.argv[1], "a") as file:
            print(os.getpid(), file=file)
        os.execve("/bin/sleep", ["sleep", "60"], env)
spawn(os.setpgrp, False, os.environ, False)
spawn(os.setsid, False, {}, True)
spawn(os.setpgrp, True, {}, True)
spawn(os.setsid, True, os.environ, True)
spawn(os.setsid, True, {}, False)
time.sleep(60)
"""


def family(pids, **options):
    command = [sys.executable, "-Sc", FAMILY, pids, "{{ x }}"]
    pids.touch()
    return Simulator(
        command, variables=["x"], outputs={"f": Output()}, runs=pids.parent / "runs", **options
    )


def survivors(pids):
    listed = [int(pid) for pid in pids.read_text().split()]
    assert len(listed) == 5
    alive = [pid for pid in listed if psutil.pid_exists(pid)]
    return [pid for pid in alive if processes.is_alive(psutil.Process(pid))]


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    monkeypatch.setattr(processes, "GRACE_SECONDS", 0.05)


def test_a_timeout_ends_all_descendants_and_nothing_else(tmp_path):
    simulator = family(tmp_path / "pids", timeout=1.5)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        assert "timed out after 1.5 s; folder: " in simulator([1]).reason
        assert bystander.poll() is None
    assert survivors(tmp_path / "pids") == []
    assert simulator([0]) == 1


@pytest.mark.parametrize("error", [KeyboardInterrupt, SystemExit])
def test_an_interrupt_ends_all_descendants(tmp_path, error):
    pids = tmp_path / "pids"
    simulator = family(pids, timeout=30)

    def interrupt(*_):
        if len(pids.read_text().split()) == 5:
            raise error
        signal.setitimer(signal.ITIMER_REAL, 0.05)

    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, 0.05)
    try:
        with pytest.raises(error):
            simulator([1])
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert survivors(pids) == []
    assert list((tmp_path / "runs").iterdir()) == []


def test_the_main_thread_can_end_the_runs_of_other_threads(tmp_path):
    pids = tmp_path / "pids"
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(family(pids, timeout=30, retries=3), [1])
        while len(pids.read_text().split()) < 5 and not future.done():
            time.sleep(0.02)
        processes.end_active_jobs()
        assert isinstance(future.exception(), KeyboardInterrupt)
    assert survivors(pids) == []


def test_a_normal_run_neither_sleeps_nor_lists_processes(monkeypatch):
    monkeypatch.delattr(time, "sleep")
    monkeypatch.delattr(psutil, "pids")
    command = ["sh", "-c", "sleep 0.02; echo 1"]
    assert Simulator(command, variables=["x"], outputs={"f": Output()}, timeout=30)([0]) == 1
