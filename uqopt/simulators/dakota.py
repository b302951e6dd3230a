"""Dakota's file interface: the parameters file that a driver reads, and the results it writes.

The layout is that of the files which Dakota 6.16 writes.
"""

import collections
import os
import re
import reprlib
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import attrs

from uqopt.common.checks import expected, flag, suggestion
from uqopt.simulators.fields import check_text
from uqopt.simulators.formulas import Formula
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.objective import Objective, goal_sizes, series_outputs
from uqopt.simulators.operations import FormulaError
from uqopt.simulators.outputs import Output
from uqopt.simulators.quantities import Quantities, Values
from uqopt.simulators.reading import Unreadable
from uqopt.simulators.text import InputError, without_colours
from uqopt.space import Choice, Discrete, Integer, Real, Variable

Responses: TypeAlias = Sequence[str] | Mapping[str, int]

# Dakota's own name for a sole objective.
SOLE_RESPONSE = "obj_fn"
MOST_VALUES = 100_000
# Uncertain variables follow the design variables, in this order.
DISTRIBUTIONS = ("normal", "lognormal", "uniform", "triangular", "gumbel", "weibull")
# The arguments of `Simulator` that `DakotaFiles` takes as they are.
OPTIONS = ("aprepro", "parameters_file", "results_file", "analysis_components")

_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
# A gradient stands in brackets, and a Hessian in double ones.
_ITEM = re.compile(r"\[[^\]]*+\]*+|\S++")
_PIECE_OF_NUMBER = re.compile(r"[+-]?[.,]?\d[\d.,]*+(?:[ed][+-]?\d+)?|[ed][+-]\d+", re.IGNORECASE)


def in_dakotas_order(variables: Iterable[Variable]) -> list[str]:
    """Continuous variables, ranges of integers, and then sets of integers, strings and reals."""

    def rank(variable: Variable) -> int:
        if not variable.listed:
            return int(isinstance(variable, Integer))
        return 2 + (int, str, float).index(_type_of(variable))

    return [variable.name for variable in sorted(variables, key=rank)]


def responses_of(
    given: Responses | None,
    outputs: Mapping[str, Output | None],
    objective: Objective,
    formulas: Mapping[str, str],
    inputs: Quantities,
) -> dict[str, int]:
    """The number of values of each response. An entry of `outputs` that is None names one."""
    listed = [name for name, output in outputs.items() if output is None]
    others = tuple(name for name in outputs if name not in listed)
    if given is None:
        return _implied_responses(objective, formulas, attrs.evolve(inputs, outputs=others), listed)
    responses = stated_responses(given)
    for name in outputs:
        if name in others and name in responses:
            raise ValueError(f"responses: {name!r} is in `outputs` with a way to read it too")
        if name in listed and name not in responses:
            hint = suggestion(name, responses)
            raise ValueError(f"responses: the output {name!r} is not among them. {hint}")
    return responses


def stated_responses(given: Responses) -> dict[str, int]:
    """The number of values of each response, in the order of the results file."""
    names = _descriptors("responses", list(given) if isinstance(given, Mapping) else given)
    lengths = dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, 1)
    for name, length in lengths.items():
        if type(length) is not int or length < 1:
            raise ValueError(expected(f"responses.{name}", "its number of values", length))
    if (total := sum(lengths.values())) > MOST_VALUES:
        raise ValueError(expected("responses", f"at most {MOST_VALUES} values", total))
    return lengths


def _implied_responses(
    objective: Objective, formulas: Mapping[str, str], known: Quantities, listed: list[str]
) -> dict[str, int]:
    """The names that stand for nothing `known`: objectives, inequalities and then equalities.

    `listed` are names that are declared as responses. If they are all, their order holds.
    """
    limits, sizes = objective.constraints, goal_sizes(objective)
    names = [*sizes, *series_outputs(objective)]
    names += sorted(limits, key=lambda name: limits[name].equal is not None)
    found = known.undeclared(names, formulas)
    names = listed if set(found) <= set(listed) else [*found, *listed]
    if not names:
        raise ValueError('responses: needed, as in responses = ["mass", "stress"]')
    for name in set(names).intersection(series_outputs(objective)):
        raise ValueError(f"responses: needed for the length of a series, as in {{ {name} = 50 }}")
    return stated_responses({name: sizes.get(name, 1) for name in names})


def _file_name(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if PurePath(check_text(field.name, value)).name != value or value == "..":
        raise ValueError(expected(field.name, "a file name with no folder", value))


def _components(given: Sequence[str]) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or not all(map(_fits_a_line, given)):
        raise TypeError(expected("analysis_components", "a list of texts of one line", given))
    return tuple(given)


@attrs.frozen(kw_only=True)
class DakotaFiles:
    """The two files of each run. Attributes that are not listed are those of `Simulator`.

    Attributes:
        parameters: By name and in the file's order, the values that each can have.
        responses: The number of values of each, in the order of a results file without labels.
        stated: Whether the user gave that order, so that it is no guess.
        driver: The command, as the parameters file names it.
    """

    parameters: dict[str, Variable]
    responses: dict[str, int]
    stated: bool
    driver: str
    aprepro: bool = attrs.field(default=False, validator=flag)
    parameters_file: str = attrs.field(default="params.in", validator=_file_name)
    results_file: str = attrs.field(default="results.out", validator=_file_name)
    analysis_components: tuple[str, ...] = attrs.field(default=(), converter=_components)

    def __attrs_post_init__(self) -> None:
        if self.parameters_file == self.results_file:
            raise ValueError("results_file: expected another name than that of parameters_file")
        label, count = collections.Counter(self.labels).most_common(1)[0]
        if count > 1:
            raise ValueError(f"responses: two values would be named {label!r}; rename one")

    @property
    def labels(self) -> list[str]:
        """The name of each value. Those of a field are numbered."""
        return [
            name if length == 1 else f"{name}_{place}"
            for name, length in self.responses.items()
            for place in range(1, length + 1)
        ]

    def describe(self) -> dict[str, object]:
        """What decides a run's numbers, for a store to compare."""
        return {
            "parameters": [*self.parameters, self.aprepro, *self.analysis_components],
            "responses": list(self.responses.items()),
        }

    def commands(self, commands: Iterable[Sequence[str]]) -> tuple[tuple[str, ...], ...]:
        """Each with the two files' names in their places, and at its end."""
        names = self.parameters_file, self.results_file

        def filled(argument: str) -> str:
            return argument.replace("{PARAMETERS}", names[0]).replace("{RESULTS}", names[1])

        return tuple((*map(filled, command), *names) for command in commands)

    def environment(self, env: Mapping[str, str], base: Path) -> dict[str, str]:
        """Drivers count on Dakota to find programs in the run's folder and beside the study."""
        path = env.get("PATH", os.environ.get("PATH", os.defpath))
        return {
            "DAKOTA_PARAMETERS_FILE": self.parameters_file,
            "DAKOTA_RESULTS_FILE": self.results_file,
            **env,
            "PATH": os.pathsep.join([os.curdir, str(base), path]),
        }

    def parameters_text(self, values: Values) -> str:
        """The parameters file of one run. It asks for values only, and no derivatives."""
        kinds = list(enumerate(self.parameters.items(), start=1))
        continuous = [(name, place) for place, (name, kind) in kinds if isinstance(kind, Real)]
        blocks: dict[str, list[tuple[str, float | str]]] = {
            "variables": [(name, self._value(name, values)) for name in self.parameters],
            "functions": _numbered("ASV", ((label, 1) for label in self.labels)),
            "derivative_variables": _numbered("DVV", continuous),
            "analysis_components": _numbered(
                "AC", ((self.driver, each) for each in self.analysis_components)
            ),
        }
        tags = _APREPRO_TAGS if self.aprepro else {tag: tag for tag in _APREPRO_TAGS}
        entries = [e for tag, block in blocks.items() for e in [(tags[tag], len(block)), *block]]
        # A simulator keeps no count. Drivers name files and seed noise by this, so it must vary.
        eval_id = 1 + int.from_bytes(os.urandom(4)) % 999_999_999
        entries += [(tags["eval_id"], eval_id), (tags["metadata"], 0)]
        return "".join(self._line(tag, value) for tag, value in entries)

    def _value(self, name: str, values: Values) -> float | str:
        value: Any = values[name]
        if isinstance(value, FormulaError):
            raise InputError(f"{self.parameters_file}: {value}")
        kind = _type_of(self.parameters[name])
        return str(value) if kind is str or isinstance(value, str) else kind(value)

    def _line(self, tag: str, value: float | str) -> str:
        text = f"{value:.15e}" if isinstance(value, float) else str(value)
        if not self.aprepro:
            return f"{'':21}{text:>22} {tag}\n"
        text = f'{"":21}"{text}"' if isinstance(value, str) else text
        return f"{'':20}{{ {tag:<15} = {text:>22} }}\n"

    def read(self, text: str) -> dict[str, list[str]]:
        """For each response, the texts of its values: by label if all have one, else by order."""
        labels = self.labels
        if not (found := list(_values(without_colours(text), set(labels)))):
            raise Unreadable("the file has no value")
        places = self._places([label for _, label in found])
        numbers = [number for number, _ in found]
        named = [place for place in places if place is not None]
        if all(label for _, label in found) and sorted(named) == list(range(len(labels))):
            by_place = dict(zip(places, numbers, strict=True))
            numbers = [by_place[place] for place in range(len(labels))]
            if self.stated and named != sorted(named):
                warnings.warn(
                    f"{self.results_file}: the labels are in another order than `responses`. "
                    "The values are taken by their labels, which Dakota would ignore.",
                    stacklevel=1,
                )
        else:
            self._check_order([label for _, label in found], places)
        rest = iter(numbers)
        return {name: [next(rest) for _ in range(size)] for name, size in self.responses.items()}

    def _places(self, given: Sequence[str | None]) -> list[int | None]:
        """For each label, the place of the value that it names, if any."""
        exact = {label: place for place, label in enumerate(self.labels)}
        spellings = collections.Counter(map(_plain, exact))
        alike = {_plain(each): at for each, at in exact.items() if spellings[_plain(each)] == 1}
        fields = {_plain(name): name for name, length in self.responses.items() if length > 1}
        taken = {_plain(label) for label in given if label in exact}
        seen: collections.Counter[str] = collections.Counter()
        places = []
        for label in (each or "" for each in given):
            if label not in exact and (field := fields.get(_plain(label))):
                seen[field] += 1  # Each value of a field may have the field's own name.
                label = f"{field}_{seen[field]}"
                if label not in exact:
                    raise Unreadable(f"too many values are labelled {field!r}", "is in doubt")
            is_free = label and _plain(label) not in taken
            places.append(exact.get(label, alike.get(_plain(label)) if is_free else None))
        return places

    def _check_order(self, given: Sequence[str | None], places: Sequence[int | None]) -> None:
        """Refuse to take values by their order if their number or their labels speak against it."""
        labels = self.labels
        wanted = _listed(name if n == 1 else f"{n} of {name}" for name, n in self.responses.items())
        advice = "List all that the driver writes, in its order, in `responses`"
        if len(given) != len(labels):
            shown = f" ({_listed(filter(None, given))})" if any(given) else ""
            counts = f"expected {len(labels)} value{'s' * (len(labels) > 1)} ({wanted})"
            raise Unreadable(f"{counts}, got {len(given)}{shown}. {advice}", "is in doubt")
        for index, place in enumerate(places):
            if place not in (None, index):
                fault = f"value {index + 1} is labelled {given[index]!r}, not {labels[index]!r}"
                raise Unreadable(f"{fault}. {advice}", "is in doubt")
        others = [label for label, at in zip(given, places, strict=True) if label and at is None]
        is_guess = not self.stated and len(self.responses) > 1
        if is_guess or (others and any(place is not None for place in places)):
            fault = f"has other labels ({_listed(others)})" if others else "lacks labels"
            remedy = "" if self.stated else " If that is right, say so with `responses`."
            warnings.warn(
                f"{self.results_file} {fault}, so its values are taken to be {wanted}, in this "
                f"order.{remedy}",
                stacklevel=1,
            )


def parameters_of(given: Sequence[str] | None, known: Quantities) -> dict[str, Variable]:
    """The values that each entry of the parameters file can have; by default the variables'."""
    variables = {variable.name: variable for variable in known.space}
    names = _descriptors("parameters", in_dakotas_order(known.space) if given is None else given)
    found = {}
    for name in names:
        if name in variables:
            found[name] = variables[name]
        elif name not in known.names.values():
            hint = suggestion(name, known.choices_for(name))
            raise ValueError(f"parameters: unknown name {name!r}. {hint}")
        elif outputs := known.outputs_behind([name]):
            raise ValueError(f"parameters: {name!r} needs the output {outputs[0]!r}")
        else:
            try:
                found[name] = known.range_of(name, Formula.of_name(name))
            except FormulaError as error:
                raise ValueError(f"parameters: {name}: {error}") from None
        for option in getattr(found[name], "options", ()):
            if not _fits_a_line(str(option)):
                raise ValueError(expected(name, "options that Dakota's files can hold", option))
    return found


def _descriptors(key: str, given: object) -> list[str]:
    if not (isinstance(given, list | tuple) and given):
        raise TypeError(expected(key, "a list of names", given))
    for name in given:
        if not isinstance(name, str) or name.split() != [name] or parse_number(name) is not None:
            what = "names that Dakota allows, which have no space and are no number"
            raise ValueError(expected(key, what, name))
    name, count = collections.Counter(given).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{key}: expected each name once, got {name!r} {count} times")
    return list(given)


def _fits_a_line(text: object) -> bool:
    return isinstance(text, str) and text.isprintable() and bool(text.strip()) and '"' not in text


def _type_of(variable: Variable) -> type[int | float | str]:
    if not isinstance(variable, Discrete | Choice):
        return int if variable.whole else float
    types = set(map(type, variable.options if isinstance(variable, Choice) else variable.values))
    return int if types == {int} else float if types <= {int, float} else str


def _numbered(
    prefix: str, entries: Iterable[tuple[str, float | str]]
) -> list[tuple[str, float | str]]:
    return [(f"{prefix}_{i}:{name}", value) for i, (name, value) in enumerate(entries, start=1)]


def _values(text: str, labels: set[str]) -> Iterator[tuple[str, str | None]]:
    """Each number with its label, without the derivatives, which some drivers always write."""
    number, end = None, 0
    for count, match in enumerate(_ITEM.finditer(text)):
        if count > 4 * MOST_VALUES:
            raise Unreadable(f"there are over {MOST_VALUES} values", "cannot be read")
        item, starts_line = match[0], not count or "\n" in text[end : match.start()]
        end = match.end()
        if starts_line and item[:4].lower() == "fail" and not (number and item in labels):
            line = text[match.start() : match.start() + 200].partition("\n")[0].strip()
            raise Unreadable(f"got {line!r}", "is marked as failed")
        if item[0] == "[":
            if item[-1] != "]":
                raise Unreadable("a bracket is not closed", "cannot be read")
        elif parse_number(item) is not None:
            if number:
                yield number, None
            number = item
        elif number and not _PIECE_OF_NUMBER.fullmatch(item):
            yield number, item
            number = None
        else:
            line_number = text.count("\n", 0, match.start()) + 1
            fault = f"expected a number and at most one label, got {reprlib.repr(item)}"
            raise Unreadable(f"{fault} (line {line_number})", "is not a number")
    if number:
        yield number, None


def _plain(label: str) -> str:
    """So that Mass is mass, and flow[2] is flow_2."""
    return re.sub(r"[\W_]", "", label).casefold()


def _listed(names: Iterable[str]) -> str:
    first = [name[:60] for name in names]
    return ", ".join(first if len(first) <= 10 else [*first[:10], "..."])
