"""Measured series as people read them: how well a run agrees with each, and its picture."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from uqopt.cli.wording import with_unit
from uqopt.common.arrays import FloatArray
from uqopt.simulators.measured import is_logarithmic, on_fitted_scale, pairing_of
from uqopt.study import Study
from uqopt.study.series import ComparedSeries

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SERIES_TITLE = "Agreement with the data (bias is model minus data)"
SERIES_HEADER = ("series", "observations", "RMSE", "bias", "Nash-Sutcliffe")


def series_rows(study: Study, series: list[ComparedSeries]) -> list[tuple[str, ...]]:
    """One row for each series, and another for its logarithms if those are fitted."""
    rows: list[tuple[str, ...]] = []
    for each in series:
        used = f"{each.used}" + f" ({each.left_out} left out)" * bool(each.left_out)
        *errors, nse = each.agreement()
        shown = (with_unit(f"{error:.4g}", study.label(each.name)) for error in errors)
        rows.append((each.name, used, *shown, _efficiency(nse)))
        if is_logarithmic(each.target):
            rmse, bias, nse = each.agreement(log=True)
            rows.append((f"log({each.name})", used, f"{rmse:.4g}", f"{bias:.4g}", _efficiency(nse)))
    return rows


def draw_series(
    ax: "Axes", series: ComparedSeries, outputs: Mapping[str, Any], factor: float
) -> None:
    """The data with bars of `factor` noise levels, and the model: all of it, if it has times."""
    from uqopt.analysis.plots.calibrations import draw_fit

    target, pairing = series.target, pairing_of(series.target)
    level = factor if target.noise is None else factor * target.noise
    data, model = (on_fitted_scale(target, each) for each in (target.values, series.predicted))
    if pairing is None:
        draw_fit(ax, None, data, model, level)
    else:
        # The scale of matplotlib's dates is days since 1970.
        unit = {"number": 1, "clock": 3600, "date": 86400}[pairing.key.kind]

        def on_axis(positions: FloatArray) -> FloatArray:
            return (pairing.in_key_terms(positions) + (pairing.key.offset or 0)) / unit

        draw_fit(ax, on_axis(pairing.positions), data, model, level)
        times, values = np.ravel(outputs[pairing.at]), np.ravel(outputs[series.name])
        order = np.argsort(times, kind="stable")
        ax.lines[-1].set_data(on_axis(times[order]), on_fitted_scale(target, values[order]))
        ax.relim()
        ax.autoscale_view()
        _label_times(ax, pairing.key.kind, pairing.at if pairing.scale == 1 else "key")
    name = f"log({series.name})" if is_logarithmic(target) else series.name
    ax.set_ylabel(name, parse_math=False)


def _label_times(ax: "Axes", kind: str, name: str) -> None:
    from matplotlib import dates

    if kind == "date":
        ticks = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    ax.set_xlabel({"date": "time", "clock": "hours"}.get(kind, name), parse_math=False)


def _efficiency(nse: float) -> str:
    return "undefined" if np.isnan(nse) else f"{nse:.4f}" if nse > -100 else f"{nse:.4g}"
