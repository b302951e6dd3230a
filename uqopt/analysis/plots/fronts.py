"""The trade-off between several objectives."""

from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.plots.canvas import BLUE, GREY, ORANGE, axes, label, legend, wrong_type
from uqopt.front import Front
from uqopt.problem import dominance
from uqopt.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def front(result: Result, ax: "Axes | None" = None) -> "Axes":
    """The front with its balanced point: a scatter for two objectives, else parallel coordinates.

    Args:
        result: That of a search with several objectives.
        ax: Where to draw; by default on a new figure.

    Returns:
        The axes.

    Raises:
        ValueError: If there is one objective, or no feasible run.
    """
    if not isinstance(result, Result):
        raise wrong_type("result", "a Result", result)
    if not result.front:
        raise ValueError("result: expected one with several objectives and a feasible run")
    ax = axes(ax)
    if len(result.front.names) == 2:
        _scatter(ax, result, result.front)
    else:
        _parallel_coordinates(ax, result.front)
    return ax


def _scatter(ax: "Axes", result: Result, best: Front) -> None:
    on_front = ax.plot(*best.fun.T, "o", color=BLUE, markersize=5)[0]
    balanced = ax.plot(*result.fun, "*", color=ORANGE, markersize=16, markeredgecolor="black")[0]
    # Far worse runs would squeeze the front into a corner.
    ax.margins(0.15)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    history = result.history
    others = history.fun[history.feasible & ~np.isin(history.ids, best.ids)]
    entries = {"front": on_front, "balanced": balanced}
    if len(others):
        entries["other feasible runs"] = ax.plot(*others.T, ".", color=GREY, zorder=1)[0]
    ax.set(**limits)
    label(ax, *best.names)
    legend(ax, entries)


def _parallel_coordinates(ax: "Axes", best: Front) -> None:
    """Each objective runs from its best value at the bottom to its worst at the top."""
    signs = np.where(best.maximize, -1.0, 1.0)
    unit, places = dominance.normalised(signs * best.fun), np.arange(len(signs))
    opacity = float(np.clip(10 / len(best), 0.1, 0.7))
    lines = ax.plot(places, unit.T, color=BLUE, alpha=opacity, linewidth=1)
    balanced = ax.plot(places, unit[best.balanced], "o-", color=ORANGE, linewidth=2.5)[0]
    for place, column in enumerate(unit.T):
        ax.axvline(place, color=GREY, linewidth=0.8, zorder=0)
        for row, height, side in (column.argmin(), -0.02, "top"), (column.argmax(), 1.02, "bottom"):
            text = f"{best.fun[row, place]:.4g}"
            ax.text(place, height, text, ha="center", va=side, backgroundcolor="white")
    ax.set_xticks(places, best.names, parse_math=False)
    ax.set_yticks([0, 1], ["best", "worst"])
    ax.set(xlim=(-0.3, places[-1] + 0.3), ylim=(-0.12, 1.12))
    legend(ax, {"front": lines[0], "balanced": balanced})
