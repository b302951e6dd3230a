"""NONLCON, and the start that `feasiblex0` asks for."""

import functools
from typing import Any

import numpy as np

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array
from uqopt.uqlib._options import is_empty
from uqopt.uqlib._problem import Start, check_function, is_finite


class Nonlcon:
    """NONLCON as a function of one point (M,), with a count of its calls."""

    def __init__(self, fun: Any) -> None:
        self._fun, self.given, self.calls = fun, not is_empty(fun), 0
        if self.given:
            check_function("nonlcon", fun)
        # A strategy may ask again about its parent and its offspring, which should cost no call.
        self._remembered = functools.lru_cache(maxsize=2)(self._evaluate)

    def __call__(self, x: FloatArray) -> FloatArray:
        return self._remembered(x.tobytes()) if self.given else np.empty(0)

    def _evaluate(self, point: bytes) -> FloatArray:
        returned = self._fun(np.frombuffer(point)[None].copy())
        values = float_array("the value of nonlcon", returned)
        if returned is None or np.asarray(returned).dtype == bool:
            raise TypeError(expected("nonlcon", "it to return numbers", returned))
        self.calls += 1
        return values.ravel()


def first_point(start: Start, nonlcon: Nonlcon, seek: bool, rng: np.random.Generator) -> FloatArray:
    """X0, or a random point if it is outside the box.

    If that is infeasible and `seek` is true, the first feasible one of 100 M^2 random points takes
    its place. If there is none, the strategy goes on from it by minimising the violation.
    """
    lower, upper, finite = start.box.lower, start.box.upper, is_finite(start.box)

    def draw() -> FloatArray:
        if finite:
            return rng.uniform(lower, upper)
        return np.clip(start.x0 + start.sigma0 * rng.standard_normal(start.dim), lower, upper)

    x0 = start.x0 if ((lower <= start.x0) & (start.x0 <= upper)).all() else draw()
    if not seek or (nonlcon(x0) <= 0).all():
        return x0
    draws = (draw() for _ in range(100 * start.dim**2))
    return next((x for x in draws if (nonlcon(x) <= 0).all()), x0)
