"""From the history of a run to a `Fit`."""

import attrs
import numpy as np

from uqopt.analysis.calibration.covariance import FitErrors, errors_of
from uqopt.analysis.calibration.fit import ErrorBasis, Fit
from uqopt.analysis.calibration.linearisation import luck
from uqopt.analysis.calibration.misfit import UNPREDICTED
from uqopt.analysis.calibration.neighbourhood import Neighbourhood, neighbourhood_of
from uqopt.analysis.calibration.observations import DataLike, Observations
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.problem.constraints import ConstraintsLike
from uqopt.result import Result

_FEWEST_FOR_A_VARIANCE = 8
_FAR_FROM_THE_OPTIMUM = 4.0  # squared standard errors
_RESTART = "Start again from these estimates."
_OWN_ENDINGS = (
    ExitReason.BUDGET,
    ExitReason.STALL,
    ExitReason.FLAT,
    ExitReason.EXHAUSTED,
    ExitReason.NUMERICAL,
)


@attrs.frozen(eq=False)
class _Counted:
    """Which residuals are observations of the model, shape (n,), and what to say of the others.

    `fault` says why the runs cannot give any errors, if they cannot.
    """

    mask: BoolArray
    notes: list[str]
    fault: str


def fit_from_result(
    result: Result,
    data: DataLike | None = None,
    noise: DataLike | None = None,
    *,
    weights: DataLike | None = None,
    constraints: ConstraintsLike = None,
) -> Fit:
    """The fit at the best point of any run with told residuals, from its history alone.

    Args:
        result: Its residuals are (prediction - data) sqrt(weights) / noise, with missing
            observations left out. The imaginary parts of complex ones follow all the real parts.
        data: The observations, if the fit is to hold them and the predictions.
        noise: Their standard deviations, or None to estimate one from the residuals. Without
            `data`, any value says that the residuals are in standard deviations.
        weights: As in `calibrate`. They need `data`.
        constraints: The run's known constraints, of which a result keeps no record.

    Returns:
        The fit. Where the runs near its point do not determine the slopes, the errors are NaN.

    Raises:
        ValueError: If no run has residuals, or `data` has another number of observations.
        TypeError: If `result` is not a `Result`.
    """
    if not isinstance(result, Result):
        raise TypeError(expected("result", "a Result", result))
    if data is None and weights is not None:
        raise ValueError(expected("weights", "None, since data is None", weights))
    observed = None if data is None else Observations.of(data, noise, weights)
    advice = "`calibrate` makes the runs that they need: call it with these estimates as `x0`."
    if data is None and noise is not None and (size := result.history.residuals.shape[1]):
        scaled = Observations.of(np.zeros(size), noise)
        fit = estimate(result, scaled, True, constraints, advice)
        return attrs.evolve(fit, observations=None)
    return estimate(result, observed, noise is not None, constraints, advice)


def advice_after(result: Result, budget: int | None, *, steps_given: bool) -> str | None:
    """What would give a calibration the errors that it lacks; None if more runs would not."""
    if budget is not None and result.nfev >= budget:
        return "Carry on with a larger budget."
    own = [r.converged or r in _OWN_ENDINGS for r in result.reasons]
    if ExitReason.TARGET in result.reasons or not any(own):
        return "The runs for them come last: carry on, with no target or other stop."
    return "Leave out `steps`, or try other ones." if steps_given else None


def estimate(
    result: Result,
    observations: Observations | None,
    noise_known: bool,
    constraints: ConstraintsLike,
    advice: str | None,
) -> Fit:
    """The fit of `result`. `advice` says how to get runs that are lacking, as `advice_after`."""
    history, space = result.history, result.history.space
    best, size = _best_row(result), history.residuals.shape[1]
    observed = observations or Observations.of(np.zeros(size), None)
    if observed.places.size != size:
        what = f"{size} observations, one for each residual"
        raise ValueError(expected("data", what, observed.places.size))
    counted = _counted(history, best, observed)
    near = neighbourhood_of(history, best, counted.mask, constraints)
    residuals = history.residuals[near.row, counted.mask]
    found = errors_of(near, residuals)

    rss, dof = float(residuals @ residuals), residuals.size - found.rank
    variance = 1.0 if noise_known else rss / dof if dof > 0 else np.nan
    above_rounding = rss > 1e-16 * np.nanmax(history.fun[:1], initial=0.0)
    variances = None
    if above_rounding and not noise_known:
        variances = _variances_by_series(observed, counted.mask, residuals, found.leverage)
    covariance = (
        found.influence * (variance if variances is None else variances)
    ) @ found.influence.T
    fixed = space.lower == space.upper
    covariance[fixed] = covariance[:, fixed] = 0.0
    without = found.at_bound | found.unidentifiable | found.undetermined | space.integer
    spread = 0.0 if near.plane is None else luck(near.plane, residuals)
    gain = (found.remaining - 3 * spread) * above_rounding
    astray = bool(gain > _FAR_FROM_THE_OPTIMUM * variance)
    without = (without | bool(counted.fault) | astray) & ~fixed
    covariance[without] = covariance[:, without] = np.nan
    covariance[found.unidentifiable, found.unidentifiable] = np.inf

    unequal = "The outputs scatter too differently to share one noise level." * (
        variances is not None
    )
    falling = "it has no errors" if astray else "the estimates are not final"
    others = {
        "There are too few observations to estimate the noise. Give `noise`.": np.isnan(variance),
        "The residuals are larger than the given noise explains, so the errors are too small. "
        "The model or the noise level is wrong, or this is a local optimum.": (
            noise_known and exceeds_noise(rss, dof)
        ),
        f"{unequal} The errors allow for that, but the noisiest output has too much say in the "
        "estimates. Give `noise` for each.": unequal,
        f"The sum of squares still falls from this point, so {falling}. {advice or _RESTART}": (
            gain > 0.1 * variance
        ),
        "The fit rests against an inequality constraint, which the errors take as an equality.": (
            found.active
        ),
        "The run had known constraints, which the errors ignore. Give them as `constraints`.": (
            constraints is None and _broke_known_constraints(history)
        ),
        "This point breaks a constraint.": not result.feasible,
    }
    warnings = [
        *filter(None, [counted.fault, *counted.notes]),
        *_about_parameters(history, near, found, advice),
        *(text for text, applies in others.items() if applies),
    ]
    misfit = observed.misfit(history.residuals[near.row])
    misfit.flat[_unpredicted(history)[near.row] or []] = np.nan
    level = float(np.sqrt(variance))
    return Fit(
        x=history.x[near.row].copy(),
        covariance=covariance,
        rss=rss,
        dof=dof,
        noise=level if observed.noise is None else _compact(level * observed.noise),
        noise_known=noise_known,
        unidentifiable=_named(history, found.unidentifiable),
        at_bound=_named(history, found.at_bound),
        warnings=tuple(warnings),
        observations=None if observations is None else observed.values,
        residuals=misfit,
        result=result,
        _outputs=observed.outputs,
        _basis=ErrorBasis(residuals.size, level, spread, counted.fault or unequal),
    )


def exceeds_noise(rss: float, dof: int) -> bool:
    """Whether residuals in standard deviations are too large to be noise, at odds of 1 in 1000."""
    from scipy.special import chdtri

    return bool(rss > chdtri(max(dof, 1), 1e-3))


def _best_row(result: Result) -> int:
    history = result.history
    rows = np.flatnonzero((history.x == result.x).all(axis=1) & np.isfinite(history.fun))
    if not rows.size or not history.residuals.shape[1]:
        what = "a history that has a successful evaluation with residuals"
        reason = next(filter(None, history.reason), None)
        raise ValueError(
            expected("result", what, history) + f". A run failed: {reason}" * bool(reason)
        )
    return int(rows[history.fun[rows].argmin()])


def _unpredicted(history: History) -> list[list[int] | None]:
    return [(extras or {}).get(UNPREDICTED) for extras in history.extras]


def _counted(history: History, best: int, observed: Observations) -> _Counted:
    """Leave out what has no prediction, and series that no parameter moves, such as the times."""
    ran, places, notes, fault = np.isfinite(history.fun), observed.places, [], ""
    unpredicted = _unpredicted(history)
    mask = ~np.isin(places, unpredicted[best] or [])
    if not mask.all():
        notes.append(
            f"Left out, since the model predicts nothing at their labels: "
            f"{len(unpredicted[best] or [])} of the {observed.present.sum()} observations."
        )
    if any(unpredicted[row] != unpredicted[best] for row in np.flatnonzero(ran)):
        fault = (
            "The runs were not all paired with the same observations, so their sums of squares do "
            "not compare. Predict at the same labels in every run, or drop the other data."
        )
    moved = (history.residuals[ran] != history.residuals[best]).any(axis=0)
    tried = (history.x[ran] != history.x[best]).any(axis=0)
    if not (moved.any() and tried[history.space.lower < history.space.upper].all()):
        return _Counted(mask, notes, fault)
    misfit = observed.misfit(history.residuals[best])
    for name, series in observed.series().items():
        own = np.isin(places, series) & mask
        if own.sum() < 3 or moved[own].any():
            continue
        values, off = observed.values.flat[places[own]].real, np.abs(misfit.flat[places[own]])
        gaps = np.diff(values)
        ordered = gaps.any() and ((gaps >= 0).all() or (gaps <= 0).all())
        if ordered and off.max() > 0.05 * np.abs(gaps[gaps != 0]).min():
            fault = (
                f"No parameter changes {name}, and the model's differs from the data's. If it "
                "labels the rows, they are wrongly paired: make it the index of both tables. "
                "Otherwise leave it out of the data."
            )
        else:
            notes.append(f"Not counted as observations, since no parameter changes it: {name}.")
        mask &= ~own
    return _Counted(mask, notes, fault)


def _variances_by_series(
    observed: Observations, counted: BoolArray, residuals: FloatArray, leverage: FloatArray
) -> FloatArray | None:
    """Each residual's variance, if those of the series differ by a likelihood-ratio test."""
    groups = [np.isin(observed.places[counted], each) for each in observed.series().values()]
    groups = [own for own in groups if own.sum() >= _FEWEST_FOR_A_VARIANCE and residuals[own].any()]
    if len(groups) < 2:
        return None
    dof = np.array([max(np.sum(1 - leverage[own]), 1.0) for own in groups])
    squares = np.array([np.sum(residuals[own] ** 2) for own in groups])
    pooled = squares.sum() / dof.sum()
    if not exceeds_noise(dof @ np.log(pooled * dof / squares), len(groups) - 1):
        return None
    return np.asarray(np.select(groups, list(squares / dof), pooled))


def _broke_known_constraints(history: History) -> bool:
    told = np.hstack([history.ineq, np.abs(history.eq)]).max(axis=1, initial=0.0)
    return bool((history.violation > told).any())


def _compact(noise: FloatArray) -> float | FloatArray:
    return (
        noise.item(0)
        if (noise == noise.item(0)).all()
        else np.where(np.isinf(noise), np.nan, noise)
    )


def _named(history: History, which: BoolArray) -> tuple[str, ...]:
    return tuple(history.space.names[index] for index in np.flatnonzero(which))


def _about_parameters(
    history: History, near: Neighbourhood, found: FitErrors, advice: str | None
) -> list[str]:
    space, blurred = history.space, ", ".join(_named(history, found.blurred))
    if advice is None and (near.failing & found.blurred[near.fitted]).any():
        advice = f"The model fails close to it: mend that, or fix one of {blurred}."
    elif advice is None:
        advice = (
            f"The model is too imprecise to show the effect of {blurred} apart from the rest: fix "
            "one of these, or have the model give more digits and solve to a finer tolerance."
        )
    about = [
        (
            "The data cannot identify {}: other values fit as well. Fix one, or add data.",
            found.unidentifiable,
        ),
        ("On a bound, and taken as fixed in the other errors: {}.", found.at_bound),
        (
            "The runs near the best point do not determine the errors of {}. " + advice,
            found.undetermined,
        ),
        (
            "Integers are taken as fixed in the other errors: {}.",
            space.integer & (space.lower < space.upper),
        ),
    ]
    return [
        text.replace("{}", ", ".join(_named(history, which)), 1)
        for text, which in about
        if which.any()
    ]
