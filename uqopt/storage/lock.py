"""One run at a time on a store.

The lock is on an empty file beside the store, and the system drops it when its holder dies. It is
not an `fcntl` lock like SQLite's, which a process loses when any of its code closes the file, as
copying the folder does.
"""

import contextlib
import getpass
import os
import platform
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from uqopt.storage.database import LOCKS_UNSUPPORTED, NO_LOCKS, Database

# `holder` takes the lock for an instant, so a run tries more than once.
_ATTEMPTS, _PAUSE_SECONDS = 10, 0.01

# The descriptors of the lock files that this process has open.
_open: set[int] = set()


@contextlib.contextmanager
def exclusive_run(db: Database) -> Iterator[None]:
    """Hold the lock, or raise a `StoreError` that names its holder."""
    path = _lock_path(db)
    with contextlib.ExitStack() as held:
        # In one transaction, so that `last_run` always names the holder.
        with db.transaction(write=True):
            try:
                descriptor = _acquire(path, db.path.stat().st_mode & 0o666)
            except OSError as error:
                if error.errno in LOCKS_UNSUPPORTED:
                    raise db.error(f"{NO_LOCKS} ({error.strerror})") from error
                raise db.error(
                    f"cannot be locked through {path.name!r} ({error.strerror}). If that file is "
                    f"there though the last run ({_named_holder(db)}) has ended, remove it"
                ) from error
            if descriptor is None:
                raise db.error(f"is in use by another run: {_named_holder(db)}")
            held.callback(_release, path, descriptor)
            db.put("last_run", _this_run())
        yield


def holder(db: Database) -> str | None:
    """Who is running the study in this store; None if nobody is."""
    try:
        with _lock_path(db).open("rb") as file:
            free = _try_lock(file.fileno(), shared=True)
    except OSError:
        return None
    return None if free else _named_holder(db)


def _acquire(path: Path, mode: int) -> int | None:
    """The descriptor that holds the lock; None if another run has it."""
    for _ in range(_ATTEMPTS):
        descriptor = _open_file(path, mode)
        with contextlib.ExitStack() as cleanup, contextlib.suppress(FileNotFoundError):
            cleanup.callback(_close, descriptor)
            # A run that was just ending may have removed the file that was opened here.
            if _try_lock(descriptor) and os.path.samestat(os.fstat(descriptor), path.stat()):
                cleanup.pop_all()
                return descriptor
        time.sleep(_PAUSE_SECONDS)
    return None


def _open_file(path: Path, mode: int) -> int:
    try:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, mode)
    except PermissionError:
        if not path.exists():
            raise
        # Another user's file. Except on NFS, locking it needs no right to write.
        descriptor = os.open(path, os.O_RDONLY)
    _open.add(descriptor)
    if sys.platform != "win32":
        # Whoever may use the store may use its lock, whatever this user's umask.
        with contextlib.suppress(OSError):
            os.fchmod(descriptor, mode)
    return descriptor


def _release(path: Path, descriptor: int) -> None:
    if descriptor not in _open:
        return  # This is a fork of the holder.
    # A file that stays behind does no harm. Windows removes none that is open.
    if sys.platform == "win32":
        _close(descriptor)
    with contextlib.suppress(OSError):
        path.unlink()
    _close(descriptor)


def _close(*descriptors: int) -> None:
    for descriptor in _open.intersection(descriptors):
        _open.remove(descriptor)
        os.close(descriptor)


if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int, shared: bool = False) -> bool:
        # Locked bytes cannot be read, so this one lies far beyond the end, where SQLite's does.
        os.lseek(descriptor, 2**30, os.SEEK_SET)
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError:
            return False
        return True

else:
    import fcntl

    def _try_lock(descriptor: int, shared: bool = False) -> bool:
        try:
            # A run of an earlier release holds an `fcntl` lock instead.
            os.lockf(descriptor, os.F_TEST, 0)
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            return False
        return True

    # A forked process shares the lock, and would keep it after the run's death.
    os.register_at_fork(after_in_child=lambda: _close(*_open))


def _lock_path(db: Database) -> Path:
    return Path(f"{db.path.resolve()}-lock")


def _named_holder(db: Database) -> str:
    return str(db.get("last_run") or "its name is not recorded")


def _this_run() -> str:
    try:
        user = f" of {getpass.getuser()}"
    except (OSError, KeyError):  # A container's user may have no name.
        user = ""
    since = time.strftime("%Y-%m-%d %H:%M:%S %Z")
    return f"process {os.getpid()}{user} on {platform.node()}, since {since}"
