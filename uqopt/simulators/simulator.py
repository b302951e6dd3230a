"""An external program as a function of the variables."""

import contextlib
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
from numpy.typing import ArrayLike

from uqopt.common.checks import expected, flag, float_array, number, one_of, suggestion, whole
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure, Told
from uqopt.simulators import dakota, fields, reasons
from uqopt.simulators.catalogues import Catalogue
from uqopt.simulators.collecting import Collector
from uqopt.simulators.commands import CommandRunner, Commands, as_commands, as_inputs
from uqopt.simulators.folders import (
    Files,
    FolderContents,
    disk_fault,
    new_folder,
    remove_folder,
    write_record,
)
from uqopt.simulators.objective import Objective, needed_outputs
from uqopt.simulators.operations import FormulaError
from uqopt.simulators.outputs import Output
from uqopt.simulators.processes import STDERR
from uqopt.simulators.quantities import Quantities
from uqopt.simulators.scoring import Scorer
from uqopt.simulators.templates import Template
from uqopt.simulators.text import InputError, PathLike, user_path
from uqopt.space import Real, Space


@attrs.frozen(kw_only=True)
class Trial:
    """Everything about one run.

    Attributes:
        params: The variables by name.
        commands: The argument lists, filled in.
        files: The text of each filled template, and of Dakota's parameters file.
        outputs: The outputs that could be read, even if others could not.
        unread: What is wrong with each of the others. Empty if a command failed.
        formulas: The value of each formula that has one.
        outcome: What the optimizer is told.
        folder: The run's folder, or None if it was removed.
        seconds: The wall time.
    """

    params: dict[str, Any]
    commands: Commands
    files: dict[str, str]
    outputs: dict[str, float | list[float]]
    unread: dict[str, str]
    formulas: dict[str, Any] = attrs.Factory(dict)
    outcome: Told
    folder: Path | None
    seconds: float


def _space(variables: Space | Iterable[str]) -> Space:
    if isinstance(variables, Space):
        return variables
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        raise TypeError(expected("variables", "a Space or a list of names", variables))
    return Space(Real(name) for name in variables)


def _outputs(given: Mapping[str, Output | None] | None) -> dict[str, Output | None]:
    return _by_name("outputs", given, Output | None, "at least one Output")


def _formulas(given: Mapping[str, str] | None) -> dict[str, str]:
    return _by_name("formulas", given, str, "formulas as text")


def _catalogues(given: Mapping[str, Catalogue] | None) -> dict[str, Catalogue]:
    return _by_name("catalogues", given, Catalogue, "a Catalogue for each variable")


def _by_name(key: str, given: Any, kind: Any, what: str) -> dict[str, Any]:
    named = {} if given is None else given
    if not isinstance(named, Mapping) or not all(
        isinstance(name, str) and isinstance(each, kind) for name, each in named.items()
    ):
        raise TypeError(expected(key, f"{what}, by name", given))
    return dict(named)


def _absolute(path: PathLike) -> Path:
    return user_path("base", path or ".").resolve()


@attrs.frozen(eq=False)
class Simulator:
    """Runs commands in a fresh folder for each point, and reads their outputs.

    Call it with a point, shape (d,), for a number, an `Outcome` or a `Failure`. It keeps no state,
    so it can be pickled, and called from many threads and processes at once.

    Args:
        command: A list of arguments, or several such lists to run in turn. There is no shell.
            Arguments may hold `{{ name }}` or `{{ formula }}`.
        variables: A `Space`, or the names in the order of the point.
        outputs: An `Output` by name. With an `interface` none is needed, and None stands for
            one of its responses.
        objective: What is wanted of the outputs, formulas and variables. A sole output is
            minimized by default.
        formulas: Formulas of variables, outputs and other formulas, as text by name.
        catalogues: The `Catalogue` of each variable that picks a row of one, by its name.
        tell_known: Whether an outcome has the constraints on variables alone too. Turn it off
            when the optimizer is given `known_constraints`.
        templates: Template files, by their filled names; in a list, each loses its `.tpl`.
        copy: Files and folders to copy in: a list, or paths by their new names.
        link: The same, as symbolic links, for large files that the simulator only reads. Where the
            system refuses those, as hard links or else copies.
        stdin: A file in the run's folder that each command reads as its standard input, or a list
            with one for each command, "" standing for none.
        timeout: Seconds for all commands of a run together.
        retries: How often a failed run is repeated, each time in a fresh folder.
        exit_codes: The codes that count as success.
        fail_pattern: A regular expression that fails the run if either stream shows it.
        env: Environment variables to add.
        keep: Which folders to keep: "failed", "always" or "never".
        runs: Where the folders are made; among the temporary files by default.
        base: What relative paths start from; the current folder by default.
        interface: "dakota" for a driver that reads Dakota's parameters file and writes its results
            file. Each command gets their names as its last two arguments. The rest goes with this.
        responses: The names of the results in their order, or the number of values of each by
            name. By default the objectives, the inequalities and the equalities.
        parameters: The variables, formulas and catalogue columns to write, in their order. By
            default the variables, as Dakota sorts design variables.
        aprepro: Whether to write `{ name = value }`, not `value name`.
        parameters_file: Its name; "params.in" by default.
        results_file: Its name; "results.out" by default.
        analysis_components: Texts that the parameters file passes on to the driver.

    Raises:
        TypeError: If an argument is of the wrong kind.
        ValueError: If a name is unknown, or a file is missing or at fault.
    """

    command: Commands = attrs.field(converter=as_commands)
    variables: Space = attrs.field(kw_only=True, converter=_space)
    outputs: dict[str, Output | None] = attrs.field(kw_only=True, default=None, converter=_outputs)
    interface: str | None = attrs.field(
        kw_only=True, default=None, validator=attrs.validators.optional(one_of("dakota"))
    )
    responses: dakota.Responses | None = attrs.field(kw_only=True, default=None)
    objective: Objective = attrs.field(kw_only=True)
    formulas: dict[str, str] = attrs.field(kw_only=True, default=None, converter=_formulas)
    catalogues: dict[str, Catalogue] = attrs.field(
        kw_only=True, default=None, converter=_catalogues
    )
    tell_known: bool = attrs.field(kw_only=True, default=True, validator=flag)
    templates: Files = attrs.field(kw_only=True, default=())
    copy: Files = attrs.field(kw_only=True, default=())
    link: Files = attrs.field(kw_only=True, default=())
    stdin: str | Sequence[str] | None = attrs.field(kw_only=True, default=None)
    timeout: float | None = attrs.field(
        kw_only=True, default=None, validator=number(0, math.inf, ends="()", optional=True)
    )
    retries: int = attrs.field(kw_only=True, default=0, validator=whole(0))
    exit_codes: tuple[int, ...] = attrs.field(
        kw_only=True, default=(0,), converter=fields.exit_codes
    )
    fail_pattern: str | None = attrs.field(
        kw_only=True, default=None, validator=fields.optional_pattern
    )
    env: dict[str, str] = attrs.field(kw_only=True, default=None, converter=fields.environment)
    keep: str = attrs.field(
        kw_only=True, default="failed", validator=one_of("failed", "always", "never")
    )
    runs: PathLike | None = attrs.field(kw_only=True, default=None)
    base: Path = attrs.field(kw_only=True, factory=Path, converter=_absolute)
    parameters: Sequence[str] | None = attrs.field(kw_only=True, default=None)
    aprepro: bool | None = attrs.field(kw_only=True, default=None)
    parameters_file: str | None = attrs.field(kw_only=True, default=None)
    results_file: str | None = attrs.field(kw_only=True, default=None)
    analysis_components: Sequence[str] | None = attrs.field(kw_only=True, default=None)

    scoring: Scorer = attrs.field(init=False, repr=False)
    _arguments: tuple[tuple[Template, ...], ...] = attrs.field(init=False, repr=False)
    _contents: FolderContents = attrs.field(init=False, repr=False)
    _parent: Path | None = attrs.field(init=False, repr=False)
    _dakota: dakota.DakotaFiles | None = attrs.field(init=False, repr=False, default=None)

    @objective.default
    def _sole_output(self) -> Objective:
        stated = {} if self.responses is None else dakota.stated_responses(self.responses)
        name, *others = {**stated, **self.outputs} or [dakota.SOLE_RESPONSE]
        if others:
            raise ValueError("objective: needed when there are several outputs")
        return Objective(minimize=name)

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.objective, Objective):
            raise TypeError(expected("objective", "an Objective", self.objective))
        responses = self._responses()
        object.__setattr__(self, "outputs", dict.fromkeys(responses) | self.outputs)
        try:
            known = Quantities.of(self.variables, self.outputs, self.formulas, self.catalogues)
        except FormulaError as error:
            raise InputError(f"formulas: {error}") from None
        for name in needed_outputs(self.objective):
            if name not in known.names.values():
                hint = suggestion(name, known.choices_for(name))
                raise ValueError(f"objective: unknown output {name!r}. {hint}")
        if not isinstance(self.runs, str | os.PathLike | None):
            raise TypeError(expected("runs", "the path of a folder", self.runs))
        parent = (
            None
            if self.runs is None
            else (self.base / user_path("runs", self.runs or ".")).resolve()
        )
        contents = FolderContents.gather(self.templates, self.copy, self.link, self.base, known)
        files = self._dakota_files(responses, known, contents) if self.interface else None
        first = as_inputs(self.stdin, self.command)[0]
        if first and not (contents.holds(first) or (files and first == files.parameters_file)):
            names = [*contents.templates, *contents.copies, *contents.links]
            hint = suggestion(first, names) if names else "`templates` or `copy` puts it there."
            raise ValueError(f"stdin: {first!r} is not in the run's folder. {hint}")
        for source in contents.copies.values():
            if parent is not None and parent.is_relative_to(source.resolve()):
                raise ValueError(f"copy: {source} holds the runs' folders; name its files instead")
        arguments = tuple(
            tuple(Template.parse(argument, "command", known) for argument in command)
            for command in self.command
        )
        object.__setattr__(self, "scoring", Scorer(self.objective, known, self.tell_known))
        object.__setattr__(self, "_arguments", arguments)
        object.__setattr__(self, "_contents", contents)
        object.__setattr__(self, "_parent", parent)
        object.__setattr__(self, "_dakota", files)

    def _responses(self) -> dict[str, int]:
        """The outputs that come by the interface, each with its number of values."""
        if self.interface:
            inputs = Quantities.of(self.variables, (), {}, self.catalogues)
            return dakota.responses_of(
                self.responses, self.outputs, self.objective, self.formulas, inputs
            )
        for key in ("responses", "parameters", *dakota.OPTIONS):
            if getattr(self, key) is not None:
                raise ValueError(f'{key}: goes only with interface = "dakota"')
        if not self.outputs or None in self.outputs.values():
            raise TypeError(expected("outputs", "at least one Output, by name", self.outputs))
        return {}

    def _dakota_files(
        self, responses: dict[str, int], known: Quantities, contents: FolderContents
    ) -> dakota.DakotaFiles:
        files = dakota.DakotaFiles(
            parameters=dakota.parameters_of(self.parameters, known),
            responses=responses,
            stated=self.responses is not None,
            driver=" ".join(" ".join(self.command[0]).split()),
            **{key: given for key in dakota.OPTIONS if (given := getattr(self, key)) is not None},
        )
        for name in (files.parameters_file, files.results_file):
            if contents.holds(name):
                raise ValueError(f"two files would be named {name!r} in the run's folder")
        return files

    @property
    def known_constraints(self) -> list[dict[str, Any]]:
        """The constraints on variables alone, for an optimizer's `constraints`."""
        return self.scoring.known_constraints()

    def __call__(self, x: ArrayLike) -> Told:
        for _ in range(self.retries + 1):
            try:
                outcome = self.trial(x).outcome
            except InputError as error:  # A value of this design does not fit its field.
                return Failure(f"a template cannot be filled: {error}")
            if not isinstance(outcome, Failure):
                break
        return outcome

    def trial(self, x: ArrayLike) -> Trial:
        """Run one point once, and give back all that went in and came out.

        Args:
            x: The point, shape (d,).

        Returns:
            The filled templates, the commands, the outputs and the outcome.

        Raises:
            ValueError: `x` has another shape, or a value that its variable cannot take.
            InputError: A value does not fit its place in a template, or a formula there has none.
            MachineError: The run's folder cannot be made, filled or written to.
        """
        point = float_array("x", x)
        if point.shape != (len(self.variables),):
            raise ValueError(expected("x", f"shape ({len(self.variables)},)", point.shape))
        self.variables.check("x", point[None], inside=False)
        params = self.variables.params(point)
        quantities = self.scoring.quantities
        values = quantities.values(params)
        commands = tuple(tuple(part.fill(values) for part in parts) for parts in self._arguments)
        files = {name: template.fill(values) for name, template in self._contents.templates.items()}
        env, inputs, driver = self.env, {}, self._dakota
        if driver:
            commands, env = driver.commands(commands), driver.environment(env, self.base)
            inputs = {driver.parameters_file: driver.parameters_text(values)}
        stdin = as_inputs(self.stdin, commands)
        runner = CommandRunner(
            self.base, env, self.timeout, self.exit_codes, self.fail_pattern, stdin
        )

        started, kept = time.monotonic(), self.keep == "always"
        with _blaming_machine(f"no folder can be made in {self._parent or 'the temporary folder'}"):
            folder = new_folder(self._parent)
        try:
            with _blaming_machine(f"the run's folder {folder} cannot be filled"):
                self._contents.write(folder, files)
                for name, text in inputs.items():
                    (folder / name).write_text(text, encoding="utf-8")
            collector = Collector(self.outputs, folder, self.objective, driver)
            with _blaming_machine(f"the commands cannot be run in {folder}"):
                failure = runner.run(commands, folder)
            failure = _failure_of_disk(folder) or failure
            outputs, unread = ({}, {}) if failure else collector.collect()
            failure = failure or _failure_to_read(unread, folder)
            outcome = failure or self.scoring.outcome(outputs, params)
            if isinstance(outcome, Failure):
                kept = self.keep != "never" and folder.is_dir()
                outcome = reasons.with_folder(outcome, folder, kept=kept)
            if kept:
                write_record(folder, params, commands, outcome)
        finally:
            if not kept:
                remove_folder(folder)
        return Trial(
            params=params,
            commands=commands,
            files=files | inputs,
            outputs=outputs,
            unread=unread,
            formulas=quantities.formula_values(params, outputs),
            outcome=outcome,
            folder=folder if kept else None,
            seconds=time.monotonic() - started,
        )


@contextlib.contextmanager
def _blaming_machine(what: str) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        error = MachineError(f"{what}: {cause}")
        error.errno = cause.errno
        raise error from cause


def _failure_of_disk(folder: Path) -> Failure | None:
    """A full disk may have cut an output short, and swallowed the message that says so."""
    if not folder.is_dir():
        return Failure("the run's folder has vanished")
    if (fault := disk_fault(folder)) is None:
        return None
    remove_folder(folder)
    with _blaming_machine(f"the disk of {folder.parent} takes no more files"):
        if lasting := disk_fault(folder.parent):
            raise lasting
    # The design may have filled it with endless output, which only other runs can show.
    return Failure(f"the disk is full: {fault.strerror}")


def _failure_to_read(unread: Mapping[str, str], folder: Path) -> Failure | None:
    for name, fault in unread.items():
        said = reasons.last_words(folder / STDERR)
        return Failure(f"output {name!r} {fault}" + (f"; standard error: {said}" if said else ""))
    return None
