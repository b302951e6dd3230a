"""The probability of failure, by Kriging that adds runs near the limit state.

After Echard et al. (2011) and Moustapha et al. (2022). Each round draws, by subset simulation on
the surrogate, from wherever failure cannot be ruled out, and runs the most telling of the draws.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from scipy.special import ndtri

from uqopt.analysis.options import take_run_options
from uqopt.analysis.stepped import Stepped
from uqopt.analysis.uncertainty.inputs import Inputs
from uqopt.analysis.uncertainty.margins import KernelChoices, MarginModel, band, most_telling
from uqopt.analysis.uncertainty.propagation import OWN_KEYWORDS
from uqopt.analysis.uncertainty.rare_events import subset_simulation
from uqopt.analysis.uncertainty.risk import Risk, estimate_risk
from uqopt.common.arrays import FloatArray, pack
from uqopt.common.checks import expected, number
from uqopt.engine.analysis import Analysis
from uqopt.engine.blas import one_blas_thread
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.problem.problem import StudyProblem
from uqopt_sampling import space_filling

REACH = 5.0  # of the first runs, in standard deviations: a tail beyond it holds 3e-7
POPULATION = 1000
CANDIDATES = 300
ROUND_GROWTH = 0.05  # a round adds at least this share of the runs so far
CONFIRMATIONS = 3  # successive rounds in which the interval must be tight


def failure_probability(
    fun: Callable[..., Any], inputs: Mapping[str, Any], *, budget: int, **options: Any
) -> Risk:
    """Find the probability that a margin is at most 0, down to about 1e-6.

    Args:
        fun: Takes the inputs as an array in their order, or with `by_name=True` as keywords. It
            returns the margin; or an array of margins, of which any may fail; or an `Outcome`,
            which fails where an `ineq` is above 0.
        inputs: A continuous `scipy.stats` distribution for each name.
        budget: The most runs to make. It stops sooner once its interval is tight.
        **options: The keywords of `Reliability` and of `Optimizer.run`.

    Returns:
        The probability, its interval and the most likely way to fail.

    Raises:
        TypeError, ValueError: If a distribution or the correlation is impossible.
        StoreError: If the store holds another study, and `revise` is false.

    Examples:
        >>> from scipy import stats
        >>> inputs = {"strength": stats.norm(20, 3), "load": stats.norm(5, 4)}
        >>> risk = failure_probability(lambda x: x[0] - x[1], inputs, budget=50, rng=1)
        >>> round(risk.reliability_index, 1)
        3.0
    """
    of_run = take_run_options("failure_probability", options, (*OWN_KEYWORDS, "tolerance"))
    return Reliability(inputs, budget=budget, **options).run(fun, **of_run)


@attrs.define(eq=False)
class ReliabilityState:
    """How far the analysis has come.

    Attributes:
        explored: How many space-filling runs have been proposed.
        widths: For each round, the half-width of the interval over the probability.
        following: The points of the next round.
    """

    hyperparameters: KernelChoices = attrs.Factory(KernelChoices)
    explored: int = 0
    widths: list[float] = attrs.Factory(list)
    following: FloatArray | None = None
    is_flat: bool = False


@attrs.frozen
class _Precision:
    tolerance: float = attrs.field(validator=number(0, 1, ends="()"))


class ReliabilityRuns(Analysis[ReliabilityState]):
    """Proposes runs that fill the space of the inputs, and then runs near the limit state.

    Args:
        margins_of: The margins of some runs, if they are not what was told.
        limits: Plain data that changes whenever `margins_of` does.
    """

    task = "reliability"
    needs_values = False

    def __init__(
        self,
        inputs: Inputs,
        tolerance: float,
        margins_of: Callable[[History], FloatArray] | None = None,
        limits: Any = None,
        **options: Any,
    ) -> None:
        if options["budget"] is None:
            raise TypeError(expected("budget", "the most runs to make", None))
        self.inputs, self.tolerance = inputs, _Precision(tolerance).tolerance
        self.margins_of, self.limits = margins_of or told_margins, limits
        self.first_runs = max(12, 2 * len(inputs) + 8)
        super().__init__(StudyProblem.of_space(inputs.space), answers_repeats=True, **options)

    def start(self) -> ReliabilityState:
        return ReliabilityState()

    def propose(self) -> FloatArray:
        state, at_once = self.state, self.batch_size or 1
        if state.following is not None:
            return state.following
        count = self.first_runs if not state.explored else self.first_runs // 2
        first, state.explored = state.explored, state.explored + -(-count // at_once) * at_once
        return self.inputs.values(self._exploring(state.explored)[first:])

    def update(self, results: History) -> None:
        state, inputs = self.state, self.inputs
        t, y, lost = self._runs()
        state.following = None
        if len(y) < len(inputs) + 2 or not np.ptp(y, axis=0).any():
            state.is_flat = len(y) >= 3 * self.first_runs
            return
        seems_tight = bool(state.widths) and state.widths[-1] <= self.tolerance
        state.hyperparameters.refit(t, y, at_once=seems_tight)
        # Where a run gave no result, another would tell no more.
        margins = [
            MarginModel.of(each).avoiding(lost) for each in state.hyperparameters.models(t, y)
        ]
        u, at_most = subset_simulation(
            lambda u: band(margins, inputs.coordinates(u))[0], len(inputs), POPULATION, self.rng
        )
        u = self.rng.permutation(u)
        _, likely, surely = fails = band(margins, inputs.coordinates(u)) <= 0
        width = (1 - surely.mean()) / 2 / max(likely.mean(), 1 / POPULATION)
        # That nothing fails is believed only after a longer look.
        state.widths.append(float(width) if at_most else float(len(y) < 2 * self.first_runs))

        at_once = self.batch_size or 1
        count = math.ceil(max(ROUND_GROWTH * len(y), 2) / at_once) * at_once
        u = u[np.argsort(fails[2], kind="stable")]  # those in doubt first
        u = u[np.sort(np.unique(u, axis=0, return_index=True)[1])][: max(CANDIDATES, 2 * count)]
        x = inputs.values(u[most_telling(margins, inputs.coordinates(u), count)]) + 0.0
        if not set(pack(x)) <= self.runs.log.row_of_point.keys():
            state.following = x

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        latest = self.state.widths[-CONFIRMATIONS:]
        if len(latest) == CONFIRMATIONS and max(latest) <= self.tolerance:
            return (ExitReason.PRECISE,)
        return (ExitReason.FLAT,) if self.state.is_flat else ()

    def settings(self) -> dict[str, Any]:
        return self.inputs.describe() | {"limits": self.limits}

    def remark(self) -> str:
        return "These are the runs of a reliability analysis, whose result `Reliability` gives."

    def risk(self) -> Risk:
        """The result so far."""
        made = self.runner.result()  # First, as it takes in what other processes have stored.
        names = "nfev", "nfail", "reasons", "seed", "history"
        risk = Risk(**{name: getattr(made, name) for name in names})
        t, y, _ = self._runs()
        if len(y) < len(self.inputs) + 2 or not np.ptp(y, axis=0).any():
            return risk
        with one_blas_thread:
            hyperparameters = attrs.evolve(self.state.hyperparameters)
            hyperparameters.refit(t, y, at_once=True)
            margins = list(map(MarginModel.of, hyperparameters.models(t, y)))
            found, u = estimate_risk(self.inputs, margins, np.random.default_rng(made.seed))
        point = {} if u is None else self.inputs.space.params(self.inputs.values(u[None])[0])
        point = {name: x for name, x in point.items() if name in self.inputs.names}
        return attrs.evolve(risk, probability=found.value, interval=found[1:], design_point=point)

    def _runs(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The coordinates (n, d) and margins (n, m) of the good runs, and where the others lie."""
        runs = self.applicable()
        t = self.inputs.coordinates_of_runs(runs.x)
        if "ok" not in runs.status:
            return t[:0], np.empty((0, 1)), t
        y = self.margins_of(runs)
        good = np.isfinite(y).all(axis=1) & (runs.status == "ok")
        holds = self.inputs.holds(runs.x)
        return t[good & holds], y[good & holds], t[~good & holds]

    def _exploring(self, n: int) -> FloatArray:
        """The centre, and then u in all directions, out to where failures stop to matter."""
        dim = len(self.inputs)
        shares = space_filling(n - 1, dim + 1, rng=self.runs.seed).clip(1e-12, 1 - 1e-12)
        directions = ndtri(shares[:, 1:])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        radii = math.sqrt(REACH**2 + dim - 1) * shares[:, :1] ** (1 / min(dim + 1, 4))
        return np.vstack([np.zeros(dim), radii * directions])


class Reliability(Stepped[ReliabilityRuns, Risk]):
    """`failure_probability`, stepped by ask and tell.

    Args:
        inputs, budget: As for `failure_probability`.
        correlation: As for `Propagation`.
        tolerance: It stops when the interval reaches no further than this share of the
            probability to either side. A store may be reopened with another.
        batch_size, rng, store, revise: As for an optimizer.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        *,
        budget: int,
        correlation: Any = None,
        tolerance: float = 0.1,
        batch_size: int | None = None,
        rng: Any = None,
        store: Any = None,
        revise: bool = False,
    ) -> None:
        shared = {"batch_size": batch_size, "rng": rng, "store": store, "revise": revise}
        read = Inputs.read(inputs, correlation)
        self._runs = ReliabilityRuns(read, tolerance, budget=budget, **shared)

    def _result(self) -> Risk:
        return self._runs.risk()


def told_margins(runs: History) -> FloatArray:
    """The margins (n, m) in what a function returned."""
    if runs.ineq.size:
        return -runs.ineq
    if not np.isnan(runs.fun).all():
        return runs.fun[:, None]
    if len(outputs := runs.outputs) > 1 and "margin" not in outputs:
        what = "a margin, an array of margins, or a dict with the key 'margin'"
        raise ValueError(expected("the result of fun", what, list(outputs)))
    return outputs.get("margin", next(iter(outputs.values()))).reshape(len(runs), -1)
