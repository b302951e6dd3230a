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
from uqopt.study.file import Study
from uqopt.study.overview import Overview
from uqopt.study.wording import with_unit

SERIES_TITLE = "Agreement with the data (bias is model minus data)"
SERIES_HEADER = ("series", "observations", "RMSE", "bias", "Nash-Sutcliffe")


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

    def residuals(self) -> FloatArray:
        """Model minus data as the fit sees them: on its scale, and in noise levels if given."""
        model, data = (
            on_fitted_scale(self.target, y) for y in (self.predicted, self.target.values)
        )
        return model - data if self.target.noise is None else (model - data) / self.target.noise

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


def series_rows(
    study: Study, series: list[ComparedSeries], digits: int = 4
) -> list[tuple[str, ...]]:
    """One row for each series, and another for its logarithms if those are fitted."""
    rows: list[tuple[str, ...]] = []
    for each in series:
        used = f"{each.used}" + f" ({each.left_out} left out)" * bool(each.left_out)
        *errors, nse = each.agreement()
        shown = (with_unit(f"{error:.{digits}g}", study.label(each.name)) for error in errors)
        rows.append((each.name, used, *shown, _efficiency(nse)))
        if is_logarithmic(each.target):
            rmse, bias, nse = each.agreement(log=True)
            rows.append((f"log({each.name})", used, f"{rmse:.4g}", f"{bias:.4g}", _efficiency(nse)))
    return rows


def _efficiency(nse: float) -> str:
    return "undefined" if np.isnan(nse) else f"{nse:.4f}" if nse > -100 else f"{nse:.4g}"


def series_fields(series: list[ComparedSeries]) -> dict[str, Any]:
    """What `status --json` says of each series."""
    return {
        each.name: {"observations": each.used, "left_out": each.left_out}
        | each.agreement()._asdict()
        | {"log": each.agreement(log=True)._asdict() if is_logarithmic(each.target) else None}
        for each in series
    }
