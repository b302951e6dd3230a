"""One run over time."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.plots import canvas
from uqopt.common.arrays import FloatArray
from uqopt.result import Result
from uqopt.space import Variable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def convergence(result: Result, *, log: bool | None = None, ax: "Axes | None" = None) -> "Axes":
    """Each evaluation's value and the best feasible one so far. Failures line the top edge.

    Args:
        result: Of a finished or a running study.
        log: Whether values are on a log scale; by default if they span two decades.
        ax: Where to draw.

    Returns:
        The axes.
    """
    history, ax = canvas.history_of(result), canvas.axes(ax)
    number, values = np.arange(1, len(history) + 1), history.fun
    feasible, infeasible, failed, excluded = canvas.kinds_of_run(history)
    better = np.fmax if history.maximize else np.fmin
    best = better.accumulate(np.where(feasible, values, np.nan))

    entries: dict[str, Artist] = {}
    if feasible.any():
        (entries["best so far"],) = ax.plot(number, best, drawstyle="steps-post", color="black")
        (entries["feasible" if infeasible.any() else "evaluation"],) = ax.plot(
            number[feasible], values[feasible], ".", color=canvas.BLUE, alpha=0.6, zorder=1.9
        )
    if infeasible.any():
        (entries["infeasible"],) = ax.plot(
            number[infeasible], values[infeasible], "2", color=canvas.ORANGE, zorder=1.8
        )
    if excluded.any():
        (entries["excluded"],) = ax.plot(number[excluded], values[excluded], **canvas.EXCLUDED)
    if failed.any():
        entries["failed"] = canvas.failures_on_top(ax, number[failed], bool(failed.all()))
    canvas.scale_values(ax, values, log)
    canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "evaluation", "objective")
    canvas.legend(ax, entries)
    return ax


def variables(
    result: Result, names: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """The centre of the search after each generation.

    One variable is shown in its own units. Several are each scaled to their range, from 0 at the
    lower bound to 1 at the upper; where an end is open, the farthest evaluation stands for it.
    The options of a choice are levels, in the order of their list.

    Args:
        result: Of a finished or a running study.
        names: The variables to show; by default all that are not fixed.
        ax: Where to draw.

    Returns:
        The axes.
    """
    history = canvas.history_of(result)
    space = history.space
    chosen, ax = canvas.columns(space, "names", names), canvas.axes(ax)
    if len(chosen) == 1:
        variable = space.variables[chosen[0]]
        _over_generations(ax, {variable.name: history.mean[:, chosen[0]]}, variable.name)
        canvas.scale_variable(ax, "y", variable)
        return ax
    curves = {
        space.names[i]: _in_range(space.variables[i], history.mean[:, i], history.x[:, i])
        for i in chosen
    }
    _over_generations(ax, curves, "centre of the search, within its range")
    ax.set_ylim(-0.03, 1.03)
    return ax


def step_sizes(
    result: Result, names: str | Iterable[str] | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Each variable's step size after each generation, relative to its first one.

    Args:
        result: Of a finished or a running study.
        names: The variables to show; by default all that are not fixed.
        ax: Where to draw.

    Returns:
        The axes.
    """
    history = canvas.history_of(result)
    chosen, ax = canvas.columns(history.space, "names", names), canvas.axes(ax)
    curves = {}
    for index in chosen:
        steps = history.step_size[:, index]
        known = np.isfinite(steps) & (steps > 0)
        if known.any():
            curves[history.space.names[index]] = np.where(known, steps / steps[known][0], np.nan)
    _over_generations(ax, curves, "step size, relative to the first")
    if curves:
        ax.set_yscale("log")
    return ax


def _over_generations(ax: "Axes", curves: dict[str, FloatArray], quantity: str) -> None:
    entries = {}
    for index, (name, values) in enumerate(curves.items()):
        # A line alone would not show a value between two unknown ones.
        known = np.pad(np.isfinite(values), 1)
        alone = known[1:-1] & ~known[:-2] & ~known[2:]
        (entries[name],) = ax.plot(
            np.arange(1, len(values) + 1),
            values,
            marker="." if alone.any() else "",
            **canvas.line_style(index),
        )
    canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "generation", quantity)
    canvas.legend(ax, entries)


def _in_range(variable: Variable, values: FloatArray, evaluated: FloatArray) -> FloatArray:
    seen = np.concatenate([values, evaluated, [variable.lower, variable.upper]])
    seen = seen[np.isfinite(seen)]
    if variable.log:
        values, seen = np.log10(values), np.log10(seen)
    if not seen.size or seen.min() == seen.max():
        return np.full_like(values, 0.5)
    # Halved, so that the width of the widest box is finite.
    fractions: FloatArray = (values / 2 - seen.min() / 2) / (seen.max() / 2 - seen.min() / 2)
    return fractions
