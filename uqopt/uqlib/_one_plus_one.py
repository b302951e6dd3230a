"""`uq_1p1cmaes` and `uq_c1p1cmaes`, on `OnePlusOneCMAES` and `ConstrainedOnePlusOneCMAES`."""

import functools
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.engine.planner import seed_from
from uqopt.generation import Generation
from uqopt.problem.ranking import Standing
from uqopt.stopping import MaxIterations
from uqopt.strategies.constrained_one_plus_one_cmaes import ConstrainedOnePlusOneCMAES
from uqopt.strategies.one_plus_one_cmaes import OnePlusOneCMAES
from uqopt.uqlib._arguments import (
    Function,
    Options,
    OptionsLike,
    Seed,
    Start,
    UserObjective,
    check_function,
    is_empty,
    is_finite,
    replicated,
)
from uqopt.uqlib._outputs import Solution
from uqopt.uqlib._search import (
    RESAMPLING,
    SHARED_DEFAULTS,
    Flag,
    Rules,
    SearchLog,
    When,
    display_level,
    in_user_units,
    search,
)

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


@attrs.define
class _OffspringLog(SearchLog):
    """A row for each offspring, and the values of those that became the parent."""

    accepted: list[float] = attrs.Factory(list)

    def note(self, optimizer: OnePlusOneCMAES, offspring: Generation, parent: Standing) -> None:
        """Record one update, before which the parent had the standing `parent`."""
        if offspring.numbers[0] == 0:
            return  # x0 is evaluated, but is no iteration.
        value, progress = offspring.values.item(), optimizer.progress
        success = bool(offspring.feasible[0]) and offspring.standing(0) <= parent
        if success:
            self.accepted.append(value)
        if not offspring.skipped[0]:
            self.count_stall(value, success)
        x = optimizer.domain.scaling.to_user(offspring.x)[0]
        if not optimizer.domain.contains(offspring.x):
            x = optimizer.domain.scaling.x0 + in_user_units(optimizer, offspring.x[0])
        sigma = in_user_units(optimizer, optimizer.state.sigma)
        status = -1 if offspring.skipped[0] else int(success)
        self.rows.append(
            {"x": x, "fval": value, "gval": offspring.ineq[0], "sigma": sigma, "status": status}
        )
        self.show(len(self.rows), progress.nfev, value, progress.best)

    def rules(self, options: Options, start: Start) -> Rules:
        options.fill("MaxIter", 1000 * (start.dim + 5) ** 2)
        window, tol_fun = options.limit("nStallMax"), options.number("TolFun")
        name, default = options.path("TolSigma"), 1e-11 * np.fmax(start.sigma0, 0).max()
        tol_sigma = replicated(name, options["TolSigma"], start.dim, default)
        if not (tol_sigma >= 0).all():
            raise ValueError(expected(name, "no negative number", options["TolSigma"]))
        # One value has no range, so it cannot show that the values have settled.
        accepted, rows, span = self.accepted, self.rows, max(window, 2)

        def flat(_: object) -> bool:
            # Accepted values never rise, so their range is from the first to the last.
            return len(accepted) >= span and accepted[-span] - accepted[-1] <= tol_fun

        return {
            Flag.MAX_ITER: MaxIterations(options.limit("MaxIter") + 1),
            Flag.STALL: When(lambda _: self.stalls >= window),
            Flag.TOL_FUN: When(flat),
            Flag.TOL_STEP: When(lambda _: rows and (rows[-1]["sigma"] < tol_sigma).all()),
        }


# Without slots, so that it can be combined with the constrained strategy.
@attrs.define(kw_only=True, eq=False, slots=False)
class _Logged(OnePlusOneCMAES):
    log: _OffspringLog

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
    """Minimise a function by the (1+1)-CMA-ES.

    Args:
        fun: Gets one point as a row (1, M), and returns its value.
        x0: The start; in a finite box, by default the centre.
        sigma0: The first step sizes; in a finite box, by default a sixth of the width.
        lb, ub: The bounds, each one number or M.
        options: A dict of Display, MaxIter, nStallMax, MaxFunEval, TolFun, TolSigma, isActiveCMA,
            and Strategy with dp, Ptarget, cp, cc, ccov, Pthres.
        rng: A seed or a generator.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 0 numerical trouble, and -1 if no value was finite.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _DEFAULTS)
    # The manual's 50 is over before the step size has shrunk to fit a good x0.
    chosen.fill("nStallMax", 100 + 30 * start.dim)
    log = _OffspringLog(display_level(chosen))
    keywords = chosen.rates(OnePlusOneCMAES, _RATES)
    keywords |= {"active": chosen.logical("isActiveCMA"), "bounds_handler": RESAMPLING, "log": log}
    rules = log.rules(chosen, start)
    solution = search(_Logged, UserObjective(fun), start, chosen, rules, rng=rng, **keywords)
    history = log.table(x=(start.dim,), fval=(), sigma=(start.dim,))
    solution.output.update(iterations=len(log.rows), History=history)
    return log.show_final(solution)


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
    """Minimise a function where `nonlcon` <= 0, by the constrained (1+1)-CMA-ES.

    Args:
        fun: Gets one feasible point as a row (1, M), and returns its value.
        x0: The start; in a finite box, by default the centre.
        sigma0: The first step sizes; in a finite box, by default a sixth of the width.
        lb, ub: The bounds, each one number or M.
        nonlcon: Gets one point as a row (1, M), and returns K values.
        options: A dict of Display, MaxIter, MaxFunEval, nStallMax, TolFun, TolSigma, isActiveCMA,
            feasiblex0, and Strategy with dp, c, cp, Ptarget, ccovp, cc, beta.
        rng: A seed or a generator.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 0 numerical trouble, and -1 if nothing feasible was found.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _CONSTRAINED_DEFAULTS)
    chosen.fill("nStallMax", 10 + 30 * start.dim)
    objective, constraints = UserObjective(fun), _Nonlcon(nonlcon)
    log = _OffspringLog(display_level(chosen))
    rules = log.rules(chosen, start)
    seek, seed = chosen.logical("feasiblex0"), seed_from(rng)
    keywords = chosen.rates(ConstrainedOnePlusOneCMAES, _CONSTRAINED_RATES) | {
        "constraints": constraints if constraints.given else None,
        "active": chosen.logical("isActiveCMA"),
        "seek_feasible": seek,
        "bounds_handler": "rejection",
        "log": log,
    }
    own_stream = np.random.default_rng(seed).spawn(1)[0]
    start = attrs.evolve(start, x0=_first_point(start, constraints, seek, own_stream))
    solution = search(_LoggedConstrained, objective, start, chosen, rules, rng=seed, **keywords)
    point = (start.dim,)
    history = log.table(x=point, fval=(), sigma=point, gval=(constraints.size or 0,), status=())
    solution.output.update(iterations=len(log.rows), constcount=constraints.calls, History=history)
    return log.show_final(solution)


class _Nonlcon:
    """NONLCON as a function of one point (M,), with a count of its calls."""

    def __init__(self, fun: Any) -> None:
        self._fun, self.given, self.calls = fun, not is_empty(fun), 0
        self.size: int | None = None
        if self.given:
            check_function("nonlcon", fun)
        # A strategy may ask again about its parent and its offspring, which should cost no call.
        self._remembered = functools.lru_cache(maxsize=2)(self._evaluate)

    def __call__(self, x: FloatArray) -> FloatArray:
        return self._remembered(x.tobytes()) if self.given else np.empty(0)

    def _evaluate(self, point: bytes) -> FloatArray:
        returned = self._fun(np.frombuffer(point)[None].copy())
        values = float_array("the value of nonlcon", returned)
        if returned is None or np.asarray(returned).dtype == bool:
            raise TypeError(expected("nonlcon", "it to return numbers", returned))
        if self.size not in (None, values.size):
            raise ValueError(
                expected("nonlcon", f"it to return {self.size} values each time", values)
            )
        self.calls, self.size = self.calls + 1, values.size
        return values.ravel()


def _first_point(
    start: Start, nonlcon: _Nonlcon, seek: bool, rng: np.random.Generator
) -> FloatArray:
    """X0, or a random point if it is outside the box.

    If that is infeasible and `seek` is true, the first feasible one of 100 M^2 random points takes
    its place. If there is none, the strategy goes on from it by minimising the violation.
    """
    lower, upper, finite = start.box.lower, start.box.upper, is_finite(start.box)

    def draw() -> FloatArray:
        if finite:
            return rng.uniform(lower, upper)
        return np.clip(start.x0 + start.sigma0 * rng.standard_normal(start.dim), lower, upper)

    x0 = start.x0 if ((lower <= start.x0) & (start.x0 <= upper)).all() else draw()
    if not seek or (nonlcon(x0) <= 0).all():
        return x0
    draws = (draw() for _ in range(100 * start.dim**2))
    return next((x for x in draws if (nonlcon(x) <= 0).all()), x0)
