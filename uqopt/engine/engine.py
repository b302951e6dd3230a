"""The protocol's logic: what each call does to the books of a run."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from uqopt.arrays import pack
from uqopt.candidates import Batch
from uqopt.checks import check_whole
from uqopt.engine import arguments
from uqopt.engine.agenda import Job
from uqopt.engine.feeder import Feeder
from uqopt.engine.report import Standpoint, final_reasons, make_result
from uqopt.exit_reasons import ExitReason
from uqopt.generation import largest_excess
from uqopt.history import Evaluation
from uqopt.result import Result


@attrs.define(eq=False)
class Engine(Feeder):
    """A short-lived view of one run.

    It is made anew for each call, so that no reference cycle keeps an optimizer alive.
    """

    def ask(self, n: int | None) -> Batch:
        if n is not None:
            check_whole("n", n, 0)
        books, agenda = self.books, self.books.agenda
        books.clock_start.get(time.monotonic)
        if n == 0 or self.stop_reasons():
            return self._batch({})
        if books.orphans:
            waiting = [id_ for id_ in books.orphans if id_ in agenda.out]
            ids = waiting[:n]
            books.orphans = waiting[len(ids) :]
            if ids:
                return self._batch({id_: agenda.out[id_] for id_ in ids})
        if self.strategy.budget is not None:
            left = self.strategy.budget - books.ledger.nfev - len(agenda.out)
            if left <= 0:
                return self._batch({})
            n = left if n is None else min(n, left)
        if not agenda.queue and not self._refill():
            return self._batch({})
        return self._batch(agenda.hand_out(n))

    def tell(self, which: arguments.Which, outcome: Any) -> None:
        """Record results. `settle` then lets the strategy learn from them."""
        agenda = self.books.agenda
        ids = arguments.read_ids(which)
        outcomes = arguments.read_outcomes("outcome", outcome, len(ids))
        late = [id_ for id_ in ids if id_ not in agenda.out]
        if (
            not late
            and self.books.ledger.shape == (0, 0, 0)
            and set(map(type, outcomes)) == {float}
        ):
            self._record(agenda.answer_with_values(ids, outcomes))
            return
        self._refuse_unknown([id_ for id_ in late if id_ not in agenda.cancelled])
        arguments.check_shapes("outcome", outcomes, self.books.ledger.shape)
        evaluations = []
        for id_, told in zip(ids, outcomes, strict=True):
            is_late = id_ not in agenda.out
            ticket, point, violation = (agenda.cancelled if is_late else agenda.out).pop(id_)
            evaluation = arguments.evaluation_of(id_, point, violation, told, is_late)
            evaluations.append(evaluation)
            if not is_late:
                agenda.answers[ticket] = evaluation
        self._record(evaluations)
        if late:
            self._note_added([evaluation for evaluation in evaluations if evaluation.added])

    def cancel(self, which: arguments.Which) -> None:
        agenda = self.books.agenda
        ids = arguments.read_ids(which)
        self._refuse_unknown([id_ for id_ in ids if id_ not in agenda.out])
        agenda.cancel(ids)
        agenda.answer_queued(self.books.ledger.by_point)

    def add(self, x: Any, outcomes: Any) -> None:
        agenda, domain = self.books.agenda, self.strategy.domain
        points = arguments.read_points(x, domain.scaling.space)
        told = arguments.read_outcomes("outcomes", outcomes, len(points))
        arguments.check_shapes("outcomes", told, self.books.ledger.shape)
        violations = largest_excess(*domain.known(points)).tolist()
        rows = enumerate(zip(pack(points), violations, told, strict=True), start=agenda.next_id)
        evaluations = [arguments.evaluation_of(id_, *row, added=True) for id_, row in rows]
        agenda.next_id += len(evaluations)
        self._record(evaluations)
        self._note_added(evaluations)

    def settle(self) -> None:
        """Update the strategy if all its results are in, whatever order they came in."""
        if why := self._refusal():
            raise ValueError(f"{type(self.strategy).__name__} {why}. The result was kept.")
        if self.owes_update():
            self._deliver(needed=1)

    def owes_update(self) -> bool:
        """Whether results wait for the strategy, and none is missing."""
        agenda = self.books.agenda
        if agenda.queue or agenda.out:
            return False
        return bool(agenda.answers or agenda.unlearned) and not self.stop_reasons()

    def pending(self) -> Batch:
        return self._batch(self.books.agenda.out)

    def release(self, ids: list[int] | None = None) -> None:
        """Have `ask` hand out these pending candidates again, and no others; by default all."""
        self.books.orphans = list(self.books.agenda.out) if ids is None else ids

    def interrupt(self, reason: ExitReason | None) -> None:
        """Stop the run for an outside reason, or with None, let it go on."""
        self.books.interrupted = reason

    @contextlib.contextmanager
    def running(self, workers: int) -> Iterator[None]:
        """The span of one `run`, which takes over what was pending, and leaves it so."""
        self.books.clock_start.value = None
        self.interrupt(None)
        if self.strategy.batch_size is None:
            self.strategy.batch_size = workers
        self.release()
        try:
            yield
        finally:
            self.release()

    def done(self) -> bool:
        return bool(self.stop_reasons())

    def result(self) -> Result:
        return make_result(self.strategy.domain.scaling, self.books.ledger, self.standpoint())

    def standpoint(self) -> Standpoint:
        """What a result needs to know besides the evaluations."""
        strategy, books = self.strategy, self.books
        started = strategy.domain.dim > 0
        estimate = strategy.recommend() if strategy.noisy and strategy.progress.nit else None
        if estimate is not None and not np.isfinite(estimate[0]).all():
            estimate = None
        if estimate is not None:
            point = strategy.domain.scaling.to_user(np.asarray(estimate[0], dtype=float)[None])[0]
            estimate = point, books.ledger.sign * float(estimate[1])
        return Standpoint(
            reasons=final_reasons(self.stop_reasons(), books),
            nit=strategy.progress.nit,
            seed=books.seed,
            stages=tuple(strategy.stages() if started else ()) or (type(strategy).__name__,),
            noisy=bool(strategy.noisy),
            estimate=estimate,
            least_violating=books.agenda.least_violating,
        )

    def _refuse_unknown(self, ids: list[int]) -> None:
        if ids:
            agenda = self.books.agenda
            if ids[0] in agenda.cancelled:
                fault = "was cancelled"
            else:
                fault = "has a result already" if 0 <= ids[0] < agenda.next_id else "is unknown"
            raise ValueError(f"which: expected a pending id, got id {ids[0]}, which {fault}")

    def _batch(self, jobs: dict[int, Job]) -> Batch:
        points = tuple([job[1] for job in jobs.values()])
        return Batch(tuple(jobs), points, self.strategy.domain.scaling.space)

    def _record(self, evaluations: list[Evaluation]) -> None:
        self.books.ledger.record(evaluations)

    def _note_added(self, evaluations: list[Evaluation]) -> None:
        agenda, ledger = self.books.agenda, self.books.ledger
        agenda.unlearned += evaluations
        if ledger.answers_repeats:
            agenda.answer_queued(ledger.by_point)
