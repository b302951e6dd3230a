"""Making a `Result`, from a live run or from a store."""

import math

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.engine.books import Books
from uqopt.engine.ledger import Ledger
from uqopt.exit_reasons import ExitReason
from uqopt.generation import FEASIBLE, INFEASIBLE
from uqopt.history import History
from uqopt.result import Result
from uqopt.scaling import Scaling
from uqopt.smoothing import estimate_optimum


@attrs.frozen(eq=False, kw_only=True)
class Standpoint:
    """What a result needs to know besides the evaluations."""

    reasons: tuple[ExitReason, ...]
    nit: int
    seed: int
    stages: tuple[str, ...]
    noisy: bool
    # The strategy's estimate of the optimum and its value, in the user's units and sign.
    estimate: tuple[FloatArray, float] | None
    least_violating: tuple[float, bytes] | None


def final_reasons(reasons: tuple[ExitReason, ...], books: Books) -> tuple[ExitReason, ...]:
    """`reasons` without repeats, led by the bad news if a run has tried points without success."""
    ledger, agenda = books.ledger, books.agenda
    if reasons and ledger.best_standing[0] != FEASIBLE:
        if ledger.best is None and ledger.nfail:
            reasons = (ExitReason.ALL_FAILED, *reasons)
        elif ledger.best or agenda.least_violating or ExitReason.EXHAUSTED in reasons:
            reasons = (ExitReason.NOTHING_FEASIBLE, *reasons)
    return tuple(dict.fromkeys(reasons))


def make_result(scaling: Scaling, ledger: Ledger, standpoint: Standpoint) -> Result:
    """The result so far."""
    best, not_run = ledger.best, standpoint.least_violating
    if not_run is not None and (INFEASIBLE, not_run[0]) < ledger.best_standing:
        x, fun, violation = np.frombuffer(not_run[1]).copy(), math.nan, not_run[0]
    elif best is not None:
        x, fun, violation = np.frombuffer(best.point).copy(), best.value, best.violation
    else:
        x = scaling.to_user(np.zeros((1, scaling.lower.size)))[0]
        fun = violation = math.nan
    success = ledger.best_standing[0] == FEASIBLE
    history = History(
        scaling, ledger.evaluations, ledger.summaries, ledger.sign < 0, ledger.constraint_tol
    )

    recommended, recommended_fun = x, fun
    if standpoint.noisy and success:
        estimate = _under_noise(scaling, ledger, history, standpoint)
        recommended, recommended_fun = estimate or (x, fun)
    return Result(
        x=x,
        fun=fun,
        success=success,
        feasible=success,
        violation=violation,
        reasons=standpoint.reasons,
        nfev=ledger.nfev,
        nfail=ledger.nfail,
        nit=standpoint.nit,
        recommended=recommended.copy(),
        recommended_fun=recommended_fun,
        seed=standpoint.seed,
        stages=standpoint.stages,
        history=history,
    )


def _under_noise(
    scaling: Scaling, ledger: Ledger, history: History, standpoint: Standpoint
) -> tuple[FloatArray, float] | None:
    """The strategy's estimate, with what it lacks filled in from the history."""
    estimate = standpoint.estimate
    if estimate is not None and not math.isnan(estimate[1]):
        return estimate
    point = None if estimate is None else estimate[0]
    return estimate_optimum(scaling, history, ledger.sign, ledger.constraint_tol, point) or estimate
