"""The work in hand: proposals that await an update, and the evaluations that they wait for."""

from collections.abc import Mapping
from itertools import repeat
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.history import Evaluation

# One evaluation to be made: its ticket, its packed point, and its known violation.
Job: TypeAlias = tuple[int, bytes, float]


@attrs.define(eq=False)
class Rows:
    """k proposals, as `Generation` describes them. `tickets` say which job answers each."""

    x: FloatArray
    proposed: FloatArray
    numbers: IntArray
    ineq: FloatArray
    eq: FloatArray
    violation: FloatArray
    tickets: list[int] = attrs.Factory(list)

    def take(self, mask: BoolArray) -> "Rows":
        arrays = {name: getattr(self, name)[mask] for name in _ARRAYS}
        return Rows(**arrays, tickets=np.array(self.tickets)[mask].tolist())

    def join(self, other: "Rows") -> "Rows":
        arrays = {n: np.concatenate([getattr(self, n), getattr(other, n)]) for n in _ARRAYS}
        return Rows(**arrays, tickets=self.tickets + other.tickets)


_ARRAYS = [field.name for field in attrs.fields(Rows) if field.name != "tickets"]


@attrs.define(eq=False)
class Agenda:
    """Open proposals and their jobs. A job is in `queue`, then `out`, then among `answers`.

    A job keeps its ticket when it is cancelled and offered again under a new id, and equal
    proposals share one.
    """

    rows: Rows | None = None
    queue: list[Job] = attrs.Factory(list)
    out: dict[int, Job] = attrs.Factory(dict)
    # None answers a point that is not run.
    answers: dict[int, Evaluation | None] = attrs.Factory(dict)
    cancelled: dict[int, Job] = attrs.Factory(dict)
    # Jobs that no proposal waits for, such as x0; their results are passed to `learn`.
    extra_tickets: list[int] = attrs.Factory(list)
    unlearned: list[Evaluation] = attrs.Factory(list)
    # The least violating point that was not run, as (violation, point).
    least_violating: tuple[float, bytes] | None = None
    next_id: int = 0
    next_ticket: int = 0
    next_number: int = 0
    # The evaluations that updates have accounted for.
    accounted: int = 0
    started: bool = False

    def enter(
        self,
        points: list[bytes],
        violations: list[float],
        skip: list[bool] | None,
        seen: Mapping[bytes, Evaluation] | None,
    ) -> list[int]:
        """Give each point a ticket, and queue those that are neither skipped nor `seen`."""
        tickets = list(range(self.next_ticket, self.next_ticket + len(points)))
        self.next_ticket += len(points)
        jobs = list(zip(tickets, points, violations, strict=True))
        open_tickets: dict[bytes, int] = {}
        if seen is not None and (self.queue or self.out):
            open_tickets = {job[1]: job[0] for job in (*self.queue, *self.out.values())}
        all_new = seen is None or (
            not open_tickets and len(set(points)) == len(points) and seen.keys().isdisjoint(points)
        )
        if skip is None and all_new:
            self.queue += jobs
            return tickets
        for index, (ticket, point, violation) in enumerate(jobs):
            if seen is not None and point in seen:
                self.answers[ticket] = seen[point]
            elif skip is not None and skip[index]:
                self.answers[ticket] = None
            elif point in open_tickets:
                tickets[index] = open_tickets[point]
            else:
                self.queue.append((ticket, point, violation))
                if seen is not None:
                    open_tickets[point] = ticket
        return tickets

    def hand_out(self, n: int | None) -> dict[int, Job]:
        """Move up to `n` jobs from the queue to `out`, under new ids."""
        jobs = dict(enumerate(self.queue[:n], start=self.next_id))
        del self.queue[:n]
        self.next_id += len(jobs)
        self.out.update(jobs)
        return jobs

    def answer_with_values(self, ids: list[int], values: list[Any]) -> list[Evaluation]:
        """Answer jobs that are out with plain numbers: the usual case, so made fast."""
        tickets, points, violations = zip(*map(self.out.pop, ids), strict=True)
        rows = zip(ids, points, values, violations, repeat(None), repeat(False))
        evaluations = list(map(tuple.__new__, repeat(Evaluation), rows))
        self.answers.update(zip(tickets, evaluations, strict=True))
        return evaluations

    def cancel(self, ids: list[int]) -> None:
        """Put jobs that are out back at the head of the queue."""
        jobs = {id_: self.out.pop(id_) for id_ in sorted(ids)}
        self.cancelled.update(jobs)
        self.queue[:0] = jobs.values()

    def answer_queued(self, seen: Mapping[bytes, Evaluation]) -> None:
        """Answer the queued jobs whose point has been evaluated in the meantime."""
        self.answers.update({job[0]: seen[job[1]] for job in self.queue if job[1] in seen})
        self.queue = [job for job in self.queue if job[1] not in seen]

    def collect_extras(self) -> list[Evaluation]:
        """Remove and return the results that no proposal waits for."""
        if not (self.extra_tickets or self.unlearned):
            return []
        arrived = [self.answers[t] for t in self.extra_tickets if t in self.answers]
        self.extra_tickets = [t for t in self.extra_tickets if t not in self.answers]
        extras, self.unlearned = self.unlearned, []
        return extras + [evaluation for evaluation in arrived if evaluation is not None]

    def collect(self, needed: int) -> tuple[Rows, list[Evaluation | None]] | None:
        """Remove and return the answered proposals, if they are all or at least `needed`."""
        rows = self.rows
        if rows is None:
            return None
        if self.queue or self.out:
            ready = np.array([ticket in self.answers for ticket in rows.tickets])
            if ready.sum() < needed:
                return None
            rows, self.rows = rows.take(ready), None if ready.all() else rows.take(~ready)
        else:
            self.rows = None
        answers, self.answers = self.answers, {}
        return rows, list(map(answers.__getitem__, rows.tickets))
