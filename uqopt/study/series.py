"""How well a run agrees with each measured series."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.simulators import Measured, Objective
from uqopt.simulators.measured import is_logarithmic, on_fitted_scale, predictions
from uqopt.simulators.pairing import Unpaired
from uqopt.study.overview import Overview


class Agreement(NamedTuple):
    """Unweighted measures of model minus data.

    `nse` is the efficiency of Nash and Sutcliffe (1970): 1 for a perfect model, 0 for one no better
    than the data's mean, and NaN if the data are constant.
    """

    rmse: float
    bias: float
    nse: float


@attrs.frozen(eq=False)
class ComparedSeries:
    """A target of several observations, and a run's values at them; NaN where one is left out."""

    name: str
    target: Measured
    predicted: FloatArray

    @property
    def used(self) -> int:
        return int(np.count_nonzero(~np.isnan(self.target.values)))

    @property
    def left_out(self) -> int:
        return self.target.values.size - self.used

    def agreement(self, *, log: bool = False) -> Agreement:
        present = ~np.isnan(self.target.values)
        model, data = self.predicted[present], self.target.values[present]
        if log:
            model, data = on_fitted_scale(self.target, model), on_fitted_scale(self.target, data)
        with np.errstate(over="ignore", invalid="ignore"):
            squares = float(np.mean((model - data) ** 2))
            variance = float(np.var(data)) if np.ptp(data) else math.nan
            bias = float(np.mean(model - data))
        return Agreement(math.sqrt(squares), bias, 1 - squares / (variance or math.nan))


def compared_series(objective: Objective, outputs: Mapping[str, Any]) -> list[ComparedSeries]:
    """One for each target with more than one observation, if the run has what it takes."""
    found = []
    for name, target in objective.match.items():
        with contextlib.suppress(KeyError, Unpaired):
            if target.values.size > 1:
                found.append(ComparedSeries(name, target, predictions(target, name, outputs)))
    return found


def series_of(overview: Overview) -> list[ComparedSeries]:
    """Those of the best run, unless the study file's objective has changed since."""
    objective = overview.study.objective
    if not (objective.match and overview.current):
        return []
    return compared_series(objective, overview.best_run()[1])


def series_fields(series: list[ComparedSeries]) -> dict[str, Any]:
    """What `status --json` says of each series."""
    return {
        each.name: {"observations": each.used, "left_out": each.left_out}
        | each.agreement()._asdict()
        | {"log": each.agreement(log=True)._asdict() if is_logarithmic(each.target) else None}
        for each in series
    }
