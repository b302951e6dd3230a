"""The number that sums up the runs of a design."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import number


@attrs.frozen
class Statistic:
    """mean + k std, or a quantile, of values for which smaller is better."""

    k: float = attrs.field(validator=number(0, ends="[)"))
    quantile: float | None = attrs.field(validator=number(0, 1, ends="()", optional=True))

    def __attrs_post_init__(self) -> None:
        if self.k and self.quantile is not None:
            raise ValueError("expected k or quantile, got both")

    def __call__(self, values: FloatArray) -> FloatArray:
        """The statistic along the first axis, which has at least two entries."""
        if self.quantile is not None:
            # Hazen's rule puts the i-th of n values at (i - 1/2) / n, as the samples are placed.
            return np.asarray(np.quantile(values, self.quantile, axis=0, method="hazen"))
        with np.errstate(over="ignore", invalid="ignore"):  # An overflow becomes a failure.
            spread = self.k * values.std(axis=0, ddof=1) if self.k else 0.0
            return np.asarray(values.mean(axis=0) + spread)

    def fewest_samples(self) -> int:
        """With fewer, the quantile would lie beyond the most extreme of them."""
        if self.quantile is None:
            return 2
        return math.ceil(round(0.5 / min(self.quantile, 1 - self.quantile), 9))

    def describe(self, maximize: bool) -> str:
        if self.quantile is not None:
            return f"{1 - self.quantile if maximize else self.quantile:g} quantile"
        return f"mean {'-' if maximize else '+'} {self.k:g} std" if self.k else "mean"
