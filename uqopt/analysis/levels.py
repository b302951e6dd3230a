"""Confidence levels."""

import numpy as np

from uqopt.common.checks import expected


def check_level(level: float) -> None:
    """Refuse anything but a probability."""
    if not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(expected("level", "a probability between 0 and 1, such as 0.95", level))


def half_width(level: float, dof: int | None = None) -> float:
    """How many standard errors a two-sided interval reaches: Student's, or with no `dof` normal."""
    from scipy.special import ndtri, stdtrit

    check_level(level)
    return float(ndtri((1 + level) / 2) if dof is None else stdtrit(dof, (1 + level) / 2))
