"""What an evaluation can come back with."""

import copy
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array


def _same_extras(first: Mapping[str, Any] | None, second: Mapping[str, Any] | None) -> bool:
    if first is None or second is None or first.keys() != second.keys():
        return first is second
    return all(
        np.array_equal(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else a == b
        for a, b in ((first[name], second[name]) for name in first)
    )


_EQUAL_ARRAYS = attrs.cmp_using(eq=np.array_equal, require_same_type=False)
_EQUAL_EXTRAS = attrs.cmp_using(eq=_same_extras, require_same_type=False)


def _copied_extras(extras: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    if extras is not None and not isinstance(extras, Mapping):
        raise TypeError(expected("extras", "a dict", extras))
    return None if extras is None else copy.deepcopy(dict(extras))


@attrs.frozen
class Failure:
    """An evaluation that gave no usable result.

    Args:
        reason: Why, for the history.
        extras: Anything else to keep with the evaluation, by name.
    """

    reason: str = attrs.field(default="no reason given", converter=str)
    extras: Mapping[str, Any] | None = attrs.field(
        default=None, kw_only=True, converter=_copied_extras, eq=_EQUAL_EXTRAS, hash=False
    )


@attrs.frozen(init=False)
class Outcome:
    """An evaluation that gave more than one number.

    Args:
        value: The objective, by default the sum of squares of `residuals`; or a list of several,
            which are then in `objectives`, and the first of them in `value`.
        ineq: Constraints from the simulator; feasible where at most 0.
        eq: Constraints from the simulator; feasible where 0.
        residuals: The terms of a least-squares objective.
        outputs: What the simulator gave, as numbers or arrays by name. A revised study scores its
            runs anew from these. They show among the `extras` too.
        extras: Anything else to keep with the evaluation, by name.

    Examples:
        >>> from uqopt import Outcome
        >>> Outcome(12.5, ineq=[-0.2, 0.1], outputs={"stress": 165.0}).ineq
        array([-0.2,  0.1])
        >>> Outcome(residuals=[3, 4]).value
        25.0
    """

    value: float
    ineq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    eq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    residuals: FloatArray | None = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    extras: Mapping[str, Any] | None = attrs.field(eq=_EQUAL_EXTRAS, hash=False)
    outputs: Mapping[str, Any] | None = attrs.field(default=None, eq=False, repr=False)
    objectives: FloatArray | None = attrs.field(
        default=None, eq=_EQUAL_ARRAYS, hash=False, repr=False
    )

    def __init__(
        self,
        value: ArrayLike | None = None,
        *,
        ineq: ArrayLike | None = (),
        eq: ArrayLike | None = (),
        residuals: ArrayLike | None = None,
        outputs: Mapping[str, ArrayLike] | None = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        named, extras = _named_numbers(outputs), _copied_extras(extras)
        terms = None if residuals is None else _vector("residuals", residuals)
        if value is None:
            if terms is None or not terms.size:
                raise ValueError("Outcome: expected a value or residuals, got neither")
            with np.errstate(over="ignore", invalid="ignore"):
                value = float(terms @ terms)
        several = _vector("value", value) if is_vector(value) else None
        self.__attrs_init__(
            _scalar("value", "a number", value) if several is None else several.item(0),
            _constraints("ineq", "at most 0", ineq),
            _constraints("eq", "0", eq),
            terms,
            extras if named is None else {**named, **(extras or {}), **named},
            named,
            several,
        )

    @property
    def violation(self) -> float:
        """The largest excess over a constraint; 0 if there is none."""
        return float(max(self.ineq.max(initial=0.0), np.abs(self.eq).max(initial=0.0)))


class Unscored(Outcome):
    """Named outputs with no objective. Its `value` is NaN, and yet the run has not failed."""

    __slots__ = ()

    @classmethod
    def of(cls, named: Mapping[str, Any]) -> "Unscored":
        """The numbers in `named` as outputs, and the rest as extras."""
        return cls(math.nan, outputs=numeric(named), extras=named)


class NamedValue(float):
    """A sole output that is the objective: a plain number to its caller, and named in the log."""

    __slots__ = ("name",)
    name: str

    def __new__(cls, value: float, name: str = "value") -> "NamedValue":
        named = super().__new__(cls, value)
        named.name = name
        return named


def numeric(named: Mapping[str, Any] | None) -> dict[str, Any]:
    """The entries that are numbers, or regular arrays of them."""

    def is_numeric(value: object) -> bool:
        try:
            return np.asarray(value).dtype.kind in "fiub"
        except ValueError:
            return False

    return {str(name): value for name, value in (named or {}).items() if is_numeric(value)}


OutcomeLike: TypeAlias = float | Sequence[float] | Outcome | Failure | None
Told: TypeAlias = float | Outcome | Failure


def is_vector(value: Any) -> bool:
    """Whether it is a list or an array of several things."""
    if isinstance(value, list | tuple):
        return len(value) > 1
    return getattr(value, "ndim", 0) == 1 and value.size > 1


def objective_count(outcome: Told) -> int:
    several = getattr(outcome, "objectives", None)
    return 1 if several is None else len(several)


def with_objectives(outcome: Told, names: Sequence[str]) -> Told:
    """An outcome that lacks these objectives but has outputs of their names, with those."""
    if not isinstance(outcome, Outcome) or objective_count(outcome) == len(names):
        return outcome
    outputs = outcome.outputs or numeric(outcome.extras)
    if not all(np.shape(outputs.get(name, ())) == () for name in names):
        return outcome
    parts: dict[str, Any] = {"ineq": outcome.ineq, "eq": outcome.eq, "extras": outcome.extras}
    return normalise(Outcome([outputs[name] for name in names], **parts, outputs=outputs))


def shape_of(outcome: object) -> tuple[int, int, int]:
    """The numbers of inequalities, equalities and residuals in a good outcome."""
    if not isinstance(outcome, Outcome):
        return 0, 0, 0
    residuals = outcome.residuals
    return outcome.ineq.size, outcome.eq.size, 0 if residuals is None else residuals.size


def same_result(first: Told, second: Told) -> bool:
    """Whether two reports of one run agree. Extras and reasons for failing do not count."""
    if isinstance(first, Failure) or isinstance(second, Failure):
        return isinstance(first, Failure) and isinstance(second, Failure)
    one, other = (told if isinstance(told, Outcome) else Outcome(told) for told in (first, second))
    if isinstance(one, Unscored) or isinstance(other, Unscored):
        return _same_extras(one.outputs, other.outputs)
    parts = "value", "objectives", "ineq", "eq", "residuals"
    return all(np.array_equal(getattr(one, part), getattr(other, part)) for part in parts)


def normalise(outcome: object) -> Told:
    """A finite number, a finite `Outcome`, or the `Failure` that `outcome` stands for."""
    if isinstance(outcome, Failure):
        return outcome
    if outcome is None:
        return Failure("the outcome was None")
    if isinstance(outcome, Mapping):
        outcome = Unscored.of(outcome)
    if isinstance(outcome, Unscored):
        if any(np.isfinite(output).any() for output in (outcome.outputs or {}).values()):
            return outcome
        return Failure("no output is a finite number", extras=outcome.extras)
    if isinstance(outcome, NamedValue):
        outcome = Outcome(float(outcome), outputs={outcome.name: float(outcome)})
    if isinstance(outcome, Outcome):
        for name in ("residuals", "objectives", "value", "ineq", "eq"):
            part = getattr(outcome, name)
            if part is not None and not np.isfinite(part).all():
                return Failure(f"NaN or infinity in the outcome's {name}", extras=outcome.extras)
        return outcome
    value = _scalar("outcome", "a number, an Outcome, a Failure or None", outcome)
    return value if math.isfinite(value) else Failure(f"the value was {value}")


def _named_numbers(outputs: Mapping[str, ArrayLike] | None) -> dict[str, Any] | None:
    if outputs is None:
        return None
    if not isinstance(outputs, Mapping) or not all(isinstance(name, str) for name in outputs):
        raise TypeError(expected("outputs", "a dict of numbers or arrays by name", outputs))
    return {
        name: value if type(value) is float else float_array(f"outputs[{name!r}]", value).tolist()
        for name, value in outputs.items()
    }


def _scalar(name: str, what: str, value: object) -> float:
    # A Decimal is a Number, but neither Real nor Complex.
    is_decimal = isinstance(value, numbers.Number) and not isinstance(value, numbers.Complex)
    if isinstance(value, numbers.Real) or is_decimal:
        try:
            return float(cast(float, value))
        except OverflowError:
            return math.inf if cast(float, value) > 0 else -math.inf
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.size == 1 and array.dtype.kind in "fiub":
            return float(float_array(name, value).item())
    raise TypeError(expected(name, what, value))


def _constraints(name: str, feasible: str, value: ArrayLike | None) -> FloatArray:
    vector = _vector(name, () if value is None else value)
    # True would count as 1, so "the constraint is met" would mean the opposite.
    if vector.size and np.asarray(value).dtype == bool:
        raise TypeError(expected(name, f"numbers that are {feasible} where feasible", value))
    return vector


def _vector(name: str, value: ArrayLike) -> FloatArray:
    vector = float_array(name, value).ravel()
    vector.flags.writeable = False
    return vector
