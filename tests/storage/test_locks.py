"""A store among other clients and users, and on disks whose locks do not work."""

import contextlib
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import threading
from pathlib import Path, PurePosixPath, PureWindowsPath

import pytest

from tests.storage.test_processes import OPEN, cmaes
from uqopt import StoreError, load_result
from uqopt.storage import lock, waiting
from uqopt.storage.database import Database, file_uri

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and users")


@pytest.fixture
def store():
    # Other users cannot enter pytest's own folders.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        store = Path(folder) / "run.db"
        cmaes(store).run(sum, callback=lambda _: True)
        store.chmod(0o666)
        yield store


@pytest.fixture
def brief_waits(monkeypatch):
    monkeypatch.setattr(waiting, "_ORDINARY_SECONDS", 0.02)


@contextlib.contextmanager
def client(store, statement="SELECT * FROM evaluations"):
    connection = sqlite3.connect(store, isolation_level=None, check_same_thread=False)
    with contextlib.closing(connection), contextlib.closing(connection.execute(statement)):
        yield


@contextlib.contextmanager
def unprivileged():
    """Permissions do not bind root."""
    if os.getuid() != 0:
        yield
        return
    os.setresuid(65534, 65534, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


def second_run(store):
    program = OPEN + "optimizer.run(sum, callback=lambda _: True)"
    return subprocess.run([sys.executable, "-c", program, store], capture_output=True, text=True)


@pytest.mark.parametrize(
    ("statement", "obstacle"),
    [("SELECT * FROM evaluations", "a reader"), ("BEGIN EXCLUSIVE", "a writer")],
)
def test_a_wait_is_announced_and_loses_nothing(store, brief_waits, capsys, statement, obstacle):
    optimizer = cmaes(store)
    candidate = optimizer.ask(1)[0]
    with contextlib.ExitStack() as other:
        other.enter_context(client(store, statement))
        threading.Timer(0.4, other.close).start()
        optimizer.tell(candidate, 1.0)
    assert capsys.readouterr().err.count(f"{str(store)!r}, which is locked by {obstacle}") == 1
    assert load_result(store).nfev == 7


def test_a_wait_has_an_end(store, brief_waits, monkeypatch):
    monkeypatch.setattr(waiting, "TIMEOUT_SECONDS", 0.05)
    with client(store, "BEGIN EXCLUSIVE"), pytest.raises(StoreError, match="locked by a writer"):
        load_result(store)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_one_signal_ends_a_wait_and_the_result_is_shown(store, brief_waits, name):
    number, before = getattr(signal, name), signal.getsignal(getattr(signal, name))
    with contextlib.ExitStack() as other:

        def fun(x):
            other.enter_context(client(store))
            threading.Timer(0.4, os.kill, (os.getpid(), number)).start()
            return 1.5

        with pytest.raises(KeyboardInterrupt if name == "SIGINT" else SystemExit) as caught:
            cmaes(store).run(fun)
    assert "{6: 1.5}" in caught.value.__context__.__notes__[0]
    assert signal.getsignal(number) == before
    assert cmaes(store).pending[0].id == 6


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
enum { F_GETLK = 5, F_SETLK = 6 };
static int fails(void) {
    const char *code = getenv("LOCK_ERRNO");
    return code && (errno = atoi(code));
}
#define WRAP(name) int name(int fd, int command, void *argument) { \\
    if ((command == F_SETLK || command == F_GETLK) && fails()) return -1; \\
    return ((int (*)(int, int, void *)) dlsym(RTLD_NEXT, #name))(fd, command, argument); }
WRAP(fcntl)
WRAP(fcntl64)
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_a_disk_without_locks_is_named(store, tmp_path):
    library = tmp_path / "no_locks.so"
    compiler = ["cc", "-shared", "-fPIC", "-o", library, "-xc", "-", "-ldl"]
    subprocess.run(compiler, input=NO_LOCKS, text=True, check=True)
    program = """
import errno, os, sys, uqopt, uqopt.storage.waiting
uqopt.storage.waiting._ORDINARY_SECONDS = 0
for code in errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP:
    os.environ["LOCK_ERRNO"] = str(code)
    for opener in uqopt.load_result, lambda old: uqopt.CMAES([0, 0], 1, store=old + ".new"):
        try:
            opener(sys.argv[1])
        except uqopt.StoreError as error:
            print(error)
"""
    environment = {**os.environ, "LD_PRELOAD": str(library)}
    command = [sys.executable, "-c", program, store]
    said = subprocess.check_output(command, env=environment, text=True, timeout=120)
    assert said.count("file locks do not work. Keep the store on another disk") == 6


def test_copying_the_folder_keeps_the_lock(store, tmp_path):
    def callback(_):
        shutil.copytree(store.parent, tmp_path / "copy")
        assert "is in use by another run" in second_run(store).stderr
        return True

    cmaes(store).run(sum, callback=callback)
    assert cmaes(tmp_path / "copy" / "run.db").run(sum, callback=lambda _: True).nfev == 18


def test_another_users_stale_lock_file_still_locks(store):
    Path(f"{store}-lock").touch(0o444)
    with unprivileged():
        with pytest.raises(StoreError, match="is in use by another run"):
            cmaes(store).run(lambda x: cmaes(store).run(sum))
        assert cmaes(store).run(sum, callback=lambda _: True).nfev == 12


def test_a_lock_file_that_cannot_be_opened_is_named(store):
    Path(f"{store}-lock").touch(0)
    with unprivileged(), pytest.raises(StoreError, match=r"'run.db-lock'.*remove it"):
        cmaes(store).run(sum)


def test_the_lock_of_an_earlier_release_is_respected(store):
    with client(f"{store}-lock", "BEGIN EXCLUSIVE"):
        assert "is in use by another run" in second_run(store).stderr


def test_a_fork_that_outlives_a_killed_run_does_not_hold_the_lock(store):
    program = f"""{OPEN}
import os
def fun(x):
    if os.fork() == 0:
        print(flush=True)
        sys.stdin.read()
    os._exit(0)
optimizer.run(fun)
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, store], **pipes) as run:
        run.stdout.readline()
        run.wait()
        assert lock.holder(Database(store, writable=False)) is None


@pytest.mark.parametrize("protected", ["run.db", "run.db-journal", "."])
def test_a_journal_that_cannot_be_undone_is_named_and_the_advice_works(store, tmp_path, protected):
    crashed = store.parent / "crashed"
    with contextlib.closing(sqlite3.connect(store)) as db:
        db.execute("PRAGMA cache_size = 1")
        db.execute("UPDATE evaluations SET extras = zeroblob(100000)")
        shutil.copytree(store.parent, crashed)
    (crashed / protected).chmod(0o555)
    with unprivileged():
        for opener in (load_result, cmaes):
            with pytest.raises(StoreError, match=r"the journal 'run\.db-journal'"):
                opener(crashed / "run.db")
    for name in ("run.db", "run.db-journal"):
        shutil.copyfile(crashed / name, tmp_path / name)
    assert load_result(tmp_path / "run.db").nfev == 6


def test_missing_rights_are_named(store):
    store.parent.chmod(0o555)
    with unprivileged():
        for name in (store, store.with_name("new.db")):
            with pytest.raises(StoreError, match="its folder is read-only"):
                cmaes(name).ask()
        assert load_result(store).nfev == 6
    store.chmod(0)
    with unprivileged(), pytest.raises(StoreError, match="may not read it"):
        load_result(store)


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\server\share\a b.db"), "file:////server/share/a%20b.db"),
        (PureWindowsPath(r"C:\runs\#1.db"), "file:///C:/runs/%231.db"),
        (PurePosixPath("/runs/50%?.db"), "file:///runs/50%25%3F.db"),
    ],
)
def test_a_uri_names_no_host(path, uri):
    assert file_uri(path) == uri


def test_odd_paths_open(store, monkeypatch):
    assert load_result(f"/{store}").nfev == 6
    monkeypatch.setenv("HOME", str(store.parent))
    assert load_result("~/run.db").nfev == 6
