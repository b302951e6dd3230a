"""What the pictures share. matplotlib is imported only once something is drawn."""

import functools
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, look_up
from uqopt.history import History
from uqopt.result import Result
from uqopt.space import Space, Variable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.transforms import Bbox

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, RED, GREY = "#0072b2", "#e69f00", "#d55e00", "#777777"
FAILED: dict[str, Any] = {"marker": "x", "color": RED, "linestyle": "none", "markersize": 5}
EXCLUDED: dict[str, Any] = {
    "marker": "o",
    "color": GREY,
    "mfc": "none",
    "linestyle": "none",
    "ms": 4,
}

_MOST_LEGEND_ENTRIES = 12
_MOST_TICKS, _MOST_CHARACTERS_ACROSS = 12, 40
# Values that span more than this factor are easier to read on a log scale.
_WIDE_RANGE = 100


def axes(ax: "Axes | None") -> "Axes":
    """`ax`, or the axes of a new figure."""
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        how = 'Run `pip install matplotlib`, or in a clone of uqopt: pip install ".[plot]"'
        raise ImportError(f"Pictures need matplotlib. {how}", name="matplotlib") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(expected("ax", "one matplotlib Axes", ax))
    return ax


def wrong_type(name: str, what: str, got: object) -> TypeError:
    """The error for one of our objects in place of another, whose tables make no short repr."""
    return TypeError(f"{name}: expected {what}, got {type(got).__name__}")


def history_of(result: Result) -> History:
    """The evaluations to draw."""
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result, such as `fit.result` or a robust `search`", result)
    if result.front is not None:
        raise ValueError("result: expected one objective, got several. Use plots.front")
    if result.nfev and not len(result.history):
        raise ValueError("result: expected one with a history, got one made with history=False")
    return result.history


def kinds_of_run(history: History) -> tuple[BoolArray, BoolArray, BoolArray, BoolArray]:
    """Which runs are feasible, infeasible, failed, and excluded by a revision."""
    excluded = np.array([bool(why) for why in history.excluded], dtype=bool)
    failed = np.isnan(history.fun) & ~excluded
    return history.feasible, ~(history.feasible | failed | excluded), failed, excluded


def columns(space: Space, argument: str, names: str | Iterable[str] | None) -> list[int]:
    """The indices of these variables; by default of all that are not fixed."""
    if names is None:
        return list(np.flatnonzero(space.lower < space.upper).tolist())
    index = {name: place for place, name in enumerate(space.names)}
    listed = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return [look_up(argument, name, index) for name in listed]


def label(ax: "Axes", x: str, y: str) -> None:
    """Name the axes. A dollar sign in a user's name is text, not the start of a formula."""
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def legend(ax: "Axes", entries: Mapping[str, "Artist"]) -> None:
    """A legend above the axes, where it hides no point. One that would be a wall is left out."""
    for name, artist in entries.items():
        artist.set_label(name)
    if not 0 < len(entries) <= _MOST_LEGEND_ENTRIES:
        return
    fits = sum(8 + len(name) for name in entries) <= 64  # characters in one row
    # The factor of the y axis begins where the legend does, so it is made to end there instead.
    ax.yaxis.get_offset_text().set_horizontalalignment("right")
    # Some releases drop a label that begins with an underscore, so names are set afterwards.
    box = ax.legend(
        list(entries.values()),
        ["?"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=len(entries) if fits else max(1, min(6, 76 // (8 + max(map(len, entries))))),
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
    )
    for text, name in zip(box.get_texts(), entries, strict=True):
        text.set(text=name, parse_math=False)
    # matplotlib lifts a title over inset axes but not over a legend, so hidden ones follow it.
    inset = ax.inset_axes((0, 1, 1, 0.1), visible=False, in_layout=False)
    inset.set_axes_locator(functools.partial(_place_of_legend, ax))


def _place_of_legend(ax: "Axes", _: "Axes", renderer: Any) -> "Bbox":
    box = (ax.get_legend() or ax).get_window_extent(renderer)
    return box.transformed(ax.figure.transSubfigure.inverted())


def failures_on_top(ax: "Axes", x: ArrayLike, alone: bool) -> "Artist":
    """A failure has no value, so it is marked at the top edge, clear of the values if any."""
    top = np.full(np.shape(x), 0.975)
    ax.set_ymargin(0.1)
    if alone:
        ax.set_yticks([])
    return ax.plot(x, top, transform=ax.get_xaxis_transform(), **FAILED)[0]


def is_wide(values: FloatArray) -> bool:
    """Whether the finite values suit a log scale. An exact 0, as at an optimum, may be one."""
    finite = values[np.isfinite(values)]
    positive = finite[finite > 0]
    return bool(
        positive.size and finite.min() >= 0 and positive.max() / _WIDE_RANGE > positive.min()
    )


def scale_values(ax: "Axes", values: FloatArray, log: bool | None) -> None:
    """Give the y axis a log scale if asked, or by default if `values` suit one."""
    if not (is_wide(values) if log is None else log):
        # Values are easier to read without a factor or an offset.
        if hasattr(ax.yaxis.get_major_formatter(), "set_useOffset"):
            ax.ticklabel_format(axis="y", scilimits=(-5, 9), useOffset=False)
        return
    finite = values[np.isfinite(values)]
    if (finite > 0).all():
        ax.set_yscale("log")
        return
    # A plain log scale would hide the values that are 0 or negative.
    smallest = np.abs(finite[finite != 0]).min(initial=1.0)
    ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(max(smallest, 1e-200))))
    if finite.min() == 0:
        ax.set_ylim(bottom=-0.5 * smallest)


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def log_scale(ax: "Axes", which: Literal["x", "y"]) -> None:
    """A log scale for what has been drawn. A short one gets a few short labels."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
    set_scale("log")
    low, high = sorted(axis.get_view_interval())
    if high / _WIDE_RANGE < low:
        # By default such an axis labels its minor ticks too, and they run into each other.
        even = MaxNLocator(4, steps=[1, 2, 5, 10])
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)) if high / 5 > low else even)
        axis.set_major_formatter(_short_label)
        axis.set_minor_formatter(NullFormatter())


def _short_label(value: float, _: float) -> str:
    plain = f"{value:.10g}"
    power = np.format_float_scientific(float(plain), trim="-", exp_digits=1).replace("+", "")
    return plain if len(plain) <= max(4, len(power)) else power


def scale_variable(ax: "Axes", which: Literal["x", "y"], variable: Variable) -> None:
    """Make an axis suit the variable on it: a listed one has its values or labels as the ticks."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    if variable.log:
        log_scale(ax, which)
    elif variable.listed:
        entries = variable.from_axis(np.arange(variable.size, dtype=np.float64))
        if variable.ordered:
            entries = _spaced(entries)
        labels = [variable.text(entry) for entry in entries.tolist()]
        # How many labels the axis would hold, were all as close as the closest two.
        slots = np.ptp(entries) / np.diff(entries).min(initial=np.inf) + 1
        crowded = which == "x" and bool(slots * max(map(len, labels)) > _MOST_CHARACTERS_ACROSS)
        axis.set_ticks(entries, labels, parse_math=False, rotation=90 * crowded)
    elif variable.discrete:
        whole_ticks(axis)


def _spaced(values: FloatArray) -> FloatArray:
    """Those of some sorted values that are far enough apart for each to have a label."""
    kept = [values[0]]
    for value in values[1:]:
        if value - kept[-1] >= (values[-1] - values[0]) / _MOST_TICKS:
            kept.append(value)
    return np.array(kept)


def line_style(index: int) -> dict[str, Any]:
    """Ten colours, and then the same with dashes."""
    return {"color": f"C{index % 10}", "linestyle": ("-", "--", ":", "-.")[index // 10 % 4]}
