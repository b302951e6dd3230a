"""Bounds handlers: what a Gaussian strategy does about samples outside the box."""

import abc
import math
import statistics
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, look_up, whole

__all__ = ["BoundsHandler", "Clipping", "Penalization", "Reflection", "Resampling", "Search"]


@attrs.frozen(eq=False)
class Search:
    """The distribution that a generation was drawn from, as a handler's `penalty` sees it.

    `mean` and `std` have shape (dim,); `mueff` is the effective number of parents.
    """

    mean: FloatArray
    std: FloatArray
    mueff: float
    lower: FloatArray
    upper: FloatArray


class BoundsHandler(abc.ABC):
    """A rule for samples outside the box. Subclass it and write `repair`.

    A handler keeps no state of its own, so one instance can serve many runs.

    Attributes:
        keeps_repair: Whether the strategy learns from the repaired points, or from those it drew.
    """

    __slots__ = ()
    keeps_repair: ClassVar[bool] = True

    @abc.abstractmethod
    def repair(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        """Say where to evaluate samples.

        Args:
            x: The samples, shape (k, dim).
            lower, upper: The box, each of shape (dim,). Bounds may be infinite.

        Returns:
            The points to run, shape (k, dim). One that is left outside the box is not run, and
            ranks as infeasible.
        """

    def sample(
        self, x: FloatArray, lower: FloatArray, upper: FloatArray, draw: Callable[[int], FloatArray]
    ) -> FloatArray:
        """Redraw samples before they are proposed. By default none is.

        Args:
            x: The samples, shape (k, dim).
            lower, upper: The box, each of shape (dim,).
            draw: Gives n fresh samples, shape (n, dim).

        Returns:
            The samples to propose, shape (k, dim).
        """
        return x

    def penalty(
        self, x: FloatArray, values: FloatArray, search: Search, memory: dict[str, FloatArray]
    ) -> FloatArray | None:
        """Penalise samples before they are ranked.

        Args:
            x: The samples as they were drawn, shape (k, dim).
            values: Their values, shape (k,).
            search: The box, and the distribution from which they were drawn.
            memory: For the handler's own use. It starts empty, and is kept in the strategy's state.

        Returns:
            What to add to `values`, shape (k,), or None for nothing.
        """
        return None


@attrs.frozen
class Clipping(BoundsHandler):
    """Move each coordinate to the nearest bound."""

    def repair(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return np.minimum(np.maximum(x, lower), upper)


@attrs.frozen
class Reflection(BoundsHandler):
    """Mirror each coordinate at the bounds, as often as it takes (Kruisselbrink 2012)."""

    keeps_repair: ClassVar[bool] = False

    def repair(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        # In terms of the overshoot, which keeps its precision however far off the other bound is.
        nearest = np.clip(x, lower, upper)
        width = upper - lower
        overshoot = np.mod(np.abs(x - nearest), 2 * width)
        inward = np.minimum(overshoot, 2 * width - overshoot)
        mirrored: FloatArray = np.clip(nearest - np.sign(x - nearest) * inward, lower, upper)
        return mirrored


@attrs.frozen
class Resampling(Clipping):
    """Draw a sample anew, whole, while it is outside the box.

    Args:
        attempts: The most new draws. A sample that is still outside is then clipped.
    """

    attempts: int = attrs.field(default=100, validator=whole(1))

    def sample(
        self, x: FloatArray, lower: FloatArray, upper: FloatArray, draw: Callable[[int], FloatArray]
    ) -> FloatArray:
        x = x.copy()
        outside = np.flatnonzero(((x < lower) | (x > upper)).any(axis=1))
        made = 0
        while outside.size and made < self.attempts:
            # Rounds of growing size take few calls, however unlikely a hit is.
            tries = min(made + 1, self.attempts - made)
            fresh = draw(tries * outside.size)
            hits = fresh[((fresh >= lower) & (fresh <= upper)).all(axis=1)][: outside.size]
            x[outside[: len(hits)]] = hits
            outside, made = outside[len(hits) :], made + tries
        return x


@attrs.frozen
class Penalization(Clipping):
    """Evaluate at the nearest point in the box, and rank with an adaptive quadratic penalty.

    After Hansen et al. (2009). The history holds the clipped points and their raw values.
    """

    keeps_repair: ClassVar[bool] = False

    def penalty(
        self, x: FloatArray, values: FloatArray, search: Search, memory: dict[str, FloatArray]
    ) -> FloatArray | None:
        dim, variances = x.shape[1], search.std**2
        known = [value for value in values.tolist() if not math.isnan(value)]
        if len(known) > 1:
            first, _, third = statistics.quantiles(known, method="inclusive")
            # delta = IQR(f) / (n sigma^2 mean C_ii), the slope that a penalty has to match.
            if 0 < (delta := (third - first) / float(variances.sum())) < math.inf:
                kept = 20 + 3 * dim // len(x)
                memory["deltas"] = np.concatenate((memory.get("deltas", ()), (delta,)))[-kept:]

        excess = search.mean - self.repair(search.mean, search.lower, search.upper)
        if np.count_nonzero(excess):
            if "gamma" not in memory and "deltas" in memory:
                memory["gamma"] = np.full(dim, 2 * statistics.median(memory["deltas"].tolist()))
            elif "gamma" in memory:
                far = np.abs(excess) > 3 * max(1, math.sqrt(dim) / search.mueff) * search.std
                outward = excess * (search.mean - memory["mean"]) > 0
                growth = 1.2 ** min(1, search.mueff / (10 * dim))
                memory["gamma"] = memory["gamma"] * np.where(far & outward, growth, 1.0)
        memory["mean"] = search.mean.copy()
        if "gamma" not in memory:
            return None
        log_variances = np.log(variances)
        xi = np.exp(0.9 * (log_variances - log_variances.mean()))
        distances = x - self.repair(x, search.lower, search.upper)
        penalties: FloatArray = distances**2 @ (memory["gamma"] / xi)
        return penalties


_BY_NAME = {
    "clipping": Clipping(),
    "penalization": Penalization(),
    "reflection": Reflection(),
    "resampling": Resampling(),
}


def as_handler(handler: str | BoundsHandler) -> BoundsHandler:
    """The handler that a `bounds_handler` argument stands for."""
    if isinstance(handler, str):
        return look_up("bounds_handler", handler, _BY_NAME)
    if not isinstance(handler, BoundsHandler):
        raise TypeError(expected("bounds_handler", "a name or a BoundsHandler instance", handler))
    return handler
