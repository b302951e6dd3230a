"""How far a search has come."""

import math
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem import dominance
from uqopt.problem.ranking import FEASIBLE, WORST, Standing

_CLEAR_GROWTH = 1e-3


@attrs.define(eq=False)
class Progress:
    """What a stopping criterion looks at, as of the last update. Only the run makes or changes it.

    Attributes:
        state: The state of the strategy whose criterion it is; None if all variables are fixed.
        maximize: Whether larger values are better.
        nit: Updates so far.
        nfev: Evaluations that they took.
        best_x: The best point, `x0` and added ones included, scaled; None before the first.
        best_standing: Its place in the ranking; see `Generation.standing`.
        stall: Generations since the best point last improved.
        stagnation: Generations since one last had a record best or a record median.
        recent: The best feasible value of each of the last generations, as minimised.
        step: The largest step size of a continuous variable, relative to its `sigma0`;
            infinite at first, and NaN if unknown.
        varied: Whether two points have differed in value or violation.
        elapsed: Seconds since this process first asked for a point; always up to date.
        opening_failures: Failed evaluations while none has succeeded, else 0; always up to date.
        front: With several objectives, the values (n, m) of the front, as minimised; else None.
            `best_x` is then its balanced point, `best` is NaN, and `stall` and `stagnation` count
            from when its hypervolume last grew by a thousandth.
        halted: The reason that the strategy gave to `halt`, or None.
    """

    state: Any = None
    maximize: bool = False
    nit: int = 0
    nfev: int = 0
    best_x: FloatArray | None = None
    best_standing: Standing = WORST
    stall: int = 0
    stagnation: int = 0
    recent: list[float] = attrs.Factory(list)
    step: float = math.inf
    varied: bool = False
    elapsed: float = 0.0
    opening_failures: int = 0
    halted: ExitReason | None = None
    front: FloatArray | None = None
    _front_x: FloatArray | None = None
    # The front as it was when it had last grown clearly.
    _record_front: FloatArray | None = None
    _record_best: Standing = WORST
    _record_median: Standing = WORST
    _handler_memory: dict[str, FloatArray] = attrs.Factory(dict)

    @property
    def feasible(self) -> bool:
        """Whether a feasible point has been evaluated."""
        return self.best_standing[0] == FEASIBLE

    @property
    def best(self) -> float:
        """The best feasible value with the user's sign; NaN while there is none."""
        if not self.feasible or self.front is not None:
            return math.nan
        return -self.best_standing[1] if self.maximize else self.best_standing[1]


def notice(progress: Progress, results: Generation) -> Standing:
    """Count `results` for the best point, and return the standing of their best."""
    top = results.order.item(0)
    if results.values.ndim > 1 and results.feasible[top]:
        return _extend_front(progress, results)
    best = results.standing(top)
    if not progress.varied and best != WORST:
        seen = {results.standing(index) for index in range(len(results))}
        progress.varied = len((seen | {progress.best_standing}) - {WORST}) > 1
    if best < progress.best_standing:
        progress.best_x, progress.best_standing = results.x[top].copy(), best
    return best


def observe(progress: Progress, generation: Generation, memory: int) -> None:
    """Count one more generation, keeping `memory` values in `recent`."""
    before = progress.best_standing
    best = notice(progress, generation)
    progress.nit += 1
    progress.nfev += generation.cost
    if progress.front is not None:
        grown = _has_grown(progress, progress.front)
        progress.stall = progress.stagnation = 0 if grown else progress.stall + 1
        return
    if best[0] == FEASIBLE:
        progress.recent.append(best[1])
        del progress.recent[:-memory]
    elif progress.feasible and generation.skipped.all():
        # Learning a known constraint costs nothing, and is no sign of a stall.
        return
    median = generation.standing(generation.order.item(len(generation) // 2))
    progress.stall = 0 if best < before else progress.stall + 1
    progress.stagnation += 1
    if best < progress._record_best:
        progress._record_best, progress.stagnation = best, 0
    if median < progress._record_median:
        progress._record_median, progress.stagnation = median, 0


def _extend_front(progress: Progress, results: Generation) -> Standing:
    values, x = results.values[results.feasible], results.x[results.feasible]
    if progress.front is not None and progress._front_x is not None:
        values, x = np.vstack([progress.front, values]), np.vstack([progress._front_x, x])
    progress.varied = progress.varied or bool((values != values[0]).any())
    rows = dominance.nondominated(values)
    progress.front, progress._front_x = values[rows], x[rows]
    progress.best_x = x[rows[dominance.balanced(values[rows])]]
    progress.best_standing = FEASIBLE, 0.0
    return progress.best_standing


def _has_grown(progress: Progress, front: FloatArray) -> bool:
    record = progress._record_front
    if record is not None:
        # A single point has no extent, and is measured by where the front was before.
        scale = front if len(front) > 1 else np.vstack([front, record])
        now, before = (
            dominance.hypervolume(dominance.normalised(f, scale)) for f in (front, record)
        )
        if now <= (1 + _CLEAR_GROWTH) * before:
            return False
    progress._record_front = front
    return True
