"""The work in hand: the runs that are to be made, those that are out, and their answers."""

from collections.abc import Mapping
from typing import TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray

# One run to be made: its ticket, its packed point, and the violation that is known beforehand.
Job: TypeAlias = tuple[int, bytes, float]


@attrs.define(eq=False)
class WorkQueue:
    """A job is in `waiting`, then `out` under an id, and then its ticket is among the `answers`.

    A job keeps its ticket when it is cancelled and offered again under a new id, and equal points
    share one.

    Attributes:
        proposed: The ticket for each point of the open proposals, in their order.
        answers: By ticket, a row of the log; None for a point that is not run.
        extra_tickets: The jobs that no proposal waits for, such as `x0`.
        unproposed: The rows of finished runs that no proposal waits for, such as added ones.
    """

    proposed: list[int] = attrs.Factory(list)
    waiting: list[Job] = attrs.Factory(list)
    out: dict[int, Job] = attrs.Factory(dict)
    answers: dict[int, int | None] = attrs.Factory(dict)
    cancelled: dict[int, Job] = attrs.Factory(dict)
    extra_tickets: list[int] = attrs.Factory(list)
    unproposed: list[int] = attrs.Factory(list)
    next_id: int = 0
    next_ticket: int = 0

    def enter(
        self,
        points: list[bytes],
        violations: list[float],
        skip: list[bool] | None,
        seen: Mapping[bytes, int] | None,
    ) -> list[int]:
        """Give each point a ticket, and queue those that are neither skipped nor `seen`."""
        tickets = list(range(self.next_ticket, self.next_ticket + len(points)))
        self.next_ticket += len(points)
        jobs = list(zip(tickets, points, violations, strict=True))
        open_tickets: dict[bytes, int] = {}
        if seen is not None and (self.waiting or self.out):
            open_tickets = {job[1]: job[0] for job in (*self.waiting, *self.out.values())}
        all_new = seen is None or (
            not open_tickets and len(set(points)) == len(points) and seen.keys().isdisjoint(points)
        )
        if skip is None and all_new:
            self.waiting += jobs
            return tickets
        for index, (ticket, point, violation) in enumerate(jobs):
            if seen is not None and point in seen:
                self.answers[ticket] = seen[point]
            elif skip is not None and skip[index]:
                self.answers[ticket] = None
            elif point in open_tickets:
                tickets[index] = open_tickets[point]
            else:
                self.waiting.append((ticket, point, violation))
                if seen is not None:
                    open_tickets[point] = ticket
        return tickets

    def hand_out(self, n: int | None) -> dict[int, Job]:
        """Move up to `n` jobs from `waiting` to `out`, under new ids."""
        jobs = dict(enumerate(self.waiting[:n], start=self.next_id))
        del self.waiting[:n]
        self.next_id += len(jobs)
        self.out.update(jobs)
        return jobs

    def cancel(self, ids: list[int]) -> None:
        """Put jobs that are out back at the head of the queue."""
        jobs = {id_: self.out.pop(id_) for id_ in sorted(ids)}
        self.cancelled.update(jobs)
        self.waiting[:0] = jobs.values()

    def reopen(self, id_: int, point: bytes, violation: float, row: int | None) -> None:
        """Put a job back `out`. If its answer, the `row`, was collected, it is an extra one."""
        ticket, self.next_ticket = self.next_ticket, self.next_ticket + 1
        answered = {each for each, answer in self.answers.items() if answer == row is not None}
        if answered.isdisjoint(self.proposed):
            self.extra_tickets = [*(t for t in self.extra_tickets if t not in answered), ticket]
        self.proposed = [ticket if each in answered else each for each in self.proposed]
        self.answers = {each: at for each, at in self.answers.items() if each not in answered}
        self.out[id_] = ticket, point, violation

    def renumber(self, rows: Mapping[int, int]) -> None:
        """Follow rows of the log that have moved."""
        self.answers = {t: row if row is None else rows[row] for t, row in self.answers.items()}
        self.unproposed = [rows[row] for row in self.unproposed]

    def answer_waiting(self, seen: Mapping[bytes, int]) -> None:
        """Answer the waiting jobs whose point has been run in the meantime."""
        self.answers.update({job[0]: seen[job[1]] for job in self.waiting if job[1] in seen})
        self.waiting = [job for job in self.waiting if job[1] not in seen]

    def collect_unproposed(self) -> list[int]:
        """Remove and return the rows that no proposal waits for."""
        arrived = [self.answers[t] for t in self.extra_tickets if t in self.answers]
        self.extra_tickets = [t for t in self.extra_tickets if t not in self.answers]
        rows, self.unproposed = self.unproposed, []
        return rows + [row for row in arrived if row is not None]

    def collect(self, needed: int) -> tuple[list[int | None], BoolArray | None] | None:
        """Remove the answers to proposed points, if they are all there or at least `needed`.

        With them comes which of `proposed` they belong to, or None if to all.
        """
        tickets, ready = self.proposed, None
        if not tickets:
            self.answers = {}
            return None
        if self.waiting or self.out:
            ready = np.array([ticket in self.answers for ticket in tickets])
            if ready.sum() < needed:
                return None
            self.proposed = [ticket for ticket in tickets if ticket not in self.answers]
            tickets = [ticket for ticket in tickets if ticket in self.answers]
        else:
            self.proposed = []
        answers, self.answers = self.answers, {}
        return list(map(answers.__getitem__, tickets)), ready if self.proposed else None
