"""The design variables, in the user's units."""

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import BoolArray, FloatArray
from uqopt.checks import expected, flag, float_array

_FORMS = (
    "one (low, high) pair for each variable, such as list(zip(lows, highs)); "
    "a scipy.optimize.Bounds(lows, highs); or a uqopt.Space"
)


@attrs.frozen(init=False)
class Variable:
    """A kind of variable says which values it has, and how one appears in `x`, `params` and text.

    Attributes:
        kind: Its name in a store.
        discrete: Whether a search moves it in whole steps.
    """

    kind: ClassVar[str]
    discrete: ClassVar[bool] = False

    name: str
    lower: float
    upper: float
    log: bool = attrs.field(validator=flag)

    def __init__(
        self,
        name: str,
        lower: float | None = None,
        upper: float | None = None,
        *,
        log: bool = False,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise TypeError(expected("name", "a non-empty string", name))
        label = f"bounds of variable {name!r}"
        given = (-math.inf if lower is None else lower, math.inf if upper is None else upper)
        ends = tuple(end[()] if isinstance(end, np.ndarray) else end for end in given)
        if not all(isinstance(end, numbers.Real) for end in ends):
            raise TypeError(expected(label, "numbers or None", ends))
        low, high = float_array(label, ends).tolist()
        if math.isnan(low) or math.isnan(high):
            raise ValueError(expected(label, "no NaN (None leaves an end open)", (low, high)))
        if low > high or low == math.inf or high == -math.inf:
            raise ValueError(expected(label, "low <= high", (low, high)))
        if log and low <= 0:
            raise ValueError(expected(label, "low > 0 on a log scale", (low, high)))
        self._check_ends(label, ends)
        self.__attrs_init__(name, low + 0.0, high + 0.0, log)  # -0.0 + 0.0 is 0.0

    @property
    def size(self) -> float:
        """How many values it has."""
        return 1 if self.lower == self.upper else math.inf

    def encode(self, value: Any) -> float:
        """The entry of `x` for a value as it is in `params`."""
        return float(value)

    def decode(self, entry: float) -> Any:
        """The value in `params` for an entry of `x`."""
        return entry

    def text(self, entry: float) -> str:
        """An entry of `x` as a person reads it."""
        return f"{entry:.10g}"

    def nearest(self, entry: float) -> float:
        """The valid entry of `x` that is closest to `entry`."""
        return min(max(entry, self.lower), self.upper)

    def faults(self, entries: FloatArray) -> dict[str, BoolArray]:
        """What an entry of `x` must be, bounds aside, and which of `entries` are not."""
        return {"a finite number": ~np.isfinite(entries)}

    def describe(self) -> dict[str, Any]:
        """Its kind and its arguments, as JSON values."""
        ends = {"lower": self.lower, "upper": self.upper}
        ends_or_none = {key: end if math.isfinite(end) else None for key, end in ends.items()}
        return {"name": self.name, "kind": self.kind, **ends_or_none, "log": bool(self.log)}

    def _check_ends(self, label: str, ends: tuple[Any, ...]) -> None:
        """Refuse bounds that this kind cannot have."""


@attrs.frozen(init=False)
class Real(Variable):
    """A continuous variable.

    Args:
        name: Its key in `params`.
        lower: The least value; None leaves that end open.
        upper: The greatest value, or None. Equal ends fix the variable.
        log: Whether to search in decades.
    """

    kind = "real"


@attrs.frozen(init=False)
class Integer(Variable):
    """A whole-number variable, both ends included. Its arguments are those of `Real`."""

    kind = "integer"
    discrete = True

    @property
    def size(self) -> float:
        return self.upper - self.lower + 1

    def decode(self, entry: float) -> Any:
        # A run that no longer applies may have any number here.
        return int(entry) if entry.is_integer() else entry

    def nearest(self, entry: float) -> float:
        return super().nearest(float(round(entry)))

    def faults(self, entries: FloatArray) -> dict[str, BoolArray]:
        return super().faults(entries) | {"a whole number": entries != np.round(entries)}

    def _check_ends(self, label: str, ends: tuple[Any, ...]) -> None:
        if any(math.isfinite(end) and end % 1 for end in ends):
            raise ValueError(expected(label, "whole numbers", tuple(map(float, ends))))
        if any(isinstance(end, numbers.Integral) and float(end) != int(end) for end in ends):
            raise ValueError(expected(label, "whole numbers that a float holds exactly", ends))


KINDS = {kind.kind: kind for kind in (Real, Integer)}


def variable_from(description: Mapping[str, Any]) -> Variable:
    """The variable that `Variable.describe` was called on."""
    arguments = dict(description)
    return KINDS[arguments.pop("kind")](**arguments)


def _variables(given: Iterable[Variable]) -> tuple[Variable, ...]:
    variables = tuple(given) if isinstance(given, Iterable) else ()
    if not variables or not all(isinstance(each, tuple(KINDS.values())) for each in variables):
        raise TypeError(expected("Space", "a non-empty list of Real and Integer variables", given))
    name, count = Counter(variable.name for variable in variables).most_common(1)[0]
    if count > 1:
        raise ValueError(f"Space: expected distinct names, got {name!r} {count} times")
    return variables


@attrs.frozen
class Space:
    """Named variables.

    Attributes:
        variables: The `Real`s and `Integer`s, in the order in which they appear in `x`.
    """

    variables: tuple[Variable, ...] = attrs.field(converter=_variables)

    def __len__(self) -> int:
        return len(self.variables)

    def __iter__(self) -> Iterator[Variable]:
        return iter(self.variables)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        return tuple(variable.name for variable in self)

    @property
    def lower(self) -> FloatArray:
        """The lower bounds, shape (d,); infinite where open."""
        return np.array([variable.lower for variable in self])

    @property
    def upper(self) -> FloatArray:
        """The upper bounds, shape (d,); infinite where open."""
        return np.array([variable.upper for variable in self])

    @property
    def integer(self) -> BoolArray:
        """Which variables are integers, shape (d,)."""
        return np.array([variable.discrete for variable in self])

    @property
    def log(self) -> BoolArray:
        """Which variables are on a log scale, shape (d,)."""
        return np.array([variable.log for variable in self])

    def params(self, x: FloatArray) -> dict[str, Any]:
        """One point, shape (d,), by name: an `int` for an integer variable, else a `float`."""
        return {
            variable.name: variable.decode(float(value))
            for variable, value in zip(self, x.tolist(), strict=True)
        }

    def holds(self, x: FloatArray) -> BoolArray:
        """Which entries of one point (d,) or of points (k, d) are values of their variables."""
        held = (self.lower <= x) & (x <= self.upper)
        for column, variable in enumerate(self):
            for wrong in variable.faults(x[..., column]).values():
                held[..., column] &= ~wrong
        return held

    def check(self, name: str, x: FloatArray, *, inside: bool = True) -> None:
        """Refuse points, shape (k, d), that are not finite, not whole or not `inside` the box."""
        for variable, entries in zip(self, x.T, strict=True):
            faults = variable.faults(entries)
            if inside:
                what = f"a value in [{variable.lower:g}, {variable.upper:g}]"
                faults[what] = (entries < variable.lower) | (entries > variable.upper)
            for what, wrong in faults.items():
                if wrong.any():
                    row = wrong.argmax()
                    where = f"{name}, " + (f"row {row}, " if len(x) > 1 else "")
                    where += f"variable {variable.name!r}"
                    raise ValueError(expected(where, what, entries[row]))


PointLike: TypeAlias = ArrayLike | Mapping[str, float]


def in_order(space: Space, name: str, x: Any) -> Any:
    """`x` with its variables in the space's order, if it names them, and otherwise as it is.

    Those that name them are a dict, a list of dicts, and pandas' `Series` and `DataFrame`.
    """
    if isinstance(x, list | tuple) and x and all(isinstance(row, Mapping) for row in x):
        return [in_order(space, name, row) for row in x]
    labels = list(x.keys()) if hasattr(x, "keys") else []
    if not isinstance(x, Mapping) and set(labels).isdisjoint(space.names):
        return x
    if not set(labels) >= set(space.names):
        raise ValueError(expected(name, f"the variables {', '.join(space.names)}", labels))
    return float_array(name, [x[variable] for variable in space.names]).T


# Any stands for scipy.optimize.Bounds, which is too slow to import for a type.
BoundsLike: TypeAlias = Space | Iterable[Iterable[float | None]] | Any


def as_space(bounds: BoundsLike | None, size: int | None) -> Space:
    """The `Space` that `bounds` describes. `size` is the length of `x0`, if one was given."""
    if isinstance(bounds, Space):
        return bounds
    if bounds is None:
        if size is None:
            raise ValueError("expected x0 or bounds, got neither")
        pairs: list[Any] = [(None, None)] * size
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        ends = np.broadcast_arrays(float_array("bounds", bounds.lb), bounds.ub)
        pairs = np.column_stack(ends).tolist()
        if len(pairs) == 1:
            pairs *= size or 1
    else:
        items: list[Any] = list(bounds) if isinstance(bounds, Iterable) else []
        if items and all(isinstance(item, Variable) for item in items):
            return Space(items)
        pairs = [tuple(item) if isinstance(item, Iterable) else () for item in items]
        if not pairs or any(len(pair) != 2 for pair in pairs):
            raise ValueError(expected("bounds", _FORMS, bounds))
        if len(pairs) == 2 and all(low is not None and low == high for low, high in pairs):
            raise ValueError(
                expected("bounds", _FORMS, bounds)
                + ", which looks like (lows, highs). To fix two variables, use a Space or Bounds."
            )
    return Space(Real(f"x{index}", low, high) for index, (low, high) in enumerate(pairs, start=1))
