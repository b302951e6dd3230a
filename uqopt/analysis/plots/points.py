"""Where the evaluations lie."""

from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.plots import canvas
from uqopt.common.arrays import FloatArray
from uqopt.history import History
from uqopt.result import Result

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_COLOUR_TICKS = 5


def evaluations(
    result: Result, x: str | None = None, y: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The evaluations in the plane of two variables, coloured by value, with the best marked.

    Args:
        result: Of a finished or a running study.
        x: The variable across; by default the first that is not fixed.
        y: The variable upwards; by default the next. If there is none, the value is shown.
        ax: Where to draw.

    Returns:
        The axes.
    """
    history = canvas.history_of(result)
    space, values = history.space, history.fun
    across, up = _plane(history, x, y)
    ax = canvas.axes(ax)
    xs, ys = history.x[:, across], values if up is None else history.x[:, up]
    feasible, infeasible, failed, excluded = canvas.kinds_of_run(history)

    entries: dict[str, Artist] = {}
    if feasible.any() and up is None:
        (entries["evaluation"],) = ax.plot(xs[feasible], ys[feasible], "o", color=canvas.BLUE)
    elif feasible.any():
        _scatter_by_rank(ax, xs[feasible], ys[feasible], values[feasible], history.maximize)
    if infeasible.any():
        (entries["infeasible"],) = ax.plot(
            xs[infeasible], ys[infeasible], "2", color=canvas.GREY, zorder=0.9
        )
    if excluded.any():
        (entries["excluded"],) = ax.plot(xs[excluded], ys[excluded], **canvas.EXCLUDED)
    if failed.any() and up is None:
        entries["failed"] = canvas.failures_on_top(ax, xs[failed], bool(failed.all()))
    elif failed.any():
        (entries["failed"],) = ax.plot(xs[failed], ys[failed], **canvas.FAILED)
    if result.success:
        best = result.x[across], result.fun if up is None else result.x[up]
        (entries["best"],) = ax.plot(*best, "*", color="white", mec="black", ms=13, zorder=3)

    canvas.scale_variable(ax, "x", space.variables[across])
    if up is None:
        canvas.scale_values(ax, values, log=None)
    else:
        canvas.scale_variable(ax, "y", space.variables[up])
    canvas.label(ax, space.names[across], "objective" if up is None else space.names[up])
    canvas.legend(ax, entries)
    return ax


def _plane(history: History, x: str | None, y: str | None) -> tuple[int, int | None]:
    space = history.space
    given = [
        None if name is None else canvas.columns(space, argument, [name])[0]
        for argument, name in (("x", x), ("y", y))
    ]
    others = (index for index in canvas.columns(space, "", None) if index not in given)
    across, up = (next(others, None) if index is None else index for index in given)
    return across or 0, up


def _scatter_by_rank(
    ax: "Axes", xs: FloatArray, ys: FloatArray, values: FloatArray, maximize: bool
) -> None:
    """Colour by rank: on a scale of values, one outlier would leave all the rest one colour."""
    levels, ranks = np.unique(values, return_inverse=True)
    best_on_top = np.argsort(ranks if maximize else -ranks)
    dots = ax.scatter(
        xs[best_on_top],
        ys[best_on_top],
        c=ranks[best_on_top],
        cmap="viridis_r" if maximize else "viridis",
        vmin=-0.5,
        vmax=len(levels) - 0.5,
        s=22,
        linewidths=0,
    )
    ticks = np.unique(np.linspace(0, len(levels) - 1, _COLOUR_TICKS).round().astype(int))
    bar = ax.figure.colorbar(dots, ax=ax, label="objective, by rank")
    labels = _labels(levels[ticks])
    bar.set_ticks(ticks[list(labels.values())].tolist(), labels=list(labels))


def _labels(values: FloatArray) -> dict[str, int]:
    """Distinct texts for sorted values, each with the place of the first value that reads so.

    They have the fewest digits that tell the most values apart: up to 8, unless all read alike.
    """
    best: dict[str, int] = {}
    for digits in range(3, 18):
        texts = [f"{value:.{digits}g}" for value in values]
        if len(set(texts)) > len(best) and (digits <= 8 or len(best) == 1):
            best = {text: texts.index(text) for text in texts}
    return best
