"""One run at a time on a store.

The lock is SQLite's own, on an empty file beside the store. So it works on any disk that the store
works on, across hosts and threads, and the system drops it when its holder dies.
"""

import contextlib
import getpass
import os
import platform
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path

from uqopt.storage.database import Database

# `holder` takes the lock for an instant.
_PATIENCE_SECONDS = 0.1


@contextlib.contextmanager
def exclusive_run(db: Database) -> Iterator[None]:
    """Hold the lock, or raise a `StoreError` that names its holder."""
    path = _lock_path(db)
    with contextlib.ExitStack() as held:
        # The file is made and removed only by the store's one writer, so all lock the same file.
        with db.transaction(write=True):
            try:
                connection = sqlite3.connect(path, timeout=_PATIENCE_SECONDS, isolation_level=None)
                held.callback(connection.close)
                connection.execute("PRAGMA journal_mode = OFF")
                connection.execute("BEGIN EXCLUSIVE")
            except sqlite3.Error as error:
                if _is_busy(error):
                    raise db.error(f"is in use by another run: {_named_holder(db)}") from None
                raise db.error(f"cannot be locked through {path.name!r} ({error})") from error
            held.callback(_release, db, connection)
            db.put("last_run", _this_run())
        yield


def holder(db: Database) -> str | None:
    """Who is running the study in this store; None if nobody is."""
    try:
        uri = f"{_lock_path(db).as_uri()}?mode=ro"
        with contextlib.closing(sqlite3.connect(uri, uri=True, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return _named_holder(db) if _is_busy(error) else None
    return None


def _release(db: Database, connection: sqlite3.Connection) -> None:
    # A file that stays behind does no harm.
    with contextlib.suppress(OSError), db.transaction(write=True):
        connection.close()
        _lock_path(db).unlink()


def _lock_path(db: Database) -> Path:
    return Path(f"{db.path.resolve()}-lock")


def _is_busy(error: sqlite3.Error) -> bool:
    return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY


def _named_holder(db: Database) -> str:
    return str(db.get("last_run") or "its name is not recorded")


def _this_run() -> str:
    try:
        user = f" of {getpass.getuser()}"
    except (OSError, KeyError):  # A container's user may have no name.
        user = ""
    since = time.strftime("%Y-%m-%d %H:%M:%S %Z")
    return f"process {os.getpid()}{user} on {platform.node()}, since {since}"
