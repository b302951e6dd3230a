"""What a study file asks besides a plain optimum: its task, and what is uncertain."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.checks import look_up
from uqopt.outcomes import Told, Unscored, normalise
from uqopt.simulators import Objective
from uqopt.space import Real, Space, Variable
from uqopt.study.entries import Label, take_labels
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section, as_path
from uqopt.study.variables import centre, read_variables

if TYPE_CHECKING:
    from uqopt.analysis.uncertainty.inputs import Inputs

TASKS = ("optimize", "sample", "propagate", "reliability")
# Jobs that go by another name here, by how their names begin.
_OTHER_TASKS = {
    ("calib", "fit"): "To fit data, leave it out, and give `match` in [objective].",
    ("sensitiv", "uncertain"): 'The spread and the Sobol indices come from task = "propagate".',
    ("robust",): "For a robust design, leave it out, and add [uncertain].",
    ("pareto", "trade", "multi"): "For a front, leave it out, and list several objectives.",
}
# The keys of [study] that only some tasks take.
_TASKS_OF_KEY = {
    "table": ("sample",),
    "tolerance": ("reliability",),
    "method": ("optimize", "sample"),
    "target": ("optimize",),
    "max_iterations": ("optimize",),
}


@attrs.frozen(kw_only=True)
class NoGoal(Objective):
    """The objective of a study that wants its outputs as they are."""

    observed: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        """It is the one objective that names no goal."""

    def outcome(self, outputs: Mapping[str, ArrayLike]) -> Told:
        return normalise(Unscored.of(outputs))

    def describe(self) -> dict[str, dict[str, Any]]:
        """Its limits bear on no stored outcome, so they may change."""
        return {"objective": {}, "constraints": {}}


@attrs.frozen(kw_only=True, eq=False)
class Question:
    """A study's task, with its inputs.

    Attributes:
        space: The variables of one run: those of `[variables]`, and then the uncertain ones.
        trial: A typical run.
        design, x0, sigma0: As `[variables]` gives them; None without that table.
        distributions: As `[uncertain]` gives them.
        inputs: What is drawn, unless the task is to optimize or to run a `table`.
        robust: The keywords of `RobustDesign`.
    """

    task: str
    space: Space
    trial: tuple[float, ...]
    design: Space | None
    x0: tuple[float, ...] | None
    sigma0: tuple[float, ...] | None
    distributions: dict[str, Any] = attrs.Factory(dict)
    labels: dict[str, Label] = attrs.Factory(dict)
    inputs: "Inputs | None" = None
    table: Path | None = None
    robust: dict[str, Any] = attrs.Factory(dict)

    @property
    def is_plain(self) -> bool:
        """Whether it is an optimization with nothing uncertain."""
        return self.task == "optimize" and not self.distributions


def read_task(top: Section) -> str:
    """The task, once the file is known to have the tables and keys that go with it."""
    settings = top.section("study")
    given = settings.values.get("task", "optimize")
    for start, advice in _OTHER_TASKS.items():
        if str(given).lower().startswith(start):
            raise settings.error(f"task: unknown value {given!r}. {advice}")
    with settings.blame():
        task = look_up("task", given, {t: t for t in TASKS})
    for key, tasks in _TASKS_OF_KEY.items():
        if key in settings.values and task not in tasks:
            raise settings.error(f"{key}: not for task = {task!r}, only for {' and '.join(tasks)}")
    is_uncertain = bool(top.section("uncertain").values)
    if task == "optimize" or not is_uncertain:
        top.require("variables", "[variables] and under it x = { lower = 0, upper = 1 }")
    if task == "optimize":
        top.require("objective", '[objective] and under it minimize = "cost"')
    elif top.section("options").values:
        raise top.section("options").error(f"not for task = {task!r}, which has no strategy")
    elif "table" not in settings.values:
        settings.require("budget", "budget = 100")
    if task == "reliability":
        top.require("constraints", "[constraints] and under it stress = { upper = 250 }")
    if "robust" in top.values and not is_uncertain:
        raise top.section("robust").error("needs [uncertain], which says what varies")
    top.section("robust").allow(KEYS["robust"])
    return task


def read_question(top: Section, task: str, variables: Section) -> Question:
    """`variables` is that table, with its labels and catalogues taken out."""
    design, x0, sigma0 = read_variables(variables) if variables.values else (None, None, None)
    start = x0 or tuple(map(centre, design or ()))
    shared: dict[str, Any] = {"task": task, "design": design, "x0": x0, "sigma0": sigma0}
    table, labels = take_labels(top.section("uncertain"))
    if design is not None and task == "optimize" and not table.values:
        return Question(**shared, space=design, trial=start)

    from uqopt.study.uncertain import read_uncertain

    names = () if design is None else tuple(design.names)
    distributions, correlation = read_uncertain(table, names)
    shared |= {"distributions": distributions, "labels": labels}
    if task == "optimize":
        assert design is not None
        if correlation:
            raise table.error("correlation: a robust optimization takes independent inputs only")
        robust = top.section("robust").values
        space = _robust_space(table, design, distributions, robust.get("beyond_bounds") is True)
        medians = [float(distributions[name].ppf(0.5)) for name in space.names[len(design) :]]
        return Question(**shared, space=space, trial=(*start, *medians), robust=robust)

    settings = top.section("study")
    if "table" in settings.values:
        with settings.blame():
            path = top.path.absolute().parent / as_path("table", settings.values["table"])
        others = {n: each for n, each in distributions.items() if n not in names}
        space = Space([*(design or ()), *(Real(n, *each.support()) for n, each in others.items())])
        medians = [float(each.ppf(0.5)) for each in others.values()]
        return Question(**shared, space=space, trial=(*start, *medians), table=path)
    held = dict(zip(design or (), start, strict=True))
    inputs = _inputs(variables, table, held, distributions, correlation)
    trial = inputs.values(np.zeros((1, len(inputs))))[0]
    return Question(**shared, space=inputs.space, trial=tuple(trial.tolist()), inputs=inputs)


def _robust_space(
    table: Section, design: Space, distributions: dict[str, Any], beyond_bounds: bool
) -> Space:
    from uqopt.analysis.robust.uncertainty import Uncertainty
    from uqopt.study.uncertain import is_an_error

    errors = {name: each for name, each in distributions.items() if name in design.names}
    for name, each in errors.items():
        if not is_an_error(each):
            raise table.section(name).error(
                f"it is the error that is added to the variable {name}, so it must lie round 0"
            )
    parameters = {name: each for name, each in distributions.items() if name not in errors}
    with table.blame():
        return Uncertainty.read(design, errors, parameters, beyond_bounds).run_space()


def _inputs(
    variables: Section,
    table: Section,
    starts: dict[Variable, float],
    distributions: dict[str, Any],
    correlation: dict[tuple[str, str], float],
) -> "Inputs":
    """With anything uncertain, the variables stay at their starts. Otherwise they are drawn."""
    from uqopt.analysis.uncertainty.inputs import Inputs, OverRange
    from uqopt.study.uncertain import Shifted, is_an_error

    drawn, held = {}, {}
    for place, (variable, start) in enumerate(starts.items()):
        if (own := distributions.get(name := variable.name)) is not None:
            if variable.discrete:
                raise table.section(name).error(f"the variable {name} must be continuous")
            drawn[name] = Shifted(own, start) if is_an_error(own) else own
        elif distributions or variable.lower == variable.upper:
            fixed = variable if variable.listed else type(variable)(name, start, start)
            held[place] = fixed, start
        elif np.isfinite([variable.lower, variable.upper]).all():
            drawn[name] = OverRange(variable)
        else:
            raise variables.section(name).error("needs lower and upper, to be drawn between them")
    drawn |= {name: each for name, each in distributions.items() if name not in drawn}
    if not drawn:
        raise variables.error("all are fixed, so there is nothing to vary")
    return attrs.evolve(Inputs.read(drawn, correlation), held=held)
