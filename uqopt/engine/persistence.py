"""A study that lives in a store: each call is a transaction on the latest state."""

import contextlib
import importlib
import logging
import math
import os
import sqlite3
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import attrs
import numpy as np

from uqopt.engine import loading, revision, settings, snapshot, soundness
from uqopt.engine.planner import Planner
from uqopt.engine.results import BestRun
from uqopt.engine.revision import Shape
from uqopt.history import Runs
from uqopt.outcomes import Failure, Told, shape_of
from uqopt.problem.problem import Scoring
from uqopt.storage import lock, tables
from uqopt.storage.database import Database, StoreError
from uqopt.storage.migration import migrate
from uqopt.transient import Transient

if TYPE_CHECKING:
    from uqopt.engine.runner import Runner

_LOGGER = logging.getLogger("uqopt")
_LIBRARIES = {"attr", "numpy", "scipy", "sklearn", "threadpoolctl", *sys.stdlib_module_names}


@attrs.define(eq=False)
class StoreLink:
    """Commits each change before the call returns, and sees other processes' changes.

    After a call that failed, memory is read back from the store, so the call can be repeated.

    Attributes:
        may_revise: Whether other settings than the store's revise the study, or are refused.
        report: Is given the sentences about a revision.
        scoring: How outputs are scored, if that is known.
        revision: The change to the store that memory holds; None if memory cannot be trusted.
        question: How often the study had been revised when its settings were last compared.
        inherited: Whether the state came from the file, rather than from this process's start.
        told: Whether a good outcome has been told through this link.
    """

    path: Path
    may_revise: bool
    report: Callable[[list[str]], None]
    scoring: Scoring | None = None
    revision: int | None = None
    question: int | None = None
    inherited: bool = False
    told: bool = False
    checksums: dict[str, str] = attrs.Factory(dict)
    connection: Transient[Database] = attrs.Factory(Transient)

    @classmethod
    def to(
        cls, path: str | os.PathLike[str], may_revise: bool, report: Callable[[list[str]], None]
    ) -> "StoreLink":
        link = cls(Path(path).expanduser().absolute(), may_revise, report)
        link.connection.value = Database(link.path, writable=True)
        return link

    @property
    def db(self) -> Database:
        # A connection must not cross a fork.
        if self.connection.value is None or self.connection.value.pid != os.getpid():
            if not self.path.exists():
                raise StoreError(f"the store {str(self.path)!r} does not exist any more")
            self.connection.value = Database(self.path, writable=True)
            # This is a copy of the optimizer, and the file may have been replaced since.
            self.revision = self.question = None
        return self.connection.value

    def open(self, runner: "Runner", scoring: Scoring | None) -> None:
        """Make the store, or take it up, revised if need be."""
        db, planner, report = self.db, runner.planner, []
        with self._transaction():
            if db.is_new():
                db.create_tables()
                settings.write(db, planner, planner.runs.problem.scaling, from_best=False)
                db.put("seed", planner.runs.seed)
                db.put("revision", 0)
                self._save_state(runner)
                self.revision = self.question = 0
            migrate(db)
            if self.may_revise:
                report = self._revise(runner, scoring, shape=None)
            settings.refuse_changes(db, planner, scoring)
            if scoring is not None:
                db.put("objective", scoring.describe())
            self.scoring = scoring
            self._catch_up(runner)
        if report:
            self.report(report)

    def revise_for_shape(self, runner: "Runner", outcomes: list[Told]) -> None:
        """Only the first good outcome shows that a function's constraints have changed."""
        good = [outcome for outcome in outcomes if not isinstance(outcome, Failure)]
        if good and self.may_revise and not self.told:
            if runner.runs.log.shape not in (None, shape_of(good[0])):
                with self._transaction():
                    report = self._revise(runner, self.scoring, shape_of(good[0]))
                self.report(report)
            self.told = True

    def exclusive(self) -> contextlib.AbstractContextManager[None]:
        return lock.exclusive_run(self.db)

    @contextlib.contextmanager
    def reading(self, runner: "Runner") -> Iterator[None]:
        """Take in what other processes have written, for a call that changes nothing."""
        with self.db.transaction(write=False):
            self._catch_up(runner)
        with self.suspecting_state(runner.planner):
            yield

    @contextlib.contextmanager
    def recording(self, runner: "Runner") -> Iterator[None]:
        """For a call that changes the runs, and leaves the planner alone."""
        with self._change(runner):
            queue = runner.runs.queue
            before = queue.next_id, queue.next_ticket, set(queue.cancelled)
            yield
            if before != (queue.next_id, queue.next_ticket, set(queue.cancelled)):
                snapshot.save(self.db, runner.planner, self.checksums)
            try:
                reasons = runner.planner.final_reasons(runner.stop_reasons())
            except Exception:
                return  # A faulty criterion must not cost a result. The next call raises its error.
            loading.write_reasons(self.db, reasons)

    @contextlib.contextmanager
    def planning(self, runner: "Runner") -> Iterator[None]:
        """For a call in which the planner proposes or updates."""
        with self._change(runner):
            with self.suspecting_state(runner.planner):
                yield
            self._save_state(runner)

    @contextlib.contextmanager
    def suspecting_state(self, planner: Planner) -> Iterator[None]:
        """Report a built-in strategy's breakdown as the store's fault, unless the user's code ran.

        What a strategy's own state must be like is known only to its mathematics.
        """
        try:
            yield
        except (StoreError, sqlite3.Error):
            raise
        except Exception as error:
            if not (self.inherited and settings.is_built_in(planner.owner)):
                raise
            for frame, _ in traceback.walk_tb(error.__traceback__):
                # Methods that attrs generates belong to no module.
                package = frame.f_globals.get("__name__", "attr").partition(".")[0]
                if not (package.startswith("uqopt") or package in _LIBRARIES):
                    raise
            raise UnsoundState(
                f"the store {str(self.path)!r} holds a state from which the search failed to go "
                f"on ({type(error).__name__}: {error}). {tables.STATE_ADVICE}"
            ) from error

    def update(self, runner: "Runner") -> None:
        """Update the planner. If the store fails now, the next `ask` makes up for it."""
        try:
            with self.planning(runner):
                if runner.owes_update():
                    runner.planner.deliver()
        except UnsoundState:
            raise
        except StoreError:
            return

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self.db.transaction(write=True):
                yield
        except BaseException:
            self.revision = None
            raise

    @contextlib.contextmanager
    def _change(self, runner: "Runner") -> Iterator[None]:
        """Write the rows for whatever the call does to the runs."""
        db, runs, orphans = self.db, runner.runs, runner.runs.orphans
        try:
            with self._transaction():
                following = self._catch_up(runner) + 1
                queue, space, written = runs.queue, runs.problem.space, db.connection.total_changes
                first_id, first_row, out = queue.next_id, len(runs.log.runs), set(queue.out)
                generations = len(runs.generations)
                yield
                asked = {id_: job[1] for id_, job in queue.out.items() if id_ >= first_id}
                tables.write_pending(db, space, asked, following)
                tables.write_cancelled(db, out & queue.cancelled.keys(), following)
                if retracted := queue.out.keys() - out - asked.keys():
                    tables.write_retracted(db, retracted, following)
                    db.put("retracted", following)
                tables.write_finished(db, space, runs.log.runs, first_row, following)
                tables.write_generations(db, runs.generations[generations:])
                if db.connection.total_changes != written:
                    db.put("revision", following)
                    self.revision = following
        except BaseException:
            runs.orphans = orphans
            raise

    def _save_state(self, runner: "Runner") -> None:
        db, batch_size = self.db, runner.planner.owner.batch_size
        with self.suspecting_state(runner.planner):
            # First, as judging the search brings its progress up to date.
            loading.write_summary(db, runner.summary())
            snapshot.save(db, runner.planner, self.checksums)
        # So that a later release can tell what the state's fields meant.
        db.put("release", importlib.import_module("uqopt").__version__)
        db.put("batch_size", batch_size and int(batch_size))

    def _catch_up(self, runner: "Runner", *, anew: bool = False) -> int:
        """Bring memory up to the store's latest revision, and return that."""
        db, planner, runs, known = self.db, runner.planner, runner.runs, self.revision
        with db.reading("its revision"):
            latest: int = db.get("revision")
            retracted: int = db.get("retracted") or 0
            soundness.check_counts(latest, retracted)
        if latest == known:
            return latest
        self.revision = None
        with db.reading("its revisions"):
            question = len(db.get("revisions") or ())
        if question != self.question:
            settings.refuse_changes(db, planner, self.scoring)
            settings.adopt(db, planner)
            self.question, self.inherited, known = question, True, None
        if known is None or not retracted <= known <= latest:
            runs.clear()
            self.checksums.clear()
            known = -1
        loading.read_into(db, runs.log, runs.generations, runs.problem.scaling, since=known)
        with db.reading("its batch size"):
            planner.owner.batch_size = db.get("batch_size") or planner.owner.batch_size
        if anew:
            snapshot.start_from_runs(db, planner)
        else:
            snapshot.restore(db, planner, self.checksums)
        self.revision = latest
        return latest

    def _revise(self, runner: "Runner", scoring: Scoring | None, shape: Shape | None) -> list[str]:
        """Put the planner's question in the place of the store's, if they differ."""
        db, planner, problem = self.db, runner.planner, runner.runs.problem
        changes, scored_by = settings.changes(db, planner, scoring), db.get("objective")
        stored_space, old = settings.read_scaling(db).space, Runs()
        for finished in tables.read_finished(db, stored_space):
            old.extend(finished)
        in_a_run = shape is not None
        if in_a_run:
            changes.append("outcomes now have {} ineq, {} eq and {} residuals".format(*shape or ()))
        elif scoring is None or scoring.describe() == scored_by:
            good = (row for row, each in enumerate(old.violations) if not math.isnan(each))
            shape = next((shape_of(old.details[row]) for row in good), None)
        located = revision.locate(db, problem, tables.read_inputs(db))
        new = revision.rescore(
            old,
            located,
            problem,
            scoring=scoring,
            scored_by=scored_by,
            old_objectives=db.get("settings")["objectives"],
            needs_values=planner.needs_values,
            shape=shape,
        )
        if not changes and revision.same_scores(old, new):
            return []
        changes = changes or ["the constraints or the objective give other values"]
        if not in_a_run and (holder := lock.holder(db)):
            raise db.error(f"cannot be revised while it is in use by another run: {holder}")

        following = db.get("revision") + 1
        pending = [
            row[0] for row in tables.read_unfinished(db, stored_space) if row[1] == "pending"
        ]
        withdrawn = [id_ for id_ in pending if math.isnan(located[id_][1])]
        tables.write_cancelled(db, withdrawn, following)
        tables.rewrite_points(db, {id_: point for id_, (point, _) in located.items()})
        tables.rewrite_scores(db, new)
        tables.delete_search(db)
        # The search starts from the best run, unless it has just been given another start.
        best, scaling = BestRun().update(new, problem).point, problem.scaling
        from_best = bool(best) and not settings.has_new_start(db, planner)
        if from_best:
            scaling = scaling.with_start(np.frombuffer(best).copy())
        settings.write(db, planner, scaling, from_best=from_best)
        if scoring is not None:
            db.put("objective", scoring.describe())
        db.put("batch_size", None)
        db.put("revisions", [*(db.get("revisions") or ()), {"at": time.time(), "changes": changes}])
        db.put("revision", following)
        self.scoring, self.question, self.revision = scoring, None, None
        self._catch_up(runner, anew=True)
        self.inherited = False
        self._save_state(runner)
        report = revision.report(changes, new, len(withdrawn))
        _LOGGER.info("%s", " ".join(report))
        return report


class UnsoundState(StoreError):
    """The saved state passed its checks, and yet a strategy cannot work with it."""


def warn_of_revision(report: list[str]) -> None:
    warnings.warn(" ".join(report), stacklevel=7)
