"""What can be told of a simulator without running it."""

import hashlib
import itertools
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from uqopt.simulators.formats import DEFAULT_WIDTH
from uqopt.simulators.objective import needed_outputs
from uqopt.simulators.simulator import Simulator
from uqopt.simulators.templates import Field
from uqopt.simulators.text import MEGABYTE

# Every `uqopt ask` takes a fingerprint, and must not wait for a large mesh.
_MOST_BYTES_DIGESTED = 4 * MEGABYTE


def unused_variables(simulator: Simulator) -> list[str]:
    """Those on which no template, command, objective or constraint depends."""
    names = [*filled_names(simulator), *needed_outputs(simulator.objective)]
    behind = simulator.scoring.quantities.variables_behind(names)
    used = {*filled_names(simulator), *(variable.name for variable in behind)}
    return [name for name in simulator.variables.names if name not in used]


def format_risks(simulator: Simulator, start: Mapping[str, Any]) -> list[str]:
    """Each way in which a template or command may pass on another number than is recorded."""
    templates = simulator._contents.templates.values()
    values = simulator.scoring.quantities.values(start)
    texts = itertools.chain(templates, *simulator._arguments)
    risks = [risk for text in texts for risk in text.risks(values)]
    if any(Path(command[0]).name.startswith("ccx") for command in simulator.command):
        risks += [
            f"{part} can overflow the {DEFAULT_WIDTH} characters that CalculiX reads of a number"
            for template in templates
            for part in template.parts
            if isinstance(part, Field)
            and part.variable.ordered
            and len(part.format.write(part.format.widest(part.variable)).strip()) > DEFAULT_WIDTH
        ]
    return list(dict.fromkeys(risks))


def lines_with_variables(simulator: Simulator, template: str) -> list[int]:
    if (dakota := simulator._dakota) and template == dakota.parameters_file:
        return list(range(2, len(dakota.parameters) + 2))
    return simulator._contents.templates[template].field_lines


def fingerprint(simulator: Simulator) -> dict[str, str]:
    """A digest of each thing that decides a run's numbers, by a name that a user would know.

    Stores keep these, so a setting that is left out must not count: a later release may add one.
    """
    contents = simulator._contents
    parts: dict[str, object] = {"command": simulator.command}
    if simulator.env:
        parts["env"] = simulator.env
    if simulator.stdin:
        parts["stdin"] = simulator.stdin
    derived = simulator.scoring.quantities.describe(filled_names(simulator))
    parts |= {f"formula {name}": text for name, text in derived.items()}
    parts |= {f"template {name}": str(text) for name, text in contents.templates.items()}
    for name, output in simulator.outputs.items():
        if output is not None:
            parts[f"output {name}"] = attrs.asdict(output, filter=lambda _, each: each is not None)
    if simulator._dakota:
        parts |= simulator._dakota.describe()
    digests = {
        key: hashlib.sha256(json.dumps(part, sort_keys=True).encode()).hexdigest()
        for key, part in parts.items()
    }
    for name, source in contents.copies.items():
        if source.is_file():
            with source.open("rb") as file:
                data = b"%d " % source.stat().st_size + file.read(_MOST_BYTES_DIGESTED)
            digests[f"file {name}"] = hashlib.sha256(data).hexdigest()
    return digests


def filled_names(simulator: Simulator) -> set[str]:
    texts = itertools.chain(simulator._contents.templates.values(), *simulator._arguments)
    parameters = simulator._dakota.parameters if simulator._dakota else ()
    return set(parameters).union(*(text.names for text in texts))
