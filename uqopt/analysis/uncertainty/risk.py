"""The probability of failure that Kriging models of the margins give."""

import math
from typing import Any

import attrs
import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from uqopt.analysis.uncertainty.inputs import Inputs
from uqopt.analysis.uncertainty.margins import MarginModel, band
from uqopt.analysis.uncertainty.output import Estimate
from uqopt.analysis.uncertainty.rare_events import (
    NEGLIGIBLE,
    centres_of,
    importance_sample,
    subset_simulation,
)
from uqopt.common.arrays import FloatArray
from uqopt.common.tables import html_table, text_table
from uqopt.exit_reasons import ExitReason
from uqopt.result import AnalysisResult

POPULATION = 4000
SAMPLE = 8192
ROUNDS = (4, 24)  # of that sample, at least and at most
SAMPLING_ERROR = 0.01  # the relative standard error that is enough


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Risk(AnalysisResult):
    """How likely failure is.

    It also has `nfev`, `nfail`, `reasons`, `seed` and `history`, of the simulator's runs.

    Attributes:
        probability: That a margin is at most 0. NaN until there are enough runs for a surrogate.
        interval: Its 95% error bar, from the surrogate's doubt and from the sampling of it.
        design_point: The most likely inputs that fail, by name; empty if none was found.
    """

    probability: float = math.nan
    interval: tuple[float, float] = (0.0, 1.0)
    design_point: dict[str, Any] = attrs.Factory(dict)

    @property
    def reliability_index(self) -> float:
        """The number of standard deviations beyond which a normal tail has this probability."""
        return -float(ndtri(self.probability))

    @property
    def success(self) -> bool:
        """Whether it stopped because the interval was tight."""
        return ExitReason.PRECISE in self.reasons

    @property
    def message(self) -> str:
        """Why it stopped, and all that speaks against the figure."""
        if self.success and self.probability:
            remarks = [ExitReason.PRECISE.message]
        elif self.success:
            remarks = ["No failure was found: the surrogate makes it too rare to estimate."]
        elif ExitReason.BUDGET in self.reasons:
            remarks = [
                "The budget ended before the interval was tight, so the probability is only a "
                "rough guide. Raise `budget` to carry on."
            ]
            remarks += [ExitReason.ALL_FAILED.message] * (ExitReason.ALL_FAILED in self.reasons)
        elif ExitReason.FLAT in self.reasons:
            remarks = ["The margin was the same in every run. Check that the inputs reach it."]
        else:
            remarks = [each.message for each in self.reasons] or ["It has not stopped yet."]
        if self.nfail:
            remarks.append(
                f"{self.nfail} of {self.nfev} runs gave no result, and the surrogate fills their "
                "gaps as if nothing new happened there. If such a run means that the design "
                "fails, the probability may be far higher: return a negative margin for it."
            )
        return " ".join(remarks)

    def __repr__(self) -> str:
        return text_table(self._rows(), [self.message])

    def _repr_html_(self) -> str:
        return html_table(self._rows(), [self.message], header=False)

    def _rows(self) -> list[tuple[str, ...]]:
        return [
            ("probability of failure", f"{self.probability:.3g}"),
            ("95% interval", "{:.3g} to {:.3g}".format(*self.interval)),
            ("reliability index", f"{self.reliability_index:.3g}"),
            *(
                (f"design point, {name}", f"{x:.6g}" if isinstance(x, float) else str(x))
                for name, x in self.design_point.items()
            ),
            ("runs", str(self.nfev)),
        ]


def estimate_risk(
    inputs: Inputs, margins: list[MarginModel], rng: np.random.Generator
) -> tuple[Estimate, FloatArray | None]:
    """The probability by importance sampling, and the most likely u that fails."""

    def bands(u: FloatArray) -> FloatArray:
        return band(margins, inputs.coordinates(u))

    def predicted(u: FloatArray) -> FloatArray:
        t = inputs.coordinates(u)
        return np.asarray(np.min([m.process.mean(t) - m.level for m in margins], axis=0))

    doubtful, at_most = subset_simulation(lambda u: bands(u)[0], len(inputs), POPULATION, rng)
    failing, expected = subset_simulation(predicted, len(inputs), POPULATION, rng)
    if not expected:
        return Estimate(0.0, 0.0, max(at_most, NEGLIGIBLE)), None
    centres, shares = map(np.concatenate, zip(*map(centres_of, (doubtful, failing)), strict=True))
    rounds = []
    for count in range(1, ROUNDS[1] + 1):
        u, weights = importance_sample(centres, shares / 2, SAMPLE, rng)
        fails = bands(u) <= 0
        # For a likely event, the rare opposite is the one to estimate.
        rounds.append(fails @ weights / (weights.sum() if expected > 0.2 else 1))
        high, value, low = np.mean(rounds, axis=0)
        error = np.std(rounds, axis=0)[1] / math.sqrt(max(count - 1, 1))
        if count >= ROUNDS[0] and error <= SAMPLING_ERROR * value:
            break
    reach = 3 * error  # Student's factor for the fewest rounds
    found = Estimate(*np.clip([value, low - reach, high + reach], 0, 1).tolist())

    start = failing[(failing**2).sum(axis=1).argmin()]
    scale = np.abs(predicted(np.zeros_like(start)[None])).item() or 1.0
    nearest = minimize(
        lambda u: (u @ u, 2 * u),
        start,
        jac=True,
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda u: -predicted(u[None]) / scale},
        options={"eps": 1e-4, "maxiter": 50},
    ).x
    is_better = predicted(nearest[None])[0] <= 1e-4 * scale and nearest @ nearest <= start @ start
    return found, nearest if is_better else start
