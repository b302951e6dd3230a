"""Known constraints: cheap functions of x, in any of the forms that users have them in."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, float_array, look_up

# A function, a scipy constraint or dict, or a list of these. scipy is too slow to import for types.
ConstraintsLike: TypeAlias = Any


@attrs.frozen(eq=False)
class _Range:
    """lower <= fun(x, *args) <= upper, the form that all others are brought to."""

    name: str
    fun: Callable[..., Any]
    lower: Any
    upper: Any
    args: tuple[Any, ...] = ()
    # That of a linear constraint, which can be applied to many points at once.
    matrix: FloatArray | None = None

    def __call__(self, x: FloatArray) -> FloatArray:
        value = self.fun(x.copy(), *self.args)
        if isinstance(value, float):
            return np.array([value])
        if value is None or np.asarray(value).dtype == bool:
            raise TypeError(expected(self.name, "to return numbers, feasible at g(x) <= 0", value))
        return float_array(f"the value of {self.name}", value).ravel()


@attrs.define(init=False, eq=False)
class KnownConstraints:
    """Known constraints as inequalities g(x) <= 0 and equalities h(x) = 0.

    They are evaluated once at `start`, to learn how many there are.
    """

    n_ineq: int
    n_eq: int
    _ranges: list[_Range]
    _sizes: list[int]
    _lower: FloatArray
    _upper: FloatArray
    _floors: BoolArray
    _ceilings: BoolArray
    _equal: BoolArray

    def __init__(self, constraints: ConstraintsLike, start: FloatArray) -> None:
        if isinstance(constraints, list | tuple):
            named = {f"constraints[{index}]": each for index, each in enumerate(constraints)}
        else:
            named = {} if constraints is None else {"constraints": constraints}
        self._ranges = [_as_range(name, each, start.size) for name, each in named.items()]
        self._sizes = [each(start).size for each in self._ranges]
        limits = [_limits(*pair) for pair in zip(self._ranges, self._sizes, strict=True)]
        self._lower, self._upper = np.hstack([np.empty((2, 0)), *limits])
        self._equal = self._lower == self._upper
        self._floors = np.isfinite(self._lower) & ~self._equal
        self._ceilings = np.isfinite(self._upper) & ~self._equal
        self.n_ineq = int(self._floors.sum() + self._ceilings.sum())
        self.n_eq = int(self._equal.sum())

    def __bool__(self) -> bool:
        return self.n_ineq + self.n_eq > 0

    def __call__(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """g, shape (k, n_ineq), and h, shape (k, n_eq), at points (k, d). NaN becomes infinity."""
        values = np.empty((len(x), self._lower.size))
        column = 0
        for constraint, size in zip(self._ranges, self._sizes, strict=True):
            if constraint.matrix is not None:
                # Not by BLAS, whose rounding depends on how many points there are.
                values[:, column : column + size] = np.einsum("kd,md->km", x, constraint.matrix)
            for row, point in enumerate(x if constraint.matrix is None else ()):
                value = constraint(point)
                if value.size != size:
                    raise ValueError(expected(constraint.name, f"{size} values, as at x0", value))
                values[row, column : column + size] = value
            column += size
        above = values[:, self._ceilings] - self._upper[self._ceilings]
        below = self._lower[self._floors] - values[:, self._floors]
        ineq = np.hstack([above, below])
        eq = values[:, self._equal] - self._upper[self._equal]
        ineq[np.isnan(ineq)], eq[np.isnan(eq)] = np.inf, np.inf
        return ineq, eq


def _limits(constraint: _Range, size: int) -> FloatArray:
    ends = [float_array(constraint.name, end) for end in (constraint.lower, constraint.upper)]
    if any(end.size not in (1, size) for end in ends) or not np.all(ends[0] <= ends[1]):
        raise ValueError(expected(constraint.name, f"lb <= ub for its {size} values", ends))
    return np.array([np.broadcast_to(end.ravel(), size) for end in ends])


def _as_range(name: str, constraint: Any, size: int) -> _Range:
    if isinstance(constraint, Mapping):
        for key in constraint:
            look_up(f"a key of {name}", key, dict.fromkeys(("type", "fun", "jac", "args")))
        kind, args = constraint.get("type"), constraint.get("args", ())
        kind = kind.lower() if isinstance(kind, str) else kind
        upper = look_up(f"{name}['type']", kind, {"ineq": np.inf, "eq": 0.0})
        if not callable(constraint.get("fun")):
            raise TypeError(expected(f"{name}['fun']", "a function", constraint.get("fun")))
        if not isinstance(args, Iterable):
            raise TypeError(expected(f"{name}['args']", "a tuple", args))
        return _Range(name, constraint["fun"], 0.0, upper, tuple(args))
    if hasattr(constraint, "A") and hasattr(constraint, "lb"):
        matrix = constraint.A.toarray() if hasattr(constraint.A, "toarray") else constraint.A
        matrix = np.atleast_2d(float_array(name, matrix))
        if matrix.shape[1] != size:
            raise ValueError(expected(name, f"a matrix with {size} columns", matrix))
        product = functools.partial(np.matmul, matrix)
        return _Range(name, product, constraint.lb, constraint.ub, matrix=matrix)
    if hasattr(constraint, "fun") and hasattr(constraint, "lb"):
        return _Range(name, constraint.fun, constraint.lb, constraint.ub)
    if callable(constraint):
        return _Range(name, constraint, -np.inf, 0.0)
    what = "a function, a LinearConstraint, a NonlinearConstraint or a dict"
    raise TypeError(expected(name, what, constraint))
