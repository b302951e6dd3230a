"""A model against its data."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.fit import Fit
from uqopt.analysis.calibration.observations import Numbers, Outputs
from uqopt.analysis.plots import canvas
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import expected, float_array, look_up

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_ERROR_BARS = 200


class _Series(NamedTuple):
    """Observations in the order of `t`, by their places in the flattened data."""

    name: str
    t: FloatArray
    places: IntArray


def fit(
    fit: Fit, t: ArrayLike | None = None, *, output: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The observations, with bars of one noise level, and the model's predictions.

    Args:
        fit: From `calibrate`. Each named output is a series, and so is each column of the data.
        t: Where each observation of a series was made, shape (n,); by default its number.
        output: The one named output to draw; by default all.
        ax: Where to draw.

    Returns:
        The axes.

    Raises:
        ValueError: If the fit was given no data, or `t` or `output` does not suit them.
    """
    outputs = _chosen(fit, output)
    if fit.observations is None or fit.predictions is None:
        raise ValueError("fit: expected one that was given its data; `residuals` needs none")
    observed, predicted = (_parts(each, outputs)[0] for each in (fit.observations, fit.predictions))
    outputs = _parts(fit.residuals, outputs)[1]
    return draw_fit(ax, t, observed, predicted, fit.noise, outputs)


def residuals(
    fit: Fit, t: ArrayLike | None = None, *, output: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Observations minus predictions, in noise levels. A pattern means that the model is off.

    Args:
        fit, t, output, ax: As for `fit`.

    Returns:
        The axes.
    """
    outputs = _chosen(fit, output)
    misfit, outputs = _parts(fit.residuals, outputs)
    levels = _levels(fit.noise, misfit)
    series = _series(t, misfit, outputs)
    # A perfect fit, or one with no degree of freedom, has no noise level to divide by.
    weighted = bool((np.isfinite(levels) | np.isnan(misfit)).all())
    values = misfit / levels if weighted else misfit
    ax = canvas.axes(ax)
    entries: dict[str, Artist] = {}
    for index, (name, times, places) in enumerate(series):
        colour = canvas.line_style(index)["color"]
        (dots,) = ax.plot(times, values.flat[places], "o", color=colour, markersize=4)
        entries[name or "residual"] = dots
    ax.axhline(0, color="black", lw=0.8)
    if weighted:
        entries["two noise levels"] = ax.axhspan(-2, 2, color=canvas.GREY, alpha=0.12, lw=0)
    _finish(ax, t, "(data - model) / noise" if weighted else "data - model", entries)
    return ax


def draw_fit(
    ax: "Axes | None",
    t: ArrayLike | None,
    observed: FloatArray,
    predicted: FloatArray,
    noise: ArrayLike | None,
    outputs: Outputs | None = None,
) -> "Axes":
    """`fit` for arrays of one shape. `noise` broadcasts to it."""
    series, levels = _series(t, observed, outputs or {}), _levels(noise, observed)
    several = len(series) > 1
    ax = canvas.axes(ax)
    entries: dict[str, Artist] = {}
    for index, (name, times, places) in enumerate(series):
        data, model, level = (each.flat[places] for each in (observed, predicted, levels))
        colour = canvas.line_style(index)["color"]
        if len(data) <= _MOST_ERROR_BARS and np.isfinite(level).any():
            ax.vlines(times, data - level, data + level, color=colour, lw=0.8)
        (dots,) = ax.plot(times, data, "o", color=colour, markersize=4)
        known = np.isfinite(model)
        (line,) = ax.plot(times[known], model[known], color=colour if several else "black")
        entries |= {name: dots} if several else {"data": dots, "model": line}
    _finish(ax, t, "value" if several else series[0].name or "value", entries)
    return ax


def _chosen(fit: Fit, output: str | None) -> Outputs:
    """The outputs to draw apart. Single numbers make one series together."""
    if not isinstance(fit, Fit):
        raise canvas.wrong_type("fit", "a Fit, from calibrate", fit)
    if output is None:
        return fit._outputs if any(each.size > 1 for each in fit._outputs.values()) else {}
    if not fit._outputs:
        raise ValueError(expected("output", "None, since the data have no names", output))
    return {output: look_up("output", output, fit._outputs)}


def _parts(values: Numbers, outputs: Outputs) -> tuple[FloatArray, Outputs]:
    """Complex values as their real parts over their imaginary ones, each a series of its own."""
    if not np.iscomplexobj(values):
        return values, outputs
    whole = outputs or {"": np.arange(values.size).reshape(values.shape)}
    return np.stack([values.real, np.where(np.isnan(values), np.nan, values.imag)]), {
        f"{part} {name}".strip(): places + shift
        for name, places in whole.items()
        for part, shift in (("Re", 0), ("Im", values.size))
    }


def _series(t: ArrayLike | None, values: FloatArray, outputs: Outputs) -> list[_Series]:
    """One for each column of each output, or of all `values` if they have no names."""
    series = []
    for name, places in (outputs or {"": np.arange(values.size).reshape(values.shape)}).items():
        n = len(places)
        times = np.arange(1.0, n + 1) if t is None else float_array("t", t)
        if times.shape != (n,):
            what = f"shape ({n},), like the first axis of {repr(name) if name else 'the data'}"
            hint = ". Draw one at a time with `output`" * (len(outputs) > 1)
            raise ValueError(expected("t", what, times.shape) + hint)
        order = np.argsort(times, kind="stable")
        columns = places.reshape(n, -1)[order].T
        for number, column in enumerate(columns, start=1):
            label = f"{name or 'series'} {number}" if len(columns) > 1 else str(name)
            series.append(_Series(label, times[order], column))
    return series


def _levels(noise: ArrayLike | None, values: FloatArray) -> FloatArray:
    """The noise level of each value; NaN where it is unknown."""
    levels = np.broadcast_to(np.asarray(np.nan if noise is None else noise, float), values.shape)
    return np.where(levels > 0, levels, np.nan)


def _finish(ax: "Axes", t: ArrayLike | None, quantity: str, entries: dict[str, "Artist"]) -> None:
    if t is None:
        canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "observation" if t is None else "t", quantity)
    canvas.legend(ax, entries)
