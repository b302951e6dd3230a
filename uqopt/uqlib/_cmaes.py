"""`uq_cmaes`, on `CMAES`."""

import math

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.generation import Generation
from uqopt.stopping import Progress
from uqopt.strategies.cmaes import CMAES, default_population
from uqopt.uqlib._display import Display
from uqopt.uqlib._generations import GenerationLog, generation_rules
from uqopt.uqlib._options import Options, OptionsLike, renamed
from uqopt.uqlib._outputs import Solution
from uqopt.uqlib._problem import Function, Objective, Seed, Start
from uqopt.uqlib._search import RESAMPLING, SHARED_DEFAULTS, Flag, When, conclude, pinned

_DEFAULTS = SHARED_DEFAULTS | {
    "lambda": None,
    "mu": None,
    "recombination": "superlinear",
    "boundsHandling": "resampling",
    "MaxIter": None,
    "nStallMax": None,
    "TolFun": 1e-12,
    "TolX": None,
    "isVectorized": True,
    "keepCDiagonal": 0,
    "isActiveCMA": True,
    "Strategy": None,
}
_RATES = {"c_sigma": "cs", "damping": "ds", "c_path": "cc", "c_rank_one": "c1", "c_rank_mu": "cmu"}


@attrs.define(kw_only=True, eq=False)
class _LoggedCMAES(CMAES):
    log: GenerationLog

    def update(self, generation: Generation) -> None:
        super().update(generation)
        scaling = self.domain.scaling
        sigma = self.state.distribution.sigma * scaling.sigma0[scaling.free].max()
        parents = self._parameters(self.state.population).mu
        self.log.note(self, generation, self.distribution()[0], sigma, parents)


def uq_cmaes(
    fun: Function,
    x0: ArrayLike | None = None,
    sigma0: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    options: OptionsLike = None,
    *,
    rng: Seed = None,
) -> Solution:
    """Minimise `fun`, which maps points (k, M) to k values, by the (mu, lambda)-CMA-ES.

    In a finite box, `x0` defaults to the centre and `sigma0` to a sixth of the width.

    Options: lambda, mu, recombination, boundsHandling, Display, MaxIter, nStallMax, TolFun, TolX,
    MaxFunEval, isVectorized, keepCDiagonal, isActiveCMA, and Strategy with cs, ds, cc, c1, cmu.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolX, 0 numerical trouble, and -1 if no value was finite.
    """
    start = Start.read(x0, sigma0, lb, ub)
    chosen = _read_options(options, start)
    objective = Objective(fun, chosen.logical("isVectorized"))
    units = start.sigma0[start.box.lower < start.box.upper]
    rules = generation_rules(chosen) | {Flag.TOL_STEP: _tol_x(chosen.number("TolX"), units)}
    rates = chosen.structure("Strategy", _RATES.values())
    handling = chosen.choice("boundsHandling", "resampling", "penalization")
    log = GenerationLog(Display.read(chosen), start.dim, sigma_shape=())
    with renamed(rates.paths(_RATES) | {"parents": chosen.path("mu")}):
        optimizer = _LoggedCMAES(
            log=log,
            population=chosen.count("lambda", 2),
            parents=chosen.count("mu"),
            recombination=chosen.choice("recombination", "equal", "linear", "superlinear"),
            active=chosen.logical("isActiveCMA"),
            diagonal=_diagonal(chosen),
            sampler="independent",
            bounds_handler=RESAMPLING if handling == "resampling" else handling,
            **rates.keywords(_RATES),
            **pinned(start, chosen, rules, rng),
        )
    optimizer.run(objective, vectorized=True)
    solution = conclude(optimizer, rules, step_option="TolX")
    solution.output.update(log.fields(start.x0))
    if log.rows and solution.output.funccount < chosen.limit("MaxFunEval"):
        solution = _with_final_mean(solution, objective)
    return log.display.final(solution)


def _read_options(options: OptionsLike, start: Start) -> Options:
    chosen, dim = Options(options, _DEFAULTS), start.dim
    chosen.fill("lambda", default_population(dim))
    population = chosen.count("lambda", 2)
    chosen.fill("mu", population // 2)
    chosen.fill("MaxIter", math.floor(1000 * (dim + 5) ** 2 / math.sqrt(population)))
    chosen.fill("nStallMax", max(70, 10 + math.ceil(30 * dim / population)))
    # Not the largest of sigma0 as such, so that a bad sigma0 is refused under its own name.
    chosen.fill("TolX", 1e-11 * np.fmax(start.sigma0, 0).max())
    return chosen


def _diagonal(options: Options) -> bool | int:
    """keepCDiagonal is never up to 0, always at 1, and beyond that a number of generations."""
    value = options.number("keepCDiagonal", -math.inf)
    return value > 0 if value <= 0 or value == 1 else options.limit("keepCDiagonal")


def _tol_x(tolerance: float, units: FloatArray) -> When:
    """sigma max(|pc_i|, sqrt(C_ii)) < TolX for all i, in the user's units."""

    def holds(progress: Progress) -> object:
        search = progress.state.distribution
        return (units * np.maximum(search.sigma * np.abs(search.pc), search.std) < tolerance).all()

    return When(holds)


def _with_final_mean(solution: Solution, objective: Objective) -> Solution:
    """UQLab's last evaluation is of the mean, which is often better than any sample."""
    if solution.exitflag == Flag.INFEASIBLE:
        return solution
    mean = solution.output.lastgeneration.Xmean
    value = objective(mean[None]).item()
    solution.output["funccount"] += 1
    if -math.inf < value < solution.fstar:
        return solution._replace(xstar=mean.copy(), fstar=value)
    return solution
