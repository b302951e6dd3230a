"""What a robust design run has found, and the check of it on fresh samples."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.levels import half_width
from uqopt.analysis.robust.statistic import Statistic
from uqopt.common.arrays import FloatArray
from uqopt.common.tables import html_table, labelled_lines
from uqopt.exit_reasons import ExitReason
from uqopt.result import AnalysisResult, Result

# The check's samples form this many independent quasi-random sets, whose scatter gives its error.
CHECK_GROUPS = 8


def estimate(statistic: Statistic, values: FloatArray) -> tuple[float, float]:
    """The statistic of the check's values (NaN where failed), and its standard error.

    The error is found by sectioning: from the scatter of the groups' own statistics about that of
    all values. For a quantile, the jackknife's is far too erratic.
    """
    groups = [group[~np.isnan(group)] for group in np.array_split(values, CHECK_GROUPS)]
    own = np.array([statistic(group) for group in groups if group.size > 1])
    if (g := len(own)) < 2:
        return math.nan, math.nan
    pooled = float(statistic(np.concatenate(groups)))
    return pooled, math.sqrt(((own - pooled) ** 2).sum() / (g * (g - 1)))


@attrs.frozen(eq=False, repr=False, kw_only=True)
class RobustResult(AnalysisResult):
    """The best design so far, in the user's units and sign.

    `fun`, `stderr`, `mean`, `std` and `reliability` come from the check, and are NaN before it.
    It also has `nfev`, `nfail`, `reasons`, `seed` and `history`, of the simulator's runs.
    Those of the check are among them.

    Attributes:
        x: The design, without the uncertain parameters.
        fun: The statistic on fresh samples. The search's own `search.fun` tends to flatter.
        stderr: The standard error of `fun`, with 7 degrees of freedom.
        mean, std: Those of the objective.
        reliability: The share of fresh runs that did not fail, and met the told constraints.
        reliabilities: With a `reliability` on a surrogate, the probability that each told
            inequality holds, once the surrogate has seen the check's runs.
        reliability_intervals: The lower and the upper ends of their 95% error bars.
        confirmed: False if the check's runs contradict what a surrogate promised.
        clipped: The share of fresh runs whose perturbation was cut off at a bound.
        values: The objective in each fresh run; NaN where it failed.
        statistic: What was optimised, in words.
        search: The result of the search over designs, whose values are the statistic.
    """

    x: FloatArray
    fun: float = math.nan
    stderr: float = math.nan
    mean: float = math.nan
    std: float = math.nan
    reliability: float = math.nan
    reliabilities: FloatArray = attrs.Factory(lambda: np.empty(0))
    reliability_intervals: tuple[FloatArray, FloatArray] = attrs.Factory(
        lambda: (np.empty(0), np.empty(0))
    )
    confirmed: bool = True
    clipped: float = math.nan
    values: FloatArray = attrs.Factory(lambda: np.empty(0))
    statistic: str
    search: Result

    @property
    def params(self) -> dict[str, Any]:
        """`x` by name."""
        return self.search.history.space.params(self.x)

    @property
    def success(self) -> bool:
        """Whether a feasible design was found, and has been checked."""
        return self.search.success and self.confirmed and not math.isnan(self.fun)

    @property
    def message(self) -> str:
        """Why the run stopped, and what to try next."""
        doubt = ["The check's runs did not confirm the design."] * (not self.confirmed)
        # An optimizer's advice on other optima is of no use here.
        said = [
            "The search over designs has converged."
            if reason.converged and reason is not ExitReason.TARGET
            else reason.message
            for reason in self.reasons
        ]
        return " ".join(dict.fromkeys([*doubt, *said])) or "The run has not stopped."

    def __repr__(self) -> str:
        return labelled_lines(self._rows())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), header=False)

    def _rows(self, limits: Sequence[str] = ()) -> list[tuple[str, str]]:
        checked = f"{self.fun:.6g} +- {self.stderr:.2g}, of the objective"
        checked += f" in {self.values.size} fresh runs at this design"
        expected, gap = f"{self.search.fun:.6g}", abs(self.search.fun - self.fun)
        if math.isfinite(gap + self.stderr):
            agrees = gap <= half_width(0.95, CHECK_GROUPS - 1) * self.stderr + 1e-6 * abs(self.fun)
            expected += f", which is {'within' if agrees else 'beyond'} their sampling error"
        design = zip(self.search.history.space, self.x.tolist(), strict=True)
        rows = [
            ("success", str(self.success)),
            (self.statistic, checked if self.values.size else "not checked"),
            ("in the search", expected),
            *((each.name, each.text(entry)) for each, entry in design),
        ]
        if self.reliability < 1:
            rows.append(("reliability", f"{self.reliability:.1%} of fresh runs were feasible"))
        bands = zip(self.reliabilities, *self.reliability_intervals, strict=True)
        if len(limits) != (count := len(self.reliabilities)):
            limits = [f"inequality {number + 1}" for number in range(count)]
        for limit, band in zip(limits, bands, strict=True):
            text = "holds with probability {:.6g} ({:.6g} to {:.6g})".format(*band)
            rows.append((limit, text))
        if self.clipped > 0:
            rows.append(("clipped", f"{self.clipped:.1%} of fresh runs were cut off at a bound"))
        counts = f"{self.nfev} ({self.nfail} failed)"
        if designs := len(self.search.history):
            counts += f" for {designs} designs"
        return [*rows, ("evaluations", counts), ("message", self.message)]
