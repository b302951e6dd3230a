"""Guarantees 5 and 7: failures, and the reasons for stopping."""

import itertools
import math

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.outcomes import Failure, OutcomeLike
from uqopt.result import Result
from uqopt.stopping import MaxIterations
from uqopt.testing.subject import START, Subject, case, drive, require, valley

# A claim of convergence is false while the value is above this share of the start's.
_ARRIVED = 0.01


def check_failures(subject: Subject) -> None:
    forms = itertools.cycle([math.nan, Failure("no mesh"), -math.inf, None, math.inf])
    good: list[float] = []
    calls = itertools.count()

    def fragile(x: FloatArray) -> OutcomeLike:
        if next(calls) % 4 == 0:
            return next(forms)
        good.append(float(valley(x) @ valley(x)))
        return subject.plain(x)

    with case("the start and every fourth evaluation fail"):
        result = drive(subject.make(), fragile)
        _require_counted(result, result.nfev - len(good))
        require(good or subject.budget == 1, "it gave up at the first failure")
        best = min(good, default=math.nan)
        require(result.fun == best or not good, f"fun is {result.fun}, but the best was {best}")
    with case("every evaluation fails"):
        result = drive(subject.make(), lambda _: next(forms))
        _require_counted(result, result.nfev)
        require(not result.success and math.isnan(result.fun), "a failure became the result")
        require(ExitReason.ALL_FAILED in result.reasons, f"the reasons are {result.reasons}")


def _require_counted(result: Result, failures: int) -> None:
    require(result.nfail == failures, f"nfail is {result.nfail} after {failures} failures")
    poisoned = ExitReason.NUMERICAL in result.reasons
    require(not poisoned, "it ended in numerical trouble; was a failure's NaN used as a number?")


def check_reasons(subject: Subject) -> None:
    result, budget = subject.plain_run, subject.budget
    _require_honest(result, budget)
    far = result.fun > _ARRIVED * valley(np.array(START)) @ valley(np.array(START))
    require(not (result.converged and far), f"it claims convergence at {result.x}, far from 0.3")
    varied = np.unique(result.history.fun).size > 1
    for untrue in (ExitReason.FLAT, ExitReason.ALL_FAILED, ExitReason.NOTHING_FEASIBLE):
        require(not (varied and untrue in result.reasons), f"it reports {untrue} on a smooth bowl")

    with case("a constant objective"):
        result = drive(subject.make(), lambda _: subject.outcome(np.ones(2)))
        _require_honest(result, budget)
        require(not result.converged, "it claims convergence")
        require(ExitReason.NUMERICAL not in result.reasons, "it ended in numerical trouble")
    with case("stop=MaxIterations(1)"):
        result = drive(subject.make(stop=MaxIterations(1)), subject.plain)
        _require_honest(result, budget)
        fired = ExitReason.MAX_ITERATIONS in result.reasons
        require(result.nit == int(fired), f"{result.reasons} after {result.nit} generations")
    if subject.can.told_inequalities:
        with case("a told inequality that cannot be met"):
            result = drive(subject.brief(), lambda x: subject.outcome(valley(x), ineq=1 + x @ x))
            _require_nothing_feasible(result)
    if subject.can.known_constraints:
        with case("a known inequality that cannot be met"):
            optimizer = subject.make(constraints=lambda x: 1 + x @ x, stop=MaxIterations(3))
            _require_nothing_feasible(drive(optimizer, subject.plain))


def _require_honest(result: Result, budget: int) -> None:
    require(result.reasons, "it stopped without a reason")
    blamed = ExitReason.BUDGET in result.reasons
    complaint = f"{result.reasons} after {result.nfev} evaluations of {budget}"
    require(blamed == (result.nfev == budget), complaint)


def _require_nothing_feasible(result: Result) -> None:
    require(not (result.success or result.feasible or result.converged), "it claims success")
    require(ExitReason.NOTHING_FEASIBLE in result.reasons, f"the reasons are {result.reasons}")
