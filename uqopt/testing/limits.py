"""Guarantees 1 and 2: the space and the budget."""

import numpy as np
from numpy.typing import ArrayLike

from uqopt.exit_reasons import ExitReason
from uqopt.result import Result
from uqopt.space import Choice, Integer, Real, Space
from uqopt.testing.subject import Audit, Subject, case, drive, require


def check_points(subject: Subject) -> None:
    _require_finite(subject.plain_run)
    _require_finite(subject.mixed_run)
    with case("a start in a corner, and steps far wider than the box"):
        optimizer = subject.brief(x0=[10.1, 1.0], sigma0=20.0, bounds=[(9.9, 10.1), (0.0, 1.0)])
        _require_finite(drive(optimizer, subject.plain))
    if subject.can.open_bounds:
        with case("open ranges"):
            optimizer = subject.brief(bounds=[(1.5, None), (None, None)])
            _require_finite(drive(optimizer, subject.plain))


def _require_finite(result: Result) -> None:
    trouble = ExitReason.NUMERICAL in result.reasons
    require(not trouble, "it ran into numerical trouble on a harmless problem")
    _require_inside(result, "x", result.x)
    _require_inside(result, "recommended", result.recommended)


def _require_inside(result: Result, name: str, x: ArrayLike) -> None:
    result.history.space.check(f"result.{name}", np.atleast_2d(x))


def check_budget(subject: Subject) -> None:
    for budget in (1, 2, 7):
        with case(f"a budget of {budget}"):
            result = drive(subject.make(x0=None, budget=budget), subject.plain)
            require(result.success, "nothing was evaluated")
    with case("one variable"):
        result = drive(subject.brief(x0=None, bounds=[(-2.0, 3.0)]), subject.plain)
        require(result.nfev > 1 or subject.budget == 1, f"it stopped at once: {result.message}")
    with case("all variables fixed"):
        fixed = Space([Real("a", 1, 1), Real("b", 2, 2)])
        result = drive(subject.make(x0=None, bounds=fixed), subject.plain)
        require(result.nfev == 1, f"the only point took {result.nfev} evaluations")
    pairs = [Integer("k", 0, 1)] * subject.can.integers
    for variable in [*pairs, *[Choice("c", ["a", "b"])] * subject.can.choices]:
        with case(f"one {variable.kind} variable with two values"):
            optimizer = subject.make(x0=None, bounds=Space([variable]), budget=5)
            result = drive(optimizer, subject.plain)
            require(result.nfev <= 2 or not optimizer.remembers, "a point was run twice")
    with case("asking ahead, cancelling, adding and telling in any order"):
        _run_in_disorder(subject)


def _run_in_disorder(subject: Subject) -> None:
    optimizer, rng = subject.make(), np.random.default_rng(0)
    audit = Audit.of(optimizer)
    elsewhere = rng.uniform(-1, 3, (4, 2))
    optimizer.add(elsewhere[:3], [subject.plain(x) for x in elsewhere[:3]])
    step = 0
    while audit.ask(optimizer, 2) or optimizer.pending:
        audit.ask(optimizer)
        out = list(optimizer.pending)
        if step in (0, 3):
            optimizer.cancel(out.pop())
            audit.asked -= 1
        if step == 2:
            optimizer.add(elsewhere[3:], [subject.plain(elsewhere[3])])
        for index in rng.permutation(len(out))[: 1 + 2 * len(out) // 3]:
            optimizer.tell(out[index], subject.plain(out[index].x))
        step += 1
    audit.close(optimizer)
