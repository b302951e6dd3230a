"""A run that lives in a store: each call is a transaction on the latest state."""

import contextlib
import importlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs

from uqopt.candidates import Batch
from uqopt.checks import check_whole, expected
from uqopt.engine import arguments
from uqopt.engine.books import Books
from uqopt.engine.engine import Engine
from uqopt.engine.opening import empty_ledger
from uqopt.engine.report import final_reasons
from uqopt.exit_reasons import ExitReason
from uqopt.history import Evaluation, GenerationSummary
from uqopt.result import Result
from uqopt.storage import lock, settings, snapshot, soundness, standpoint, tables
from uqopt.storage.database import Database, StoreError
from uqopt.strategy import Strategy
from uqopt.transient import Transient


@attrs.define(eq=False)
class Attachment:
    """A run's link to its store."""

    path: Path
    # The revision of the store that memory holds; None if memory cannot be trusted.
    revision: int | None = None
    checksums: dict[str, str] = attrs.Factory(dict)
    # Whether the store is known to hold a run with the optimizer's settings.
    verified: bool = False
    # Whether the state came from the file, rather than from this optimizer's own start.
    inherited: bool = False
    connection: Transient[Database] = attrs.Factory(Transient)

    @property
    def db(self) -> Database:
        # A connection must not cross a fork.
        if self.connection.value is None or self.connection.value.pid != os.getpid():
            if not self.path.exists():
                raise StoreError(f"the store {str(self.path)!r} does not exist any more")
            self.connection.value = Database(self.path, writable=True)
            # This is a copy of the optimizer, and the file may have been replaced since.
            self.revision, self.verified = None, False
        return self.connection.value

    def engine(self, strategy: Strategy[Any], books: Books) -> "StoredEngine":
        return StoredEngine(strategy, books, self)


def attach(strategy: Strategy[Any], books: Books) -> Attachment:
    """Make the store for a new run, or take up the run that it holds."""
    if not isinstance(strategy.store, str | os.PathLike) or not os.fspath(strategy.store):
        raise TypeError(expected("store", "a file name", strategy.store))
    attachment = Attachment(Path(strategy.store).expanduser().absolute())
    db = attachment.connection.value = Database(attachment.path, writable=True)
    engine = attachment.engine(strategy, books)
    with db.transaction(write=True):
        if db.is_new():
            db.create_tables()
            settings.write(db, strategy, books.seed)
            engine.save_state()
            db.put("revision", 0)
            attachment.revision, attachment.verified = 0, True
    engine.resume()
    return attachment


@attrs.define(eq=False)
class StoredEngine(Engine):
    """An engine that commits each change before it returns, and sees other processes' changes.

    After a call that failed, memory is read back from the store, so the call can be repeated.
    """

    attachment: Attachment
    # The revision that the open transaction will make.
    _next_revision: int = 0

    def ask(self, n: int | None) -> Batch:
        with self._change() as db:
            first_new = self.books.agenda.next_id
            batch = super().ask(n)
            out = self.books.agenda.out
            new = {id_: out[id_][1] for id_ in range(first_new, self.books.agenda.next_id)}
            tables.write_pending(db, new, self._next_revision)
            self.save_state()
        return batch

    def tell(self, which: arguments.Which, outcome: Any) -> None:
        # What can be refused without the store is refused first, which spares reading it back.
        ids = arguments.read_ids(which)
        outcomes = arguments.read_outcomes("outcome", outcome, len(ids))
        with self._change() as db:
            cancelled = len(self.books.agenda.cancelled)
            super().tell(ids, outcomes)
            if len(self.books.agenda.cancelled) != cancelled:
                snapshot.save(db, self.strategy, self.books, self.attachment.checksums)
            self._save_reasons()

    def cancel(self, which: arguments.Which) -> None:
        ids = arguments.read_ids(which)
        with self._change() as db:
            super().cancel(ids)
            tables.write_cancelled(db, ids, self._next_revision)
            self.save_state()

    def add(self, x: Any, outcomes: Any) -> None:
        with self._change():
            super().add(x, outcomes)
            self.save_state()

    def settle(self) -> None:
        # Apart from `tell`, so that a slow or faulty update cannot cost a result.
        if not self.owes_update():
            super().settle()
            return
        # If the store fails now the result is safe, and the next `ask` makes up for the update.
        with self._wary(), contextlib.suppress(StoreError), self._change():
            super().settle()
            self.save_state()

    def interrupt(self, reason: ExitReason | None) -> None:
        with self._change():
            super().interrupt(reason)
            self._save_reasons()

    @contextlib.contextmanager
    def running(self, workers: int) -> Iterator[None]:
        with lock.exclusive_run(self.attachment.db), super().running(workers):
            yield

    def pending(self) -> Batch:
        self.refresh()
        return super().pending()

    def done(self) -> bool:
        self.refresh()
        return super().done()

    def result(self) -> Result:
        self.refresh()
        with self._wary():
            return super().result()

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        with self._wary():
            return super().stop_reasons()

    def release(self, ids: list[int] | None = None) -> None:
        if ids is None:
            # This also runs while an error unwinds, which must not be masked.
            with contextlib.suppress(StoreError):
                self.refresh()
        super().release(ids)

    def resume(self) -> None:
        """Take up the stored run: what was pending is handed out first."""
        self.refresh()
        self.release()
        if self.owes_update():
            self.settle()

    def refresh(self) -> None:
        """Take in what other processes have written."""
        with self.attachment.db.transaction(write=False):
            self._catch_up()

    def save_state(self) -> None:
        """Write all that is not an evaluation, within the open transaction."""
        db = self.attachment.db
        with self._wary():
            # First, as judging the run brings its progress up to date.
            standpoint.write(db, self.standpoint())
            snapshot.save(db, self.strategy, self.books, self.attachment.checksums)
        # So that a later release can tell what the state's fields meant.
        db.put("release", importlib.import_module("uqopt").__version__)
        db.put("batch_size", self.strategy.batch_size and int(self.strategy.batch_size))

    def _wary(self) -> contextlib.AbstractContextManager[None]:
        """The context for calling on a strategy whose state may be unsound."""
        if self.attachment.inherited and settings.is_built_in(self.strategy):
            return soundness.suspecting_state(self.attachment.db)
        return contextlib.nullcontext()

    def _refill(self) -> bool:
        with self._wary():
            return super()._refill()

    def _refusal(self) -> str | None:
        with self._wary():
            return super()._refusal()

    def _save_reasons(self) -> None:
        try:
            reasons = final_reasons(self.stop_reasons(), self.books)
        except Exception:
            return  # A faulty criterion must not cost a result. The next call raises its error.
        standpoint.write_reasons(self.attachment.db, reasons)

    @contextlib.contextmanager
    def _change(self) -> Iterator[Database]:
        attachment, orphans = self.attachment, self.books.orphans
        db = attachment.db
        try:
            with db.transaction(write=True):
                revision = self._catch_up()
                self._next_revision, attachment.revision = revision + 1, None
                written = db.connection.total_changes
                yield db
                if db.connection.total_changes != written:
                    revision += 1
                    db.put("revision", revision)
        except BaseException:
            self.books.orphans = orphans
            raise
        attachment.revision = revision

    def _catch_up(self) -> int:
        attachment, strategy, books = self.attachment, self.strategy, self.books
        db, known = attachment.db, attachment.revision
        if not attachment.verified:
            settings.refuse_changes(db, strategy)
            settings.keep_first_defaults(db, strategy)
            books.seed = settings.read_seed(db)
            attachment.verified = attachment.inherited = True
        with db.reading("its revision"):
            revision: int = db.get("revision")
            check_whole("revision", revision, 0)
            if revision >= 2**62:
                raise OverflowError(revision)
        if revision != known:
            attachment.revision = None
            if known is None or known > revision:
                books.ledger, known = empty_ledger(strategy), -1
                attachment.checksums.clear()
            tables.read_into(db, books.ledger, strategy.domain.scaling, since=known)
            with db.reading("its batch size"):
                strategy.batch_size = db.get("batch_size") or strategy.batch_size
            snapshot.restore(db, strategy, books, attachment.checksums)
            books.rule = books.unplaced = None
            attachment.revision = revision
        return revision

    def _record(self, evaluations: list[Evaluation]) -> None:
        tables.write_finished(self.attachment.db, evaluations, self._next_revision)
        super()._record(evaluations)

    def _record_summary(self, summary: GenerationSummary) -> None:
        tables.write_summary(self.attachment.db, summary)
        super()._record_summary(summary)
