"""The protocol's logic: it joins a strategy to the books of its run."""

import contextlib
import time
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from uqopt import steering
from uqopt.arrays import pack
from uqopt.candidates import Batch
from uqopt.checks import check_whole
from uqopt.engine import arguments, translate
from uqopt.engine.agenda import Job
from uqopt.engine.books import Books, Rule
from uqopt.engine.report import Standpoint, final_reasons, make_result
from uqopt.exit_reasons import ExitReason
from uqopt.generation import largest_excess
from uqopt.history import Evaluation, GenerationSummary
from uqopt.result import Result
from uqopt.strategy import Strategy

# Generations in a row that have nothing to run and bring no improvement, before giving up.
_PATIENCE = 2000
_PATIENCE_WHILE_RESULTS_ARE_OUT = 20


@attrs.define(eq=False)
class Engine:
    """A short-lived view of one run.

    It is made anew for each call, so that no reference cycle keeps an optimizer alive.
    """

    strategy: Strategy[Any]
    books: Books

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
        if refusal := self._refusal():
            raise ValueError(f"{type(self.strategy).__name__} {refusal}. The result was kept.")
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

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        """Why no more points are to be asked; empty if the run goes on."""
        books, strategy = self.books, self.strategy
        ledger, rule = books.ledger, self._rule()
        if rule.immediate:
            self._judge()
        reasons = books.fired
        if books.interrupted is not None:
            reasons += (books.interrupted,)
        if self._refusal():
            reasons += (ExitReason.UNUSABLE_OUTCOME,)
        agenda = books.agenda
        if not agenda.out and (agenda.queue or agenda.rows is None or reasons):
            if strategy.budget is not None and ledger.nfev >= strategy.budget:
                reasons += (ExitReason.BUDGET,)
            if len(ledger.by_point) >= books.lattice_size:
                reasons += (ExitReason.EXHAUSTED,)
        return reasons

    def done(self) -> bool:
        return bool(self.stop_reasons())

    def result(self) -> Result:
        return make_result(self.strategy.domain.scaling, self.books.ledger, self.standpoint())

    def standpoint(self) -> Standpoint:
        """What a result needs to know besides the evaluations."""
        strategy, books = self.strategy, self.books
        started = strategy.domain.dim > 0
        estimate = strategy.recommend() if strategy.noisy and strategy.progress.nit else None
        if estimate is not None:
            point = strategy.domain.scaling.to_user(np.asarray(estimate[0], dtype=float)[None])[0]
            estimate = point, books.ledger.sign * float(estimate[1])
        return Standpoint(
            reasons=final_reasons(self.stop_reasons(), books.ledger),
            nit=strategy.progress.nit,
            seed=books.seed,
            stages=tuple(strategy.stages() if started else ()) or (type(strategy).__name__,),
            noisy=bool(strategy.noisy),
            estimate=estimate,
            least_violating=books.agenda.least_violating,
        )

    def _rule(self) -> Rule:
        """The criterion in force, worked out again if `stop` or `budget` has been changed."""
        rule, strategy = self.books.rule, self.strategy
        if rule is None or rule.stop is not strategy.stop or rule.budget != strategy.budget:
            criterion = steering.criterion_of(strategy)
            rule = self.books.rule = Rule(
                strategy.stop, strategy.budget, criterion, criterion.memory, criterion.immediate
            )
            self._judge()
        return rule

    def _judge(self) -> None:
        ledger, progress = self.books.ledger, self.strategy.progress
        progress.elapsed = self.books.elapsed()
        progress.opening_failures = ledger.nfail if ledger.best is None else 0
        self.books.fired = steering.verdict(self.strategy, self._rule().criterion)

    def _refusal(self) -> str | None:
        shape = self.books.ledger.shape
        return shape and self.strategy.supports().refusal(shape)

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

    def _record_summary(self, summary: GenerationSummary) -> None:
        self.books.ledger.summaries.append(summary)

    def _note_added(self, evaluations: list[Evaluation]) -> None:
        agenda, ledger = self.books.agenda, self.books.ledger
        agenda.unlearned += evaluations
        if ledger.answers_repeats:
            agenda.answer_queued(ledger.by_point)

    def _refill(self) -> bool:
        """Have the strategy propose until there is something to run; say whether there is."""
        strategy, agenda = self.strategy, self.books.agenda
        idle = 0
        while not self._must_wait():
            before = strategy.progress.best_standing
            if agenda.rows is not None or agenda.unlearned or agenda.answers:
                self._deliver((agenda.out and strategy.results_needed()) or 1)
                if self.stop_reasons() or self._must_wait():
                    break
            proposed = self._enter_proposal()
            if agenda.queue:
                return True
            idle = 1 if strategy.progress.best_standing < before else idle + 1
            if agenda.out:
                if not proposed or idle >= _PATIENCE_WHILE_RESULTS_ARE_OUT:
                    break
            elif not proposed or (idle >= _PATIENCE and not strategy.supports().finite):
                strategy.halt(strategy.progress.halted or ExitReason.EXHAUSTED)
                break
        self._judge()
        return False

    def _must_wait(self) -> bool:
        strategy = self.strategy
        return bool(self.books.agenda.out) and not (
            strategy.domain.dim and strategy.results_needed()
        )

    def _enter_proposal(self) -> bool:
        """Put the strategy's next proposal on the agenda; say whether it had one."""
        strategy, books, agenda = self.strategy, self.books, self.books.agenda
        domain = strategy.domain
        points: list[bytes] = []
        if domain.dim:
            if books.unplaced is None:
                books.unplaced = steering.propose(strategy)
            if len(books.unplaced):
                rows, points, skip = translate.place(strategy, books.unplaced, agenda.next_number)
                rows.tickets = self._enter(points, rows.violation.tolist(), skip)
                agenda.rows = rows if agenda.rows is None else agenda.rows.join(rows)
                agenda.next_number += len(points)
            books.unplaced = None
        if not agenda.started and (domain.x0_given or not domain.dim):
            self._enter_start(points)
        agenda.started = True
        return bool(points)

    def _enter_start(self, proposed: list[bytes]) -> None:
        """Put x0 at the head of the queue, as an extra job unless the strategy proposed it."""
        domain, agenda = self.strategy.domain, self.books.agenda
        x0 = domain.scaling.to_user(domain.x0[None])
        (point,) = pack(x0)
        if point not in proposed and point not in self.books.ledger.by_point:
            violation = largest_excess(*domain.known(x0)).item()
            skip = violation > domain.constraint_tol
            skip = skip and not self.strategy.supports().needs_infeasible
            agenda.extra_tickets += self._enter([point], [violation], [skip])
        agenda.queue.sort(key=lambda job: job[1] != point)

    def _enter(
        self, points: list[bytes], violations: list[float], skip: list[bool] | None
    ) -> list[int]:
        agenda, ledger = self.books.agenda, self.books.ledger
        if skip is not None:
            for point, violation, skipped in zip(points, violations, skip, strict=True):
                least = agenda.least_violating
                if skipped and point and (least is None or violation < least[0]):
                    agenda.least_violating = violation, point
        seen = ledger.by_point if ledger.answers_repeats else None
        return agenda.enter(points, violations, skip, seen)

    def _deliver(self, needed: int) -> None:
        """Pass the strategy the results that have come in."""
        strategy, agenda, ledger = self.strategy, self.books.agenda, self.books.ledger
        if extras := agenda.collect_extras():
            rows = translate.unproposed_rows(strategy.domain, extras)
            steering.learn(strategy, translate.generation_of(rows, extras, ledger, cost=0))
        if ready := agenda.collect(needed):
            generation = translate.generation_of(*ready, ledger, ledger.nfev - agenda.accounted)
            agenda.accounted = ledger.nfev
            centre, steps = steering.update(strategy, generation, self._rule().memory)
            if ledger.keeps_history:
                self._record_summary(translate.summarise(generation, centre, steps, ledger.sign))
        if agenda.started and not strategy.domain.dim:
            strategy.halt(ExitReason.EXHAUSTED)
        self._judge()
