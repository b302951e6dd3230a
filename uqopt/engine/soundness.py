"""What a restored state must be like. Its checksum shows only that it is as it was written.

Each check raises one of the store's `MALFORMED` errors.
"""

import math
import numbers
from typing import Any

import numpy as np

from uqopt.common.arrays import unpack
from uqopt.domain import Domain
from uqopt.engine.proposals import OpenProposals, Proposals
from uqopt.engine.work_queue import WorkQueue
from uqopt.exit_reasons import ExitReason
from uqopt.problem.ranking import FAILED, FEASIBLE, INFEASIBLE
from uqopt.progress import Progress
from uqopt.space import Space


def check_progress(progress: Progress, dim: int) -> None:
    require(type(progress) is Progress and type(progress.recent) is list)
    check_counts(progress.nit, progress.nfev, progress.stall, progress.stagnation)
    _check_reals(progress.step, *progress.recent)
    for standing in (progress.best_standing, progress._record_best, progress._record_median):
        kind, measure = standing
        require(type(standing) is tuple and kind in (FEASIBLE, INFEASIBLE, FAILED))
        check_counts(kind)
        _check_reals(measure)
    require(progress.best_x is None or _is_array(progress.best_x, float, dim))
    require(progress.halted is None or isinstance(progress.halted, ExitReason))
    require(type(progress.maximize) is type(progress.varied) is bool)


def check_queue(queue: WorkQueue, space: Space) -> None:
    require(type(queue) is WorkQueue and type(queue.out) is type(queue.cancelled) is dict)
    require(set(map(type, (queue.waiting, queue.extra_tickets, queue.proposed))) == {list})
    open_jobs = [*queue.waiting, *queue.out.values()]
    tickets = [*(job[0] for job in open_jobs), *queue.answers]
    check_counts(queue.next_id, queue.next_ticket, *queue.out, *queue.cancelled)
    check_counts(*tickets, *queue.extra_tickets, *queue.proposed)
    require(len(set(tickets)) == len(tickets) and max(tickets, default=-1) < queue.next_ticket)
    require(set(queue.proposed) <= set(tickets))
    for _, point, violation in queue.cancelled.values():
        require(type(violation) is float and not violation < 0 and type(point) is bytes)
    _check_located([(violation, point) for _, point, violation in open_jobs], space)


def check_proposals(open_: OpenProposals, k: int, domain: Domain) -> None:
    require(type(open_) is OpenProposals and type(open_.started) is bool)
    check_counts(open_.next_number, open_.accounted)
    if open_.least_violating is not None:
        _check_located([open_.least_violating], domain.scaling.space)
    rows, known = open_.rows, domain.known
    if rows is None:
        require(not k)
        return
    require(type(rows) is Proposals and k)
    for points in (rows.x, rows.proposed):
        require(_is_array(points, float, k, domain.dim) and np.abs(points).max() < math.inf)
    require(_is_array(rows.numbers, np.signedinteger, k) and _is_array(rows.violation, float, k))
    require(_is_array(rows.ineq, float, k, known.n_ineq))
    require(_is_array(rows.eq, float, k, known.n_eq))


def check_counts(*values: Any) -> None:
    require(all(isinstance(each, numbers.Integral) and 0 <= int(each) < 2**62 for each in values))


def require(condition: object) -> None:
    if not condition:
        raise ValueError("a value is of the wrong kind, or out of range")


def _check_located(located: list[tuple[float, bytes]], space: Space) -> None:
    for violation, point in located:
        require(type(violation) is float and violation >= 0)
        require(type(point) is bytes and len(point) == 8 * len(space))
    space.check("x", unpack([point for _, point in located], len(space)))


def _is_array(value: object, dtype: type, *shape: int) -> bool:
    return type(value) is np.ndarray and value.shape == shape and np.issubdtype(value.dtype, dtype)


def _check_reals(*values: Any) -> None:
    require(all(isinstance(value, numbers.Real) for value in values))
