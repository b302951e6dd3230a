"""`uq_1p1cmaes` and `uq_c1p1cmaes`, on `OnePlusOneCMAES` and `ConstrainedOnePlusOneCMAES`."""

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.engine.books import seed_from
from uqopt.generation import Generation
from uqopt.strategies.constrained_one_plus_one_cmaes import ConstrainedOnePlusOneCMAES
from uqopt.strategies.one_plus_one_cmaes import OnePlusOneCMAES
from uqopt.uqlib._display import Display
from uqopt.uqlib._nonlcon import Nonlcon, first_point
from uqopt.uqlib._offspring import OffspringLog
from uqopt.uqlib._options import Options, OptionsLike, renamed
from uqopt.uqlib._outputs import Solution
from uqopt.uqlib._problem import Function, Objective, Seed, Start
from uqopt.uqlib._search import RESAMPLING, SHARED_DEFAULTS, conclude, pinned

_DEFAULTS = SHARED_DEFAULTS | {
    "MaxIter": None,
    "nStallMax": None,
    "TolFun": 1e-6,
    "TolSigma": None,
    "isActiveCMA": True,
    "Strategy": None,
}
_CONSTRAINED_DEFAULTS = _DEFAULTS | {"TolFun": 1e-12, "feasiblex0": True}

_STEP_RATES = {"damping": "dp", "target_success": "Ptarget", "c_success": "cp"}
_RATES = _STEP_RATES | {"c_path": "cc", "c_cov": "ccov", "success_threshold": "Pthres"}
_CONSTRAINED_RATES = _STEP_RATES | {
    "c_path": "c",
    "c_cov": "ccovp",
    "c_constraint": "cc",
    "beta": "beta",
}


# Without slots, so that it can be combined with the constrained strategy.
@attrs.define(kw_only=True, eq=False, slots=False)
class _Logged(OnePlusOneCMAES):
    log: OffspringLog

    def update(self, generation: Generation) -> None:
        parent = self.state.standing
        super().update(generation)
        self.log.note(self, generation, parent)


@attrs.define(kw_only=True, eq=False)
class _LoggedConstrained(_Logged, ConstrainedOnePlusOneCMAES):
    pass


def uq_1p1cmaes(
    fun: Function,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    options: OptionsLike = None,
    *,
    rng: Seed = None,
) -> Solution:
    """Minimise `fun`, which gets one point as a row (1, M), by the (1+1)-CMA-ES.

    In a finite box, `x0` defaults to the centre and `sigma0` to a sixth of the width.

    Options: Display, MaxIter, nStallMax, MaxFunEval, TolFun, TolSigma, isActiveCMA, and Strategy
    with dp, Ptarget, cp, cc, ccov, Pthres.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 0 numerical trouble, and -1 if no value was finite.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _DEFAULTS)
    # The manual's 50 is over before the step size has shrunk to fit a good x0.
    chosen.fill("nStallMax", 100 + 30 * start.dim)
    objective, log = Objective(fun), OffspringLog(Display.read(chosen))
    rules, rates = log.rules(chosen, start), chosen.structure("Strategy", _RATES.values())
    with renamed(rates.paths(_RATES)):
        optimizer = _Logged(
            log=log,
            active=chosen.logical("isActiveCMA"),
            bounds_handler=RESAMPLING,
            **rates.keywords(_RATES),
            **pinned(start, chosen, rules, rng),
        )
    optimizer.run(objective, vectorized=True)
    solution = conclude(optimizer, rules)
    solution.output.update(iterations=len(log.rows), History=log.history(start.dim))
    return log.display.final(solution)


def uq_c1p1cmaes(
    fun: Function,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    nonlcon: Function | list[object] | None = None,
    options: OptionsLike = None,
    *,
    rng: Seed = None,
) -> Solution:
    """Minimise `fun` where `nonlcon` <= 0, by the constrained (1+1)-CMA-ES.

    Both get one point as a row (1, M), and `fun` only feasible ones. `nonlcon` returns K values.

    Options: Display, MaxIter, MaxFunEval, nStallMax, TolFun, TolSigma, isActiveCMA, feasiblex0, and
    Strategy with dp, c, cp, Ptarget, ccovp, cc, beta.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 0 numerical trouble, and -1 if nothing feasible was found.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _CONSTRAINED_DEFAULTS)
    chosen.fill("nStallMax", 10 + 30 * start.dim)
    objective, constraints = Objective(fun), Nonlcon(nonlcon)
    log = OffspringLog(Display.read(chosen))
    rules = log.rules(chosen, start)
    rates = chosen.structure("Strategy", _CONSTRAINED_RATES.values())
    seek, seed = chosen.logical("feasiblex0"), seed_from(rng)
    own_stream = np.random.default_rng(seed).spawn(1)[0]
    start = attrs.evolve(start, x0=first_point(start, constraints, seek, own_stream))
    with renamed(rates.paths(_CONSTRAINED_RATES) | {"constraints": "nonlcon"}):
        optimizer = _LoggedConstrained(
            log=log,
            constraints=constraints if constraints.given else None,
            active=chosen.logical("isActiveCMA"),
            seek_feasible=seek,
            bounds_handler="rejection",
            **rates.keywords(_CONSTRAINED_RATES),
            **pinned(start, chosen, rules, seed),
        )
    optimizer.run(objective, vectorized=True)
    solution = conclude(optimizer, rules)
    history = log.history(start.dim, optimizer.domain.known.n_ineq)
    solution.output.update(iterations=len(log.rows), constcount=constraints.calls, History=history)
    return log.display.final(solution)
