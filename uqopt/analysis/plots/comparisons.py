"""Repeated runs of several strategies."""

from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.comparison.baseline import RandomBaseline
from uqopt.analysis.comparison.result import Comparison
from uqopt.analysis.plots import canvas
from uqopt.common.checks import expected, float_array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def percentiles(
    comparison: Comparison,
    *,
    band: tuple[float, float] = (5, 95),
    baseline: RandomBaseline | None = None,
    log: bool | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """For each strategy, the median of the best value so far, in a band between two percentiles.

    Args:
        comparison: From `compare`.
        band: The lower and the upper percentile.
        baseline: Random search, to draw in grey.
        log: Whether values are on a log scale; by default if they span two decades.
        ax: Where to draw.

    Returns:
        The axes.

    Raises:
        ValueError: If `band` is not two percentiles in order.
    """
    if not isinstance(comparison, Comparison):
        raise canvas.wrong_type("comparison", "a Comparison, from compare", comparison)
    if not isinstance(baseline, RandomBaseline | None):
        raise canvas.wrong_type("baseline", "a RandomBaseline", baseline)
    ends = float_array("band", band)
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] <= 100:
        raise ValueError(expected("band", "two percentiles, the lower one first", band))
    ax, counts, q = canvas.axes(ax), comparison.evaluations, (ends[0], 50, ends[1])
    curves = [
        (name, comparison.percentiles(name, q), canvas.line_style(index))
        for index, name in enumerate(comparison.names)
    ]
    if baseline is not None:
        grey = {"color": canvas.GREY, "linestyle": "--"}
        curves.append(("random baseline", baseline.percentiles(counts, q), grey))

    entries = {}
    for name, values, style in curves:
        # A percentile is infinite until enough runs have a feasible point.
        low, median, high = np.where(np.isfinite(values), values, np.nan)
        ax.fill_between(counts, low, high, step="post", color=style["color"], alpha=0.15, lw=0)
        (entries[name],) = ax.plot(counts, median, drawstyle="steps-post", **style)
    canvas.scale_values(ax, np.array([values for _, values, _ in curves]), log)
    canvas.whole_ticks(ax.xaxis)
    canvas.label(ax, "evaluations", f"best value: median, and {ends[0]:g}% to {ends[1]:g}%")
    canvas.legend(ax, entries)
    return ax
