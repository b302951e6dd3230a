"""Fitting a model's parameters to data."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.estimation import advice_after, estimate
from uqopt.analysis.calibration.fit import Fit, ModelRun
from uqopt.analysis.calibration.misfit import Misfit, about_data
from uqopt.analysis.calibration.observations import DataLike, Observations
from uqopt.analysis.calibration.planner import Calibration
from uqopt.analysis.calibration.search import FitSearch
from uqopt.analysis.calibration.stencil import StepsLike
from uqopt.analysis.options import take_run_options
from uqopt.common.checks import expected
from uqopt.optimizer import runner_of
from uqopt.space import Space

_KEYWORDS = (
    *("x0", "noise", "weights", "steps", "method", "sigma0", "bounds", "constraints"),
    *("constraint_tol", "budget", "stop", "noisy", "batch_size", "rng", "store", "revise"),
)


def calibrate(
    model: Callable[..., Any],
    data: DataLike | None,
    x0: ArrayLike | None = None,
    *,
    noise: DataLike | None = None,
    weights: DataLike | None = None,
    steps: StepsLike = None,
    **options: Any,
) -> Fit:
    """Fit `model` to `data` by least squares, and say how well the data fix each parameter.

    It descends from `x0`, and then from other starts if `budget` leaves room or the fit is
    doubtful. Every run counts against the budget and is stored, those for the errors too.

    Args:
        model: Takes the parameters, shape (d,), and returns predictions in the form of `data`,
            or None or a `Failure`. It may be a `Simulator`, whose variables are then the bounds.
        data: An array of any shape, a dict of arrays by output name, or a pandas table with a
            column for each output. It may be complex. NaN marks a missing observation. None for a
            model that returns an `Outcome` with its own residuals.
        x0: The first guess; by default the centre of `bounds`.
        noise: The observations' standard deviation: one number, one for each, or a dict of either
            by output name. By default one level is estimated from the residuals.
        weights: Factors of the squared residuals, in the forms of `noise`: inverse variances that
            are known only up to a common factor. A weight of 0 leaves an observation out.
        steps: The difference steps for the errors, in the parameters' units, or in decades for a
            log variable: one number, one for each, or a dict of some by name. By default they are
            chosen from the model's measured precision.
        **options: The keywords of `minimize`, except `maximize` and `history`. A `method` runs
            in place of the default search. With `revise=True` a store is carried on under other
            bounds, data, noise or method: its predictions are scored anew, and none is run again.

    Returns:
        The estimates with their errors. Where an error is NaN, `warnings` says what to do.

    Raises:
        ValueError: If the predictions cannot be paired with the data, or no run succeeds.
        StoreError: If the store holds another study, and `revise` is false.
        TypeError: If `model` cannot be called, or a keyword is unknown.

    Examples:
        >>> import numpy as np
        >>> from uqopt import calibrate
        >>> t, data = np.arange(4), [1.1, 2.9, 4.9, 7.1]
        >>> fit = calibrate(lambda x: x[0] + x[1] * t, data, [0.5, 1], noise=0.1, rng=1)
        >>> fit.x.round(2), fit.stderr.round(3)
        (array([1., 2.]), array([0.084, 0.045]))
    """
    if not callable(model):
        raise TypeError(expected("model", "a function of the parameters", model))
    run_options = take_run_options("calibrate", options, _KEYWORDS)
    if isinstance(variables := getattr(model, "variables", None), Space):
        options.setdefault("bounds", variables)
    observations = None if data is None else Observations.of(data, noise, weights)
    if data is None and noise is not None and not np.array_equal(np.asarray(noise), 1):
        what = "None, or 1 for residuals in standard deviations, since data is None"
        raise ValueError(expected("noise", what, noise))
    if data is None and weights is not None:
        raise ValueError(expected("weights", "None, since data is None", weights))
    store, revise = options.pop("store", None), options.get("revise", False)
    variation = math.inf if observations is None else observations.variation
    search = FitSearch(x0, **options, noise_known=noise is not None, variation=variation)
    calibration = Calibration(search, steps, about_data(observations))
    keywords = search.domain.scaling.space if run_options.pop("by_name", False) else None
    objective = Misfit(model, observations, bool(run_options.get("vectorized")), keywords)
    stored = attrs.evolve(objective, keeps_predictions=store is not None)
    if store is not None:
        runner_of(calibration).open_store(store, revise=revise, scoring=stored.objective)
    result = calibration.run(stored, **run_options)
    if np.isnan(result.fun):
        reason = next(filter(None, result.history.reason), result.message)
        raise ValueError(f"calibrate: none of the model's {result.nfev} runs succeeded: {reason}")
    model_run = ModelRun(objective, options.get("constraints"), run_options.get("catch", ()))
    advice = advice_after(result, search.budget, steps_given=steps is not None)
    fit = estimate(result, observations, noise is not None, model_run.constraints, advice)
    return attrs.evolve(fit, _model=model_run)
