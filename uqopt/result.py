"""What a run has found."""

from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.tables import html_table, labelled_lines
from uqopt.exit_reasons import ExitReason
from uqopt.front import Front
from uqopt.history import History

_MOST_VARIABLES_SHOWN = 12
# With fewer runs for each variable, and as many besides, a search has seen little of the space.
_FEW_RUNS = 10
_LIMITS = (ExitReason.BUDGET, ExitReason.MAX_ITERATIONS, ExitReason.WALL_TIME, ExitReason.CALLBACK)


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Result:
    """The outcome of a run so far, in the user's units and sign.

    Attributes:
        x: The best feasible point; else the least violating one; else the start.
        fun: The value at `x`; NaN if it was never run.
        success: Whether a feasible point was evaluated, whatever ended the run.
        feasible: Whether `x` is known to meet every constraint.
        violation: The largest excess over a constraint at `x`; NaN if unknown.
        reasons: Every reason that fired; empty while the run goes on.
        nfev: Finished evaluations, failed ones included and added ones not.
        nfail: How many of those failed.
        nit: Generations.
        recommended: The estimate of the optimum: `x`, unless the objective is noisy.
        recommended_fun: The estimate of the true value there; NaN if there is none.
        seed: The `rng` that repeats this run.
        stages: The names of the strategies that ran, in order.
        history: Every evaluation and generation.
        front: With several objectives, the trade-off between them; else None. `x` is then its
            balanced point, and `fun` an array of the values there.
        task: What the runs were made for: "optimize", unless they are those of an analysis.
    """

    x: FloatArray
    fun: Any
    success: bool
    feasible: bool
    violation: float
    reasons: tuple[ExitReason, ...]
    nfev: int
    nfail: int
    nit: int
    recommended: FloatArray
    recommended_fun: Any
    seed: int
    stages: tuple[str, ...]
    history: History
    front: Front | None = None
    task: str = "optimize"
    # What the reasons leave unsaid, such as the name of a user's criterion.
    _remark: str = ""

    @property
    def params(self) -> dict[str, Any]:
        """`x` by name."""
        return self.history.space.params(self.x)

    @property
    def converged(self) -> bool:
        """Whether a tolerance or the target ended the run, at a feasible point."""
        return self.success and any(reason.converged for reason in self.reasons)

    @property
    def message(self) -> str:
        """Why the run stopped, and what to try next."""
        # Without a feasible point, talk of convergence or of noise would send the user astray.
        reasons = [
            reason
            for reason in self.reasons
            if self.success or not (reason.converged or reason is ExitReason.STALL)
        ]
        why = too_few_runs(self) or " ".join(reason.message for reason in reasons or self.reasons)
        return f"{self._remark} {why or 'The run has not stopped.'}".strip()

    def _summary(self) -> list[tuple[str, str]]:
        rows = [] if self.task == "optimize" else [("task", self.task)]
        if np.isnan(self.x).all():
            counts = f"{self.nfev} ({self.nfail} failed)"
            return [*rows, ("evaluations", counts), ("message", self.message)]
        rows.append(("success", str(self.success)))
        if self.front is None:
            rows.append(("fun", f"{self.fun:.10g}"))
        else:
            rows.append(("front", f"{len(self.front)} points, of which this is the balanced one"))
            rows += [
                (name, f"{f:.10g}") for name, f in zip(self.front.names, self.fun, strict=True)
            ]
        params = list(zip(self.history.space, self.x.tolist(), strict=True))
        rows += [(each.name, each.text(entry)) for each, entry in params[:_MOST_VARIABLES_SHOWN]]
        if len(params) > _MOST_VARIABLES_SHOWN:
            rows.append(("...", f"{len(params) - _MOST_VARIABLES_SHOWN} more variables"))
        if self.violation > 0:
            rows.append(("violation", f"{self.violation:.3g}"))
        if (self.recommended != self.x).any():
            pairs = zip(self.history.space, self.recommended.tolist(), strict=True)
            texts = [each.text(entry) if each.listed else f"{entry:.6g}" for each, entry in pairs]
            point = ", ".join(texts[:_MOST_VARIABLES_SHOWN])
            point += ", ..." * (len(params) > _MOST_VARIABLES_SHOWN)
            rows.append(("recommended", f"[{point}], estimated value {self.recommended_fun:.6g}"))
        counts = f"{self.nfev} ({self.nfail} failed) in {self.nit} generations"
        strategies = ", ".join(dict.fromkeys(self.stages))
        return [
            *rows,
            ("evaluations", counts),
            ("strategy", f"{strategies} (seed {self.seed})"),
            ("message", self.message),
        ]

    def __repr__(self) -> str:
        return labelled_lines(self._summary())

    def _repr_html_(self) -> str:
        return html_table(self._summary(), header=False)


def too_few_runs(result: Result) -> str:
    """The message if a limit ended the search too soon to blame the constraints; else none."""
    limits, space = [r for r in result.reasons if r in _LIMITS], result.history.space
    few = 0 < result.nfev < _FEW_RUNS * (1 + np.count_nonzero(space.lower < space.upper))
    if not (few and limits and ExitReason.NOTHING_FEASIBLE in result.reasons):
        return ""
    runs = f"{result.nfev} run{'s' * (result.nfev > 1)}"
    return f"No feasible point was found in {runs}, which may well be too few. {limits[0].message}"


@attrs.frozen(eq=False, repr=False, kw_only=True)
class AnalysisResult:
    """What the result of an analysis says of the runs behind it.

    Attributes:
        nfev, nfail: The simulator's runs, and the failed ones among them.
        reasons: Why it stopped; empty while it goes on.
        seed: The `rng` that repeats it.
        history: Every run of the simulator.
    """

    nfev: int
    nfail: int
    reasons: tuple[ExitReason, ...]
    seed: int
    history: History
