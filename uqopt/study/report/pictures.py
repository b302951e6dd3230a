"""The pictures of a report, as PNG inside the page."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from uqopt.analysis.plots import canvas
from uqopt.common.arrays import FloatArray
from uqopt.simulators.measured import is_logarithmic, on_fitted_scale, pairing_of
from uqopt.study.overview import Overview
from uqopt.study.report.markup import element, note
from uqopt.study.series import ComparedSeries
from uqopt.study.wording import axis_label

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-3, 6),
    "axes.formatter.min_exponent": 6,
    "axes.formatter.use_mathtext": True,
}
_MOST_ERROR_BARS = 200
# The scale of matplotlib's dates is days since 1970.
_SECONDS = {"number": 1, "clock": 3600, "date": 86400}


def figure(
    overview: Overview,
    caption: str,
    draw: Callable[["Axes"], object],
    *,
    wide: bool = False,
    height: float = 3.2,
) -> str:
    """A PNG, whose size does not grow with the study, and in which a name is only pixels."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    png = io.BytesIO()
    try:
        with rc_context(_STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
            # A glyph that the font lacks is drawn as a box; the tables have the name in full.
            warnings.simplefilter("ignore", UserWarning)
            drawing = Figure(figsize=(9 if wide else 4.6, height), layout="constrained")
            draw(drawing.subplots())
            for ax in drawing.axes:
                _put_units(overview, ax)
            drawing.savefig(png, format="png", dpi=180)
    except (ValueError, OverflowError) as error:
        # matplotlib cannot lay out values near the largest float. The rest is still wanted.
        warnings.warn(f"the picture {caption!r} cannot be drawn: {error}", stacklevel=2)
        return note(f"{caption}: cannot be drawn.")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    opening = '<figure class="wide">' if wide else "<figure>"
    image = f'<img alt="{escape(caption)}" src="{source}">'
    return f"{opening}{image}{element('figcaption', caption)}</figure>"


def _put_units(overview: Overview, ax: "Axes") -> None:
    """Give the objective its name, and each axis that is named after a quantity its unit."""
    study = overview.study
    name = overview.goal if overview.current else "objective"
    goal = axis_label(name, study.label(name))
    texts = {"objective": goal, "objective, by rank": f"{goal}, by rank", "evaluation": "run"}
    texts |= {
        each: axis_label(each, study.label(each)) for each in study.output_labels | study.labels
    }
    for axis in (ax.xaxis, ax.yaxis):
        if text := texts.get(axis.get_label_text()):
            axis.set_label_text(text, parse_math=False)
    ticks = [each.get_text() for each in ax.get_xticklabels()]
    if ticks == list(study.objective.names):  # the parallel coordinates of a front
        ax.set_xticks(ax.get_xticks(), [texts.get(each, each) for each in ticks], parse_math=False)


def positions(series: ComparedSeries) -> FloatArray:
    """Where on the x axis each observation is: its time or position, or else its number."""
    pairing = pairing_of(series.target)
    if pairing is None:
        return np.arange(1.0, series.target.values.size + 1)
    return _on_axis(series, pairing.positions)


def _times_of(series: ComparedSeries, outputs: Mapping[str, Any]) -> FloatArray:
    """The same for the values that a run gave."""
    pairing = pairing_of(series.target)
    return positions(series) if pairing is None else _on_axis(series, np.ravel(outputs[pairing.at]))


def _on_axis(series: ComparedSeries, times: FloatArray) -> FloatArray:
    pairing = pairing_of(series.target)
    assert pairing is not None
    return (pairing.in_key_terms(times) + (pairing.key.offset or 0)) / _SECONDS[pairing.key.kind]


def draw_series(
    ax: "Axes", series: ComparedSeries, runs: Mapping[str, Mapping[str, Any]], factor: float
) -> None:
    """The data with bars of `factor` noise levels, and the outputs of `runs`, the best last."""
    target, t = series.target, positions(series)
    data = on_fitted_scale(target, target.values)
    level = factor if target.noise is None else factor * target.noise
    if len(data) <= _MOST_ERROR_BARS and np.isfinite(level).any():
        ax.vlines(t, data - level, data + level, color=canvas.BLUE, lw=0.8)
    size = 4 if len(data) <= _MOST_ERROR_BARS else 2
    entries: dict[str, Artist] = {"data": ax.plot(t, data, "o", color=canvas.BLUE, ms=size)[0]}
    for place, (label, outputs) in enumerate(reversed(list(runs.items()))):
        times, values = _times_of(series, outputs), np.ravel(outputs[series.name])
        order = np.argsort(times, kind="stable")
        if place:  # A start that is far off must not squeeze the fit into a line.
            low, high = ax.get_ylim()
        (entries[label],) = ax.plot(
            times[order], on_fitted_scale(target, values[order]), **_line(is_best=not place)
        )
        if place:
            bottom, top = ax.get_ylim()
            ax.set_ylim(max(bottom, low - (high - low) / 2), min(top, high + (high - low) / 2))
    _label(ax, series, f"log({series.name})" if is_logarithmic(target) else series.name)
    canvas.legend(ax, entries)


def draw_residuals(
    ax: "Axes", series: ComparedSeries, outputs: Mapping[str, Any], factor: float
) -> None:
    """Model minus data, with a band of two noise levels if those are known or estimated."""
    target, t = series.target, positions(series)
    residuals = series.residuals() * (1 if target.noise is None else target.noise)
    level = np.broadcast_to(factor if target.noise is None else factor * target.noise, t.shape)
    # The line spans the run's times too, so that this picture lies under that of the fit.
    span = np.concatenate([t, _times_of(series, outputs)])
    ax.plot([np.nanmin(span), np.nanmax(span)], [0, 0], color="black", lw=0.8)
    ax.plot(t, residuals, "o", color=canvas.BLUE, ms=3)
    order = [i for i in np.argsort(t, kind="stable") if np.isfinite(level[i] + residuals[i])]
    if order:
        reach = 2 * level[order]
        band = ax.fill_between(t[order], -reach, reach, color=canvas.GREY, alpha=0.15, lw=0)
        canvas.legend(ax, {"two noise levels": band})
    _label(ax, series, f"log({series.name})" if is_logarithmic(target) else series.name)


def _label(ax: "Axes", series: ComparedSeries, quantity: str) -> None:
    from matplotlib import dates

    pairing = pairing_of(series.target)
    if pairing is None:
        canvas.whole_ticks(ax.xaxis)
        canvas.label(ax, "observation", quantity)
        return
    if pairing.key.kind == "date":
        ticks = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        ax.xaxis.set_major_locator(ticks)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))  # type: ignore[no-untyped-call]
    across = pairing.at if pairing.scale == 1 else "key"
    canvas.label(ax, {"date": "time", "clock": "hours"}.get(pairing.key.kind, across), quantity)


def _line(is_best: bool) -> dict[str, Any]:
    return {"color": "black"} if is_best else {"color": canvas.GREY, "ls": "--", "lw": 1}


def draw_vector(
    ax: "Axes", name: str, vectors: Mapping[str, Any], limits: Sequence[float] = ()
) -> None:
    """An output of many numbers in a few runs, the best last."""
    entries: dict[str, Artist] = {}
    for place, (label, vector) in enumerate(vectors.items(), start=1):
        values, style = np.ravel(vector), _line(is_best=place == len(vectors))
        (entries[label],) = ax.plot(np.arange(1, len(values) + 1), values, **style)
    _finish_entries(ax, name, entries, limits)


def draw_band(ax: "Axes", name: str, values: FloatArray, limits: Sequence[float]) -> None:
    """An output of k numbers in n runs, (n, k): its median, and where most of the runs lie."""
    low, median, high = np.nanquantile(values.reshape(len(values), -1), [0.05, 0.5, 0.95], axis=0)
    places = np.arange(1, len(median) + 1)
    entries: dict[str, Artist] = {"median": ax.plot(places, median, color="black")[0]}
    entries["90% of the runs"] = ax.fill_between(places, low, high, color=canvas.BLUE, alpha=0.3)
    _finish_entries(ax, name, entries, limits)


def _finish_entries(
    ax: "Axes", name: str, entries: dict[str, "Artist"], limits: Sequence[float]
) -> None:
    for limit in limits:
        entries["limit"] = ax.axhline(limit, color=canvas.RED)
    canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "entry", name)
    canvas.legend(ax, entries)


def draw_counts(ax: "Axes", name: str, values: FloatArray, limits: Sequence[float] = ()) -> None:
    """A histogram of the runs themselves."""
    ax.hist(values[np.isfinite(values)], "sturges", color=canvas.BLUE, alpha=0.6, ec="white")
    lines: dict[str, Artist] = {}
    for limit in limits:
        lines["limit"] = ax.axvline(limit, color="black", lw=2)
    canvas.whole_ticks(ax.yaxis)
    canvas.label(ax, name, "runs")
    canvas.legend(ax, lines)
