"""Text with places for variables and formulas: `{{ r1 }}` or `{{ d1.mm / 1000 :8.4f }}`."""

import contextlib
import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import attrs
import numpy as np

from uqopt.common.checks import suggestion
from uqopt.simulators.formats import NumberFormat
from uqopt.simulators.formulas import CONSTANTS, Formula
from uqopt.simulators.operations import FormulaError, Value
from uqopt.simulators.quantities import Quantities
from uqopt.simulators.text import MEGABYTE, InputError, PathLike, read_text
from uqopt.space import Choice, Real, Space, Variable

TEMPLATE_LIMIT = 256 * MEGABYTE
_GROSS_ERROR = 0.01

_BRACES = re.compile(r'\{\{ *"\{\{" *\}\}|\{\{(?!\{)(?P<inside>[^{}\n]*)(?P<close>\}\})?')
# A colon in brackets or in quotes belongs to the formula.
_BEFORE_FORMAT = re.compile(r"""(?:\[[^\[\]]*\]|"[^"]*"|'[^']*'|`[^`]*`|[^:])*""")
_LABEL_FORMAT = re.compile(r"[<>^]?(?P<width>[1-9]\d?)?s?", re.ASCII)


@attrs.frozen
class Field:
    """One place for a value.

    Attributes:
        formula: What gives the value. It may be just a name.
        variable: The values that it can have, under the name that the template gives it.
        format: How they are written.
        place: The file and line, for messages.
        fixed: Whether fields touch in its line, so that a wider number would shift the others.
    """

    formula: Formula
    variable: Variable
    format: NumberFormat
    place: str
    fixed: bool = False

    @property
    def name(self) -> str:
        return self.variable.name

    def value(self, values: Mapping[str, Value]) -> float | str:
        """A number, or a label."""
        try:
            value = self.formula(values)
        except FormulaError as error:
            raise InputError(f"{self}: {error}") from None
        if isinstance(value, np.ndarray):
            raise InputError(f"{self}: expected one number or a label, got a vector")
        is_label = isinstance(value, str | bool | None)
        if is_label and not _LABEL_FORMAT.fullmatch(self.format.spec):
            raise InputError(f"{self}: expected a number, got the label {value!r}")
        if self.format.spec.endswith("d") and not isinstance(value, int):
            raise InputError(f"{self}: expected a whole number, got {value!r}")
        return str(value) if is_label or not self.variable.ordered else value

    def fill(self, values: Mapping[str, Value]) -> str:
        value = self.value(values)
        if isinstance(value, str) and self.fixed and self.format.overflows(value):
            fault = f"cannot hold {value!r} in its width of {self.format.width} characters"
            raise InputError(f"{self} {fault}, and would shift the fields beside it")
        if isinstance(value, str) or not self.format.spec:
            return self.format.write(value)
        text, width = self.format.write(value), self.format.width
        # The warnings hold no value, so that Python shows each of them once.
        if self.format.is_too_coarse(value, self.variable) and (
            self.format.error(value) > _GROSS_ERROR * abs(value)
        ):
            warnings.warn(f"{self} has rounded a value by over {_GROSS_ERROR:.0%}", stacklevel=2)
        if not self.format.overflows(value):
            return text
        if not self.fixed:
            warnings.warn(f"{self} has outgrown its width of {width} characters", stacklevel=2)
            return text
        if (squeezed := self.format.squeeze(value)) is None:
            raise InputError(
                f"{self} cannot hold {value!r} in its width of {width} characters, and {text} "
                "would shift the fields beside it. Narrow the bounds, or change the format."
            )
        return squeezed

    def risks(self, at_start: Mapping[str, Value]) -> Iterator[str]:
        """What the format can do to values in the variable's range."""
        write, width = self.format.write, self.format.width
        if isinstance(self.variable, Choice):
            if self.format.overflows(longest := max(map(str, self.variable.options), key=len)):
                yield f"{self} can overflow its width of {width} characters: {longest} is longer"
            return
        try:
            start = self.value(at_start)
        except InputError:
            start = self.variable.nearest(1.0)
        if isinstance(start, str) or not (self.format.spec or self.formula.text == self.name):
            return
        if width and self.format.overflows(widest := self.format.widest(self.variable)):
            if math.isinf(self.variable.upper - self.variable.lower):
                fault = f"{self.name} has an open bound"
            else:
                fault = f"{write(widest).strip()} takes {len(write(widest))}"
            effect = (
                "Such a value is written with fewer digits, and fails its run if too few are left."
                if self.fixed
                else "If the simulator reads fixed columns, it gets other numbers."
            )
            yield f"{self} can overflow its width of {width} characters: {fault}. {effect}"
        if (value := self.format.coarsest(self.variable, start)) is not None:
            yield (
                f"{self} loses precision: the simulator gets {write(value).strip()} where "
                f"{value:.{15 if abs(self.format.error(value)) < 1e-4 * abs(value) else 6}g} is "
                "recorded. Give the format more digits, or leave it out."
            )

    def __str__(self) -> str:
        spec = f":{self.format.spec}" if self.format.spec else ""
        return f"{self.place}: {{{{ {self.name}{spec} }}}}"


@attrs.frozen
class Template:
    """Plain text and fields in turn. Only numbers and listed labels are ever filled in."""

    parts: tuple[str | Field, ...]
    encoding: str = "utf-8"
    oddities: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: PathLike, known: Space | Quantities) -> Self:
        text, encoding = read_text(path, TEMPLATE_LIMIT, reversible=True)
        if not text.strip():
            raise InputError(f"{path}: expected a template, got an empty file")
        # Simulators do not read UTF-16. A code page is kept, so that its bytes pass unchanged.
        encoding = "utf-8" if encoding.startswith("utf") else encoding
        return attrs.evolve(cls.parse(text, str(path), known), encoding=encoding)

    @classmethod
    def parse(cls, text: str, source: str, known: Space | Quantities) -> Self:
        """`source` names the text in errors."""
        quantities = Quantities(known) if isinstance(known, Space) else known
        seen: dict[str, str | Field] = {}
        parts: list[str | Field] = []
        position, line, oddities = 0, 1, []
        for match in _BRACES.finditer(text):
            line += text.count("\n", position, match.start())
            place = f"{source}, line {line}"
            try:
                part = seen[match[0]] = seen.get(match[0]) or _part(match, quantities)
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            if isinstance(part, Field):
                part = attrs.evolve(part, place=place)
            elif part == match[0] and _looks_like_a_field(match, quantities.names):
                why = _why_no_field(match, quantities)
                oddities.append(f"{place}: {part[:60]} reaches the simulator as it stands{why}")
            parts += [text[position : match.start()], part]
            position = match.end()
        return cls(_with_fixed_lines([*parts, text[position:]]), oddities=tuple(oddities))

    def risks(self, start: Mapping[str, Value]) -> Iterator[str]:
        """All that may give the simulator another number than the one recorded."""
        yield from self.oddities
        seen = set()
        for index, field in enumerate(self.parts):
            if not isinstance(field, Field):
                continue
            if (key := attrs.evolve(field, place="")) not in seen:
                seen.add(key)
                yield from field.risks(start)
            following = self.parts[index + 1 : index + 3]
            if field.format.width:
                continue
            if following[0] == "" and isinstance(following[-1], Field):
                yield f"{field} has no width, and runs into the next field"
            suffix = re.match(r"[eEdD][+-]?\d+|\.?\d+", str(following[0]))
            is_real = field.variable.ordered and not field.variable.whole
            if suffix and is_real and field.format.kind != "f":
                yield f"{field} may be written as 1e-05, which {suffix[0]!r} cannot follow"

    @property
    def names(self) -> set[str]:
        return {n for part in self.parts if isinstance(part, Field) for n in part.formula.names}

    @property
    def field_lines(self) -> list[int]:
        """The lines that hold a field, counted from 1."""
        line, lines = 1, set()
        for part in self.parts:
            if isinstance(part, Field):
                lines.add(line)
            else:
                line += part.count("\n")
        return sorted(lines)

    def fill(self, values: Mapping[str, Value]) -> str:
        """`values` are those of the variables, and of any other quantities that it names."""
        text = "".join(part if isinstance(part, str) else part.fill(values) for part in self.parts)
        if self.encoding != "utf-8":
            try:
                text.encode(self.encoding)
            except UnicodeEncodeError as error:
                fault = f"{text[error.start]!r} is not in the template's code page"
                raise InputError(f"{fault}. Save the template as UTF-8.") from None
        return text

    def __str__(self) -> str:
        return "".join(
            part if isinstance(part, str) else f"{{{{{part.name}:{part.format.spec}}}}}"
            for part in self.parts
        )


def places(text: str) -> Iterator[tuple[Formula, str]]:
    """The formula and the format of each place in a template whose variables are not known yet."""
    for match in _BRACES.finditer(text):
        if match["close"]:
            inside, spec = _formula_and_format(match)
            with contextlib.suppress(FormulaError):
                if (formula := Formula.parse(inside)).names and not _is_list(inside):
                    yield formula, spec


def _formula_and_format(match: re.Match[str]) -> tuple[str, str]:
    inside = unicodedata.normalize("NFC", match["inside"])
    end = len(_BEFORE_FORMAT.findall(inside)[0])
    return inside[:end].strip(), inside[end + 1 :].rstrip()


def _part(match: re.Match[str], quantities: Quantities) -> str | Field:
    if match["inside"] is None:
        return "{{"
    (text, spec), names = _formula_and_format(match), quantities.names
    if text in names and not match["close"]:
        raise ValueError(f"expected }}}} after {match[0][:60]!r}")
    is_formula = text[:1].isidentifier() or (_mentions(text, names) and not _is_list(text))
    # Braces round anything else, as in the array {{1, 2}}, are the simulator's own.
    if not (text in names or (is_formula and match["close"])):
        return match[0]
    formula = Formula.of_name(names[text]) if text in names else _formula(text, quantities)
    variables = {variable.name: variable for variable in quantities.space}
    if (variable := variables.get(names.get(text, ""))) is None:
        if outputs := quantities.outputs_behind(formula.names):
            raise ValueError(f"{text[:60]!r} needs the output {outputs[0]!r}, which comes later")
        # Without a format nothing can be lost, so a large template is spared the sampling.
        variable = quantities.range_of(text, formula) if spec or text in names else Real(text)
    elif isinstance(variable, Choice):
        variable = quantities.range_of(variable.name, formula)
    if not variable.ordered:
        if not (label_format := _LABEL_FORMAT.fullmatch(spec)):
            raise ValueError(f"expected a format for a label, such as <10, got {spec[:60]!r}")
        return Field(formula, variable, NumberFormat(spec, int(label_format["width"] or 0)), "")
    number_format = NumberFormat.parse(spec)
    if spec.endswith("d") and not variable.whole:
        advice = f"and {text!r} is not one. round() makes a whole number"
        raise ValueError(f"the format {spec!r} needs an integer variable or formula, {advice}")
    return Field(formula, variable, number_format, "")


def _formula(text: str, quantities: Quantities) -> Formula:
    if re.fullmatch(r"[^\W\d][\w.]*", text) and text not in CONSTANTS:
        hint = suggestion(text, quantities.choices_for(text))
        raise ValueError(f"unknown variable {text[:60]!r}. {hint}")
    try:
        return quantities.resolved(Formula.parse(text))
    except FormulaError as error:
        raise ValueError(
            f"in the formula {text[:60]!r}: {str(error).removesuffix('.')}. If the braces are the "
            'simulator\'s own, write {{ "{{" }} for the first two.'
        ) from None


def _why_no_field(match: re.Match[str], quantities: Quantities) -> str:
    """The unknown name in braces that would otherwise hold a formula."""
    for formula, _ in places(match[0]):
        try:
            quantities.resolved(formula)
        except FormulaError as error:
            return f": {error}"
    return ""


def _mentions(text: str, variables: Iterable[str]) -> bool:
    """Whether a variable's name stands in `text`. The e of 1e-3 is none."""
    text = re.sub(r"(?<![\w.])[\d.]+(?:[eEdD][+-]?\d+)?|\"[^\"]*\"", " ", text)
    if not re.search(r"[^\W\d]", text):
        return False
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in variables)


def _is_list(text: str) -> bool:
    """Whether a comma parts items in `text`, other than a call's arguments or in 0,1*k."""
    return re.search(r",(?!\d+ *[*/])|(?<!\d),", re.sub(r"\(.*\)", "", text)) is not None


def _looks_like_a_field(match: re.Match[str], variables: Iterable[str]) -> bool:
    """Whether braces that are left alone hold a variable or a formula."""
    inside = match["inside"] or ""
    is_formula = re.search(r"[\w)] *[*/^] *[\w(.]|(?<![\d.])[^\W\d]", inside) is not None
    return _mentions(inside, variables) or (
        bool(match["close"]) and is_formula and not _is_list(inside) and '"' not in inside
    )


def _with_fixed_lines(parts: list[str | Field]) -> tuple[str | Field, ...]:
    """Mark the fields of each line in which one with a width touches another number."""
    filled = [part for part in parts if part != ""]
    lines = set()
    for left, right in itertools.pairwise(filled):
        ends = isinstance(left, Field) or re.search(r"[\d.]\Z", left[-1:])
        starts = isinstance(right, Field) or re.match(r"-?\.?\d", right)
        # A leading zero marks a counter in a name, such as case.007.
        is_counter = (
            isinstance(left, str) and isinstance(right, Field) and right.format.spec[:1] == "0"
        )
        if ends and starts and not is_counter:
            lines |= {f.place for f in (left, right) if isinstance(f, Field) and f.format.width}
    return tuple(
        attrs.evolve(part, fixed=True) if isinstance(part, Field) and part.place in lines else part
        for part in parts
    )
