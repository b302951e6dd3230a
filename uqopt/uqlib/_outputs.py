"""The manual's outputs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from uqopt.arrays import FloatArray, IntArray
from uqopt.checks import suggestion


class Struct(dict[str, Any]):
    """A MATLAB structure: read a field as `s.name` or `s["name"]`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"no field {name!r}. {suggestion(name, self)}")
        return self[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]


class Solution(NamedTuple):
    """The best point (M,), its value, why the search ended, and its record."""

    xstar: FloatArray
    fstar: float
    exitflag: int
    output: Struct


class Gradient(NamedTuple):
    """The gradients, the values at X, the evaluations spent, and each point's `X` and `Y`."""

    G: FloatArray
    M_X: FloatArray
    Cost: int
    ExpDesign: list[Struct]


class Subsample(NamedTuple):
    """The chosen points, and their indices from 0."""

    xs: FloatArray
    idx: IntArray


def table(rows: list[dict[str, Any]], shapes: Mapping[str, tuple[int, ...]]) -> Struct:
    """The History structure: one array a field, with a row of the given shape an iteration."""
    return Struct(
        (name, np.array([row[name] for row in rows]).reshape(len(rows), *shape))
        for name, shape in shapes.items()
    )
