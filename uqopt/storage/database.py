"""The SQLite file: opening it safely, transactions, and errors that say what is wrong."""

import contextlib
import errno
import json
import os
import sqlite3
import sys
import tempfile
import urllib.parse
import weakref
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any

from uqopt.storage import waiting

FORMAT_VERSION = 2
_APPLICATION_ID = int.from_bytes(b"uqop")

_SCHEMA = (
    "CREATE TABLE study (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    """CREATE TABLE evaluations (
        id INTEGER PRIMARY KEY,
        status TEXT NOT NULL CHECK (status IN ('pending', 'ok', 'failed', 'cancelled')),
        x TEXT NOT NULL,
        value REAL,
        violation REAL,
        ineq TEXT,
        eq TEXT,
        residuals TEXT,
        extras TEXT,
        reason TEXT,
        added INTEGER NOT NULL DEFAULT 0,
        asked_at REAL,
        told_at REAL,
        revision INTEGER NOT NULL,
        inputs TEXT,
        outputs TEXT,
        objectives TEXT,
        excluded TEXT
    )""",
    "CREATE INDEX evaluations_by_revision ON evaluations (revision)",
    """CREATE TABLE generations (
        number INTEGER PRIMARY KEY, mean BLOB NOT NULL, step BLOB NOT NULL, best REAL, median REAL
    )""",
    """CREATE TABLE state (
        name TEXT PRIMARY KEY, checksum TEXT NOT NULL, tree TEXT NOT NULL, data BLOB NOT NULL
    )""",
    f"PRAGMA application_id = {_APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)

# SQL that would run, perhaps for ever, when the tables are used. Views of one's own do no harm.
_CODE_IN_THE_FILE = (
    "SELECT 1 FROM sqlite_master WHERE lower(type) = 'trigger' OR "
    "(lower(type) = 'view' AND lower(name) IN ('study', 'evaluations', 'generations', 'state'))"
)

_UNKNOWN_STATUS = (
    "SELECT 1 FROM evaluations WHERE status NOT IN ('pending', 'ok', 'failed', 'cancelled')"
)

_FAULTS = {
    sqlite3.SQLITE_NOTADB: "is not a uqopt store",
    sqlite3.SQLITE_CORRUPT: "is damaged",
    sqlite3.SQLITE_ERROR: "is damaged",
    sqlite3.SQLITE_READONLY: "is read-only, or was moved while in use",
    sqlite3.SQLITE_FULL: "cannot grow, as the disk is full. Free some space, and repeat the call",
    sqlite3.SQLITE_IOERR: "cannot be read or written. If the disk is full, free some space, and "
    "repeat the call",
    sqlite3.SQLITE_CANTOPEN: "cannot be opened",
}

# Lustre gives the first, and NFS the second.
LOCKS_UNSUPPORTED = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
NO_LOCKS = (
    "is on a disk whose file locks do not work. Keep the store on another disk, such as a local "
    "one, or have locks turned on: the mount option `flock` for Lustre, the lock service for NFS"
)
_LOCK_FAULTS = (
    sqlite3.SQLITE_IOERR_LOCK,
    sqlite3.SQLITE_IOERR_RDLOCK,
    sqlite3.SQLITE_IOERR_UNLOCK,
    sqlite3.SQLITE_IOERR_CHECKRESERVEDLOCK,
)
_READER = (
    "a reader, such as a database browser or an open cursor in this or another program. Close it"
)
_WRITER = (
    "a writer, such as another uqopt process or an SQLite client with an open transaction. "
    "Let it finish, or close it"
)

# What code raises when it is given data of another shape than it expects.
MALFORMED = ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError


class StoreError(OSError, ValueError):
    """A store cannot be used as asked. It has been left as it was."""


class Database:
    """A connection to a store whose format has been checked. An empty file passes, as new."""

    def __init__(self, path: Path, *, writable: bool) -> None:
        self.path, self.pid = path.expanduser(), os.getpid()
        self.writable = writable
        self._waiter = waiting.Waiter()
        self._check_path(writable)
        self._refuse_foreign()
        with self._explaining():
            self.connection = sqlite3.connect(
                f"{file_uri(self.path.absolute())}?mode={'rwc' if writable else 'rw'}",
                uri=True,
                timeout=0,
                isolation_level=None,
                check_same_thread=False,
            )
            self.close = weakref.finalize(self, self.connection.close)
            try:
                with self.transaction(write=False):
                    self._check_format()
                # EXTRA also syncs the journal's removal, which is what commits a transaction.
                self.connection.execute("PRAGMA synchronous = EXTRA")
                # On macOS, a plain sync leaves the data in the drive's cache.
                self.connection.execute("PRAGMA fullfsync = ON")
            except BaseException:
                self.close()
                raise

    def error(self, fault: str) -> StoreError:
        return StoreError(f"the store {str(self.path)!r} {fault}")

    @contextlib.contextmanager
    def transaction(self, *, write: bool) -> Iterator[None]:
        """All or nothing. A writing one keeps other writers out from its start.

        It does all the waiting for other connections, so every use of `connection` needs one.
        """
        with self._explaining():
            if self.connection.in_transaction:
                raise RuntimeError(
                    f"the store {str(self.path)!r} is in the middle of another call: use an "
                    "optimizer from one thread at a time, and not from its own hooks or criteria"
                )
            try:
                if write:
                    self._execute_when_free("BEGIN IMMEDIATE", _WRITER)
                else:
                    self.connection.execute("BEGIN")
                    # The first read takes the lock.
                    self._execute_when_free("PRAGMA schema_version", _WRITER)
                yield
                self._execute_when_free("COMMIT", _READER)
            finally:
                if self.connection.in_transaction:
                    self.connection.execute("ROLLBACK")

    def is_new(self) -> bool:
        return self.connection.execute("SELECT 1 FROM sqlite_master").fetchone() is None

    def format_version(self) -> int:
        return int(self.connection.execute("PRAGMA user_version").fetchone()[0])

    def copy_in_memory(self) -> sqlite3.Connection:
        copy = sqlite3.connect(":memory:", isolation_level=None)
        self.connection.backup(copy)
        return copy

    def use(self, copy: sqlite3.Connection) -> None:
        """Let go of the file, and work on a copy from now on."""
        self.close()
        self.connection, self.close = copy, weakref.finalize(self, copy.close)

    def create_tables(self) -> None:
        for statement in _SCHEMA:
            self.connection.execute(statement)

    def get(self, key: str) -> Any:
        """A value of the `study` table, or None."""
        if not self.connection.in_transaction:
            with self.transaction(write=False):
                return self.get(key)
        row = self.connection.execute("SELECT value FROM study WHERE key = ?", (key,)).fetchone()
        with self.reading(f"its entry {key!r}"):
            return None if row is None else json.loads(row[0])

    def put(self, key: str, value: object) -> None:
        """Set a value of the `study` table. An unchanged one is not written, and costs no sync."""
        self.connection.execute(
            "INSERT INTO study VALUES (?, ?) "
            "ON CONFLICT (key) DO UPDATE SET value = excluded.value WHERE value != excluded.value",
            (key, json.dumps(value)),
        )

    @contextlib.contextmanager
    def reading(self, what: str) -> Iterator[None]:
        """Report content that makes no sense as damage."""
        try:
            yield
        except StoreError:
            raise
        except MALFORMED as error:
            raise self.error(f"is damaged: {what} cannot be read ({error})") from error

    def _execute_when_free(self, statement: str, obstacle: str) -> None:
        def attempt() -> bool:
            try:
                self.connection.execute(statement).fetchall()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                    raise
                return False
            return True

        def announce() -> None:
            # SQLite takes ENOLCK for a lock that somebody holds.
            if fault := _lock_fault(self.path.resolve().parent):
                raise self.error(f"{NO_LOCKS} ({fault})")
            # Not a warning, which a filter could hide, or raise at the cost of a result.
            print(
                f"Waiting up to {waiting.TIMEOUT_SECONDS / 60:g} minutes for the store "
                f"{str(self.path)!r}, which is locked by {obstacle} to go on.",
                file=sys.stderr,
                flush=True,
            )

        if not (attempt() or self._waiter.wait(attempt, announce)):
            raise self.error(f"is locked by {obstacle}, and try again")

    def _check_path(self, writable: bool) -> None:
        path = self.path
        if path.is_dir():
            raise self.error("is a folder, not a file")
        if not path.exists():
            if not writable:
                raise FileNotFoundError(f"the store {str(path)!r} does not exist")
            if not path.absolute().parent.is_dir():
                raise self.error("cannot be made, as its folder does not exist")
            return
        if writable and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
            raise self.error(
                self._journal_fault() or "is read-only. `load_result` can still read it"
            )
        if not os.access(path, os.R_OK):
            raise self.error("cannot be opened, as this user may not read it")
        # SQLite takes a file of one byte for an empty one, and would overwrite it.
        if not path.is_file() or path.stat().st_size == 1:
            raise self.error("is not a uqopt store")

    def _refuse_foreign(self) -> None:
        """Look at the header alone: opening another program's database may replay its log into it.

        SQLite does the looking, since closing a file by other means drops this process's locks.
        """
        uri = f"{file_uri(self.path.absolute())}?mode=ro&immutable=1"
        try:
            with contextlib.closing(sqlite3.connect(uri, uri=True)) as peek:
                # In this order, as another process may be making the store right now.
                pages, application, version = (
                    peek.execute(f"PRAGMA {name}").fetchone()[0]
                    for name in ("page_count", "application_id", "user_version")
                )
        except (sqlite3.Error, UnicodeDecodeError):
            return  # Missing, damaged or half written: opening it properly tells which.
        if pages:
            self._check_header(application, version)

    def _check_format(self) -> None:
        def pragma(name: str) -> Any:
            return self.connection.execute(f"PRAGMA {name}").fetchone()[0]

        if self.is_new() and not pragma("application_id") and not pragma("user_version"):
            return
        self._check_header(pragma("application_id"), pragma("user_version"))
        if self.connection.execute(_CODE_IN_THE_FILE).fetchone():
            raise self.error("is damaged: it has a trigger, or a view in the place of a table")
        # Opening passes over all runs several times. The cache is in KiB, and grows as needed.
        self.connection.execute("PRAGMA cache_size = -65536")
        # SQLite takes two thirds of this check's time over the one CHECK constraint, of which a
        # query makes light work.
        self.connection.execute("PRAGMA ignore_check_constraints = ON")
        report = pragma("quick_check(1)")
        self.connection.execute("PRAGMA ignore_check_constraints = OFF")
        if report != "ok":
            raise self.error(f"is damaged ({' '.join(str(report).split())})")
        if self.connection.execute(_UNKNOWN_STATUS).fetchone():
            raise self.error("is damaged: a run has an unknown status")

    def _check_header(self, application: int, version: int) -> None:
        if application != _APPLICATION_ID:
            raise self.error("is not a uqopt store, but another SQLite database")
        if not 1 <= version <= FORMAT_VERSION:
            raise self.error(
                f"has format version {version}, and this release reads versions up to "
                f"{FORMAT_VERSION}. Upgrade uqopt to open it"
            )

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT)
            raise self.error(f"{self._fault(code)} ({error})") from error

    def _fault(self, code: int) -> str:
        """What an extended result code of SQLite means for the user."""
        if code in _LOCK_FAULTS:
            return NO_LOCKS
        kind = code & 0xFF
        refused = kind in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
        if refused or code == sqlite3.SQLITE_IOERR_DELETE:
            if fault := self._journal_fault():
                return fault
            if not os.access(self.path.resolve().parent, os.W_OK):
                return "cannot be written, as its folder is read-only"
        return _FAULTS.get(kind, "cannot be used")

    def _journal_fault(self) -> str | None:
        journal = Path(f"{self.path.resolve()}-journal")
        if not journal.exists():
            return None
        return (
            f"has the journal {journal.name!r} of a change that a crash cut short, and undoing "
            "that needs the right to write to both files and their folder. Open the store once "
            "with that right, or make writable copies of both files. Do not delete the journal"
        )


def file_uri(path: PurePath) -> str:
    """An absolute path as a URI. Unlike `as_uri`, it names no host, which SQLite would refuse."""
    text = urllib.parse.quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _lock_fault(folder: Path) -> str | None:
    """Why no file in `folder` can be locked; None if one can, or if it cannot be tried."""
    if sys.platform != "win32":
        import fcntl

        try:
            with tempfile.NamedTemporaryFile(dir=folder) as probe:
                fcntl.lockf(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in LOCKS_UNSUPPORTED:
                return error.strerror
    return None
