"""Outputs from the files that a run wrote, and never from one that was there before it."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from uqopt.simulators.dakota import DakotaFiles
from uqopt.simulators.extracting import Use, read_output
from uqopt.simulators.measured import pairing_of
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.objective import Objective, goal_sizes
from uqopt.simulators.outputs import Output
from uqopt.simulators.processes import STDOUT
from uqopt.simulators.reading import Unreadable, finite
from uqopt.simulators.text import MEGABYTE, InputError, decode, read_bytes
from uqopt.simulators.workbooks import is_workbook

OUTPUT_LIMIT = 256 * MEGABYTE

Signature: TypeAlias = tuple[int, ...] | None
# The outputs that can be read, and what is wrong with each of the others.
Collected: TypeAlias = tuple[dict[str, float | list[float]], dict[str, str]]


class Collector:
    """Made before the commands run, to know afterwards which files they wrote."""

    def __init__(
        self,
        outputs: Mapping[str, Output | None],
        folder: Path,
        objective: Objective,
        dakota: DakotaFiles | None,
    ) -> None:
        self._outputs = {name: output for name, output in outputs.items() if output}
        self._folder, self._objective, self._dakota = folder, objective, dakota
        files = {output.file for output in self._outputs.values() if output.file}
        self._before = {file: _signature(folder / file) for file in files}

    def collect(self) -> Collected:
        texts: dict[str, str | bytes] = {}
        values, faults = _responses(self._dakota, self._folder) if self._dakota else ({}, {})
        for name, output in self._outputs.items():
            file = output.file or STDOUT
            try:
                if file not in texts:
                    data = _written_bytes(self._folder / file, self._before.get(file))
                    texts[file] = data if is_workbook(data) else decode(data)[0]
                values[name] = read_output(output, texts[file], _use(self._objective, name))
            except Unreadable as error:
                faults[name] = _fault(error, output.file or "standard output")
        return values, faults


def _responses(dakota: DakotaFiles, folder: Path) -> Collected:
    try:
        found = dakota.read(written_text(folder / dakota.results_file, None))
    except Unreadable as error:
        return {}, dict.fromkeys(dakota.responses, _fault(error, dakota.results_file))
    values: dict[str, float | list[float]] = {}
    faults = {}
    for name, texts in found.items():
        try:
            numbers = [finite(parse_number(text), text) for text in texts]
            values[name] = numbers if len(numbers) > 1 else numbers[0]
        except Unreadable as error:
            faults[name] = _fault(error, dakota.results_file)
    return values, faults


def _fault(error: Unreadable, file: str) -> str:
    return f"{error.problem}: in {file}, {error}"


def _use(objective: Objective, name: str) -> Use:
    pairings = filter(None, map(pairing_of, objective.match.values()))
    keys = [each.key for each in pairings if each.at == name and each.reads_times]
    return Use(
        length=goal_sizes(objective).get(name),
        constrained=name in objective.constraints,
        key=keys[0] if keys else None,
    )


def written_text(path: Path, before: Signature) -> str:
    """The text of a file that the run wrote; `before` is its signature ahead of the run."""
    return decode(_written_bytes(path, before))[0]


def _written_bytes(path: Path, before: Signature) -> bytes:
    now = _signature(path)
    if now is None or not path.is_file():
        raise Unreadable("the file was not written")
    if now == before:
        raise Unreadable("the file was there before the run, which did not write it")
    try:
        return read_bytes(path, OUTPUT_LIMIT)
    except InputError as error:
        raise Unreadable(str(error).removeprefix(f"{path}: "), "cannot be read") from None


def _signature(path: Path) -> Signature:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns
