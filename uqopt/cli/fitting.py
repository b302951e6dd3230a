"""A study's `match` as a calibration, from the stored runs alone."""

from typing import TYPE_CHECKING, Any

import numpy as np

from uqopt.cli.overview import Overview

if TYPE_CHECKING:
    from uqopt.analysis import Fit


def fit_of(overview: Overview) -> "Fit | None":
    """None unless the objective is a `match`, and a run has succeeded."""
    targets, result = overview.study.objective.match.values(), overview.result
    if not (targets and overview.current and result.history.residuals.size):
        return None
    from uqopt.analysis import fit_from_result

    data = np.concatenate([target.values for target in targets])
    levels = [target.noise for target in targets if target.noise is not None]
    if len(levels) == len(targets):
        return fit_from_result(result, data, np.concatenate(levels))
    # Noise levels that only some targets have are weights, and a common factor is estimated.
    return fit_from_result(result, None if levels else data)


def fit_fields(fit: "Fit") -> dict[str, Any]:
    """What `status --json` says of a fit."""
    by_name = {"stderr": fit.stderr, "intervals": fit.intervals()}
    plain = "unidentifiable", "at_bound", "rss", "dof", "warnings"
    return {key: dict(zip(fit.names, each, strict=True)) for key, each in by_name.items()} | {
        name: getattr(fit, name) for name in plain
    }
