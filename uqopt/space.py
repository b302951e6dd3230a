"""The design variables, in the user's units."""

import bisect
import contextlib
import itertools
import math
import numbers
from collections import Counter
from collections.abc import Iterable, Iterator, KeysView, Mapping, Sequence, Set
from typing import Any, ClassVar, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, flag, float_array, suggestion

_FORMS = (
    "one (low, high) pair for each variable, such as list(zip(lows, highs)); "
    "a scipy.optimize.Bounds(lows, highs); or a uqopt.Space"
)
_MOST_LISTED = 12
# A number this close to a listed one, relative to its size, differs by rounding: 0.1 + 0.2 is 0.3.
_ROUNDING = 1e-13

Option: TypeAlias = str | int | float | bool | None


@attrs.frozen(init=False)
class Variable:
    """A kind of variable says which values it has, and how one appears in `x`, `params` and text.

    Attributes:
        kind: Its name in a store.
        discrete: Whether a search moves it in whole steps.
        listed: Whether its values are those of a list.
        ordered: Whether its values are numbers, so that one lies between two others.
    """

    kind: ClassVar[str]
    discrete: ClassVar[bool] = False
    listed: ClassVar[bool] = False
    ordered: ClassVar[bool] = True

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
        Variable.__attrs_init__(self, name, low + 0.0, high + 0.0, log)  # -0.0 + 0.0 is 0.0

    @property
    def size(self) -> float:
        """How many values it has."""
        return 1 if self.lower == self.upper else math.inf

    @property
    def whole(self) -> bool:
        """Whether it is always an `int` in `params`."""
        return False

    @property
    def centre(self) -> float:
        """The entry of `x` that a search starts from by default. Both ends must be finite."""
        low, high = self.lower, self.upper
        middle = math.sqrt(low) * math.sqrt(high) if self.log else low / 2 + high / 2
        return min(max(middle, low), high)

    def encode(self, value: Any) -> float:
        """Convert from `params` to `x`.

        Args:
            value: A value as it is in `params`.

        Returns:
            Its entry of `x`.

        Raises:
            ValueError: If it has none.
        """
        try:
            return float(value)
        except (TypeError, ValueError):
            raise ValueError(expected(f"variable {self.name!r}", "a number", value)) from None

    def decode(self, entry: float) -> Any:
        """Convert from `x` to `params`.

        Args:
            entry: An entry of `x`.

        Returns:
            Its value in `params`.
        """
        return entry

    def text(self, entry: float) -> str:
        """Write a value out.

        Args:
            entry: An entry of `x`.

        Returns:
            The value as a person reads it.
        """
        return f"{entry:.10g}"

    def parse(self, text: str) -> float:
        """Read a value that is written out.

        Args:
            text: The value, as in a cell of a table.

        Returns:
            Its entry of `x`.

        Raises:
            ValueError: If the text stands for no value.
        """
        return self.encode(text)

    def column(self, entries: FloatArray) -> NDArray[Any]:
        """Decode many entries of `x` at once.

        Args:
            entries: Shape (k,).

        Returns:
            Their values as in `params`, shape (k,).
        """
        return np.array([self.decode(entry) for entry in entries.tolist()])

    def extent(self) -> str:
        """The values that it may have, as a person reads them."""
        return f"{self.lower:g} to {self.upper:g}"

    def to_axis(self, entries: FloatArray) -> FloatArray:
        """Put entries of `x` on an axis where the values of a discrete variable are one apart.

        Args:
            entries: Shape (k,).

        Returns:
            Their places on that axis, shape (k,).
        """
        return entries

    def from_axis(self, places: FloatArray) -> FloatArray:
        """The inverse of `to_axis`.

        Args:
            places: Shape (k,).

        Returns:
            The entries of `x`, shape (k,).
        """
        return places

    def nearest(self, entry: float) -> float:
        """Move a number onto the variable's values.

        Args:
            entry: Any number.

        Returns:
            The valid entry of `x` that is closest to it.
        """
        return min(max(entry, self.lower), self.upper)

    def faults(self, entries: FloatArray) -> dict[str, BoolArray]:
        """Find the entries of `x` that are invalid, bounds aside.

        Args:
            entries: Shape (k,).

        Returns:
            For each thing that an entry must be, in words, which of the k are not.
        """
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
    """A whole-number variable.

    Args:
        name: Its name in `params`.
        lower, upper: Its bounds, both included. None leaves an end open.
        log: Whether it is searched in decades, which needs `lower > 0`.
    """

    kind = "integer"
    discrete = True

    @property
    def size(self) -> float:
        return self.upper - self.lower + 1

    @property
    def whole(self) -> bool:
        return True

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


@attrs.frozen(init=False, repr=False)
class Discrete(Variable):  # type: ignore[override]
    """A number from a list, such as a catalogue's sizes. `x` and `params` both hold the number.

    Args:
        name: Its key in `params`.
        values: Distinct finite numbers, in any order. A single one fixes the variable.

    Raises:
        TypeError: If `values` is not a list of numbers.
        ValueError: If it is empty, or a number is repeated or not finite.

    Examples:
        >>> Discrete("bore", [50.8, 25.4, 76.2])
        Discrete('bore', [25.4, 50.8, 76.2])
    """

    kind = "discrete"
    discrete = listed = True

    values: tuple[float, ...]
    _array: FloatArray = attrs.field(eq=False)

    def __init__(self, name: str, values: Iterable[float]) -> None:
        label = f"values of variable {name!r}"
        given = _items(label, values, "numbers")
        for value in given:
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise TypeError(expected(label, "numbers (for labels, use a choice)", value))
            if not math.isfinite(value) or (isinstance(value, int) and float(value) != value):
                raise ValueError(expected(label, "finite numbers that a float holds", value))
        ordered = sorted(int(v) if isinstance(v, int) else float(v) + 0.0 for v in given)
        for low, high in itertools.pairwise(ordered):
            if math.isclose(low, high, rel_tol=_ROUNDING):
                raise ValueError(f"{label}: expected each once, got {low!r} repeatedly")
        super().__init__(name, ordered[0], ordered[-1])
        object.__setattr__(self, "values", tuple(ordered))
        object.__setattr__(self, "_array", np.array(ordered, dtype=np.float64))

    def __repr__(self) -> str:
        return f"Discrete({self.name!r}, {list(self.values)})"

    @property
    def size(self) -> float:
        return len(self.values)

    @property
    def whole(self) -> bool:
        return all(isinstance(value, int) for value in self.values)

    @property
    def centre(self) -> float:
        return float(self.values[(len(self.values) - 1) // 2])

    def encode(self, value: Any) -> float:
        entry = super().encode(value)
        listed = self.nearest(entry)
        return listed if math.isclose(entry, listed, rel_tol=_ROUNDING) else entry

    def decode(self, entry: float) -> Any:
        # A run that no longer applies may have any number here.
        value = self.values[min(bisect.bisect_left(self.values, entry), len(self.values) - 1)]
        return value if value == entry else entry

    def extent(self) -> str:
        return _one_of([self.text(value) for value in self.values])

    def to_axis(self, entries: FloatArray) -> FloatArray:
        return np.asarray(np.interp(entries, self._array, np.arange(len(self._array))))

    def from_axis(self, places: FloatArray) -> FloatArray:
        return np.asarray(np.interp(places, np.arange(len(self._array)), self._array))

    def nearest(self, entry: float) -> float:
        return float(self._array[np.abs(self._array - super().nearest(entry)).argmin()])

    def faults(self, entries: FloatArray) -> dict[str, BoolArray]:
        return {self.extent(): ~np.isin(entries, self._array)}

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "kind": self.kind, "values": list(self.values)}


@attrs.frozen(init=False, repr=False)
class Choice(Variable):  # type: ignore[override]
    """One of some options that have no order. `params` holds the option, and `x` its position.

    Args:
        name: Its key in `params`.
        options: Distinct strings, numbers, booleans or None. A single one fixes the variable.

    Raises:
        TypeError: If `options` is not a list of these.
        ValueError: If it is empty, or two options are equal or read alike.

    Examples:
        >>> Space([Choice("alloy", ["steel", "brass"])]).params(np.array([1.0]))
        {'alloy': 'brass'}
    """

    kind = "choice"
    discrete = listed = True
    ordered = False

    options: tuple[Option, ...]

    def __init__(self, name: str, options: Iterable[Option]) -> None:
        label = f"options of variable {name!r}"
        if isinstance(options, Set) and not isinstance(options, KeysView):
            raise TypeError(expected(label, "a list, as a set's order is not repeatable", options))
        given = _items(label, options, "options")
        for option in given:
            # These come back from a store as they went in.
            if type(option) not in (str, int, float, bool, type(None)):
                what = "strings, numbers, booleans or None (look other objects up by a label)"
                raise TypeError(expected(label, what, option))
            if isinstance(option, float) and not math.isfinite(option):
                raise ValueError(expected(label, "finite numbers", option))
        for alike in (given, map(str, given)):
            option, count = Counter(alike).most_common(1)[0]
            if count > 1:
                raise ValueError(f"{label}: expected each once, got {option!r} repeatedly")
        super().__init__(name, 0, len(given) - 1)
        object.__setattr__(self, "options", tuple(given))

    def __repr__(self) -> str:
        return f"Choice({self.name!r}, {list(self.options)})"

    @property
    def size(self) -> float:
        return len(self.options)

    @property
    def centre(self) -> float:
        # The first in the alphabet, so that it does not matter how the options are listed.
        return self.encode(min(self.options, key=str))

    def encode(self, value: Any) -> float:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, Option) and value in self.options:
            return float(self.options.index(value))
        hint = suggestion(value, map(str, self.options))
        raise ValueError(f"variable {self.name!r}: unknown option {value!r}. {hint}")

    def decode(self, entry: float) -> Any:
        # A run whose option has been dropped since has NaN here.
        return self.options[int(entry)] if 0 <= entry <= self.upper else entry

    def text(self, entry: float) -> str:
        return str(self.decode(entry))

    def parse(self, text: str) -> float:
        labels = [str(option) for option in self.options]
        for label in (text, text.strip()):
            if label in labels:
                return float(labels.index(label))
        # Other programs write 2 as 2.0, and True as TRUE.
        for position, option in enumerate(self.options):
            if not isinstance(option, str):
                with contextlib.suppress(ValueError):
                    if text.strip().lower() == str(option).lower() or float(text) == option:
                        return float(position)
        return self.encode(text)

    def column(self, entries: FloatArray) -> NDArray[Any]:
        return np.array([self.decode(entry) for entry in entries.tolist()], dtype=object)

    def extent(self) -> str:
        return _one_of([str(option) for option in self.options])

    def from_axis(self, places: FloatArray) -> FloatArray:
        return np.round(places) + 0.0  # There is nothing between two options.

    def nearest(self, entry: float) -> float:
        return super().nearest(float(round(entry)))

    def faults(self, entries: FloatArray) -> dict[str, BoolArray]:
        what = f"the position of an option, from 0 to {len(self.options) - 1}"
        return {what: ~np.isin(entries, np.arange(len(self.options)))}

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "kind": self.kind, "options": list(self.options)}


def _items(label: str, given: Any, what: str) -> list[Any]:
    """The items of a list that must have some, as Python's own types rather than numpy's."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or np.isscalar(given):
        raise TypeError(expected(label, f"a list of {what}", given))
    items = [item.item() if isinstance(item, np.generic) else item for item in given]
    if not items:
        raise ValueError(expected(label, "at least one", items))
    return items


def _one_of(texts: list[str]) -> str:
    if len(texts) > _MOST_LISTED:
        texts = [*texts[: _MOST_LISTED - 2], "...", f"{texts[-1]} ({len(texts)} in all)"]
    return f"one of {', '.join(texts)}"


KINDS = {kind.kind: kind for kind in (Real, Integer, Discrete, Choice)}


def variable_from(description: Mapping[str, Any]) -> Variable:
    """The variable that `Variable.describe` was called on."""
    arguments = dict(description)
    return KINDS[arguments.pop("kind")](**arguments)


def _variables(given: Iterable[Variable]) -> tuple[Variable, ...]:
    variables = tuple(given) if isinstance(given, Iterable) else ()
    if not variables or not all(isinstance(each, tuple(KINDS.values())) for each in variables):
        what = "a non-empty list of Real and Integer variables, or Discrete and Choice ones"
        raise TypeError(expected("Space", what, given))
    name, count = Counter(variable.name for variable in variables).most_common(1)[0]
    if count > 1:
        raise ValueError(f"Space: expected distinct names, got {name!r} {count} times")
    return variables


@attrs.frozen
class Space:
    """Named variables.

    Attributes:
        variables: Each a `Real`, `Integer`, `Discrete` or `Choice`, in the order of `x`.

    Examples:
        >>> import numpy as np
        >>> from uqopt import Choice, Integer, Real, Space
        >>> alloy = Choice("alloy", ["steel", "brass"])
        >>> space = Space([Real("wall", 1, 8), Integer("ribs", 0, 9), alloy])
        >>> space.params(np.array([2.5, 3, 1]))
        {'wall': 2.5, 'ribs': 3, 'alloy': 'brass'}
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
        """Which variables move in whole steps, shape (d,): all but the `Real`s."""
        return np.array([variable.discrete for variable in self])

    @property
    def log(self) -> BoolArray:
        """Which variables are on a log scale, shape (d,)."""
        return np.array([variable.log for variable in self])

    def params(self, x: FloatArray) -> dict[str, Any]:
        """One point by name.

        Args:
            x: The point, shape (d,).

        Returns:
            For each variable a `float`, an `int`, or the listed value or option.
        """
        return {
            variable.name: variable.decode(float(value))
            for variable, value in zip(self, x.tolist(), strict=True)
        }

    def columns(self, x: FloatArray) -> dict[str, NDArray[Any]]:
        """Many points by name.

        Args:
            x: The points, shape (k, d).

        Returns:
            For each variable, its k values as in `params`.
        """
        return {each.name: each.column(entries) for each, entries in zip(self, x.T, strict=True)}

    def holds(self, x: FloatArray) -> BoolArray:
        """Which entries are values of their variables.

        Args:
            x: One point, shape (d,), or many, shape (k, d).

        Returns:
            A flag for each entry, in the shape of `x`.
        """
        held = (self.lower <= x) & (x <= self.upper)
        for column, variable in enumerate(self):
            for wrong in variable.faults(x[..., column]).values():
                held[..., column] &= ~wrong
        return held

    def check(self, name: str, x: FloatArray, *, inside: bool = True) -> None:
        """Refuse points with an invalid entry.

        Args:
            name: What the error calls the points.
            x: The points, shape (k, d).
            inside: Whether they must be within the bounds too.

        Raises:
            ValueError: It names the row and the variable.
        """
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


PointLike: TypeAlias = ArrayLike | Mapping[str, Any] | Sequence[Option]


def in_order(space: Space, name: str, x: Any) -> Any:
    """`x` with its variables in the space's order, if it names them, and otherwise as it is.

    Those that name them are a dict, a list of dicts, and pandas' `Series` and `DataFrame`. They
    hold the option of a `Choice`. The others hold its position, or an option that is text.
    """
    if isinstance(x, list | tuple) and x and all(isinstance(row, Mapping) for row in x):
        return [in_order(space, name, row) for row in x]
    labels = list(x.keys()) if hasattr(x, "keys") else []
    if not isinstance(x, Mapping) and set(labels).isdisjoint(space.names):
        return _with_listed_encoded(space, name, x) if any(each.listed for each in space) else x
    if not set(labels) >= set(space.names):
        raise ValueError(expected(name, f"the variables {', '.join(space.names)}", labels))
    columns = [
        _encoded(each, name, x[each.name]) if each.listed else x[each.name] for each in space
    ]
    return float_array(name, columns).T


def _encoded(variable: Variable, name: str, values: Any) -> Any:
    try:
        return np.frompyfunc(variable.encode, 1, 1)(np.asarray(values, dtype=object))
    except ValueError as error:
        raise ValueError(f"{name}, {error}") from None


def _with_listed_encoded(space: Space, name: str, x: Any) -> Any:
    cells = np.array(x, dtype=object, order="C")
    if cells.shape[-1:] != (len(space),):
        return x
    for row in cells.reshape(-1, len(space)):
        for column, (variable, cell) in enumerate(zip(space, row, strict=True)):
            if variable.listed and (variable.ordered or not isinstance(cell, numbers.Real)):
                row[column] = _encoded(variable, name, cell)
    return cells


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
