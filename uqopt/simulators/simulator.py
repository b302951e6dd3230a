"""An external program as a function of the variables."""

import contextlib
import math
import os
import re
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
from numpy.typing import ArrayLike

from uqopt.checks import expected, float_array, number, one_of, suggestion, whole
from uqopt.outcomes import Failure, Told
from uqopt.simulators import fields, reasons
from uqopt.simulators.folders import RECORD, Contents, Files, new_folder, remove_folder
from uqopt.simulators.objective import Objective
from uqopt.simulators.outputs import OUTPUT_LIMIT, Output
from uqopt.simulators.processes import STDERR, STDOUT, Job, NotStarted, signal_name
from uqopt.simulators.reading import Unreadable
from uqopt.simulators.templates import Template
from uqopt.simulators.text import InputError, PathLike, decode, read_bytes
from uqopt.space import Real, Space


@attrs.frozen(kw_only=True)
class Trial:
    """Everything about one run.

    Attributes:
        params: The variables by name.
        commands: The argument lists, filled in.
        files: The text of each filled template.
        outputs: The outputs that could be read, even if others could not.
        outcome: What the optimizer is told.
        folder: The run's folder, or None if it was removed.
        seconds: The wall time.
    """

    params: dict[str, float]
    commands: tuple[tuple[str, ...], ...]
    files: dict[str, str]
    outputs: dict[str, float | list[float]]
    outcome: Told
    folder: Path | None
    seconds: float


def _space(variables: Space | Iterable[str]) -> Space:
    if isinstance(variables, Space):
        return variables
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        raise TypeError(expected("variables", "a Space or a list of names", variables))
    return Space(Real(name) for name in variables)


def _commands(
    command: Sequence[PathLike] | Sequence[Sequence[PathLike]],
) -> tuple[tuple[str, ...], ...]:
    what = 'a list of arguments such as ["ccx", "-i", "job"], or a list of such lists'
    given: Any = command
    several = isinstance(given, list | tuple) and given and isinstance(given[0], list | tuple)
    commands = given if several else [given]
    for arguments in commands:
        if not (isinstance(arguments, list | tuple) and arguments and arguments[0]):
            raise TypeError(expected("command", what, command))
        for argument in arguments:
            if not isinstance(argument, str | os.PathLike) or "\0" in os.fspath(argument):
                raise TypeError(expected("command", "text for each argument", argument))
    return tuple(tuple(map(os.fspath, arguments)) for arguments in commands)


def _outputs(given: Mapping[str, Output]) -> dict[str, Output]:
    if not (isinstance(given, Mapping) and given) or not all(
        isinstance(name, str) and isinstance(output, Output) for name, output in given.items()
    ):
        raise TypeError(expected("outputs", "at least one Output, by name", given))
    return dict(given)


def _exit_codes(given: Iterable[int]) -> tuple[int, ...]:
    codes = tuple(given) if isinstance(given, Iterable) else ()
    if not codes or any(type(code) is not int for code in codes):
        raise TypeError(expected("exit_codes", "a list of integers", given))
    return codes


def _env(given: Mapping[str, str] | None) -> dict[str, str]:
    env = {} if given is None else given
    if not isinstance(env, Mapping) or not all(
        isinstance(name, str)
        and isinstance(value, str)
        and re.fullmatch(r"[^=\0]+", name)
        and "\0" not in value
        for name, value in env.items()
    ):
        raise TypeError(expected("env", "text values by name", given))
    return dict(env)


def _absolute(path: PathLike) -> Path:
    return Path(path).resolve()


@attrs.frozen(eq=False)
class Simulator:
    """Runs commands in a fresh folder for each point, and reads their outputs.

    Call it with a point, shape (d,), for a number, an `Outcome` or a `Failure`. It keeps no state,
    so it can be pickled, and called from many threads and processes at once.

    Args:
        command: A list of arguments, or several such lists to run in turn. There is no shell.
            Arguments may hold `{{ name }}`.
        variables: A `Space`, or the names in the order of the point.
        outputs: An `Output` by name.
        objective: What is wanted of the outputs. A sole output is minimized by default.
        templates: Template files, by their filled names; in a list, each loses its `.tpl`.
        copy: Files and folders to copy in: a list, or paths by their new names.
        link: The same, as symbolic links, for large files that the simulator only reads.
        timeout: Seconds for all commands of a run together.
        retries: How often a failed run is repeated, each time in a fresh folder.
        exit_codes: The codes that count as success.
        fail_pattern: A regular expression that fails the run if either stream shows it.
        env: Environment variables to add.
        keep: Which folders to keep: "failed", "always" or "never".
        runs: Where the folders are made; among the temporary files by default.
        base: What relative paths start from; the current folder by default.
    """

    command: tuple[tuple[str, ...], ...] = attrs.field(converter=_commands)
    variables: Space = attrs.field(kw_only=True, converter=_space)
    outputs: dict[str, Output] = attrs.field(kw_only=True, converter=_outputs)
    objective: Objective = attrs.field(kw_only=True)
    templates: Files = attrs.field(kw_only=True, default=())
    copy: Files = attrs.field(kw_only=True, default=())
    link: Files = attrs.field(kw_only=True, default=())
    timeout: float | None = attrs.field(
        kw_only=True, default=None, validator=number(0, math.inf, ends="()", optional=True)
    )
    retries: int = attrs.field(kw_only=True, default=0, validator=whole(0))
    exit_codes: tuple[int, ...] = attrs.field(kw_only=True, default=(0,), converter=_exit_codes)
    fail_pattern: str | None = attrs.field(
        kw_only=True, default=None, validator=fields.optional_pattern
    )
    env: dict[str, str] = attrs.field(kw_only=True, default=None, converter=_env)
    keep: str = attrs.field(
        kw_only=True, default="failed", validator=one_of("failed", "always", "never")
    )
    runs: PathLike | None = attrs.field(kw_only=True, default=None)
    base: Path = attrs.field(kw_only=True, factory=Path, converter=_absolute)

    _arguments: tuple[tuple[Template, ...], ...] = attrs.field(init=False, repr=False)
    _contents: Contents = attrs.field(init=False, repr=False)
    _parent: Path | None = attrs.field(init=False, repr=False)

    @objective.default
    def _sole_output(self) -> Objective:
        if len(self.outputs) > 1:
            raise ValueError("objective: needed when there are several outputs")
        return Objective(minimize=next(iter(self.outputs)))

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.objective, Objective):
            raise TypeError(expected("objective", "an Objective", self.objective))
        for name in self.objective.names:
            if name not in self.outputs:
                hint = suggestion(name, self.outputs)
                raise ValueError(f"objective: unknown output {name!r}. {hint}")
        if not isinstance(self.runs, str | os.PathLike | None):
            raise TypeError(expected("runs", "the path of a folder", self.runs))
        parent = None if self.runs is None else (self.base / self.runs).resolve()
        contents = Contents.gather(self.templates, self.copy, self.link, self.base, self.variables)
        for source in contents.copies.values():
            if parent is not None and parent.is_relative_to(source.resolve()):
                raise ValueError(f"copy: {source} holds the runs' folders; name its files instead")
        arguments = tuple(
            tuple(Template.parse(argument, "command", self.variables) for argument in command)
            for command in self.command
        )
        object.__setattr__(self, "_arguments", arguments)
        object.__setattr__(self, "_contents", contents)
        object.__setattr__(self, "_parent", parent)

    def __call__(self, x: ArrayLike) -> Told:
        for _ in range(self.retries + 1):
            outcome = self.trial(x).outcome
            if not isinstance(outcome, Failure):
                break
        return outcome

    def trial(self, x: ArrayLike) -> Trial:
        """Run one point, shape (d,), once, and give back all that went in and came out."""
        point = float_array("x", x)
        if point.shape != (len(self.variables),):
            raise ValueError(expected("x", f"shape ({len(self.variables)},)", point.shape))
        self.variables.check("x", point[None], inside=False)
        params = self.variables.params(point)
        commands = tuple(tuple(part.fill(params) for part in parts) for parts in self._arguments)
        files = {name: template.fill(params) for name, template in self._contents.templates.items()}

        started, folder, kept = time.monotonic(), new_folder(self._parent), self.keep == "always"
        try:
            self._contents.write(folder, files)
            outputs, outcome = self._evaluate(commands, folder)
            if isinstance(outcome, Failure):
                kept = self.keep != "never"
                outcome = reasons.with_folder(outcome, folder, kept=kept)
            if kept:
                _record(folder, params, commands, outcome)
        finally:
            if not kept:
                remove_folder(folder)
        return Trial(
            params=params,
            commands=commands,
            files=files,
            outputs=outputs,
            outcome=outcome,
            folder=folder if kept else None,
            seconds=time.monotonic() - started,
        )

    @property
    def fingerprint(self) -> dict[str, str]:
        """A digest of the commands, and of each template. Line ends and encoding do not count."""
        import hashlib

        texts = {"command": repr(self.command)}
        texts |= {f"template {name}": str(text) for name, text in self._contents.templates.items()}
        return {key: hashlib.sha256(text.encode()).hexdigest() for key, text in texts.items()}

    @property
    def unused(self) -> tuple[str, ...]:
        """The variables that no template or command mentions."""
        texts = [*self._contents.templates.values(), *(a for c in self._arguments for a in c)]
        used = set().union(*(text.names for text in texts))
        return tuple(name for name in self.variables.names if name not in used)

    def _evaluate(
        self, commands: Sequence[Sequence[str]], folder: Path
    ) -> tuple[dict[str, float | list[float]], Told]:
        names = {output.file for output in self.outputs.values() if output.file}
        before = {name: _signature(folder / name) for name in names}
        with Job(folder, self.env, self.timeout) as job:
            for command in commands:
                if failure := self._run(job, command, folder):
                    return {}, failure

        texts: dict[str, str] = {}
        values, failures = {}, []
        for name, output in self.outputs.items():
            file = output.file or STDOUT
            try:
                if file not in texts:
                    texts[file] = _fresh_text(folder / file, before.get(file))
                values[name] = output.read(texts[file])
            except Unreadable as error:
                where = output.file or "standard output"
                failures.append(f"output {name!r} {error.problem}: in {where}, {error}")
        if failures:
            errors = reasons.last_words(folder / STDERR)
            return values, Failure(failures[0] + (f"; standard error: {errors}" if errors else ""))
        return values, self.objective.outcome(values)

    def _run(self, job: Job, command: Sequence[str], folder: Path) -> Failure | None:
        program, name = command[0], Path(command[0]).name
        # A program such as ./solve that is not in the run's folder is looked for in the base.
        if name != program and not os.access(folder / program, os.F_OK):
            program = str(self.base / program)
        try:
            code = job.run([program, *command[1:]])
        except NotStarted as error:
            return Failure(f"{name} could not be started: {error}{self._hint(command, folder)}")
        if code is None:
            return Failure(f"{name} timed out after {self.timeout:g} s")
        if self.fail_pattern and (failure := _marked(self.fail_pattern, name, folder)):
            return failure
        if code in self.exit_codes:
            return None
        how = f"was ended by {signal_name(-code)}" if code < 0 else f"exited with code {code}"
        said = reasons.last_words(folder / STDERR) or reasons.last_words(folder / STDOUT)
        return Failure(f"{name} {how}: {said or 'no message'}{self._hint(command, folder)}")

    def _hint(self, command: Sequence[str], folder: Path) -> str:
        for argument in filter(None, command):
            if os.access(self.base / argument, os.F_OK) and not os.access(
                folder / argument, os.F_OK
            ):
                return f" ({argument} is not in the run's folder; `copy` or `link` puts it there)"
        return ""


def _signature(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _fresh_text(path: Path, before: tuple[int, ...] | None) -> str:
    """The text of a file that the run wrote; `before` is its signature ahead of the run."""
    now = _signature(path)
    if now is None or not path.is_file():
        raise Unreadable("the file was not written")
    if now == before:
        raise Unreadable("the file was there before the run, which did not write it")
    try:
        return decode(read_bytes(path, OUTPUT_LIMIT))[0]
    except InputError as error:
        raise Unreadable(str(error).removeprefix(f"{path}: "), "cannot be read") from None


def _marked(pattern: str, program: str, folder: Path) -> Failure | None:
    for log in (STDOUT, STDERR):
        try:
            text = _fresh_text(folder / log, None)
        except Unreadable as error:
            return Failure(f"{log} cannot be searched for the failure pattern: {error}")
        if match := re.search(pattern, text, re.MULTILINE):
            line = text[text.rfind("\n", 0, match.start()) + 1 :][:300].partition("\n")[0]
            return Failure(f"{program} printed the failure pattern: {reasons.excerpt(line)}")
    return None


def _record(
    folder: Path, params: dict[str, float], commands: Sequence[Sequence[str]], outcome: Told
) -> None:
    """Say in a kept folder which run it was, if the disk allows: the result matters more."""
    import json

    failure = outcome.reason if isinstance(outcome, Failure) else None
    record = {"params": params, "commands": commands, "failure": failure}
    with contextlib.suppress(OSError):
        (folder / RECORD).write_text(json.dumps(record, indent=2) + "\n")
