"""Propagation: the spread of the outputs, and the Sobol indices, from one set of runs."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from uqopt.analysis.options import take_run_options
from uqopt.analysis.stepped import Stepped
from uqopt.analysis.uncertainty.inputs import Inputs, normal_sample
from uqopt.analysis.uncertainty.spread import Spread
from uqopt.common.arrays import FloatArray, pack
from uqopt.common.checks import expected
from uqopt.engine.analysis import Analysis
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.problem.problem import StudyProblem

OWN_KEYWORDS = ("correlation", "budget", "batch_size", "rng", "store", "revise")


def propagate(
    fun: Callable[..., Any], inputs: Mapping[str, Any], *, budget: int, **options: Any
) -> Spread:
    """Find how the outputs of `fun` scatter under uncertain inputs, and which inputs matter.

    Args:
        fun: Takes the inputs as an array in their order, or with `by_name=True` as keywords. It
            returns a number, an array, or a dict of those by name.
        inputs: A continuous `scipy.stats` distribution for each name.
        budget: The number of runs. 10 for each input are a start, and 25 are usually enough.
        **options: The keywords of `Propagation` and of `Optimizer.run`.

    Returns:
        The moments, quantiles and Sobol indices of each output, with their error bars.

    Raises:
        TypeError, ValueError: If a distribution or the correlation is impossible.
        StoreError: If the store holds another study, and `revise` is false.

    Examples:
        >>> from scipy import stats
        >>> inputs = {"a": stats.norm(0, 3), "b": stats.norm(0, 4)}
        >>> spread = propagate(sum, inputs, budget=20, rng=1)
        >>> round(spread.std, 1), round(spread.first_order["b"], 2)
        (5.0, 0.64)
    """
    of_run = take_run_options("propagate", options, OWN_KEYWORDS)
    return Propagation(inputs, budget=budget, **options).run(fun, **of_run)


class PropagationRuns(Analysis[int]):
    """Proposes the points of one Sobol sequence. The state is how many it has proposed."""

    task = "propagate"
    needs_values = False

    def __init__(self, inputs: Inputs, **options: Any) -> None:
        if options["budget"] is None:
            raise TypeError(expected("budget", "the number of runs", None))
        self.inputs = inputs
        self.most_points = math.prod(each.variable.size for each in inputs.marginals)
        super().__init__(StudyProblem.of_space(inputs.space), answers_repeats=True, **options)

    def start(self) -> int:
        return 0

    def propose(self) -> FloatArray:
        assert self.budget is not None
        first, self.state = self.state, self.state + max(self.budget - self.runs.log.nfev, 1)
        return self._draws(self.state)[first:]

    def update(self, results: History) -> None:
        """The surrogate is fitted when the result is asked for."""

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        is_complete = len(self.runs.log.row_of_point) >= self.most_points
        return (ExitReason.COMPLETE,) if is_complete else ()

    def settings(self) -> dict[str, Any]:
        return self.inputs.describe()

    def remark(self) -> str:
        return "These are the runs of a propagation, whose result `Propagation` gives."

    def spread(self, outputs: Callable[[History], dict[str, FloatArray]] | None = None) -> Spread:
        """The result so far. `outputs` picks what it is about."""
        made = self.runner.result()  # First, as it takes in what other processes have stored.
        runs = self.applicable()
        # One run for each point, a good one if there is one; draws first, in their own order.
        order = np.argsort(runs.status == "ok", kind="stable").tolist()
        points = pack(runs.x)
        holds = self.inputs.holds(runs.x)
        row_of = {points[row]: row for row in order if holds[row]}
        draws = pack(self._draws(max(self.state, len(runs))))
        drawn = [row_of.pop(point) for point in draws if point in row_of]
        rows = drawn + sorted(row_of.values())
        return Spread(
            inputs=self.inputs,
            x=runs.x[rows],
            values={name: y[rows] for name, y in (outputs or outputs_of)(runs).items()},
            drawn=np.arange(len(rows)) < len(drawn),
            nfev=made.nfev,
            nfail=made.nfail,
            reasons=made.reasons,
            seed=made.seed,
            history=made.history,
        )

    def _draws(self, n: int) -> FloatArray:
        # From the study's seed, so that a revised study meets the same points, and their runs.
        return self.inputs.values(normal_sample(max(n, 1), len(self.inputs), self.runs.seed)) + 0.0


class Propagation(Stepped[PropagationRuns, Spread]):
    """`propagate`, stepped by ask and tell. All runs can be made at once.

    Args:
        inputs, budget: As for `propagate`.
        correlation: Rank correlations: a matrix in the order of `inputs`, or a dict such as
            `{("load", "wind"): 0.6}`.
        batch_size, rng, store, revise: As for an optimizer.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        *,
        budget: int,
        correlation: Any = None,
        batch_size: int | None = None,
        rng: Any = None,
        store: Any = None,
        revise: bool = False,
    ) -> None:
        shared = {"batch_size": batch_size, "rng": rng, "store": store, "revise": revise}
        self._runs = PropagationRuns(Inputs.read(inputs, correlation), budget=budget, **shared)

    def _result(self) -> Spread:
        return self._runs.spread()


def outputs_of(runs: History) -> dict[str, FloatArray]:
    """The named outputs, with the value and the constraints where they are none of those."""
    named = {name: y.copy() for name, y in runs.outputs.items()}
    for y in named.values():
        y[runs.status != "ok"] = np.nan
    is_named = any(np.array_equal(y, runs.fun, equal_nan=True) for y in named.values())
    unnamed = {} if named and (is_named or np.isnan(runs.fun).all()) else {"value": runs.fun}
    parts = {} if named else {part: getattr(runs, part) for part in ("ineq", "eq")}
    return unnamed | {part: y for part, y in parts.items() if y.size} | named
