"""The user's own stationary kernels. Their derivatives are centered differences."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_kernels._checks import Array, finite_array
from uqopt_kernels._distances import SquaredDistances
from uqopt_kernels._tiles import assemble

STEP = 6e-6  # of theta: the cube root of the machine precision

Function: TypeAlias = Callable[..., ArrayLike]
# Calls a function in one of its forms, for the matrix of x1 (N1, M) and x2 (N2, M) at theta (M,).
Form: TypeAlias = Callable[[Function, Array, Array, Array], ArrayLike]


@attrs.frozen(eq=False)
class Custom:
    """A kernel from a function, and the form in which to call it. `theta` has shape (M,)."""

    function: Function
    form: Form
    theta: Array
    separable: bool

    @classmethod
    def of(cls, function: Function, theta: Array, separable: bool) -> "Custom":
        form = _form_of(function, theta, separable) if _takes_points(function) else _of_distance
        return cls(function, form, theta, separable)

    def matrix(self, x1: Array, x2: Array) -> Array:
        factors = [[m] for m in range(len(self.theta))] if self.separable else [slice(None)]

        def fill(rows: slice, columns: slice, a: Array, b: Array, out: Array) -> None:
            out[...] = 1.0
            for m in factors:
                arguments = x1[rows, m].copy(), x2[columns, m].copy(), self.theta[m].copy()
                values = _shaped(self.form(self.function, *arguments), out.shape)
                out *= finite_array("family's result", values)

        # The user's function need not be safe to call from several threads.
        return assemble(fill, len(x1), len(x2), symmetric=x1 is x2, threads=False)

    def theta_derivatives(self, x1: Array, x2: Array) -> Iterator[Array]:
        for step in np.diag(STEP * self.theta):
            above = attrs.evolve(self, theta=self.theta + step).matrix(x1, x2)
            below = attrs.evolve(self, theta=self.theta - step).matrix(x1, x2)
            yield (above - below) / (2 * step.sum())

    def x_gradient(self, x1: Array, x2: Array, out: Array) -> None:
        # A stationary kernel can be moved to the origin, where a small step is not rounded away.
        u, v = x1 - x1[0], x2 - x1[0]
        for m, step in enumerate(np.diag(STEP * self.theta)):
            out[m] = (self.matrix(u + step, v) - self.matrix(u - step, v)) / (2 * step[m])

    def semivariogram(self, lags: Array) -> Array:
        origin = np.zeros((1, lags.shape[1]))
        return (self.matrix(origin, origin) - self.matrix(lags, origin)).ravel()


def _takes_points(function: Function) -> bool:
    """Whether `function` has the form f(x1, x2, theta) rather than k(h)."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled functions may have none
        return False
    for count in (1, 3):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count == 3
    raise TypeError(f"family: expected a function k(h) or f(x1, x2, theta), got one of {signature}")


def _form_of(function: Function, theta: Array, separable: bool) -> Form:
    """The first form in which f(x1, x2, theta) gives the matrix of a few trial points."""
    forms: list[Form] = [_of_points]
    if separable:
        forms, theta = [_of_pairs, _of_points], theta[:1]
    if (theta == theta[0]).all():
        forms += [functools.partial(_of_points, pick=pick) for pick in (0, slice(1))]
    if not separable:
        forms.append(_of_distance_and_origin)
    # Not as many points as variables, or a wrong axis could broadcast unnoticed.
    count = 3 if len(theta) == 2 else 2
    x = np.linspace(0.1, 0.2, count)[:, None] * theta
    errors = []
    for form in forms:
        try:
            with np.errstate(all="ignore"):
                _shaped(form(function, x.copy(), x.copy(), theta.copy()), (count, count))
        except Exception as error:
            errors.append(error)
        else:
            return form
    errors[0].add_note(f"family was tried on {count} points, with a theta of shape {theta.shape}.")
    raise errors[0]


def _of_distance(function: Function, x1: Array, x2: Array, theta: Array) -> ArrayLike:
    s = np.empty((len(x1), len(x2)))
    SquaredDistances(x1, x2, theta, max_error=0.0).fill(slice(None), slice(None), s)
    return function(np.sqrt(s, out=s))


def _of_points(
    function: Function, x1: Array, x2: Array, theta: Array, pick: int | slice = slice(None)
) -> ArrayLike:
    return function(x1, x2, theta[pick])


def _of_pairs(function: Function, x1: Array, x2: Array, theta: Array) -> ArrayLike:
    u, v = np.repeat(x1, len(x2)), np.tile(x2.ravel(), len(x1))
    return _shaped(function(u, v, theta[0]), u.shape).reshape(len(x1), len(x2))


def _of_distance_and_origin(function: Function, x1: Array, x2: Array, theta: Array) -> ArrayLike:
    """A kernel of one variable, made ellipsoidal: k(h) = f(h, 0, 1)."""
    h = np.reshape(_of_distance(np.asarray, x1, x2, theta), (-1, 1))
    return np.reshape(_of_pairs(function, h, np.zeros((1, 1)), np.ones(1)), (len(x1), len(x2)))


def _shaped(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    if np.shape(values) != shape:
        raise ValueError(
            f"family's result: expected one value a pair of points, shape {shape}, "
            f"got shape {np.shape(values)}"
        )
    return np.asarray(values)
