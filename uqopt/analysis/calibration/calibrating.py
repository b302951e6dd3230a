"""Fitting a model's parameters to data."""

import hashlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.estimation import fit_from_result
from uqopt.analysis.calibration.fit import Fit
from uqopt.analysis.calibration.observations import DataLike, Misfit, Observations
from uqopt.analysis.calibration.search import Calibration
from uqopt.checks import expected, suggestion
from uqopt.minimizing import RUN_KEYWORDS
from uqopt.space import Space

_SEARCH_KEYWORDS = (
    *("method", "sigma0", "bounds", "constraints", "constraint_tol", "budget", "stop", "noisy"),
    *("batch_size", "rng", "store"),
)


def calibrate(
    model: Callable[..., Any],
    data: DataLike | None,
    x0: ArrayLike | None = None,
    *,
    noise: DataLike | None = None,
    **options: Any,
) -> Fit:
    """Fit `model` to `data` by least squares, and say how well the data fix each parameter.

    It descends from `x0`, and then from other starts if `budget` leaves room or the fit is
    doubtful. Every run counts against the budget and is stored, those for the errors too.

    Args:
        model: Takes the parameters, shape (d,), and returns predictions in the form of `data`,
            or None or a `Failure`. It may be a `Simulator`, whose variables are then the bounds.
        data: An array of any shape, or a dict of arrays by output name; NaN marks a missing
            observation. None for a model that returns an `Outcome` with its own residuals.
        x0: The first guess; by default the centre of `bounds`.
        noise: The observations' standard deviation: one number, one for each, or a dict of either
            by output name. By default one level is estimated from the residuals.
        **options: The keywords of `minimize`, except `maximize` and `history`. A `method` runs
            in place of the default search.
    """
    if not callable(model):
        raise TypeError(expected("model", "a function of the parameters", model))
    known = [*_SEARCH_KEYWORDS, *RUN_KEYWORDS]
    for name in options:
        if name not in known:
            hint = suggestion(name, ["noise", *known])
            raise TypeError(f"calibrate has no option {name!r}. {hint}")
    if isinstance(variables := getattr(model, "variables", None), Space):
        options.setdefault("bounds", variables)
    observations = None if data is None else Observations.of(data, noise)
    if data is None and noise is not None and not np.array_equal(np.asarray(noise), 1):
        what = "None, or 1 for residuals in standard deviations, since data is None"
        raise ValueError(expected("noise", what, noise))
    objective = Misfit(model, observations, bool(options.get("vectorized")))
    run_options = {name: options.pop(name) for name in RUN_KEYWORDS if name in options}
    if observations is not None:
        options |= {"variation": observations.variation, "data": _fingerprint(observations)}
    search = Calibration(x0, **options, noise_known=noise is not None)
    fit = fit_from_result(search.run(objective, **run_options), data, noise)
    return attrs.evolve(fit, objective=objective, constraints=options.get("constraints"))


def _fingerprint(observations: Observations) -> str:
    present = observations.present
    parts = observations.values, observations.noise
    content = b"".join(part[present].tobytes() for part in parts if part is not None)
    return f"checksum {hashlib.sha256(content + present.tobytes()).hexdigest()[:12]}"
