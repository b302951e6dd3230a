"""Choosing a kernel family and an output transformation by likelihood, step after step."""

import math

import attrs
import numpy as np

from uqopt.arrays import FloatArray
from uqopt.surrogates.fitting import GAUSSIAN_MARGIN, PRIOR_LENGTH, fit_process
from uqopt.surrogates.process import GaussianProcess
from uqopt.surrogates.warping import Warp

# Each family, and the lead in log likelihood that it needs.
FAMILIES = {"matern-5_2": 0.0, "gaussian": GAUSSIAN_MARGIN}
WARP_MARGIN = 1.0  # a transformation is one more parameter
FIRST_NUGGET = 1e-2


@attrs.frozen(eq=False)
class Fit:
    """One family's hyperparameters, as plain data."""

    family: str
    theta: FloatArray
    nugget: float
    bend: float


@attrs.frozen(eq=False)
class WarpedProcess:
    """A Gaussian process of `warp(y)`."""

    process: GaussianProcess
    warp: Warp

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, fit: Fit) -> "WarpedProcess":
        """The model of `y` (n,) at `x` (n, d) with given hyperparameters."""
        warp = Warp(float(y.min()), float(y.max()), fit.bend)
        return cls(GaussianProcess(x, warp(y), fit.theta, fit.nugget, family=fit.family), warp)

    def level(self, value: float) -> float:
        """`value` on the scale of the process."""
        return self.warp(np.array([value])).item()


def select(
    x: FloatArray, y: FloatArray, widths: FloatArray, last: list[Fit], *, noisy: bool, cold: bool
) -> list[Fit]:
    """A fit of each family to `y` (n,) at `x` (n, d), the most likely first.

    Args:
        widths: The variables' ranges, (d,).
        last: An earlier answer to start from, or an empty list.
        cold: Also search from a start that owes nothing to `last`.
    """
    theta = PRIOR_LENGTH * math.sqrt(len(widths)) * widths
    starts = last or [Fit(family, theta, FIRST_NUGGET * noisy, 0.0) for family in FAMILIES]
    warps = Warp.candidates(y)

    def evidence(process: GaussianProcess, warp: Warp) -> float:
        return process.log_likelihood + warp.log_jacobian(y) - WARP_MARGIN * bool(warp.bend)

    def best_warp(process: GaussianProcess) -> Warp:
        return max(warps, key=lambda warp: evidence(process.with_values(warp(y)), warp))

    scored = []
    for start in starts:
        warp = best_warp(WarpedProcess.of(x, y, start).process)
        process = fit_process(
            x,
            warp(y),
            theta=start.theta,
            nugget=start.nugget,
            noisy=noisy,
            restarts=int(cold or not last),
            widths=widths,
            family=start.family,
        )
        warp = best_warp(process)
        score = evidence(process.with_values(warp(y)), warp) - FAMILIES[start.family]
        scored.append((score, Fit(start.family, process.theta, process.nugget, warp.bend)))
    return [fit for _, fit in sorted(scored, key=lambda pair: -pair[0])]
