"""The `[objective.match]` of a study file: the measured data, and the steps for a fit's errors."""

import math
from pathlib import Path
from typing import Any

from uqopt.common.checks import expected
from uqopt.simulators import Measured, Objective
from uqopt.simulators.fields import check_text
from uqopt.simulators.measured import reweighted
from uqopt.space import Space
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section, as_path


def read_targets(objective_table: Section, base: Path) -> dict[str, Measured]:
    targets = objective_table.section("match")
    return {name: _measured(targets, name, base) for name in targets.values}


def is_weighted(objective_table: Section) -> bool:
    targets = objective_table.section("match").values.values()
    return any(isinstance(target, dict) and "weight" in target for target in targets)


def _measured(targets: Section, name: str, base: Path) -> Measured:
    given = targets.values[name]
    if isinstance(given, str):
        fault = expected(name, "numbers or a table", given)
        raise targets.error(f'{fault}. Name a file as in: {name} = {{ file = "data.csv" }}')
    values = given if isinstance(given, dict) else {"values": given}
    section = Section(targets.path, (*targets.keys, name), values)
    section.allow(KEYS["objective.match.*"])
    options = dict(values)
    weight = options.pop("weight", None)
    with section.blame():
        for key in ("values", "noise", "weight"):
            if key in values and not (isinstance(values[key], str) and "file" in values):
                _check_numbers(key, values[key])
        if "values" in values and not values.keys() & {"file", "column", "decimal", "sheet"}:
            return _weighted(Measured(**options), weight)
        if "file" not in values or "values" in values:
            raise ValueError("expected either values, or a file and its column")
        path = base / as_path("file", options.pop("file"))
        column = check_text("column", options.pop("column", name))
        if isinstance(weight, str):
            shared = {key: options[key] for key in options.keys() & {"decimal", "sheet", "missing"}}
            weight = Measured.from_csv(path, weight, **shared).values
        return _weighted(Measured.from_csv(path, column, **options), weight)


def _weighted(target: Measured, weight: Any) -> Measured:
    """`target` with the noise levels that the weights imply, less the observations of weight 0."""
    if weight is None:
        return target
    from uqopt.analysis.calibration.observations import Observations

    try:
        observed = Observations.of(target.values, target.noise, weight)
    except ValueError as error:
        raise ValueError(str(error).replace("weights:", "weight:", 1)) from None
    return reweighted(target, observed.values, observed.noise)


def read_steps(objective_table: Section, space: Space, objective: Objective) -> dict[str, float]:
    section = objective_table.section("steps")
    if section.values and not objective.match:
        raise objective_table.error("steps: only for the errors of a match")
    section.allow(space.names)
    for name, step in section.values.items():
        if type(step) not in (int, float) or not 0 < step < math.inf:
            raise section.error(expected(name, "a positive number", step))
    return section.values


def _check_numbers(key: str, given: object) -> None:
    if not all(type(item) in (int, float) for item in (given if type(given) is list else [given])):
        raise TypeError(expected(key, "a number or a list of numbers", given))
