"""What the optimizers share: counting, displaying and stopping as the manual says."""

import enum
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.bounds import Resampling
from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.optimizer import Optimizer
from uqopt.stopping import Progress, StoppingCriterion
from uqopt.uqlib._arguments import (
    Options,
    Start,
    UserObjective,
)
from uqopt.uqlib._outputs import Solution, Struct

SHARED_DEFAULTS = {"Display": "final", "MaxFunEval": math.inf}
# UQLab tries 1000 M^2 times, which in a corner of many dimensions takes minutes a generation.
RESAMPLING = Resampling(attempts=1000)
# Steps below this share of sigma0 change a smooth function by little more than its rounding.
_ROUNDING_STEP = 1e-7


class Flag(enum.IntEnum):
    """The manual's exit flags. It has none for numerical trouble."""

    INFEASIBLE = -1
    TROUBLE = 0
    MAX_ITER = 1
    STALL = 2
    MAX_FUN_EVAL = 3
    TOL_FUN = 4
    TOL_STEP = 5
    FVAL_MIN = 6


Rules: TypeAlias = Mapping[Flag, StoppingCriterion]

_MESSAGES = {
    Flag.INFEASIBLE: "No feasible point with a finite value was found.",
    Flag.MAX_ITER: "The number of generations reached options.MaxIter.",
    Flag.STALL: "There was no improvement in options.nStallMax generations.",
    Flag.MAX_FUN_EVAL: "The number of evaluations reached options.MaxFunEval.",
    Flag.TOL_FUN: "The range of the last best values is within options.TolFun.",
    Flag.TOL_STEP: "The step size fell below options.{step_option}.",
    Flag.FVAL_MIN: "The value reached options.FvalMin.",
}


@attrs.frozen
class When(StoppingCriterion):
    """A rule given as a function. It is asked once the strategy has been updated."""

    holds: Callable[[Progress], object]

    def check(self, progress: Progress) -> bool:
        return progress.nit > 0 and bool(self.holds(progress))


@attrs.define
class SearchLog:
    """The rows of `History`, the count of stalls, and the printing that `Display` asks for."""

    display: str
    rows: list[dict[str, Any]] = attrs.Factory(list)
    stalls: int = 0
    _best_sample: float = math.inf
    _headed: bool = False

    def count_stall(self, value: float, success: bool) -> None:
        """Beating the earlier samples is progress too, as it can take long to beat a good x0."""
        closer = value < self._best_sample < math.inf
        self.stalls = 0 if success or closer else self.stalls + 1
        self._best_sample = min(self._best_sample, value)

    def table(self, **shapes: tuple[int, ...]) -> Struct:
        """`History`: one array a field, with a row of the given shape an iteration."""
        return Struct(
            (name, np.array([row[name] for row in self.rows]).reshape(len(self.rows), *shape))
            for name, shape in shapes.items()
        )

    def show(self, number: int, evaluations: int, value: float, best: float) -> None:
        if self.display != "iter":
            return
        if not self._headed:
            print(f"{'Iteration':>10} {'f-count':>10} {'f(x)':>14} {'Best f(x)':>14}")
            self._headed = True
        print(f"{number:>10} {evaluations:>10} {value:>14.6g} {best:>14.6g}")

    def show_final(self, solution: Solution) -> Solution:
        if self.display != "none":
            print(f"{solution.output.message}\nobj. value = {solution.fstar:g}")
        return solution


def display_level(options: Options) -> str:
    return options.choice("Display", "none", "iter", "final")


def search(
    strategy: Callable[..., Optimizer[Any]],
    objective: UserObjective,
    start: Start,
    options: Options,
    rules: Rules,
    **keywords: Any,
) -> Solution:
    """Run a strategy to its end. The output lacks the fields that differ between the optimizers."""
    optimizer = strategy(
        start.x0,
        start.sigma0,
        bounds=start.box,
        budget=options.limit("MaxFunEval"),
        stop=functools.reduce(operator.or_, rules.values()),
        constraint_tol=0.0,
        # With a history, a repeated point would be neither evaluated nor counted.
        history=False,
        **keywords,
    )
    result = optimizer.run(objective, vectorized=True)
    progress = optimizer.progress
    fired = {flag for flag, rule in rules.items() if rule.check(progress)}
    if result.nfev == optimizer.budget:
        fired.add(Flag.MAX_FUN_EVAL)
    if not result.success:
        fired = {Flag.INFEASIBLE}
    if fired:
        # As in UQLab, the lowest flag wins, except that MaxIter comes last.
        flag = min(fired, key=lambda flag: (flag == Flag.MAX_ITER, flag))
        message = _MESSAGES[flag].format(step_option="TolX" if "TolX" in options else "TolSigma")
    elif optimizer.domain.dim and ExitReason.EXHAUSTED in result.reasons:
        flag, message = Flag.STALL, "Thousands of samples in a row were infeasible."
    elif not optimizer.domain.dim or progress.step < _ROUNDING_STEP:
        # Sigma can stay large while the covariance shrinks until it is singular.
        flag, message = Flag.TOL_STEP, "The steps are too small to change the solution."
    else:
        flag, message = Flag.TROUBLE, result.message
    output = Struct(message=message, iterations=result.nit, funccount=result.nfev)
    return Solution(result.x, result.fun, int(flag), output)


def in_user_units(optimizer: Optimizer[Any], steps: FloatArray | float) -> FloatArray:
    """Scaled step sizes as lengths, shape (M,); 0 for a fixed variable."""
    scaling = optimizer.domain.scaling
    lengths = np.zeros(len(scaling.space))
    lengths[scaling.free] = steps * scaling.sigma0[scaling.free]
    return lengths
