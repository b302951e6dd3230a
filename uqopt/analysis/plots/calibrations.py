"""A model against its data."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.plots import canvas
from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array, look_up

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from uqopt.analysis.calibration.fit import Fit
    from uqopt.analysis.profiles.result import Profiles

_MOST_ERROR_BARS = 200


def fit(fit: "Fit", t: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The observations, with bars of one noise level, and the model's predictions.

    Args:
        fit: From `calibrate`. Data of shape (n, m) is drawn as m series.
        t: Where each observation was made, shape (n,); by default its number.
        ax: Where to draw.
    """
    _check_fit(fit)
    if fit.observations is None or fit.predictions is None:
        raise ValueError("fit: expected one that was given its data; `residuals` needs none")
    return draw_fit(ax, t, fit.observations, fit.predictions, fit.noise)


def residuals(fit: "Fit", t: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """Observations minus predictions, in noise levels. A pattern means that the model is off.

    Args:
        fit: From `calibrate`. Data of shape (n, m) is drawn as m series.
        t: Where each observation was made, shape (n,); by default its number.
        ax: Where to draw.
    """
    _check_fit(fit)
    return draw_residuals(ax, t, fit.residuals, fit.noise)


def profile(profiles: "Profiles", name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """One parameter's profile likelihood. The interval is where it lies below the threshold.

    Args:
        profiles: From `uqopt.analysis.profile`.
        name: The parameter; by default the first.
        ax: Where to draw.
    """
    from uqopt.analysis.profiles.result import Profiles

    if not isinstance(profiles, Profiles):
        raise TypeError(expected("profiles", "Profiles, from uqopt.analysis.profile", profiles))
    one = look_up("name", next(iter(profiles), None) if name is None else name, profiles)
    ax = canvas.axes(ax)
    entries: dict[str, Artist] = {}
    (entries["profile"],) = ax.plot(one.values, one.deviance, ".-", color=canvas.BLUE)
    entries["threshold"] = ax.axhline(one.threshold, color=canvas.RED, linestyle="--", lw=1)
    sides = [side for side, is_open in zip(("below", "above"), one.open, strict=True) if is_open]
    remark = f", open {' and '.join(sides)}" if sides else ""
    low, high = np.clip(one.interval, one.values[0], one.values[-1])
    entries[f"{100 * one.level:g}% interval{remark}"] = ax.axvspan(
        low, high, color=canvas.BLUE, alpha=0.12, lw=0
    )
    ax.axvline(one.estimate, color=canvas.GREY, lw=0.8)
    ax.set_xscale("log" if one.log else "linear")
    # A step far beyond the threshold would flatten the part that matters.
    lowest = np.nanmin(one.deviance, initial=0.0)
    ax.set_ylim(lowest - 0.08 * one.threshold, 1.5 * one.threshold)
    canvas.label(ax, one.name, "twice the rise in negative log-likelihood")
    canvas.legend(ax, entries)
    return ax


def draw_fit(
    ax: "Axes | None",
    t: ArrayLike | None,
    observed: FloatArray,
    predicted: FloatArray,
    noise: ArrayLike | None,
) -> "Axes":
    """`fit` for arrays of one shape, (n,) or (n, m). `noise` broadcasts to it."""
    places, order = _places(t, observed)
    levels = _levels(noise, observed)
    ax = canvas.axes(ax)
    entries: dict[str, Artist] = {}
    series = list(
        zip(*(_series(each, order) for each in (observed, predicted, levels)), strict=True)
    )
    for index, (data, model, level) in enumerate(series):
        colour = canvas.line_style(index)["color"]
        if len(data) <= _MOST_ERROR_BARS and np.isfinite(level).any():
            ax.vlines(places, data - level, data + level, color=colour, lw=0.8)
        (dots,) = ax.plot(places, data, "o", color=colour, markersize=4)
        known = np.isfinite(model)
        (line,) = ax.plot(places[known], model[known], color=colour if len(series) > 1 else "black")
        entries |= (
            {f"series {index + 1}": dots} if len(series) > 1 else {"data": dots, "model": line}
        )
    _finish(ax, t, "value", entries)
    return ax


def draw_residuals(
    ax: "Axes | None", t: ArrayLike | None, misfit: FloatArray, noise: ArrayLike | None
) -> "Axes":
    """`residuals` for an array of shape (n,) or (n, m). `noise` broadcasts to it."""
    places, order = _places(t, misfit)
    levels = _levels(noise, misfit)
    # A perfect fit, or one with no degree of freedom, has no noise level to divide by.
    weighted = bool((np.isfinite(levels) | np.isnan(misfit)).all())
    ax = canvas.axes(ax)
    entries: dict[str, Artist] = {}
    series = _series(misfit / levels if weighted else misfit, order)
    for index, values in enumerate(series):
        colour = canvas.line_style(index)["color"]
        name = f"series {index + 1}" if len(series) > 1 else "residual"
        (entries[name],) = ax.plot(places, values, "o", color=colour, markersize=4)
    ax.axhline(0, color="black", lw=0.8)
    if weighted:
        entries["two noise levels"] = ax.axhspan(-2, 2, color=canvas.GREY, alpha=0.12, lw=0)
    _finish(ax, t, "(data - model) / noise" if weighted else "data - model", entries)
    return ax


def _check_fit(fit: object) -> None:
    from uqopt.analysis.calibration.fit import Fit

    if not isinstance(fit, Fit):
        raise TypeError(expected("fit", "a Fit, from calibrate", fit))


def _places(t: ArrayLike | None, values: FloatArray) -> tuple[FloatArray, list[int]]:
    """The observations' places in ascending order, and that order."""
    n = len(np.atleast_1d(values))
    places = np.arange(1.0, n + 1) if t is None else float_array("t", t)
    if places.shape != (n,):
        raise ValueError(expected("t", f"shape ({n},), like the data's first axis", places.shape))
    order = np.argsort(places, kind="stable")
    return places[order], order.tolist()


def _levels(noise: ArrayLike | None, values: FloatArray) -> FloatArray:
    """The noise level of each value; NaN where it is unknown."""
    levels = np.broadcast_to(np.asarray(np.nan if noise is None else noise, float), values.shape)
    return np.where(levels > 0, levels, np.nan)


def _series(values: FloatArray, order: list[int]) -> FloatArray:
    return np.reshape(values, (len(order), -1))[order].T


def _finish(ax: "Axes", t: ArrayLike | None, quantity: str, entries: dict[str, "Artist"]) -> None:
    if t is None:
        canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "observation" if t is None else "t", quantity)
    canvas.legend(ax, entries)
