"""A first study file, for `uqopt init`: one that runs as it stands, or one for given templates."""

import json
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from uqopt.simulators import InputError
from uqopt.simulators.templates import TEMPLATE_LIMIT, places
from uqopt.simulators.text import read_text

_STUDY = """\
# `uqopt check {file}` tries the simulator once, and `uqopt run {file}` optimizes.

[study]
title = {title}
budget = {budget}  # the most simulator runs
workers = 1  # how many run at once
"""

_EXAMPLE = """\
seed = 1

[variables]
width = { lower = 20, upper = 60, unit = "mm" }
height = { lower = 20, upper = 100, start = 70, unit = "mm" }

[simulator]
# A line of Python stands in for your solver. Each run gets a fresh folder, and each {{ place }}
# in the command or in a template is filled in. For a solver with an input file, write:
#   command = ["solver", "deck"]
#   templates = ["deck.tpl"]
command = [PYTHON, "-c", 'print("deflection =", 1.9e7 / ({{ width }} * {{ height }}**3))']

[outputs]  # read from standard output, unless they name a file
deflection = { after = "deflection", unit = "mm" }

[formulas]  # of variables, outputs and other formulas
mass = { formula = "7.85e-3 * width * height", unit = "kg" }

[objective]
minimize = "mass"

[constraints]
deflection = { upper = 5 }
"""

_FOR_TEMPLATES = """
[variables]  # one for each name in the templates: set their ranges
{variables}

[simulator]
command = ["solver", {first}]  # your program and its arguments, run in a fresh folder
templates = {{ {templates} }}
# stdin = {first}  # if it reads standard input
timeout = 3600  # seconds

[outputs]  # read from standard output, unless they name a file
result = {{ after = "result" }}  # the number after this text

[objective]
minimize = "result"
"""


def write_starter(path: Path, templates: Sequence[Path] = ()) -> None:
    """Write a study file, which must not exist yet."""
    if templates:
        title, budget, body = path.stem, 100, _for_templates(path, templates)
    else:
        title, budget = "The lightest steel cantilever that is stiff enough", 60
        body = _EXAMPLE.replace("PYTHON", _quoted(sys.executable))
    file = path.name if path.name.isprintable() else "STUDY.toml"
    text = _STUDY.format(file=file, title=_quoted(title), budget=budget) + body
    try:
        with path.open("x", encoding="utf-8", errors="replace") as stream:
            stream.write(text)
    except FileExistsError:
        advice = "" if path.suffix == ".toml" else " If it is a template, put --template before it."
        raise InputError(
            f"{path}: exists, and is left as it is. Name a new file.{advice}"
        ) from None


def _for_templates(path: Path, templates: Sequence[Path]) -> str:
    entries: dict[str, str] = {}
    labels: dict[str, list[str]] = {}
    for template in templates:
        found = list(places(read_text(template, TEMPLATE_LIMIT)[0]))
        if not found:
            raise InputError(f"{template}: has no place for a variable, such as {{{{ width }}}}")
        for formula, spec in found:
            for name, label in formula.compared_labels():
                labels[name] = list(dict.fromkeys([*labels.get(name, ()), label]))
            for name in formula.names:
                variable, dot, column = name.partition(".")
                if dot:
                    table = f"catalogue = {_quoted(f'{variable}.csv')}"
                    entries[variable] = f"{{ {table} }}  # a table with a column {column}"
                elif spec.endswith("d") and formula.tree.kind == "name":
                    entries[name] = "{ lower = 1, upper = 10, integer = true }"
                elif name != "pi":
                    entries.setdefault(name, "{ lower = 0, upper = 1 }")
    for name in labels.keys() & entries.keys():
        entries[name] = f"{{ choices = [{', '.join(map(_quoted, labels[name]))}] }}"
    sources = {
        template.name.removesuffix(".tpl"): Path(os.path.relpath(template, path.parent)).as_posix()
        for template in templates
    }
    return _FOR_TEMPLATES.format(
        variables="\n".join(f"{_key(name)} = {entry}" for name, entry in entries.items()),
        first=_quoted(next(iter(sources))),
        templates=", ".join(f"{_quoted(name)} = {_quoted(each)}" for name, each in sources.items()),
    )


def _quoted(text: str) -> str:
    """JSON's strings are TOML's too."""
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _quoted(name)
