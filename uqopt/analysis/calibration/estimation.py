"""From the history of a run to a `Fit`."""

import numpy as np

from uqopt.analysis.calibration.covariance import Uncertainty, uncertainty_at
from uqopt.analysis.calibration.fit import Fit
from uqopt.analysis.calibration.observations import DataLike, Observations
from uqopt.arrays import BoolArray, FloatArray
from uqopt.checks import expected
from uqopt.result import Result

_FEWEST_FOR_A_VARIANCE = 8


def fit_from_result(
    result: Result, data: DataLike | None = None, noise: DataLike | None = None
) -> Fit:
    """The fit at the best point of any run with told residuals, from its history alone.

    Where the runs near that point do not determine the slopes, the errors are NaN.

    Args:
        result: Its residuals are (prediction - data) / noise, missing observations left out.
        data: The observations, if the fit is to hold them and the predictions.
        noise: Their standard deviations, or None to estimate one from the residuals. Without
            `data`, any value says that the residuals are in standard deviations.
    """
    if not isinstance(result, Result):
        raise TypeError(expected("result", "a Result", result))
    history = result.history
    rows = np.flatnonzero((history.x == result.x).all(axis=1) & np.isfinite(history.fun))
    if not rows.size or not history.residuals.shape[1]:
        what = "a history that has a successful evaluation with residuals"
        reason = next(filter(None, history.reason), None)
        raise ValueError(
            expected("result", what, history) + f". A run failed: {reason}" * bool(reason)
        )
    best = rows[history.fun[rows].argmin()]
    residuals = history.residuals[best]
    observed = Observations.of(np.zeros(residuals.size) if data is None else data, noise)
    if observed.present.sum() != residuals.size:
        what = f"{residuals.size} observations, one for each residual"
        raise ValueError(expected("data", what, int(observed.present.sum())))

    found = uncertainty_at(history, best)
    rss, dof = float(residuals @ residuals), residuals.size - found.rank
    variance = 1.0 if noise is not None else rss / dof if dof > 0 else np.nan
    covariance = variance * found.covariance
    space = history.space
    fixed = space.lower == space.upper
    covariance[fixed] = covariance[:, fixed] = 0.0
    without = found.at_bound | found.unidentifiable | found.undetermined | (space.integer & ~fixed)
    covariance[without] = covariance[:, without] = np.nan
    covariance[found.unidentifiable, found.unidentifiable] = np.inf
    return Fit(
        covariance=covariance,
        rss=rss,
        dof=dof,
        noise=float(np.sqrt(variance)) if observed.noise is None else _compact(observed.noise),
        noise_known=noise is not None,
        unidentifiable=_named(result, found.unidentifiable),
        at_bound=_named(result, found.at_bound),
        warnings=_warnings(result, found, best, variance, observed),
        observations=None if data is None else observed.values,
        residuals=observed.misfit(residuals),
        result=result,
        _outputs=observed.outputs,
    )


def exceeds_noise(rss: float, dof: int) -> bool:
    """Whether residuals in standard deviations are too large to be noise, at odds of 1 in 1000."""
    from scipy.special import chdtri

    return bool(rss > chdtri(max(dof, 1), 1e-3))


def _unequal_scatter(observed: Observations, residuals: FloatArray) -> bool:
    """Whether the named outputs' variances differ, by a likelihood-ratio test."""
    misfit = observed.misfit(residuals).ravel()
    groups = [misfit[places][~np.isnan(misfit[places])] for places in observed.outputs.values()]
    groups = [group for group in groups if group.size >= _FEWEST_FOR_A_VARIANCE and group.any()]
    if len(groups) < 2:
        return False
    pooled = np.mean(np.concatenate(groups) ** 2)
    deviance = sum(group.size * np.log(pooled / np.mean(group**2)) for group in groups)
    return exceeds_noise(deviance, len(groups) - 1)


def _compact(noise: FloatArray) -> float | FloatArray:
    return noise.item(0) if (noise == noise.item(0)).all() else noise.copy()


def _named(result: Result, which: BoolArray) -> tuple[str, ...]:
    return tuple(result.history.space.names[index] for index in np.flatnonzero(which))


def _warnings(
    result: Result, found: Uncertainty, best: int, variance: float, observed: Observations
) -> tuple[str, ...]:
    history, space, known = result.history, result.history.space, observed.noise is not None
    residuals = history.residuals[best]
    rss, dof = float(residuals @ residuals), residuals.size - found.rank
    about_names = {
        "The data cannot identify {}: other values fit as well. Fix one, or add data.": (
            found.unidentifiable
        ),
        "On a bound, and taken as fixed in the other errors: {}.": found.at_bound,
        "The runs near the best point do not determine the errors of {}. "
        "Carry on with a larger budget, or with least squares.": found.undetermined,
        "Integers are taken as fixed in the other errors: {}.": (
            space.integer & (space.lower < space.upper)
        ),
    }
    above_rounding = rss > 1e-16 * np.nanmax(history.fun[:1], initial=0.0)
    others = {
        "There are too few observations to estimate the noise. Give `noise`.": np.isnan(variance),
        "The residuals are larger than the given noise explains, so the errors are too small. "
        "The model or the noise level is wrong, or this is a local optimum.": (
            known and exceeds_noise(rss, dof)
        ),
        "The outputs scatter too differently to share one noise level, so the errors are wrong. "
        "Give `noise` for each.": (
            above_rounding and not known and _unequal_scatter(observed, residuals)
        ),
        "The sum of squares still falls from this point: the search is unfinished, or a "
        "constraint holds it, which the errors ignore.": (
            above_rounding and found.remaining > 0.1 * variance
        ),
        "This point breaks a constraint.": not result.feasible,
    }
    return (
        *(
            text.format(", ".join(_named(result, which)))
            for text, which in about_names.items()
            if which.any()
        ),
        *(text for text, applies in others.items() if applies),
    )
