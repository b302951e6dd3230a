"""What an evaluation can come back with."""

import copy
import math
import numbers
from collections.abc import Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array

_EQUAL_ARRAYS = attrs.cmp_using(eq=np.array_equal, require_same_type=False)


@attrs.frozen
class Failure:
    """An evaluation that gave no usable result, and why."""

    reason: str = attrs.field(default="no reason given", converter=str)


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
    ineq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS)
    eq: FloatArray = attrs.field(eq=_EQUAL_ARRAYS)
    residuals: FloatArray | None = attrs.field(eq=_EQUAL_ARRAYS)
    extras: Mapping[str, Any] | None

    def __init__(
        self,
        value: float | None = None,
        *,
        ineq: ArrayLike = (),
        eq: ArrayLike = (),
        residuals: ArrayLike | None = None,
        extras: Mapping[str, Any] | None = None,
    ) -> None:
        terms = None if residuals is None else _vector("residuals", residuals)
        if value is None:
            if terms is None or not terms.size:
                raise ValueError("Outcome: expected a value or residuals, got neither")
            with np.errstate(over="ignore", invalid="ignore"):
                value = float(terms @ terms)
        if extras is not None and not isinstance(extras, Mapping):
            raise TypeError(expected("extras", "a dict", extras))
        self.__attrs_init__(
            _scalar("value", "a number", value),
            _vector("ineq", ineq),
            _vector("eq", eq),
            terms,
            None if extras is None else copy.deepcopy(dict(extras)),
        )

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of inequalities, equalities and residuals."""
        return self.ineq.size, self.eq.size, 0 if self.residuals is None else self.residuals.size

    @property
    def violation(self) -> float:
        """The largest excess over a constraint; 0 if there is none."""
        return float(max(self.ineq.max(initial=0.0), np.abs(self.eq).max(initial=0.0)))


OutcomeLike: TypeAlias = float | Outcome | Failure | None
Told: TypeAlias = float | Outcome | Failure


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
                return Failure(f"NaN or infinity in the outcome's {name}")
        return outcome
    value = _scalar("outcome", "a number, an Outcome, a Failure or None", outcome)
    return value if math.isfinite(value) else Failure(f"the value was {value}")


def _scalar(name: str, what: str, value: object) -> float:
    if isinstance(value, numbers.Real):
        return float(value)
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.size == 1 and array.dtype.kind in "fiub":
            return float(array.item())
    raise TypeError(expected(name, what, value))


def _vector(name: str, value: ArrayLike) -> FloatArray:
    vector = float_array(name, value).ravel()
    vector.flags.writeable = False
    return vector
