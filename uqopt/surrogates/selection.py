"""Choosing a kernel family and an output transformation by likelihood, step after step."""

import math

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.surrogates.fitting import GAUSSIAN_MARGIN, PRIOR_LENGTH, fit_process
from uqopt.surrogates.process import GaussianProcess
from uqopt.surrogates.warping import Warp

# The searches that are kept going: a family, and whether the values may be transformed. A search
# that has adapted its length scales to a transformation cannot see that, with far longer ones,
# the Gaussian kernel fits a polynomial as it is. Hence the third.
TRACKS = (("matern-5_2", True), ("gaussian", True), ("gaussian", False))
WARP_MARGIN = 1.0  # a transformation is one more parameter
FIRST_NUGGET = 1e-2


@attrs.frozen(eq=False)
class KernelFit:
    """Hyperparameters as plain data, and the log likelihood by which they compare with others."""

    family: str
    theta: FloatArray
    nugget: float
    bend: float = 0.0
    evidence: float = -math.inf


@attrs.frozen(eq=False)
class WarpedProcess:
    """A Gaussian process of `warp(y)`."""

    process: GaussianProcess
    warp: Warp

    @classmethod
    def of(cls, x: FloatArray, y: FloatArray, fit: KernelFit) -> "WarpedProcess":
        """The model of `y` (n,) at `x` (n, d) with given hyperparameters."""
        warp = Warp(float(y.min()), float(y.max()), fit.bend)
        return cls(GaussianProcess(x, warp(y), fit.theta, fit.nugget, family=fit.family), warp)

    def level(self, value: float) -> float:
        """`value` on the scale of the process."""
        return self.warp(np.array([value])).item()


def select(
    x: FloatArray,
    y: FloatArray,
    widths: FloatArray,
    last: list[KernelFit],
    *,
    noisy: bool,
    cold: bool,
) -> list[KernelFit]:
    """A fit to `y` (n,) at `x` (n, d) for each of `TRACKS`. `most_likely` picks from them.

    Args:
        widths: The variables' ranges, (d,).
        last: An earlier answer to start from, or an empty list.
        cold: Also search from a start that owes nothing to `last`.
    """
    theta = PRIOR_LENGTH * math.sqrt(len(widths)) * widths
    starts = last or [KernelFit(family, theta, FIRST_NUGGET * noisy) for family, _ in TRACKS]
    warps = Warp.candidates(y)

    def refit(start: KernelFit, choices: list[Warp]) -> KernelFit:
        warp = _best_warp(WarpedProcess.of(x, y, start).process, y, choices)[1]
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
        evidence, warp = _best_warp(process, y, choices)
        evidence -= GAUSSIAN_MARGIN * (start.family == "gaussian")
        return KernelFit(start.family, process.theta, process.nugget, warp.bend, evidence)

    fits: list[KernelFit] = []
    for start, (_, warped) in zip(starts, TRACKS, strict=True):
        if warped or fits[-1].bend:
            fits.append(refit(start, warps if warped else warps[:1]))
        else:
            fits.append(fits[-1])
    return fits


def most_likely(fits: list[KernelFit]) -> KernelFit:
    return max(fits, key=lambda fit: fit.evidence)


def _best_warp(process: GaussianProcess, y: FloatArray, warps: list[Warp]) -> tuple[float, Warp]:
    """The most likely of `warps` at the process's hyperparameters, after its log likelihood."""
    evidence = [
        process.with_values(warp(y)).log_likelihood
        + warp.log_jacobian(y)
        - WARP_MARGIN * bool(warp.bend)
        for warp in warps
    ]
    return max(evidence), warps[int(np.argmax(evidence))]
