"""The arguments that the optimizers share: the function, the box and the start."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array
from uqopt.space import Real, Space
from uqopt.uqlib._options import is_empty

Function: TypeAlias = Callable[[FloatArray], Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator | None


def check_function(name: str, value: object) -> None:
    if not callable(value):
        raise TypeError(expected(name, "a function of points (k, M)", value))


def vector(name: str, value: ArrayLike | None) -> FloatArray:
    """A scalar, a row or a column as a vector; of size 0 for an empty argument."""
    array = np.empty(0) if is_empty(value) else float_array(name, value)
    if array.squeeze().ndim > 1:
        raise ValueError(expected(name, "a scalar or a vector", array.shape))
    return array.ravel()


def replicated(name: str, value: ArrayLike | None, dim: int, default: ArrayLike) -> FloatArray:
    """`value` for each of `dim` variables, or `default` if it is empty."""
    array = vector(name, value)
    if array.size not in (0, 1, dim):
        raise ValueError(expected(name, f"one number or {dim}", array))
    return np.broadcast_to(array if array.size else default, dim).astype(np.float64)


def read_box(lb: ArrayLike | None, ub: ArrayLike | None, dim: int) -> Space:
    lower, upper = replicated("lb", lb, dim, -np.inf), replicated("ub", ub, dim, np.inf)
    if not (lower <= upper).all():
        raise ValueError(expected("lb and ub", "low <= high for each variable", (lb, ub)))
    return Space([Real(f"x{i + 1}", lower[i], upper[i]) for i in range(dim)])


def is_finite(box: Space) -> bool:
    return bool(np.isfinite([box.lower, box.upper]).all())


@attrs.frozen(eq=False)
class Start:
    """X0 and SIGMA0, each of shape (M,), with the box."""

    x0: FloatArray
    sigma0: FloatArray
    box: Space

    @classmethod
    def read(
        cls,
        x0: ArrayLike | None,
        sigma0: ArrayLike | None,
        lb: ArrayLike | None,
        ub: ArrayLike | None,
    ) -> "Start":
        given = {"x0": x0, "sigma0": sigma0, "lb": lb, "ub": ub}
        sizes = {name: vector(name, value).size for name, value in given.items()}
        dim = sizes["x0"] or max(1, *sizes.values())
        box = read_box(lb, ub, dim)
        for name in ("x0", "sigma0"):
            if not sizes[name] and not is_finite(box):
                raise ValueError(f"{name}: required unless lb and ub are finite")
        point = vector("x0", x0) if sizes["x0"] else box.lower / 2 + box.upper / 2
        box.check("x0", point[None], inside=False)
        return cls(point, replicated("sigma0", sigma0, dim, box.upper / 6 - box.lower / 6), box)

    @property
    def dim(self) -> int:
        return len(self.box)


@attrs.frozen
class Objective:
    """FUN, which gets points (k, M); one row at a time unless it is vectorized."""

    fun: Function
    vectorized: bool = True

    def __attrs_post_init__(self) -> None:
        check_function("fun", self.fun)

    def __call__(self, x: FloatArray) -> FloatArray:
        if self.vectorized:
            return self._values(x)
        return np.concatenate([self._values(row[None]) for row in x])

    def _values(self, x: FloatArray) -> FloatArray:
        returned = self.fun(x.copy())
        if returned is None:
            raise TypeError(expected("fun", "it to return numbers", returned))
        values = float_array("the value of fun", returned)
        if values.size != len(x) or values.squeeze().ndim > 1:
            hint = " (or set options.isVectorized to False)" if len(x) > 1 else ""
            what = f"one value for each of the {len(x)} rows of its argument{hint}"
            raise ValueError(f"fun: expected {what}, got shape {values.shape}")
        return values.ravel()
