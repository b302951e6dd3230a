"""What a strategy declares must work, and all else must be refused by name."""

import contextlib
import copy
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.outcomes import Outcome
from uqopt.space import Choice, Discrete, Integer, Real, Space
from uqopt.storage.codec import decode, encode
from uqopt.testing.subject import Audit, Breach, Subject, case, drive, require, require_same, valley


def check_declared(subject: Subject) -> None:
    _check_refusals(subject)
    can = subject.can
    if can.integers or can.choices:
        with case("listed variables, with a start"):
            _run_with_lists(subject)
    if can.known_constraints:
        with case("a known inequality that the start breaks, and a known equality"):
            _run_with_known_constraints(subject)
    if can.told_equalities:
        with case("a told equality"):
            result = drive(subject.brief(), lambda x: subject.outcome(valley(x), eq=x[0] - x[1]))
            require(result.violation == abs(result.x[0] - result.x[1]), "the violation is wrong")
    if can.objectives:
        with case("two objectives, one of them maximised, with failures and a told inequality"):
            _run_with_two_objectives(subject)
    if can.noise:
        with case("noisy=True"):
            noise = np.random.default_rng(0)
            optimizer = subject.brief(noisy=True)
            result = drive(optimizer, lambda x: subject.outcome(noise.normal(valley(x), 0.1)))
            result.history.space.check("result.recommended", result.recommended[None])


def _run_with_two_objectives(subject: Subject) -> None:
    def fun(x: FloatArray) -> Outcome | None:
        ineq = [x[1] - 3] * subject.can.told_inequalities
        return None if x[0] < -1.5 else Outcome([x @ x, -np.abs(x - 1).sum()], ineq=ineq)

    problem = {"objectives": 2, "maximize": [False, True]}
    result = drive(subject.brief(**problem), fun)
    values = result.history.fun[result.history.feasible] * [1, -1]
    beaten = [((values <= each).all(axis=1) & (values < each).any(axis=1)).any() for each in values]
    front = np.empty((0, 2)) if result.front is None else result.front.fun * [1, -1]
    expected = {tuple(each) for each in values[np.logical_not(beaten)]}
    require(set(map(tuple, front)) == expected, "the front is not that of the feasible runs")
    copied = subject.brief(**problem)
    while batch := (copied := copy.deepcopy(copied)).ask():
        decode(*encode(copied.state))
        copied.tell(batch[::-1], [fun(x) for x in batch.x[::-1]])
    require_same(copied.result, result)


def _run_with_known_constraints(subject: Subject) -> None:
    equality = {"type": "eq", "fun": lambda x: x[0] + x[1] - 2}
    optimizer = subject.brief(constraints=[lambda x: x[0] - 1.5, equality])
    audit = Audit.of(optimizer)
    while batch := audit.ask(optimizer):
        allowed = optimizer.supports().needs_infeasible
        wasted = (batch.x[:, 0] - 1.5 > optimizer.constraint_tol).any()
        require(allowed or not wasted, "it asked a point that is known to be infeasible")
        optimizer.tell(batch, [subject.plain(x) for x in batch.x])
    audit.close(optimizer)


def _run_with_lists(subject: Subject) -> None:
    can, sizes = subject.can, [-1.0, 0.25, 2.5, 40.0]
    variables = [Real("x", -2, 3), *[Discrete("size", sizes)] * can.integers]
    variables += [Choice("shape", ["round", "flat", "square"])] * can.choices
    start = {"x": 2.0, "size": 2.5, "shape": "square"}

    def listed_only(x: FloatArray) -> float:
        require(Space(variables).holds(x).all(), f"a known constraint was called at {x.tolist()}")
        return float(x[0] - 2.5)

    constraints = listed_only if can.known_constraints else None
    optimizer = subject.brief(x0=start, bounds=variables, constraints=constraints)
    result = drive(optimizer, subject.plain)
    result.history.space.check("result.recommended", result.recommended[None])


def _check_refusals(subject: Subject) -> None:
    can = subject.can
    mixed = Space([Integer("k", 0, 5), Real("x", 0, 5)])
    problems: dict[str, tuple[bool, dict[str, Any]]] = {
        "integer": (can.integers, {"bounds": mixed}),
        "discrete": (can.integers, {"bounds": [Real("x", 0, 5), Discrete("d", [1, 2.5])]}),
        "choice": (can.choices, {"bounds": [Choice("c", ["a", "b", "c"]), Real("x", 0, 5)]}),
        "open range": (can.open_bounds, {"bounds": None}),
        "constraints": (can.known_constraints, {"constraints": lambda x: x[0] - 2.5}),
        "noisy": (can.noise, {"noisy": True}),
    }
    # A strategy may have an option of its own by that name.
    if attrs.fields(subject.cls).objectives.metadata.get("shared"):
        problems["several objectives"] = can.objectives, {"objectives": 2}
    for feature, (supported, problem) in problems.items():
        if not supported:
            with _refused(feature):
                subject.make(**problem)
    outcomes = {
        "inequalities": (can.told_inequalities, Outcome(residuals=[1, 2], ineq=-1)),
        "equalities": (can.told_equalities, Outcome(residuals=[1, 2], eq=0)),
        "residuals": (not can.needs_residuals, Outcome(5.0)),
    }
    for feature, (supported, outcome) in outcomes.items():
        if not supported:
            optimizer = subject.make()
            with _refused(feature):
                optimizer.tell(optimizer.ask(1), [outcome])
            require(optimizer.result.nfev == 1, "an outcome that it cannot use was not kept")


@contextlib.contextmanager
def _refused(feature: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        require(feature in str(error), f"the refusal does not say {feature!r}: {error}")
    else:
        raise Breach(f"it raised no ValueError about {feature!r}, against its capabilities")
