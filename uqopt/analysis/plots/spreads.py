"""The spread of an output, and its Sobol indices."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.plots import canvas
from uqopt.common.checks import look_up

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

    from uqopt.analysis import Spread
    from uqopt.analysis.uncertainty.output import OutputSpread

_MOST_BARS = 20


def histogram(spread: "Spread", output: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The distribution of one output, with its runs beneath it.

    Args:
        spread: From `uqopt.analysis.propagate`.
        output: Its name, or that of an entry such as `y[2]`; by default the first.
        ax: Where to draw.

    Returns:
        The axes.
    """
    return draw_histogram(ax, *_chosen(spread, output))


def draw_histogram(
    ax: "Axes | None", name: str, one: "OutputSpread", limits: Sequence[float] = ()
) -> "Axes":
    """`histogram` for one output, with a line at each of its limits."""
    ax, entries = canvas.axes(ax), dict[str, "Artist"]()
    if len(values := one.sample) > 1:
        shown = tuple(np.quantile(values, [0.001, 0.999])) if one.trusted else None
        bins = 50 if one.trusted else "sturges"
        heights, edges = np.histogram(values, bins, range=shown, density=True)
        source = "surrogate" if one.trusted else "plain sample"
        entries[source] = ax.stairs(heights, edges, fill=True, color=canvas.BLUE, alpha=0.5)
        entries["mean"] = ax.axvline(one.mean().value, color=canvas.RED)
        for share in (0.05, 0.95):
            level = one.quantile(share).value
            entries["5% and 95%"] = ax.axvline(level, color=canvas.RED, linestyle="--", lw=1)
    (entries["runs"],) = ax.plot(one.y, np.zeros_like(one.y), "|", color="k", ms=14)
    for limit in limits:
        entries["limit"] = ax.axvline(limit, color="black", lw=2)
    canvas.label(ax, name, "probability density")
    canvas.legend(ax, entries)
    return ax


def sensitivity(spread: "Spread", output: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """The Sobol indices of one output with their error bars, the largest on top.

    Args:
        spread, output, ax: As for `histogram`.

    Returns:
        The axes.

    Raises:
        ValueError: If the inputs are correlated.
    """
    name, one = _chosen(spread, output)
    if one.inputs.correlated:
        raise ValueError(spread._refusal())
    ax, entries, indices = canvas.axes(ax), dict[str, "Artist"](), np.array(one.indices)
    order = np.argsort(indices[1, :, 0], kind="stable")[-_MOST_BARS:]
    places = np.arange(len(order))
    kinds = ("first order", 0.2, canvas.BLUE), ("total", -0.2, canvas.ORANGE)
    for (kind, shift, colour), (value, low, high) in zip(kinds, indices[:, order].mT, strict=True):
        bars = ax.barh(places + shift, value, 0.4, xerr=[value - low, high - value], color=colour)
        entries[kind] = bars[0]
    ax.set_yticks(places, [one.inputs.names[i] for i in order], parse_math=False)
    ax.set_xlim(left=0)
    left_out = len(one.inputs) - len(order)
    # A plain number has no name but "value".
    variance = "the output's variance" if name == "value" else f"the variance of {name}"
    canvas.label(ax, f"share of {variance}", f"{left_out} more" * bool(left_out))
    canvas.legend(ax, entries)
    return ax


def _chosen(spread: "Spread", output: str | None) -> tuple[str, "OutputSpread"]:
    from uqopt.analysis import Spread

    if not isinstance(spread, Spread):
        raise canvas.wrong_type("spread", "a Spread, from uqopt.analysis.propagate", spread)
    name = next(iter(spread._scalars)) if output is None else output
    return name, look_up("output", name, spread._scalars)
