"""What the four stochastic optimizers share: counting and stopping as the manual says."""

import enum
import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.bounds import Resampling
from uqopt.optimizer import Optimizer
from uqopt.result import Result
from uqopt.stopping import Progress, StoppingCriterion
from uqopt.uqlib._options import Options
from uqopt.uqlib._outputs import Solution, Struct
from uqopt.uqlib._problem import Seed, Start

SHARED_DEFAULTS = {"Display": "final", "MaxFunEval": math.inf}
# UQLab tries 1000 M^2 times, which in a corner of many dimensions takes minutes a generation.
RESAMPLING = Resampling(attempts=1000)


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


def pinned(start: Start, options: Options, rules: Rules, rng: Seed) -> dict[str, Any]:
    """The constructor's keywords that make any strategy count and stop as the manual says."""
    return {
        "x0": start.x0,
        "sigma0": start.sigma0,
        "bounds": start.box,
        "budget": options.limit("MaxFunEval"),
        "stop": functools.reduce(operator.or_, rules.values()),
        "constraint_tol": 0.0,
        # With a history, a repeated point would be neither evaluated nor counted.
        "history": False,
        "rng": rng,
    }


def conclude(optimizer: Optimizer[Any], rules: Rules, step_option: str = "TolSigma") -> Solution:
    """The outputs of a finished run, but for the fields that differ between the optimizers."""
    result = optimizer.result
    flag = _exit_flag(optimizer, result, rules)
    message = _MESSAGES.get(flag, result.message).format(step_option=step_option)
    output = Struct(message=message, iterations=result.nit, funccount=result.nfev)
    return Solution(result.x, result.fun, int(flag), output)


def _exit_flag(optimizer: Optimizer[Any], result: Result, rules: Rules) -> Flag:
    if not result.success:
        return Flag.INFEASIBLE
    if not optimizer.domain.dim:
        return Flag.TOL_STEP
    fired = {flag for flag, rule in rules.items() if rule.check(optimizer.progress)}
    if result.nfev == optimizer.budget:
        fired.add(Flag.MAX_FUN_EVAL)
    # As in UQLab, the lowest flag wins, except that MaxIter comes last.
    return min(fired, key=lambda flag: (flag == Flag.MAX_ITER, flag), default=Flag.TROUBLE)


def in_user_units(optimizer: Optimizer[Any], steps: FloatArray | float) -> FloatArray:
    """Scaled step sizes as lengths, shape (M,); 0 for a fixed variable."""
    scaling = optimizer.domain.scaling
    lengths = np.zeros(len(scaling.space))
    lengths[scaling.free] = steps * scaling.sigma0[scaling.free]
    return lengths
