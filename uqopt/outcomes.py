"""What an evaluation can come back with."""

import copy
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array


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
        value: The objective. Defaults to the sum of squares of `residuals`.
        ineq: Constraints from the simulator; feasible where at most 0.
        eq: Constraints from the simulator; feasible where 0.
        residuals: The terms of a least-squares objective.
        extras: Anything else to keep with the evaluation, by name.
    """

    value: float
    ineq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    eq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    residuals: FloatArray | None = attrs.field(eq=_EQUAL_ARRAYS, hash=False)
    extras: Mapping[str, Any] | None = attrs.field(eq=_EQUAL_EXTRAS, hash=False)

    def __init__(
        self,
        value: float | None = None,
        *,
        ineq: ArrayLike | None = (),
        eq: ArrayLike | None = (),
        residuals: ArrayLike | None = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        terms = None if residuals is None else _vector("residuals", residuals)
        if value is None:
            if terms is None or not terms.size:
                raise ValueError("Outcome: expected a value or residuals, got neither")
            with np.errstate(over="ignore", invalid="ignore"):
                value = float(terms @ terms)
        self.__attrs_init__(
            _scalar("value", "a number", value),
            _constraints("ineq", "at most 0", ineq),
            _constraints("eq", "0", eq),
            terms,
            _copied_extras(extras),
        )

    @property
    def violation(self) -> float:
        """The largest excess over a constraint; 0 if there is none."""
        return float(max(self.ineq.max(initial=0.0), np.abs(self.eq).max(initial=0.0)))


OutcomeLike: TypeAlias = float | Outcome | Failure | None
Told: TypeAlias = float | Outcome | Failure


def shape_of(outcome: object) -> tuple[int, int, int]:
    """The numbers of inequalities, equalities and residuals in a good outcome."""
    if not isinstance(outcome, Outcome):
        return 0, 0, 0
    residuals = outcome.residuals
    return outcome.ineq.size, outcome.eq.size, 0 if residuals is None else residuals.size


def normalise(outcome: object) -> Told:
    """A finite number, a finite `Outcome`, or the `Failure` that `outcome` stands for."""
    if isinstance(outcome, Failure):
        return outcome
    if outcome is None:
        return Failure("the outcome was None")
    if isinstance(outcome, Outcome):
        for name in ("residuals", "value", "ineq", "eq"):
            part = getattr(outcome, name)
            if part is not None and not np.isfinite(part).all():
                return Failure(f"NaN or infinity in the outcome's {name}", extras=outcome.extras)
        return outcome
    value = _scalar("outcome", "a number, an Outcome, a Failure or None", outcome)
    return value if math.isfinite(value) else Failure(f"the value was {value}")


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
