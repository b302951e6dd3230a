"""A study's `match` as a calibration: the search that it gets, and the fit from its stored runs."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from uqopt.methods import METHODS
from uqopt.optimizer import Optimizer
from uqopt.simulators.measured import on_fitted_scale
from uqopt.storage.database import Database
from uqopt.study.file import Study

if TYPE_CHECKING:
    from uqopt.analysis import Fit
    from uqopt.analysis.calibration.observations import Observations
    from uqopt.study.overview import Overview

_OTHER_METHOD = (
    "This study's search makes no runs for them. Leave out `method` and [options], fix any "
    "integers at their estimates, and carry on with `uqopt run --revise`."
)


def calibration_of(
    study: Study, store: Path | None, *, revise: bool = False
) -> tuple[type[Optimizer[Any]], dict[str, Any]] | None:
    """The search of `calibrate` with its keywords, or None if the study is not run by it.

    A fit that was begun with the plain method of the same name carries on with that.
    """
    method = study.method.lower()
    plain = method == "auto" or (method == "least-squares" and not study.scoring.told.constraints)
    integers = study.space.integer & (study.space.lower < study.space.upper)
    suited = plain and not study.options and not integers.any()
    if study.steps and not suited:
        what = 'method "auto" or "least-squares", and no integer variable'
        raise study.error("objective", f"steps: needs {what}")
    if not (study.objective.match and suited):
        return None
    stored, goal = _stored(store)
    was_fit = not goal.keys() & {"minimize", "maximize"}
    if was_fit and stored.get("strategy") == METHODS[method][1]:
        return None
    from uqopt.analysis.calibration.search import Calibration
    from uqopt.analysis.options import Adjustable

    observed = _observations(study)
    # A change of the data is reported as one of `[objective]`, in the study file's own words.
    about_data = {"noise_known": observed.noise_known, "variation": observed.variation}
    kept = {} if revise else stored
    options = {key: kept.get(key, value) for key, value in about_data.items()}
    return Calibration, options | {"method": method, "steps": Adjustable(study.steps or None)}


def fit_of(overview: "Overview") -> "Fit | None":
    """None unless the objective is a `match`, and a run has succeeded."""
    study, result = overview.study, overview.result
    if not (study.objective.match and overview.current and result.history.residuals.size):
        return None
    from uqopt.analysis.calibration.estimation import advice_after, estimate

    advice: str | None = _OTHER_METHOD
    if _stored(study.store)[0].get("strategy") == "Calibration":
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


def _stored(store: Path | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """A store's settings, and its note of the `[objective]`. Both are empty if it has none."""
    if store is None or not store.exists():
        return {}, {}
    db = Database(store, writable=False)
    with contextlib.closing(db), db.transaction(write=False), db.reading("its settings"):
        if db.is_new():
            return {}, {}
        return dict(db.get("settings")), dict((db.get("objective") or {}).get("objective", {}))


def fit_fields(fit: "Fit") -> dict[str, Any]:
    """What `status --json` says of a fit."""
    by_name = {"estimates": fit.x, "stderr": fit.stderr, "intervals": fit.intervals()}
    plain = "unidentifiable", "at_bound", "rss", "dof", "warnings"
    return {key: dict(zip(fit.names, each, strict=True)) for key, each in by_name.items()} | {
        name: getattr(fit, name) for name in plain
    }
