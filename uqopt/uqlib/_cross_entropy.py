"""`uq_ceo`, on `CrossEntropy`."""

import math

import attrs
from numpy.typing import ArrayLike

from uqopt.generation import Generation
from uqopt.stopping import StepTolerance, TargetValue
from uqopt.strategies.cross_entropy import CrossEntropy
from uqopt.uqlib._display import Display
from uqopt.uqlib._generations import GenerationLog, generation_rules
from uqopt.uqlib._options import Options, OptionsLike, renamed
from uqopt.uqlib._outputs import Solution
from uqopt.uqlib._problem import Function, Objective, Seed, Start
from uqopt.uqlib._search import SHARED_DEFAULTS, Flag, conclude, in_user_units, pinned

_DEFAULTS = SHARED_DEFAULTS | {
    "isVectorized": True,
    "MaxIter": None,
    "nStallMax": 50,
    "TolFun": 1e-3,
    "TolSigma": 1e-3,
    "FvalMin": -math.inf,
    "nPop": 100,
    "quantElite": 0.05,
    "alpha": 0.4,
    "beta": 0.4,
    "q": 10,
}
_KEYWORDS = {"elite_fraction": "quantElite", "alpha": "alpha", "beta": "beta", "q": "q"}


@attrs.define(kw_only=True, eq=False)
class _LoggedCrossEntropy(CrossEntropy):
    log: GenerationLog

    def update(self, generation: Generation) -> None:
        super().update(generation)
        mean, sigma = self.distribution()
        self.log.note(self, generation, mean, in_user_units(self, sigma), self._elite_size)


def uq_ceo(
    fun: Function,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    options: OptionsLike = None,
    *,
    rng: Seed = None,
) -> Solution:
    """Minimise `fun`, which maps points (k, M) to k values, by the cross-entropy method.

    In a finite box, `x0` defaults to the centre and `sigma0` to a sixth of the width.

    Options: Display, isVectorized, MaxIter, nStallMax, MaxFunEval, TolFun, TolSigma, FvalMin, nPop,
    quantElite, alpha, beta, q.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 6 FvalMin, 0 numerical trouble, and -1 if no value was finite.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _DEFAULTS)
    chosen.fill("MaxIter", 100 * start.dim)
    objective = Objective(fun, chosen.logical("isVectorized"))
    rules = generation_rules(chosen) | {
        Flag.TOL_STEP: StepTolerance(chosen.number("TolSigma")),
        Flag.FVAL_MIN: TargetValue(chosen.number("FvalMin", -math.inf)),
    }
    log = GenerationLog(Display.read(chosen), start.dim, sigma_shape=(start.dim,))
    with renamed(chosen.paths(_KEYWORDS)):
        optimizer = _LoggedCrossEntropy(
            log=log,
            population=chosen.count("nPop", 2),
            bounds_handler="truncation",
            **chosen.keywords(_KEYWORDS),
            **pinned(start, chosen, rules, rng),
        )
    optimizer.run(objective, vectorized=True)
    solution = conclude(optimizer, rules)
    solution.output.update(log.fields(start.x0))
    return log.display.final(solution)
