"""A simulator's commands: their argument lists, and the verdict on each one that has run."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import attrs

from uqopt.common.checks import expected
from uqopt.outcomes import Failure
from uqopt.simulators import reasons
from uqopt.simulators.collecting import written_text
from uqopt.simulators.fields import check_inner_path
from uqopt.simulators.processes import STDERR, STDOUT, NotStarted, ProcessFamily, signal_name
from uqopt.simulators.reading import Unreadable
from uqopt.simulators.text import PathLike, user_path

Commands: TypeAlias = tuple[tuple[str, ...], ...]


def as_commands(command: Sequence[PathLike] | Sequence[Sequence[PathLike]]) -> Commands:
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


def as_inputs(stdin: str | Sequence[str] | None, commands: Commands) -> tuple[str, ...]:
    """For each command, the file that is its standard input, or "" for none."""
    names = stdin if isinstance(stdin, list | tuple) else [stdin] * len(commands)
    if len(names) != len(commands):
        raise ValueError(expected("stdin", f"a name, or {len(commands)}: one a command", stdin))
    for name in names:
        if name not in (None, ""):
            check_inner_path("stdin", name)
    return tuple(str(name or "") for name in names)


@attrs.frozen
class CommandRunner:
    """Runs commands in a folder. The attributes are those of `Simulator`."""

    base: Path
    env: Mapping[str, str]
    timeout: float | None
    exit_codes: tuple[int, ...]
    fail_pattern: str | None
    stdin: tuple[str, ...]

    def run(self, commands: Commands, folder: Path) -> Failure | None:
        """Run them in turn, up to the first that fails."""
        with ProcessFamily(folder, self.env, self.timeout) as family:
            for command, stdin in zip(commands, self.stdin, strict=True):
                if failure := self._run_one(family, command, stdin, folder):
                    return failure
        return None

    def _run_one(
        self, family: ProcessFamily, command: Sequence[str], stdin: str, folder: Path
    ) -> Failure | None:
        program, name = command[0], Path(command[0]).name
        if program.startswith("~"):
            program = str(user_path("command", program))
        # A program such as ./solve that is not in the run's folder is looked for in the base.
        if name != program and not os.access(folder / program, os.F_OK):
            program = str(self.base / program)
        if stdin and not (folder / stdin).is_file():
            return Failure(f"{name} has no standard input: {stdin} is not in the run's folder")
        try:
            with (folder / stdin).open("rb") if stdin else contextlib.nullcontext() as stream:
                code = family.run([program, *command[1:]], stream)
        except NotStarted as error:
            return Failure(f"{name} could not be started: {error}{self._why(command[0], folder)}")
        if code is None:
            return Failure(f"{name} timed out after {self.timeout:g} s")
        if self.fail_pattern and (failure := _marked(self.fail_pattern, name, folder)):
            return failure
        if code in self.exit_codes:
            return None
        how = f"was ended by {signal_name(-code)}" if code < 0 else f"exited with code {code}"
        said = reasons.last_words(folder / STDERR) or reasons.last_words(folder / STDOUT)
        return Failure(f"{name} {how}: {said or 'no message'}{self._hint(command[1:], folder)}")

    def _why(self, program: str, folder: Path) -> str:
        """The usual slips behind a program that does not start."""
        if not any(os.access(each / program, os.F_OK) for each in (folder, self.base)):
            return " (give each argument as an item of its own)" if " " in program else ""
        if Path(program).name == program:
            return f" (a plain name is looked for on PATH; write ./{program})"
        return " (is it executable, and if it is a script, is its first line a valid #! line?)"

    def _hint(self, arguments: Sequence[str], folder: Path) -> str:
        """The usual slips: a file that was left outside, and a line meant for a shell."""
        for argument in filter(None, arguments):
            outside, inside = (os.access(each / argument, os.F_OK) for each in (self.base, folder))
            filled = argument.removesuffix(".tpl")
            if outside and not inside and os.access(folder / filled, os.F_OK):
                return f" (in the run's folder, the filled template is named {filled})"
            if outside and not inside:
                return f" ({argument} is not in the run's folder; `copy` or `link` puts it there)"
            if argument in ("<", ">", ">>", "2>&1", "|", "&&"):
                key = ", or `stdin`" if argument == "<" else ""
                return f' ({argument} needs a shell, as in ["sh", "-c", "solver < in > out"]{key})'
        return ""


def _marked(pattern: str, program: str, folder: Path) -> Failure | None:
    for log in (STDOUT, STDERR):
        try:
            text = written_text(folder / log, None)
        except Unreadable as error:
            return Failure(f"{log} cannot be searched for the failure pattern: {error}")
        if match := re.search(pattern, text, re.MULTILINE):
            line = reasons.line_at(text, match.start())
            return Failure(f"{program} printed the failure pattern: {line}")
    return None
