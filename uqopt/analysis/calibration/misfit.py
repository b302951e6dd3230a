"""The objective that compares a model with its data."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.calibration.observations import Observations
from uqopt.arrays import FloatArray
from uqopt.checks import expected
from uqopt.outcomes import Failure, Outcome, OutcomeLike

# The extra in which a run notes the observations for whose labels it had no prediction.
UNPREDICTED = "unpredicted_observations"


@attrs.frozen(eq=False)
class Misfit:
    """The objective of a calibration. It can be pickled if `model` can."""

    model: Callable[[FloatArray], Any]
    observations: Observations | None
    vectorized: bool

    def __call__(self, x: FloatArray) -> OutcomeLike | list[OutcomeLike]:
        """The outcome at a point (d,), or the outcomes at points (k, d)."""
        points = np.atleast_2d(x)
        answers = self.model(points) if self.vectorized else map(self.model, points)
        outcomes = [self._outcome(answer) for answer in answers]
        return outcomes[0] if x.ndim == 1 else outcomes

    def _outcome(self, answer: Any) -> OutcomeLike:
        if answer is None or isinstance(answer, Failure):
            return answer
        if self.observations is None:
            if not isinstance(answer, Outcome) or answer.residuals is None:
                what = "an Outcome with residuals, since data is None"
                raise TypeError(expected("the model's answer", what, answer))
            return answer
        if isinstance(answer, Outcome):
            if not self.observations.outputs:
                what = "a dict by output name, or None, for a model that returns an Outcome"
                raise TypeError(expected("data", what, self.observations.values))
            residuals = self.observations.residuals(answer.extras or {})[0]
            return Outcome(
                residuals=residuals, ineq=answer.ineq, eq=answer.eq, extras=answer.extras
            )
        if isinstance(answer, float) and not np.isfinite(answer):
            return answer
        residuals, unpredicted = self.observations.residuals(answer)
        extras = None if unpredicted is None else {UNPREDICTED: unpredicted}
        return Outcome(residuals=residuals, extras=extras)
