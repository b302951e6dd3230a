"""The manual's outputs."""

from typing import Any, NamedTuple

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.checks import suggestion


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
