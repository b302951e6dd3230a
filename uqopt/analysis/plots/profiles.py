"""A profile likelihood."""

from typing import TYPE_CHECKING

import numpy as np

from uqopt.analysis.plots import canvas
from uqopt.analysis.profiles.result import Profiles
from uqopt.common.checks import look_up

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes


def profile(profiles: Profiles, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
    """One parameter's profile likelihood. The interval is where it lies below the threshold.

    Args:
        profiles: From `uqopt.analysis.profile`.
        name: The parameter; by default the first.
        ax: Where to draw.

    Returns:
        The axes.
    """
    if not isinstance(profiles, Profiles):
        raise canvas.wrong_type("profiles", "Profiles, from uqopt.analysis.profile", profiles)
    one = look_up("name", next(iter(profiles), None) if name is None else name, profiles)
    ax = canvas.axes(ax)
    # Steps far beyond the threshold would squeeze the part that matters.
    top = 1.5 * one.threshold
    first, last = np.flatnonzero(one.deviance <= top)[[0, -1]]
    shown = slice(max(first - 1, 0), last + 2)
    values = one.values[shown]

    entries: dict[str, Artist] = {}
    (entries["profile"],) = ax.plot(values, one.deviance[shown], ".-", color=canvas.BLUE)
    entries["threshold"] = ax.axhline(one.threshold, color=canvas.RED, linestyle="--", lw=1)
    sides = [side for side, is_open in zip(("below", "above"), one.open, strict=True) if is_open]
    remark = f", open {' and '.join(sides)}" if sides else ""
    low, high = np.clip(one.interval, values[0], values[-1])
    entries[f"{100 * one.level:g}% interval{remark}"] = ax.axvspan(
        low, high, color=canvas.BLUE, alpha=0.12, lw=0
    )
    ax.axvline(one.estimate, color=canvas.GREY, lw=0.8)
    if one._log and values[-1] > 10 * values[0]:
        canvas.log_scale(ax, "x")
    ax.set_ylim(np.nanmin(one.deviance, initial=0.0) - 0.08 * one.threshold, top)
    canvas.label(ax, one.name, "twice the rise in negative log-likelihood")
    canvas.legend(ax, entries)
    return ax
