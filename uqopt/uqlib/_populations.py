"""`uq_ceo` and `uq_cmaes`, on `CrossEntropy` and `CMAES`."""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.stopping import (
    MaxIterations,
    Progress,
    StepTolerance,
    StoppingCriterion,
    TargetValue,
    ValueTolerance,
)
from uqopt.strategies.cmaes import CMAES, default_population
from uqopt.strategies.cross_entropy import CrossEntropy
from uqopt.uqlib._arguments import (
    Function,
    Options,
    OptionsLike,
    Seed,
    Start,
    UserObjective,
)
from uqopt.uqlib._outputs import Solution, Struct
from uqopt.uqlib._search import (
    RESAMPLING,
    SHARED_DEFAULTS,
    Flag,
    SearchLog,
    When,
    display_level,
    in_user_units,
    search,
)

_CEO_DEFAULTS = SHARED_DEFAULTS | {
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
_CEO_KEYWORDS = {"elite_fraction": "quantElite", "alpha": "alpha", "beta": "beta", "q": "q"}
_CMAES_DEFAULTS = SHARED_DEFAULTS | {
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


@attrs.define(kw_only=True)
class _GenerationLog(SearchLog):
    """A row for each generation, of which the best `parents` points are selected."""

    parents: int

    def note(
        self,
        optimizer: Optimizer[Any],
        generation: Generation,
        mean: FloatArray,
        sigma: FloatArray | float,
    ) -> None:
        top, progress = generation.order[0], optimizer.progress
        centre, best = optimizer.domain.scaling.to_user(np.array([mean, generation.x[top]]))
        value, selected = (
            generation.values[top],
            generation.values[generation.order[: self.parents]],
        )
        selected = selected[~np.isnan(selected)]
        median = np.median(selected) if selected.size else math.nan
        self.rows.append(
            {"Xmean": centre, "sigma": sigma, "Xbest": best, "fitbest": value, "fitmedian": median}
        )
        self.count_stall(value, success=progress.stall == 0)
        self.show(progress.nit, progress.nfev, value, progress.best)

    def rules(self, options: Options) -> dict[Flag, StoppingCriterion]:
        window = options.limit("nStallMax")
        # One value has no range, so it cannot show that the values have settled.
        flat = ValueTolerance(options.number("TolFun"), generations=max(window, 2), rtol=0.0)
        return {
            Flag.MAX_ITER: MaxIterations(options.limit("MaxIter")),
            Flag.STALL: When(lambda _: self.stalls >= window),
            Flag.TOL_FUN: flat & MaxIterations(window + 1),
        }

    def fields(self, x0: FloatArray, sigma_shape: tuple[int, ...]) -> Struct:
        """OUTPUT's `History` and `lastgeneration`."""
        row: dict[str, Any] = {
            "Xmean": x0,
            "Xbest": np.full_like(x0, math.nan),
            "fitbest": math.nan,
        }
        row = self.rows[-1] if self.rows else row
        last = Struct(Xmean=row["Xmean"], Xbest=row["Xbest"], bestfitness=float(row["fitbest"]))
        history = self.table(
            Xmean=x0.shape, sigma=sigma_shape, Xbest=x0.shape, fitbest=(), fitmedian=()
        )
        return Struct(History=history, lastgeneration=last)


@attrs.define(kw_only=True, eq=False)
class _LoggedCrossEntropy(CrossEntropy):
    log: _GenerationLog

    def update(self, generation: Generation) -> None:
        super().update(generation)
        mean, sigma = self.distribution()
        self.log.note(self, generation, mean, in_user_units(self, sigma))


@attrs.define(kw_only=True, eq=False)
class _LoggedCMAES(CMAES):
    log: _GenerationLog

    def update(self, generation: Generation) -> None:
        super().update(generation)
        scaling = self.domain.scaling
        sigma = self.state.distribution.sigma * scaling.sigma0[scaling.free].max()
        self.log.note(self, generation, self.distribution()[0], sigma)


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
    """Minimise a function by the cross-entropy method.

    Args:
        fun: Maps points (k, M) to k values.
        x0: The start; in a finite box, by default the centre.
        sigma0: The first step sizes; in a finite box, by default a sixth of the width.
        lb, ub: The bounds, each one number or M.
        options: A dict of Display, isVectorized, MaxIter, nStallMax, MaxFunEval, TolFun, TolSigma,
            FvalMin, nPop, quantElite, alpha, beta, q.
        rng: A seed or a generator.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolSigma, 6 FvalMin, 0 numerical trouble, and -1 if no value was finite.
    """
    start, chosen = Start.read(x0, sigma0, lb, ub), Options(options, _CEO_DEFAULTS)
    chosen.fill("MaxIter", 100 * start.dim)
    keywords, population = chosen.keywords(CrossEntropy, _CEO_KEYWORDS), chosen.count("nPop", 2)
    elite = max(2, math.ceil(round(chosen["quantElite"] * population, 9)))
    log = _GenerationLog(display_level(chosen), parents=elite)
    rules = log.rules(chosen) | {
        Flag.TOL_STEP: StepTolerance(chosen.number("TolSigma")),
        Flag.FVAL_MIN: TargetValue(chosen.number("FvalMin", -math.inf)),
    }
    objective = UserObjective(fun, chosen.logical("isVectorized"))
    keywords |= {"population": population, "bounds_handler": "truncation", "log": log, "rng": rng}
    solution = search(_LoggedCrossEntropy, objective, start, chosen, rules, **keywords)
    solution.output.update(log.fields(start.x0, sigma_shape=(start.dim,)))
    return log.show_final(solution)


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
    """Minimise a function by the (mu, lambda)-CMA-ES.

    Args:
        fun: Maps points (k, M) to k values.
        x0: The start; in a finite box, by default the centre.
        sigma0: The first step sizes; in a finite box, by default a sixth of the width.
        lb, ub: The bounds, each one number or M.
        options: A dict of lambda, mu, recombination, boundsHandling, Display, MaxIter, nStallMax,
            TolFun, TolX, MaxFunEval, isVectorized, keepCDiagonal, isActiveCMA, and Strategy with
            cs, ds, cc, c1, cmu.
        rng: A seed or a generator.

    Returns:
        `(xstar, fstar, exitflag, output)`. The flag is 1 for MaxIter, 2 nStallMax, 3 MaxFunEval,
        4 TolFun, 5 TolX, 0 numerical trouble, and -1 if no value was finite.

    Raises:
        ValueError: If an option is out of its range, or c1 and cmu add up to more than 1.
    """
    start = Start.read(x0, sigma0, lb, ub)
    chosen = _cmaes_options(options, start)
    objective = UserObjective(fun, chosen.logical("isVectorized"))
    log = _GenerationLog(display_level(chosen), parents=chosen.count("mu"))
    units = start.sigma0[start.box.lower < start.box.upper]
    rules = log.rules(chosen) | {Flag.TOL_STEP: _tol_x(chosen.number("TolX"), units)}
    rates = chosen.rates(CMAES, _RATES)
    if (total := rates.get("c_rank_one", 0) + rates.get("c_rank_mu", 0)) > 1 + 1e-12:
        raise ValueError(
            expected("options.Strategy.c1 and options.Strategy.cmu", "a sum of at most 1", total)
        )
    handling = chosen.choice("boundsHandling", "resampling", "penalization")
    keywords = rates | {
        "population": chosen.count("lambda"),
        "parents": log.parents,
        "recombination": chosen.choice("recombination", "equal", "linear", "superlinear"),
        "active": chosen.logical("isActiveCMA"),
        "diagonal": _diagonal(chosen),
        "sampler": "independent",
        "bounds_handler": RESAMPLING if handling == "resampling" else handling,
    }
    solution = search(_LoggedCMAES, objective, start, chosen, rules, log=log, rng=rng, **keywords)
    solution.output.update(log.fields(start.x0, sigma_shape=()))
    if log.rows and solution.output.funccount < chosen.limit("MaxFunEval"):
        solution = _with_final_mean(solution, objective)
    return log.show_final(solution)


def _cmaes_options(options: OptionsLike, start: Start) -> Options:
    chosen, dim = Options(options, _CMAES_DEFAULTS), start.dim
    chosen.fill("lambda", default_population(dim))
    population = chosen.count("lambda", 2)
    chosen.fill("mu", population // 2)
    if chosen.count("mu") > population:
        raise ValueError(
            expected(chosen.path("mu"), f"at most {population} (lambda)", chosen["mu"])
        )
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


def _with_final_mean(solution: Solution, objective: UserObjective) -> Solution:
    """UQLab's last evaluation is of the mean, which is often better than any sample."""
    if solution.exitflag == Flag.INFEASIBLE:
        return solution
    mean = solution.output.lastgeneration.Xmean
    value = objective(mean[None]).item()
    solution.output["funccount"] += 1
    if -math.inf < value < solution.fstar:
        return solution._replace(xstar=mean.copy(), fstar=value)
    return solution
