"""A study file, read and checked."""

from pathlib import Path
from typing import Any

import attrs

from uqopt.checks import flag, number, suggestion, whole
from uqopt.simulators import InputError, Limit, Objective, Output, Simulator
from uqopt.simulators.fields import optional_text
from uqopt.simulators.objective import goal_sizes, needed_outputs
from uqopt.simulators.tables import fold
from uqopt.simulators.text import PathLike
from uqopt.space import Space
from uqopt.study.keys import KEYS, SET_ELSEWHERE
from uqopt.study.match import is_weighted, read_steps, read_targets
from uqopt.study.sections import Section, as_path
from uqopt.study.variables import centre, read_variables


@attrs.frozen(kw_only=True)
class Study:
    """What a study file says. None stands for a key that was left out.

    `method` and `options` are as written: whoever builds the strategy checks them, and reports
    with `error`. `x0` and `sigma0` have one number for each variable. `steps` are the difference
    steps for a fit's errors by variable, and `weighted` says that a target has a `weight`.
    """

    path: Path
    store: Path
    space: Space
    x0: tuple[float, ...] | None
    sigma0: tuple[float, ...] | None
    objective: Objective
    simulator: Simulator | None
    options: dict[str, Any]
    steps: dict[str, float] = attrs.Factory(dict)
    weighted: bool = False
    method: str = attrs.field(default="auto", validator=optional_text)
    budget: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    workers: int = attrs.field(default=1, validator=whole(1))
    seed: int | None = attrs.field(default=None, validator=whole(0, optional=True))
    batch_size: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    noisy: bool = attrs.field(default=False, validator=flag)
    asynchronous: bool = attrs.field(default=False, validator=flag)
    constraint_tol: float = attrs.field(default=1e-6, validator=number(0, ends="[)"))
    target: float | None = attrs.field(default=None, validator=number(ends="()", optional=True))
    wall_time: float | None = attrs.field(
        default=None, validator=number(0, ends="()", optional=True)
    )
    max_iterations: int | None = attrs.field(default=None, validator=whole(1, optional=True))
    give_up_after: int = attrs.field(default=10, validator=whole(1))
    confirm_failures: bool = attrs.field(default=True, validator=flag)

    @property
    def trial_point(self) -> tuple[float, ...]:
        """Where to try the simulator: `x0`, or else the centre."""
        return self.x0 or tuple(map(centre, self.space))

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of all outputs, those that the objective needs first."""
        read = self.simulator.outputs if self.simulator else ()
        return tuple(dict.fromkeys([*needed_outputs(self.objective), *read]))

    def error(self, table: str, message: str) -> InputError:
        """An error about one of the file's tables, worded like the reader's own."""
        return Section(self.path, (table,), {}).error(message)


def read_study(path: PathLike) -> Study:
    """Read a study file, with its templates and measured data.

    Args:
        path: The TOML file.

    Returns:
        What it says. Its store is not touched.

    Raises:
        InputError: For any fault, with the file and the key that it lies in.
    """
    top = Section.load(Path(path))
    for key in top.values:
        if key in KEYS["study"]:
            raise top.error(f"{key}: belongs under a line [study]")
    top.allow(KEYS[""])
    top.require("variables", "[variables] and under it x = { lower = 0, upper = 1 }")
    top.require("objective", '[objective] and under it minimize = "cost"')
    base = top.path.absolute().parent

    space, x0, sigma0 = read_variables(top.section("variables"))
    objective = _objective(top, base)
    settings = top.section("study")
    with settings.blame():
        store = base / as_path("store", settings.values.get("store", f"{top.path.stem}.db"))
        if store.resolve() == top.path.resolve():
            raise ValueError("store: expected another file than the study file")
    return attrs.evolve(settings, values=settings.values | {"store": store}).build(
        Study,
        KEYS["study"],
        path=top.path,
        space=space,
        x0=x0,
        sigma0=sigma0,
        objective=objective,
        simulator=_simulator(top, base, space, objective),
        options=_options(top.section("options")),
        steps=read_steps(top.section("objective"), space, objective),
        weighted=is_weighted(top.section("objective")),
    )


def _options(section: Section) -> dict[str, Any]:
    for key in section.values:
        if key in SET_ELSEWHERE:
            raise section.error(f"{key}: not set here. Use {SET_ELSEWHERE[key]}.")
    return section.values


def _objective(top: Section, base: Path) -> Objective:
    section = top.section("objective")
    section.allow(KEYS["objective"])
    match = read_targets(section, base)
    constraints = {
        name: limit.build(Limit, KEYS["constraints.*"])
        for name, limit in top.section("constraints").sections()
    }
    goal: dict[str, Any] = section.values | {"match": match}
    goal.pop("steps", None)
    with section.blame():
        objective = Objective(**goal, constraints=constraints)
    if any(fold(name) == "id" for name in needed_outputs(objective)):
        raise section.error("an output cannot be named 'id', which is the column of ids")
    return objective


def _simulator(top: Section, base: Path, space: Space, objective: Objective) -> Simulator | None:
    if "simulator" not in top.values and "outputs" not in top.values:
        return None
    section = top.section("simulator")
    section.allow(KEYS["simulator"])
    section.require("command", 'command = ["solver", "input.txt"]')
    top.require("outputs", '[outputs] and under it cost = { after = "cost =" }')
    outputs = {
        name: output.build(Output, KEYS["outputs.*"])
        for name, output in top.section("outputs").sections()
    }
    for name in needed_outputs(objective):
        if name not in outputs:
            user = top.section("objective" if name in goal_sizes(objective) else "constraints")
            raise user.error(f"unknown output {name!r}. {suggestion(name, outputs)}")
    return section.build(
        Simulator,
        KEYS["simulator"],
        variables=space,
        outputs=outputs,
        objective=objective,
        runs=f"{top.path.stem}.runs",
        base=base,
    )
