"""The tables of a TOML file, with errors that name the file and the key."""

import contextlib
import re
import tomllib
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar

import attrs

from uqopt.common.checks import expected, suggestion
from uqopt.simulators.fields import check_text
from uqopt.simulators.text import MEGABYTE, InputError, read_text, user_path
from uqopt.study.keys import KEYS

T = TypeVar("T")

STUDY_LIMIT = 4 * MEGABYTE

# Python's reader takes time and memory by the square of the number of a key's parts.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){100}""")
_SYNTAX_HINTS = {
    r'"[^"]*\\': "Put text with backslashes in single quotes.",
    r"[\u2018\u2019\u201c\u201d]": "Use straight quotes.",
    r"\xa0": "The line has a no-break space.",
    r"= *(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"= *-?(\.\d|\d+\.(?!\d)|\d+,\d)": "Write a number with digits round a point, as in 0.5.",
    r"= *(?!(?i:true|false|inf|nan)\b)[^\W\d][^\"'=]*$": "Put text in quotes.",
    r"^[\w ]+[<>]": "Write a limit as in: stress = { upper = 250 }",
    r"\{[^}]*$": "Keep all between { and } on one line.",
}
# An entry of each table whose keys are names of the user's choice.
_ENTRIES = {
    "variables": "{ lower = 0, upper = 1 }. A constant goes under [formulas]",
    "uncertain": '{ distribution = "normal", mean = 4, std = 0.8 }',
    "outputs": '{ after = "cost =" }',
    "constraints": "{ upper = 250 }",
}
# What other tools call our keys.
_SYNONYMS = {
    "lower": ("min", "minimum", "low", "lb", "lower_bound", "lower_bounds", "bounds", "range"),
    "upper": ("max", "maximum", "high", "ub", "upper_bound", "upper_bounds", "limit"),
    "start": ("initial", "initial_point", "guess", "default", "x0"),
    "budget": ("max_evaluations", "max_function_evaluations", "evaluations", "max_runs"),
    "method": ("algorithm", "optimizer", "strategy"),
    "std": ("sigma", "sd", "stdev", "std_deviation"),
}


@attrs.frozen
class Section:
    """One table of the file `path`, found under `keys`."""

    path: Path
    keys: tuple[str, ...]
    values: dict[str, Any]

    @classmethod
    def load(cls, path: Path) -> Self:
        path = user_path("path", path)
        text = read_text(path, STUDY_LIMIT)[0]
        if match := _DEEP_KEY.search(text):
            line = text.count("\n", 0, match.start()) + 1
            raise InputError(f"{path}: the key in line {line} has over 100 parts")
        try:
            return cls(path, (), tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid TOML: {error}{_context(text, error)}") from None

    def error(self, message: str) -> InputError:
        where = f" [{'.'.join(self.keys)}]" if self.keys else ""
        return InputError(f"{self.path}:{where} {message}")

    @contextlib.contextmanager
    def blame(self) -> Iterator[None]:
        """Turn the complaint of a constructor about its arguments into one about this table."""
        try:
            yield
        except (TypeError, ValueError, OverflowError, OSError) as error:
            raise self.error(str(error)) from None

    def allow(self, keys: Iterable[str]) -> None:
        known = list(keys)
        for key in self.values:
            if key not in known:
                raise self.error(f"unknown key {key!r}. {_advice(key, known)}")

    def require(self, key: str, example: str) -> None:
        if self.values.get(key, {}) == {}:
            raise self.error(f"{key}: missing. Add it as in: {example}")

    def section(self, key: str) -> Self:
        """The table under `key`; an empty one if there is none."""
        values = self.values.get(key, {})
        if not isinstance(values, dict):
            fault = expected(key, "a table, { key = value }", values)
            entry = _ENTRIES.get(".".join(self.keys))
            raise self.error(f"{fault}. Write it as in: {key} = {entry}" if entry else fault)
        return attrs.evolve(self, keys=(*self.keys, key), values=values)

    def sections(self) -> Iterator[tuple[str, Self]]:
        """The inner tables, whose keys are names of the user's choice."""
        for name in self.values:
            if name != name.strip() or not name or any(map(_is_control, name)):
                raise self.error(expected("name", "visible text with no space round it", name))
            yield name, self.section(name)

    def build(self, cls: Callable[..., T], keys: Iterable[str], **fixed: object) -> T:
        """`cls` called with this table, which may hold `keys`, and with `fixed` as defaults."""
        self.allow(keys)
        with self.blame():
            return cls(**(fixed | self.values))


def as_path(key: str, given: object) -> Path:
    return user_path(key, check_text(key, given))


def _advice(key: str, known: list[str]) -> str:
    """For an unknown key: our word for it, or the table that it belongs in, or else one like it."""
    choices = f"Choose from: {', '.join(known)}."
    for ours in known:
        if key.lower() in _SYNONYMS.get(ours, ()):
            return f"Did you mean {ours!r}? {choices}"
    usual = suggestion(key, known)
    homes = [f"[{table}]" for table in KEYS if table.isalpha() and key in KEYS[table]]
    return f"{usual} It is a key of {' and of '.join(homes)}." if homes else usual


def _is_control(character: str) -> bool:
    return unicodedata.category(character) == "Cc"


def _context(text: str, error: Exception) -> str:
    """The line that a syntax error is in, and its likely cause."""
    if not (match := re.search(r"at line (\d+)", str(error))):
        return ""
    line = text.split("\n")[int(match[1]) - 1].strip()[:200]
    hints = [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line)]
    return "\n  ".join(["", line, *hints])
