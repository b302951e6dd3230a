"""Running a study: ids, the budget, and what is pending. It knows no objective and no strategy."""

import contextlib
import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from uqopt.candidates import Batch, Candidate
from uqopt.common.arrays import FloatArray, pack, unpack
from uqopt.common.checks import check_whole, expected
from uqopt.engine import arguments
from uqopt.engine.planner import Planner, RunState
from uqopt.engine.results import Summary, make_result
from uqopt.engine.work_queue import Job
from uqopt.exit_reasons import ExitReason
from uqopt.history import Runs
from uqopt.outcomes import Told, same_result
from uqopt.problem.problem import Scoring
from uqopt.result import Result

_IN_MEMORY = contextlib.nullcontext()


@attrs.define(eq=False)
class Runner:
    """Ask, tell, cancel and add, for any planner. With a store, each call is one transaction.

    It is made anew for each call, so that no reference cycle keeps an optimizer alive.
    """

    planner: Planner
    runs: RunState

    def open_store(
        self,
        path: object,
        *,
        revise: bool = False,
        scoring: Scoring | None = None,
        report: Callable[[list[str]], None] | None = None,
    ) -> None:
        """Make the store, or take up the study in it. What was pending is handed out first.

        Args:
            revise: Whether other settings than the store's revise the study, or are refused.
            scoring: How outputs are scored, if that is known already.
            report: Is given the sentences about a revision. By default they make a warning.
        """
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise TypeError(expected("store", "a file name", path))
        from uqopt.engine.persistence import StoreLink, warn_of_revision

        self.runs.store = StoreLink.to(path, revise, report or warn_of_revision)
        self.score_by(scoring)

    def score_by(self, scoring: Scoring | None) -> None:
        """Compare the store with the study, now that it is known how outputs are scored."""
        if (store := self.runs.store) is not None:
            store.open(self, scoring)
            with store.reading(self):
                self.runs.orphans = list(self.runs.queue.out)
                owes_update = self.owes_update()
            if owes_update:
                store.update(self)

    def ask(self, n: int | None) -> Batch:
        if n is not None:
            check_whole("n", n, 0)
        runs = self.runs
        runs.clock_start.get(time.monotonic)
        with _IN_MEMORY if runs.store is None else runs.store.planning(self):
            jobs = {} if n == 0 or self.stop_reasons() else self._next_jobs(n)
        if not (runs.log.keeps_history or runs.queue.answers or runs.queue.unproposed):
            runs.forget_runs()
        return self._batch(jobs)

    def tell(self, which: arguments.Which, outcome: Any) -> None:
        """Record results. `settle` then lets the planner learn from them."""
        runs = self.runs
        ids = arguments.read_ids(which)
        outcomes, plain = arguments.read_outcomes_of(self.planner, "outcome", outcome, len(ids))
        if runs.store is not None:
            runs.store.revise_for_shape(self, outcomes)
        with _IN_MEMORY if runs.store is None else runs.store.recording(self):
            queue = runs.queue
            if not (
                plain and runs.log.shape == (0, 0, 0) and all(map(queue.out.__contains__, ids))
            ):
                self._tell_each(ids, outcomes)
            elif k := len(ids):
                # Plain numbers for pending points are the usual case, and go in whole.
                tickets, points, known = zip(*map(queue.out.pop, ids), strict=True)
                values: Any = outcomes
                new = Runs(ids, [*points], values, [*known], [None] * k, [False] * k, [None] * k)
                queue.answers.update(zip(tickets, runs.log.record(new), strict=True))

    def cancel(self, which: arguments.Which) -> None:
        ids = arguments.read_ids(which)
        with self._recording():
            queue = self.runs.queue
            self._refuse_unknown([id_ for id_ in ids if id_ not in queue.out])
            queue.cancel(ids)
            queue.answer_waiting(self.runs.log.row_of_point)

    def retract(self, failed: Iterable[Candidate]) -> None:
        """Take back failures that were the machine's. They are pending again, and cost nothing."""
        with self._recording():
            self.runs.retract({each.id: each.x.tobytes() for each in failed})

    def add(
        self, x: FloatArray, outcomes: Any, *, once: bool, unfit: Sequence[str | None] = ()
    ) -> int:
        """Take in runs made elsewhere, and say how many. Those outside the space are excluded.

        With `once`, each run in the log that equals one of them stands for it. `unfit` says for
        each run why it could not be scored, or is None. Such a run is `Unscored`, and excluded.
        """
        if unfit:
            told = arguments.read_outcomes("outcomes", outcomes, len(x))
        else:
            told, _ = arguments.read_outcomes_of(self.planner, "outcomes", outcomes, len(x))
        whys = unfit or [None] * len(x)
        with self._recording():
            runs, points, new = self.runs, pack(x), Runs()
            scored = [outcome for outcome, why in zip(told, whys, strict=True) if not why]
            arguments.check_shapes("outcomes", scored, runs.log.shape)
            known = runs.problem.known_violation(x).tolist()
            for index in self._not_in_log(points, told) if once else range(len(x)):
                id_ = runs.queue.next_id + len(new)
                self._append(new, id_, points[index], told[index], known[index], added=True)
                if whys[index] and not new.excluded[-1]:
                    new.excluded[-1], new.violations[-1] = whys[index], math.nan
            runs.queue.next_id += len(new)
            self._note_added(runs.log.record(new))
        return len(new)

    def settle(self) -> None:
        """Update the planner if all its results are in, whatever order they came in."""
        store = self.runs.store
        with _IN_MEMORY if store is None else store.suspecting_state(self.planner):
            why = self.planner.refusal()
            owes_update = not why and self.owes_update()
        if why:
            raise ValueError(f"{type(self.planner.owner).__name__} {why}. The result was kept.")
        if owes_update and store is None:
            self.planner.deliver()
        elif owes_update and store is not None:
            # Apart from `tell`, so that a slow or faulty update cannot cost a result.
            store.update(self)

    def owes_update(self) -> bool:
        """Whether results wait for the planner, and none is missing."""
        queue = self.runs.queue
        if queue.waiting or queue.out or not (queue.answers or queue.unproposed):
            return False
        return not self.stop_reasons()

    def pending(self) -> Batch:
        with self._reading():
            return self._batch(self.runs.queue.out)

    def done(self) -> bool:
        with _IN_MEMORY if self.runs.store is None else self.runs.store.reading(self):
            return bool(self.stop_reasons())

    def result(self) -> Result:
        runs = self.runs
        with self._reading():
            summary = self.summary()
        return make_result(runs.problem, runs.log, runs.generations, runs.best, summary, runs.seed)

    def failed_points(self, which: arguments.Which | None) -> FloatArray:
        """The points that have had only failed runs: all that apply, or those with these ids."""
        with self._reading():
            log = self.runs.log
        if not log.keeps_history:
            raise ValueError("retry needs the history, but history=False")
        runs, rows = log.runs, log.applicable()
        good = {runs.points[row] for row in rows if not runs.failed(row)}
        if which is not None:
            rows = [self._failed_row(id_) for id_ in arguments.read_ids(which)]
        points = dict.fromkeys(runs.points[row] for row in rows if runs.points[row] not in good)
        return unpack(list(points), len(self.runs.problem.space))

    def release(self, ids: list[int] | None = None) -> None:
        """Have `ask` hand out these pending candidates again, and no others; by default all."""
        if ids is None:
            # This also runs while an error unwinds, which a store's trouble must not mask.
            with contextlib.suppress(OSError), self._reading():
                pass
        self.runs.orphans = list(self.runs.queue.out) if ids is None else ids

    def interrupt(self, reason: ExitReason | None) -> None:
        """Stop the study for an outside reason, or with None, let it go on."""
        with self._recording():
            self.runs.interrupted = reason

    def exclusive(self) -> contextlib.AbstractContextManager[None]:
        """A span in which no other process runs the study."""
        return _IN_MEMORY if self.runs.store is None else self.runs.store.exclusive()

    @contextlib.contextmanager
    def running(self, workers: int) -> Iterator[None]:
        """The span of one `run`, which takes over what was pending, and leaves it so."""
        with self.exclusive():
            self.runs.clock_start.value = None
            self.interrupt(None)
            if self.planner.owner.batch_size is None:
                self.planner.owner.batch_size = workers
            self.release()
            try:
                yield
                # A time limit may have passed since the last result was stored.
                self.interrupt(self.runs.interrupted)
            finally:
                self.release()

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        """Why no more points are to be asked; empty if the study goes on."""
        runs, planner = self.runs, self.planner
        reasons, queue = planner.stop_reasons(), runs.queue
        if runs.interrupted is not None:
            reasons += (runs.interrupted,)
        # Not while results are out, or wait for their update.
        if not queue.out and (queue.waiting or not queue.proposed or reasons):
            budget = planner.owner.budget
            if budget is not None and runs.log.nfev >= budget:
                reasons += (ExitReason.BUDGET,)
            if len(runs.log.row_of_point) >= planner.most_points:
                reasons += (ExitReason.EXHAUSTED,)
        return reasons

    def summary(self) -> Summary:
        return self.planner.summary(self.planner.final_reasons(self.stop_reasons()))

    def _reading(self) -> contextlib.AbstractContextManager[None]:
        return _IN_MEMORY if self.runs.store is None else self.runs.store.reading(self)

    def _recording(self) -> contextlib.AbstractContextManager[None]:
        return _IN_MEMORY if self.runs.store is None else self.runs.store.recording(self)

    def _next_jobs(self, n: int | None) -> dict[int, Job]:
        runs, queue, budget = self.runs, self.runs.queue, self.planner.owner.budget
        if runs.orphans:
            unattended = [id_ for id_ in runs.orphans if id_ in queue.out]
            ids = unattended[:n]
            runs.orphans = unattended[len(ids) :]
            if ids:
                return {id_: queue.out[id_] for id_ in ids}
        if budget is not None:
            left = budget - runs.log.nfev - len(queue.out)
            if left <= 0:
                return {}
            n = left if n is None else min(n, left)
        return queue.hand_out(n) if queue.waiting or self.planner.refill() else {}

    def _tell_each(self, ids: list[int], outcomes: list[Told]) -> None:
        queue, new = self.runs.queue, Runs()
        late = {id_ for id_ in ids if id_ not in queue.out}
        self._refuse_unknown([id_ for id_ in ids if id_ in late and id_ not in queue.cancelled])
        arguments.check_shapes("outcome", outcomes, self.runs.log.shape)
        jobs = [(queue.cancelled if id_ in late else queue.out).pop(id_) for id_ in ids]
        for id_, (_, point, known), outcome in zip(ids, jobs, outcomes, strict=True):
            self._append(new, id_, point, outcome, known, added=id_ in late)
        rows = dict(zip(ids, self.runs.log.record(new), strict=True))
        queue.answers |= {
            job[0]: rows[i] for i, job in zip(ids, jobs, strict=True) if i not in late
        }
        if late:
            self._note_added([row for id_, row in rows.items() if id_ in late])

    def _append(
        self, new: Runs, id_: int, point: bytes, outcome: Told, known: float, added: bool
    ) -> None:
        excluded = self.runs.problem.exclusion(np.frombuffer(point)) if math.isnan(known) else None
        new.append(id_, point, outcome, known, added, excluded)

    def _note_added(self, rows: range | list[int]) -> None:
        log, queue = self.runs.log, self.runs.queue
        queue.unproposed += [row for row in rows if not log.runs.excluded[row]]
        queue.answer_waiting(log.row_of_point)

    def _not_in_log(self, points: list[bytes], outcomes: list[Told]) -> Iterator[int]:
        log = self.runs.log
        # Most points are new, which the index shows without a pass over the log.
        indexed = log.answers_repeats and self.runs.store is None
        exclusion = self.runs.problem.exclusion  # The index lacks the runs that do not apply.
        wanted = {
            point
            for point in points
            if not indexed or point in log.row_of_point or exclusion(np.frombuffer(point))
        }
        earlier: dict[bytes, list[Told]] = defaultdict(list)
        for row, point in enumerate(log.runs.points if wanted else ()):
            if point in wanted:
                earlier[point].append(log.runs.outcome(row))
        for index, (point, outcome) in enumerate(zip(points, outcomes, strict=True)):
            equal = [i for i, each in enumerate(earlier[point]) if same_result(each, outcome)]
            if not equal:
                yield index
            # Under noise a second equal run is a replicate, and otherwise a copy.
            if equal and not log.answers_repeats:
                del earlier[point][equal[0]]
            elif not equal and log.answers_repeats:
                earlier[point].append(outcome)

    def _failed_row(self, id_: int) -> int:
        log = self.runs.log
        if (row := log.row_of(id_)) is None:
            fault = "has no result" if 0 <= id_ < self.runs.queue.next_id else "is unknown"
        elif not log.runs.failed(row):
            fault = "did not fail"
        elif log.runs.excluded[row]:
            fault = f"does not apply, as {log.runs.excluded[row]}"
        else:
            return row
        raise ValueError(f"which: expected the id of a failed run, got id {id_}, which {fault}")

    def _refuse_unknown(self, ids: list[int]) -> None:
        if ids:
            queue = self.runs.queue
            if ids[0] in queue.cancelled:
                fault = "was cancelled"
            else:
                fault = "has a result already" if 0 <= ids[0] < queue.next_id else "is unknown"
            raise ValueError(f"which: expected a pending id, got id {ids[0]}, which {fault}")

    def _batch(self, jobs: dict[int, Job]) -> Batch:
        points = tuple([job[1] for job in jobs.values()])
        return Batch(tuple(jobs), points, self.runs.problem.scaling.space)
