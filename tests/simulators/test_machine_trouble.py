"""Real commands on a machine that lets them down."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import uqopt
from uqopt.exit_reasons import MachineError
from uqopt.simulators import Output, Simulator, processes

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the commands need sh")


def shell(base, script, **options):
    command = ["sh", "-c", script] if isinstance(script, str) else script
    options = {"variables": ["x"], "outputs": {"f": Output()}, "runs": "runs"} | options
    return Simulator(command, base=base, **options)


def grid():
    return uqopt.GridSearch(bounds=[(1, 8)], points=8, batch_size=2)


@pytest.mark.parametrize("what", ["solve", "mesh", "table"])
def test_a_file_that_vanishes_stops_the_run_and_is_named(tmp_path, what):
    for name in ("solve", "mesh", "table"):
        (tmp_path / name).write_text(
            f"#!/bin/sh\necho 1; echo >>../n; [ $(wc -l <../n) != 3 ] || mv ../../{what} ../away\n"
        )
        (tmp_path / name).chmod(0o755)
    simulator, optimizer = shell(tmp_path, ["./solve"], copy=["mesh"], link=["table"]), grid()
    with pytest.raises(MachineError, match=what):
        optimizer.run(simulator, catch=Exception)
    assert (optimizer.result.nfev, optimizer.result.nfail) == (3, 0)
    (tmp_path / "runs/away").rename(tmp_path / what)
    result = optimizer.run(simulator)
    assert (result.nfev, result.nfail) == (8, 0)


@pytest.mark.filterwarnings("ignore:A failed run worked")
@pytest.mark.parametrize("mishap", ['rm -r "$PWD"', "kill -KILL $$"])
def test_a_mishap_that_does_not_recur_is_not_stored(tmp_path, mishap):
    result = grid().run(shell(tmp_path, f"mkdir ../once 2> /dev/null && {mishap}; echo 1"))
    assert (result.nfev, result.nfail) == (8, 0)


def test_too_many_open_files_are_no_failure(tmp_path):
    resource = pytest.importorskip("resource")
    simulator, limits = shell(tmp_path, "echo 1"), resource.getrlimit(resource.RLIMIT_NOFILE)
    assert simulator([1]) == 1
    free = [os.open(os.devnull, os.O_RDONLY) for _ in range(4)]
    for descriptor in free:
        os.close(descriptor)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(free), limits[1]))
    try:
        with pytest.raises(MachineError, match="runs.*Too many open files"):
            simulator([1])
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


ON_A_SMALL_DISK = """
import os, uqopt
from uqopt.exit_reasons import MachineError
from uqopt.simulators import Output, Simulator

def attempt(optimizer, script):
    try:
        optimizer.run(Simulator(["sh", "-c", script], variables=["x"], outputs={"f": Output()},
                                runs="disk"), catch=Exception)
    except MachineError as error:
        assert os.path.abspath("disk") in str(error) and "No space left" in str(error), error
        print("stopped", end=" ")
    print(optimizer.result.nfev, optimizer.result.nfail)

def grid():
    return uqopt.GridSearch(bounds=[(1, 8)], points=8)

# Somebody else fills the disk during the fourth run, which leaves 1.2 of 1.2e-9 and exits with 0.
optimizer = grid()
script = "printf 1.2; echo >> ../../n; [ $(wc -l < ../../n) = 4 ] && exec sh -c '%s'; echo e-9"
attempt(optimizer, script % "cat /dev/zero > ../other; exit 0")
with open("disk/more", "wb", buffering=0) as more:
    more.write(bytes(10**6))
attempt(optimizer, "echo 1.2e-9")
os.remove("disk/other")
attempt(optimizer, "echo 1.2e-9")
assert set(optimizer.result.history.fun) == {1.2e-9}
# One design writes without end.
attempt(grid(), "[ {{ x }} != 7.0 ] || yes; echo 1")
"""


def test_a_full_disk(tmp_path):
    (tmp_path / "disk").mkdir()
    mounted = [
        "unshare",
        "-rm",
        "sh",
        "-c",
        'mount -t tmpfs -o size=64k none disk && exec "$@"',
        "-",
    ]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], cwd=tmp_path).returncode:
        pytest.skip("needs a private mount")
    done = subprocess.run(
        [*mounted, sys.executable, "-c", ON_A_SMALL_DISK],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.stdout.splitlines() == ["stopped 3 0", "stopped 3 0", "8 0", "8 1"], done.stderr


def test_an_idle_command_without_a_timeout_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "STALL_SECONDS", 0.1)
    with pytest.warns(UserWarning, match="sh has been idle .*runs"):
        assert shell(tmp_path, "sleep 1.5; echo 1")([1]) == 1


def test_paths_may_start_from_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name, text in {
        "go": "#!/bin/sh\ncat a b c\n",
        "a.tpl": "{{ x }}",
        "b": "2",
        "c": "5",
    }.items():
        (tmp_path / name).write_text(text)
    (tmp_path / "go").chmod(0o755)
    files = {"templates": ["~/a.tpl"], "copy": [Path("~/b")], "link": {"c": "~/c"}}
    simulator = shell("~", ["~/go"], runs="~/out", keep="always", **files)
    trial = simulator.trial([1])
    assert (trial.outcome, trial.folder.parent, simulator.base) == (
        1.025,
        tmp_path / "out",
        tmp_path,
    )


@pytest.mark.parametrize("refused", [["symlink"], ["symlink", "link"]])
def test_link_needs_no_privilege(tmp_path, monkeypatch, refused):
    def refuse(*_, **__):
        raise OSError(errno.EINVAL, "A required privilege is not held by the client")

    (tmp_path / "data").mkdir()
    (tmp_path / "data/a").write_text("4")
    (tmp_path / "b").write_text("2")
    for name in refused:
        monkeypatch.setattr(os, name, refuse)
    simulator = shell(tmp_path, "test ! -L b && cat data/a b", link=["data", "b"])
    assert simulator([1]) == simulator([2]) == 42


def test_the_tag_is_found_among_upper_case_names(tmp_path, monkeypatch):
    environ = psutil.Process.environ
    monkeypatch.setattr(
        psutil.Process, "environ", lambda self: {k.upper(): v for k, v in environ(self).items()}
    )
    script = "(setsid sleep 30 > /dev/null 2>&1 & echo $! > ../pid); sleep 30"
    assert "timed out" in shell(tmp_path, script, timeout=0.5)([1]).reason
    pid = int((tmp_path / "runs/pid").read_text())
    assert not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


def test_on_windows_a_command_is_kept_from_ctrl_c(tmp_path, monkeypatch):
    popen, flags = subprocess.Popen, []

    def start(*arguments, creationflags, **options):
        flags.append(creationflags)
        return popen(*arguments, **options)

    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    monkeypatch.setattr(subprocess, "Popen", start)
    assert (shell(tmp_path, "echo 1")([1]), flags) == (1, [0x200])
