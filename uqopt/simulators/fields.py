"""Checks of the settings of simulators and outputs."""

import re
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any

import attrs

from uqopt.common.checks import Validator, expected


def check_text(name: str, value: object) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise TypeError(expected(name, "non-empty text", value))
    return value


def check_inner_path(name: str, value: object) -> None:
    """Refuse a path that leaves the run's folder, where runs would share a file."""
    path = PurePath(check_text(name, value))
    if path.anchor or ".." in path.parts or not path.parts:
        raise ValueError(expected(name, "a relative path inside the run's folder", value))


def optional_text(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if value is not None:
        check_text(field.name, value)


def optional_inner_path(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if value is not None:
        check_inner_path(field.name, value)


def optional_pattern(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if value is None:
        return
    try:
        re.compile(check_text(field.name, value))
    except (re.error, RecursionError, OverflowError) as error:
        message = expected(field.name, "a regular expression", value)
        raise ValueError(f"{message}: {error}") from None


def exit_codes(given: Iterable[int]) -> tuple[int, ...]:
    codes = tuple(given) if isinstance(given, Iterable) else ()
    if not codes or any(type(code) is not int for code in codes):
        raise TypeError(expected("exit_codes", "a list of integers", given))
    return codes


def environment(given: Mapping[str, str] | None) -> dict[str, str]:
    env = {} if given is None else given
    if not isinstance(env, Mapping) or not all(
        isinstance(name, str)
        and isinstance(value, str)
        and re.fullmatch(r"[^=\0]+", name)
        and "\0" not in value
        for name, value in env.items()
    ):
        raise TypeError(expected("env", 'text values by name, such as "4" for 4', given))
    return dict(env)


def position(*, negative: bool = False, every: bool = False) -> Validator:
    """An attrs validator: None or a count from 1; also -1 if `negative`, and "all" if `every`."""
    what = "a whole number from 1" + ", or from -1 for the last" * negative + ", or 'all'" * every

    def validate(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        counts = type(value) is int and (value > 0 or (negative and value < 0))
        if not (value is None or counts or (every and value == "all")):
            raise ValueError(expected(field.name, what, value))

    return validate
