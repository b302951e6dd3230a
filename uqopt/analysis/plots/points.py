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
    bar.set_ticks(ticks.tolist(), labels=_told_apart(levels[ticks]))


def _told_apart(values: FloatArray) -> list[str]:
    """Each value with the fewest digits, from 3 to 8, at which no two read alike."""
    texts = ([f"{value:.{digits}g}" for value in values] for digits in range(3, 9))
    return next(
        (each for each in texts if len(set(each)) == len(each)), [f"{v:.8g}" for v in values]
    )
