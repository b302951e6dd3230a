"""`where`: the rows of a table that hold a given value in one column."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import attrs

from uqopt.common.checks import expected
from uqopt.simulators.reading import Unreadable

Key: TypeAlias = float | str
Where: TypeAlias = Mapping[str, Any]

_MOST_KEYS_SHOWN = 12


def check_where(_: object, field: "attrs.Attribute[Any]", where: object) -> None:
    if where is None:
        return
    if not isinstance(where, Mapping) or where.keys() != {"column", "equals"}:
        raise TypeError(expected(field.name, "{ column = ..., equals = ... }", where))
    column, keys = where["column"], wanted(where)
    if not (column and type(column) in (int, str)):
        raise ValueError(expected("where.column", "a position from 1 or -1, or a name", column))
    if not keys or not all(map(_is_key, keys)):
        what = "a finite number, the text as it is printed, or a list of such"
        raise ValueError(expected("where.equals", what, where["equals"]))


def wanted(where: Where) -> list[Key]:
    return list(equals) if isinstance(equals := where["equals"], list | tuple) else [equals]


def matching(where: Where, keys: Sequence[tuple[str, float | None]]) -> list[list[int]]:
    """For each wanted value, the places of the rows that have it, given their texts and numbers."""
    found = []
    for value in wanted(where):
        if isinstance(value, str):
            places = [i for i, (text, _) in enumerate(keys) if text.split() == value.split()]
        else:
            places = [i for i, (_, number) in enumerate(keys) if number == value]
            # A program that counts in single precision prints 0.3 as 0.30000001.
            places = places or [
                i
                for i, (_, number) in enumerate(keys)
                if number and not number.is_integer() and math.isclose(number, value, rel_tol=2e-7)
            ]
        if not places:
            held = list(dict.fromkeys(text[:30] for text, _ in keys))
            shown = ", ".join(held[:_MOST_KEYS_SHOWN]) + ", ..." * (len(held) > _MOST_KEYS_SHOWN)
            there = f"it has {shown}" if held else "the table has no rows"
            raise Unreadable(f"no row has {value!r} in column {where['column']!r} ({there})")
        found.append(places)
    return found


def _is_key(value: object) -> bool:
    if isinstance(value, str):
        return bool(value.strip())
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308
