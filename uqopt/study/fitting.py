"""A study's `match` as a calibration: the search that it gets, and the fit from its stored runs."""

import math
from typing import TYPE_CHECKING, Any

import attrs

from uqopt.optimizer import AskTell
from uqopt.simulators.measured import on_fitted_scale
from uqopt.study.file import Study

if TYPE_CHECKING:
    from uqopt.analysis import Fit
    from uqopt.analysis.calibration.observations import Observations
    from uqopt.study.overview import Overview

_OTHER_METHOD = (
    "This study's search makes no runs for them. Leave out `method` and [options], fix any "
    "integers at their estimates, and carry on with `uqopt run --revise`."
)


def is_calibration(study: Study) -> bool:
    """Whether the study gets the search of `calibrate`, and the runs for the errors."""
    method = study.method.lower()
    unconstrained = not study.scoring.told.constraints
    plain = method in ("auto", "trust-region") or (method == "least-squares" and unconstrained)
    integers = study.space.integer & (study.space.lower < study.space.upper)
    suited = plain and not study.options and not integers.any()
    if study.steps and not suited:
        what = 'method "auto", "trust-region" or "least-squares", and no integer variable'
        raise study.error("objective", f"steps: needs {what}")
    return bool(study.objective.match) and suited


def calibration_of(study: Study, **shared: Any) -> AskTell:
    """The study's calibration, given the keywords that all optimizers share."""
    from uqopt.analysis.calibration.planner import Calibration
    from uqopt.analysis.calibration.search import FitSearch

    observed = _observations(study)
    search = FitSearch(
        **shared,
        method=study.method.lower(),
        noise_known=observed.noise_known,
        variation=observed.variation,
    )
    return Calibration(search, study.steps or None)


def fit_of(overview: "Overview") -> "Fit | None":
    """None unless the objective is a `match`, and a run has succeeded."""
    study, result = overview.study, overview.result
    if not (study.objective.match and overview.current and result.history.residuals.size):
        return None
    from uqopt.analysis.calibration.estimation import advice_after, estimate

    advice: str | None = _OTHER_METHOD
    if result.task == "calibration":
        advice = advice_after(result, study.budget, steps_given=bool(study.steps))
    observed = _observations(study)
    known = study.scoring.known_constraints() or None
    return estimate(result, observed, observed.noise_known, known, advice)


def noise_factor(fit: "Fit") -> float:
    """What the given noise levels are multiplied by, going by the residuals."""
    if fit.noise_known:
        return 1.0
    return math.sqrt(fit.rss / fit.dof) if fit.dof > 0 else math.nan


def _observations(study: Study) -> "Observations":
    """Unless every target has a noise level and none a weight, a common factor is estimated."""
    from uqopt.analysis.calibration.observations import Observations

    targets = study.objective.match
    data = {name: on_fitted_scale(each, each.values) for name, each in targets.items()}
    given = {name: each.noise for name, each in targets.items() if each.noise is not None}
    known = len(given) == len(targets) and not study.weighted
    levels = {name: given.get(name, 1.0) for name in targets} if given else None
    return attrs.evolve(Observations.of(data, levels), noise_known=known)


def fit_fields(fit: "Fit") -> dict[str, Any]:
    """What `status --json` says of a fit."""
    by_name = {"estimates": fit.x, "stderr": fit.stderr, "intervals": fit.intervals()}
    plain = "unidentifiable", "at_bound", "rss", "dof", "warnings"
    return {key: dict(zip(fit.names, each, strict=True)) for key, each in by_name.items()} | {
        name: getattr(fit, name) for name in plain
    }
