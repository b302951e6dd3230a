"""Text with places for the variables: `{{ r1 }}` or `{{ r1:.6e }}`."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Self

import attrs

from uqopt.checks import suggestion
from uqopt.simulators.text import MEGABYTE, InputError, PathLike, read_text
from uqopt.space import Integer, Space, Variable

TEMPLATE_LIMIT = 256 * MEGABYTE
# CalculiX, like other programs with fixed fields, silently drops what follows 20 characters.
DEFAULT_WIDTH = 20

_BRACES = re.compile(r'\{\{ *"\{\{" *\}\}|\{\{(?!\{)(?P<inside>[^{}\n]*)(?P<close>\}\})?')
_FORMAT = re.compile(r"[<>]?[+ -]?#?0?\d{0,2}(?:d|(?:\.\d{1,2})?[eEfFgG]?)", re.ASCII)


@attrs.frozen
class Field:
    """One place for a variable's value."""

    name: str
    spec: str

    def fill(self, value: float) -> str:
        if not self.spec:
            return _default_format(value)
        return format(float(value) if "." in self.spec else value, self.spec)


@attrs.frozen
class Template:
    """Plain text and fields in turn. Only numbers are ever filled in."""

    parts: tuple[str | Field, ...]
    encoding: str = "utf-8"

    @classmethod
    def read(cls, path: PathLike, space: Space) -> Self:
        text, encoding = read_text(path, TEMPLATE_LIMIT, reversible=True)
        if not text.strip():
            raise InputError(f"{path}: expected a template, got an empty file")
        # Simulators do not read UTF-16. A code page is kept, so that its bytes pass unchanged.
        encoding = "utf-8" if encoding.startswith("utf") else encoding
        return cls(cls.parse(text, str(path), space).parts, encoding)

    @classmethod
    def parse(cls, text: str, source: str, space: Space) -> Self:
        """`source` names the text in errors."""
        variables = {unicodedata.normalize("NFC", variable.name): variable for variable in space}
        parts: list[str | Field] = []
        position = 0
        for match in _BRACES.finditer(text):
            try:
                part = _part(match, variables)
            except ValueError as error:
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(f"{source}, line {line}: {error}") from None
            parts += [text[position : match.start()], part]
            position = match.end()
        return cls((*parts, text[position:]))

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
            part if isinstance(part, str) else f"{{{{{part.name}:{part.spec}}}}}"
            for part in self.parts
        )


def _part(match: re.Match[str], variables: Mapping[str, Variable]) -> str | Field:
    if match["inside"] is None:
        return "{{"
    name, _, spec = unicodedata.normalize("NFC", match["inside"]).partition(":")
    name, spec = name.strip(), spec.rstrip()
    if name not in variables:
        # Braces round anything but a name, as in the array {{1, 2}}, are the simulator's own.
        if match["close"] and name[:1].isidentifier():
            raise ValueError(f"unknown variable {name[:60]!r}. {suggestion(name, variables)}")
        return match[0]
    if not match["close"]:
        raise ValueError(f"expected }}}} after {match[0][:60]!r}")
    if not _FORMAT.fullmatch(spec):
        raise ValueError(f"expected a number format such as .6e or 10.4f, got {spec[:60]!r}")
    if spec.endswith("d") and not isinstance(variables[name], Integer):
        raise ValueError(f"the format {spec!r} needs an integer variable, and {name!r} is not one")
    return Field(variables[name].name, spec)


def _default_format(value: float) -> str:
    """The exact value if it fits the width, else as many digits as do: 13 at the least."""
    text, digits = repr(value), 16
    while len(text) > DEFAULT_WIDTH:
        text, digits = f"{value:.{digits - 1}e}", digits - 1
    return text
