"""Robust design: the best design when its inputs are uncertain."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.robust.result import RobustResult, estimate
from uqopt.analysis.robust.runs import RobustPlan, RobustRuns
from uqopt.analysis.robust.shared_runs import SharedRuns
from uqopt.analysis.robust.statistic import Statistic
from uqopt.analysis.robust.uncertainty import Uncertainty
from uqopt.analysis.stepped import Stepped
from uqopt.common.checks import check_whole, expected, refuse_unknown
from uqopt.engine.settings import describe, describe_problem
from uqopt.methods import Method, strategy_class
from uqopt.optimizer import runner_of
from uqopt.problem.problem import StudyProblem

# The shared keywords that concern the single runs, rather than the search over designs.
_OF_THE_RUNS = ("budget", "batch_size", "rng", "store", "revise")


class RobustDesign(Stepped[RobustRuns | SharedRuns, RobustResult]):
    """Optimise a statistic of the objective, and check the best design on fresh samples.

    It is stepped or run like an optimizer. Each candidate is one run of the simulator: the
    perturbed design, followed by the uncertain parameters. All designs see the same samples.

    Args:
        x0, sigma0: As for an optimizer.
        perturbations: The `scipy.stats` distribution of an error added to each design variable;
            or a list, or a dict by name, in which None or no entry means exact. A `Choice` is
            always exact, and a `Discrete` with its error is run between the listed values.
        parameters: Further uncertain inputs: a dict of names to distributions.
        k: Optimise the mean, worsened by this many standard deviations.
        quantile: Instead, optimise the value that is met or bettered with this probability.
        reliability: The probability with which each told inequality must hold.
        surrogate: Whether all designs share one surrogate, instead of `samples` runs each. By
            default they do if there is a `reliability`.
        samples: Runs for each design.
        check_samples: Runs for the final check, out of the budget; by default 4 times `samples`,
            or 32 with a surrogate.
        max_failed: The share of a design's runs that may fail before the design counts as failed.
        beyond_bounds: Whether a perturbed variable may leave its bounds. If not, it is clipped.
        method: The strategy that searches the designs.
        **options: Its keywords. `budget`, `batch_size` and `store` are about single runs; `bounds`,
            `constraints` and `stop` about designs. An unknown one is an error.

    Examples:
        The mean of (x - load)^2 is least where x is the mean load.

        >>> from scipy import stats
        >>> from uqopt.analysis import RobustDesign
        >>> load = {"load": stats.norm(3, 0.5)}
        >>> design = RobustDesign(bounds=[(0, 5)], parameters=load, budget=240, rng=1)
        >>> design.run(lambda x: (x[0] - x[1]) ** 2).x.round(1)
        array([3.])
    """

    def __init__(
        self,
        x0: ArrayLike | None = None,
        sigma0: ArrayLike | None = None,
        *,
        perturbations: Any = None,
        parameters: Mapping[str, Any] | None = None,
        k: float = 0.0,
        quantile: float | None = None,
        reliability: float | None = None,
        surrogate: bool | None = None,
        samples: int = 16,
        check_samples: int | None = None,
        max_failed: float = 0.0,
        beyond_bounds: bool = False,
        method: Method = "auto",
        **options: Any,
    ) -> None:
        surrogate = reliability is not None if surrogate is None else surrogate
        # A surrogate is searched many times, and rates a generation as fast as one design.
        strategy = strategy_class("cmaes" if surrogate and method == "auto" else method)
        refuse_unknown(strategy, options, RobustDesign.__init__.__kwdefaults__ or ())
        check_whole("samples", samples, 2)
        if not options.get("history", True):
            raise ValueError(expected("history", "True in robust design", options["history"]))
        if strategy.capabilities.needs_residuals:
            raise ValueError(expected("method", "a strategy that needs no residuals", method))
        of_runs = {name: options.pop(name) for name in _OF_THE_RUNS if name in options}

        checked = strategy(x0, sigma0, **options)
        if checked.domain.objectives > 1:
            raise ValueError("RobustDesign does not support several objectives")
        design = checked.domain.scaling.space
        if not checked.domain.dim:
            raise ValueError("bounds: expected a design variable that is not fixed, got none")
        options |= {"x0": checked.x0, "sigma0": checked.sigma0, "bounds": design}
        uncertainty = Uncertainty.read(design, perturbations, parameters, bool(beyond_bounds))
        problem = runner_of(checked).runs.problem
        statistic = Statistic(k, quantile)
        if check_samples is None:
            check_samples = (
                max(32, statistic.fewest_samples()) if surrogate else max(16, 4 * samples)
            )
        plan = RobustPlan(
            uncertainty=uncertainty,
            statistic=statistic,
            reliability=reliability,
            surrogate=surrogate,
            samples=samples,
            check_samples=check_samples,
            max_failed=max_failed,
            strategy=strategy,
            options={"stop": None} | options,
            described=describe(checked) | describe_problem(problem),
        )
        shared = {name: getattr(problem, name) for name in ("maximize", "constraint_tol", "noisy")}
        self._runs = (SharedRuns if surrogate else RobustRuns)(
            plan, StudyProblem.of_space(uncertainty.run_space(), **shared), **of_runs
        )

    def _result(self) -> RobustResult:
        return robust_result(self._runs)


def robust_result(runs: RobustRuns | SharedRuns) -> RobustResult:
    made = runs.runner.result()  # First, as it takes in what other processes have stored.
    search, check = runs.search_result(), runs.state.check
    ended = runs.state.reasons if made.reasons else ()
    result = RobustResult(
        x=search.recommended,
        statistic=runs.plan.statistic.describe(runs.runs.problem.maximize),
        reasons=ended or made.reasons,
        nfev=made.nfev,
        nfail=made.nfail,
        seed=made.seed,
        search=search,
        history=made.history,
    )
    if check is None or check.values is None:
        return result
    if isinstance(runs, SharedRuns):
        result = attrs.evolve(result, confirmed=runs.state.confirmed)
        if (bands := runs.state.reliabilities) is not None:
            low, predicted, high = bands.T.copy()
            result = attrs.evolve(
                result, reliabilities=predicted, reliability_intervals=(low, high)
            )
    sign, good = runs.runs.problem.sign, check.values[~np.isnan(check.values)]
    value, stderr = estimate(runs.plan.statistic, check.values)
    return attrs.evolve(
        result,
        x=check.design.copy(),
        fun=sign * value,
        stderr=stderr,
        mean=sign * float(good.mean()) if good.size else np.nan,
        std=float(good.std(ddof=1)) if good.size > 1 else np.nan,
        reliability=check.reliability,
        clipped=check.clipped,
        values=sign * check.values,
    )
