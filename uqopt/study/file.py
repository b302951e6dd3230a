"""A study file, read and checked."""

import contextlib
import re
from pathlib import Path
from typing import Any

import attrs

from uqopt.common.checks import flag, look_up, number, suggestion, whole
from uqopt.evaluation.cluster import Cluster
from uqopt.simulators import InputError, Limit, Objective, Output, Simulator, dakota
from uqopt.simulators.fields import optional_text
from uqopt.simulators.objective import goal_sizes, needed_outputs, series_outputs
from uqopt.simulators.quantities import Quantities
from uqopt.simulators.scoring import Scorer
from uqopt.simulators.text import PathLike
from uqopt.simulators.words import fold
from uqopt.space import Space
from uqopt.study.cluster import read_cluster
from uqopt.study.entries import Label, read_formulas, take_catalogues, take_labels
from uqopt.study.keys import KEYS, SET_ELSEWHERE
from uqopt.study.match import is_weighted, read_steps, read_targets
from uqopt.study.question import NoGoal, Question, read_question, read_task
from uqopt.study.sections import Section, as_path


@attrs.frozen(kw_only=True)
class Study:
    """What a study file says. None stands for a key that was left out.

    `method` and `options` are as written: whoever builds the strategy checks them, and reports
    with `error`. `x0` and `sigma0` have one number for each variable. `steps` are the difference
    steps for a fit's errors by variable, and `weighted` says that a target has a `weight`.
    `labels` are those of the variables, and `output_labels` those of the outputs and formulas.
    """

    path: Path
    store: Path
    space: Space
    x0: tuple[float, ...] | None
    sigma0: tuple[float, ...] | None
    question: Question
    scoring: Scorer
    simulator: Simulator | None
    options: dict[str, Any]
    cluster: Cluster | None = None
    steps: dict[str, float] = attrs.Factory(dict)
    weighted: bool = False
    labels: dict[str, Label] = attrs.Factory(dict)
    output_labels: dict[str, Label] = attrs.Factory(dict)
    title: str | None = attrs.field(default=None, validator=optional_text)
    description: str | None = attrs.field(default=None, validator=optional_text)
    task: str = "optimize"
    table: str | None = None
    tolerance: float = attrs.field(default=0.1, validator=number(0, 1, ends="()"))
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
    def objective(self) -> Objective:
        """What is wanted of the outputs, formulas and variables."""
        return self.scoring.objective

    @property
    def trial_point(self) -> tuple[float, ...]:
        """Where to try the simulator: `x0`, or else the centre; and an uncertain input's median."""
        return self.question.trial

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of all outputs, those that the objective needs first."""
        return tuple(dict.fromkeys([*self.scoring.needed, *self.scoring.quantities.outputs]))

    def label(self, name: str) -> Label:
        """The unit and the description that go with a name.

        Args:
            name: That of an output or a formula, or else of a variable.

        Returns:
            Its label, which is empty if the file gives none.
        """
        return self.output_labels.get(name) or self.labels.get(name) or Label()

    def error(self, table: str, message: str) -> InputError:
        """An error about one of the file's tables, worded like the reader's own.

        Args:
            table: The table's name, without brackets.
            message: What is wrong in it.

        Returns:
            The error, for the caller to raise.
        """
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
    task = read_task(top)
    base = top.path.absolute().parent

    variables, labels = take_labels(top.section("variables"))
    variables, catalogues = take_catalogues(variables, base)
    question = read_question(top, task, variables)
    space, objective = question.space, _objective(top, base)
    outputs, output_labels = _outputs(top)
    formulas, formula_labels = read_formulas(top.section("formulas"))
    inputs = Quantities.of(space, (), {}, catalogues)
    of_interface = {}
    if "interface" in (given := top.section("simulator").values):
        with top.section("simulator").blame():
            responses = dakota.responses_of(
                given.get("responses"), outputs, objective, formulas, inputs
            )
        outputs = dict.fromkeys(responses) | outputs
        of_interface["parameters"] = _in_dakotas_order(top.section("uncertain"), question)
    if len(objective.names) > 1 and not question.is_plain:
        if task == "optimize":
            raise top.section("objective").error("a robust optimization takes one objective only")
        objective = NoGoal(constraints=objective.constraints)  # The runs keep their outputs.
    settings = top.section("study")
    with settings.blame():
        store = base / as_path("store", settings.values.get("store", f"{top.path.stem}.db"))
        is_the_study_file = store.resolve() == top.path.resolve()
    if is_the_study_file:
        raise settings.error("store: expected another file than the study file")

    names = list(outputs) or _told_outputs(objective, formulas, inputs, store)
    with top.section("formulas").blame():
        quantities = Quantities.of(space, names, formulas, catalogues)
    if isinstance(objective, NoGoal):
        if not (names or formulas):
            top.require("outputs", '[outputs] and under it cost = { after = "cost =" }')
        objective = attrs.evolve(objective, observed=tuple(names or formulas))
    _check_names(top, objective, quantities)
    simulator = None
    if of_interface or any(outputs.values()):
        simulator = top.section("simulator").build(
            Simulator,
            KEYS["simulator"],
            variables=space,
            outputs=outputs,
            objective=objective,
            formulas=formulas,
            catalogues=catalogues,
            tell_known=not question.is_plain,
            runs=f"{top.path.stem}.runs",
            base=base,
            **of_interface,
        )
    return attrs.evolve(settings, values=settings.values | {"store": store}).build(
        Study,
        KEYS["study"],
        path=top.path,
        space=space,
        question=question,
        x0=question.x0,
        sigma0=question.sigma0,
        scoring=Scorer(objective, quantities, tells_known=not question.is_plain),
        simulator=simulator,
        labels=question.labels | labels,
        output_labels=output_labels | formula_labels,
        cluster=read_cluster(top, simulator),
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
        objective = (Objective if section.values else NoGoal)(**goal, constraints=constraints)
    if any(fold(name) == "id" for name in needed_outputs(objective)):
        raise section.error("an output cannot be named 'id', which is the column of ids")
    return objective


def _outputs(top: Section) -> tuple[dict[str, Output | None], dict[str, Label]]:
    """Each entry of `[outputs]`. One that says nothing of how to read it may be None."""
    table, labels = take_labels(top.section("outputs"))
    if "simulator" not in top.values and not any(table.values.values()):
        return dict.fromkeys(table.values), labels
    section = top.section("simulator")
    section.allow(KEYS["simulator"])
    section.require("command", 'command = ["solver", "input.txt"]')
    if has_interface := "interface" in section.values:
        with section.blame():
            look_up("interface", section.values["interface"], {"dakota": dakota})
    else:
        top.require("outputs", '[outputs] and under it cost = { after = "cost =" }')
    return {
        name: None if has_interface and not entry.values else entry.build(Output, KEYS["outputs.*"])
        for name, entry in table.sections()
    }, labels


def _in_dakotas_order(uncertain: Section, question: Question) -> list[str]:
    """The design variables by their kind, and then the uncertain ones by their distribution."""
    designed = question.design.names if question.design and question.task == "optimize" else ()
    kinds = {
        name: entry.values["distribution"].lower().removeprefix("truncated").lstrip("-_ ")
        for name, entry in uncertain.sections()
        if name not in designed
    }
    design = dakota.in_dakotas_order(each for each in question.space if each.name not in kinds)
    return design + sorted(kinds, key=lambda name: dakota.DISTRIBUTIONS.index(kinds[name]))


def _told_outputs(
    objective: Objective, formulas: dict[str, str], inputs: Quantities, store: Path
) -> list[str]:
    """In a study that declares no outputs, they are the names that stand for nothing else."""
    needed = needed_outputs(objective)
    undeclared = inputs.undeclared(needed, formulas)
    outputs = [
        name
        for name in dict.fromkeys([*needed, *undeclared])
        if name in undeclared
        or (name in inputs.space.names and (name in objective.match or _was_told(name, store)))
    ]
    if outputs or formulas or inputs.columns:
        return outputs
    # With nothing else to work out, an objective that is named like a variable is told.
    return [*goal_sizes(objective), *series_outputs(objective)]


def _was_told(name: str, store: Path) -> bool:
    """Whether the store was begun with an output of the same name as this variable."""
    if not store.is_file():
        return False
    from uqopt.storage.database import Database

    db = Database(store, writable=False)
    with contextlib.closing(db), db.transaction(write=False), db.reading("its objective"):
        if db.is_new() or not (noted := db.get("objective")):
            return False
        named = name in noted["objective"].values() or name in noted["constraints"]
        return named and name not in noted.get("formulas", ())


def _check_names(top: Section, objective: Objective, quantities: Quantities) -> None:
    labelled = {variable.name for variable in quantities.space if not variable.ordered}
    for name in needed_outputs(objective):
        user = top.section("constraints" if name in objective.constraints else "objective")
        if name not in quantities.names.values():
            hint = suggestion(name, quantities.choices_for(name))
            if re.search(r"[-+*/^(<>]", name):
                hint += " Give a formula a name under [formulas], and use that here."
            raise user.error(f"unknown output {name!r}. {hint}")
        if name in labelled and name not in quantities.outputs:
            raise user.error(f"{name}: a choice is no number. Name a formula that compares it.")
