"""Between a strategy and the agenda: proposals one way, and results the other."""

import attrs

from uqopt import steering
from uqopt.arrays import pack
from uqopt.engine import translate
from uqopt.engine.judge import Judge
from uqopt.exit_reasons import ExitReason
from uqopt.generation import largest_excess
from uqopt.history import GenerationSummary

# Generations in a row that have nothing to run and bring no improvement, before giving up.
_PATIENCE = 2000
_PATIENCE_WHILE_RESULTS_ARE_OUT = 20
# While nothing is feasible, their points are limited too, as restarts make ever larger generations.
_INFEASIBLE_POINTS = 20_000


@attrs.define(eq=False)
class Feeder(Judge):
    """The part of the engine that calls the strategy's hooks."""

    def _refill(self) -> bool:
        """Have the strategy propose until there is something to run; say whether there is."""
        strategy, agenda = self.strategy, self.books.agenda
        idle = points = 0
        while not self._must_wait():
            before = strategy.progress.best_standing
            if agenda.rows is not None or agenda.unlearned or agenda.answers:
                self._deliver((agenda.out and strategy.results_needed()) or 1)
                if self.stop_reasons() or self._must_wait():
                    break
            proposed = self._enter_proposal()
            if agenda.queue:
                return True
            if strategy.progress.best_standing < before:
                idle = points = 0
            # The earlier points only, as the strategy has not yet learnt from these.
            in_vain = points >= _INFEASIBLE_POINTS and not strategy.progress.feasible
            idle, points = idle + 1, points + proposed
            if agenda.out:
                if not proposed or idle >= _PATIENCE_WHILE_RESULTS_ARE_OUT:
                    break
            elif not proposed or (
                (in_vain or idle >= _PATIENCE) and not strategy.supports().finite
            ):
                strategy.halt(strategy.progress.halted or ExitReason.EXHAUSTED)
                break
        self._judge()
        return False

    def _must_wait(self) -> bool:
        strategy = self.strategy
        return bool(self.books.agenda.out) and not (
            strategy.domain.dim and strategy.results_needed()
        )

    def _enter_proposal(self) -> int:
        """Put the strategy's next proposal on the agenda; say how many points it has."""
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
        return len(points)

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

    def _record_summary(self, summary: GenerationSummary) -> None:
        self.books.ledger.summaries.append(summary)
