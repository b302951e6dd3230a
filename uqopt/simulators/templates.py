"""Text with places for the variables: `{{ r1 }}` or `{{ r1:.6e }}`."""

import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from typing import Self

import attrs

from uqopt.checks import suggestion
from uqopt.simulators.formats import NumberFormat
from uqopt.simulators.text import MEGABYTE, InputError, PathLike, read_text
from uqopt.space import Integer, Space, Variable

TEMPLATE_LIMIT = 256 * MEGABYTE
_GROSS_ERROR = 0.01

_BRACES = re.compile(r'\{\{ *"\{\{" *\}\}|\{\{(?!\{)(?P<inside>[^{}\n]*)(?P<close>\}\})?')


@attrs.frozen
class Field:
    """One place for a variable's value.

    Attributes:
        variable: Whose value it takes.
        format: How that is written.
        place: The file and line, for messages.
        fixed: Whether fields touch in its line, so that a wider number would shift the others.
    """

    variable: Variable
    format: NumberFormat
    place: str
    fixed: bool = False

    @property
    def name(self) -> str:
        return self.variable.name

    def fill(self, value: float) -> str:
        if not self.format.spec:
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

    def risks(self, start: float) -> Iterator[str]:
        """What the format can do to values in the variable's range. `start` is one of them."""
        write, width = self.format.write, self.format.width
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
    """Plain text and fields in turn. Only numbers are ever filled in."""

    parts: tuple[str | Field, ...]
    encoding: str = "utf-8"
    oddities: tuple[str, ...] = ()

    @classmethod
    def read(cls, path: PathLike, space: Space) -> Self:
        text, encoding = read_text(path, TEMPLATE_LIMIT, reversible=True)
        if not text.strip():
            raise InputError(f"{path}: expected a template, got an empty file")
        # Simulators do not read UTF-16. A code page is kept, so that its bytes pass unchanged.
        encoding = "utf-8" if encoding.startswith("utf") else encoding
        return attrs.evolve(cls.parse(text, str(path), space), encoding=encoding)

    @classmethod
    def parse(cls, text: str, source: str, space: Space) -> Self:
        """`source` names the text in errors."""
        variables = {unicodedata.normalize("NFC", variable.name): variable for variable in space}
        parts: list[str | Field] = []
        position, line, oddities = 0, 1, []
        for match in _BRACES.finditer(text):
            line += text.count("\n", position, match.start())
            place = f"{source}, line {line}"
            try:
                part = _part(match, variables, place)
            except ValueError as error:
                raise InputError(f"{place}: {error}") from None
            if part == match[0] and _looks_like_a_field(match, variables):
                oddities.append(f"{place}: {match[0][:60]} reaches the simulator as it stands")
            parts += [text[position : match.start()], part]
            position = match.end()
        return cls(_with_fixed_lines([*parts, text[position:]]), oddities=tuple(oddities))

    def risks(self, start: Mapping[str, float]) -> Iterator[str]:
        """All that may give the simulator another number than the one recorded."""
        yield from self.oddities
        seen = set()
        for index, field in enumerate(self.parts):
            if not isinstance(field, Field):
                continue
            if (key := attrs.evolve(field, place="")) not in seen:
                seen.add(key)
                yield from field.risks(start[field.name])
            following = self.parts[index + 1 : index + 3]
            if field.format.width:
                continue
            if following[0] == "" and isinstance(following[-1], Field):
                yield f"{field} has no width, and runs into the next field"
            suffix = re.match(r"[eEdD][+-]?\d+|\.?\d+", str(following[0]))
            if suffix and not isinstance(field.variable, Integer) and field.format.kind != "f":
                yield f"{field} may be written as 1e-05, which {suffix[0]!r} cannot follow"

    @property
    def names(self) -> set[str]:
        return {part.name for part in self.parts if isinstance(part, Field)}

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

    def fill(self, params: Mapping[str, float]) -> str:
        return "".join(
            part if isinstance(part, str) else part.fill(params[part.name]) for part in self.parts
        )

    def __str__(self) -> str:
        return "".join(
            part if isinstance(part, str) else f"{{{{{part.name}:{part.format.spec}}}}}"
            for part in self.parts
        )


def _part(match: re.Match[str], variables: Mapping[str, Variable], place: str) -> str | Field:
    if match["inside"] is None:
        return "{{"
    name, _, spec = unicodedata.normalize("NFC", match["inside"]).partition(":")
    name, spec = name.strip(), spec.rstrip()
    if name not in variables:
        is_word = re.fullmatch(r"[^\W\d][\w.]*", name)
        if match["close"] and not is_word and _mentions(name, variables) and not _is_list(name):
            raise ValueError(
                f"expected a variable's name, got the formula {name[:60]!r}. A template does no "
                "arithmetic: let the variable be the number that the simulator needs. If the "
                'braces are the simulator\'s own, write {{ "{{" }} for the first two.'
            )
        # Braces round anything else, as in the array {{1, 2}}, are the simulator's own.
        if match["close"] and name[:1].isidentifier():
            raise ValueError(f"unknown variable {name[:60]!r}. {suggestion(name, variables)}")
        return match[0]
    if not match["close"]:
        raise ValueError(f"expected }}}} after {match[0][:60]!r}")
    number_format = NumberFormat.parse(spec)
    if spec.endswith("d") and not isinstance(variables[name], Integer):
        raise ValueError(f"the format {spec!r} needs an integer variable, and {name!r} is not one")
    return Field(variables[name], number_format, place)


def _mentions(text: str, variables: Mapping[str, Variable]) -> bool:
    """Whether a variable's name stands in `text`. The e of 1e-3 is none."""
    text = re.sub(r"(?<![\w.])[\d.]+(?:[eEdD][+-]?\d+)?|\"[^\"]*\"", " ", text)
    if not re.search(r"[^\W\d]", text):
        return False
    return any(re.search(rf"(?<!\w){re.escape(name)}(?!\w)", text) for name in variables)


def _is_list(text: str) -> bool:
    """Whether a comma parts items in `text`, other than a call's arguments or in 0,1*k."""
    return re.search(r",(?!\d+ *[*/])|(?<!\d),", re.sub(r"\(.*\)", "", text)) is not None


def _looks_like_a_field(match: re.Match[str], variables: Mapping[str, Variable]) -> bool:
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
