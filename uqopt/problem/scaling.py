"""The map between the user's units and the scaled coordinates that strategies work in."""

import itertools
from collections.abc import Sized

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.space import BoundsLike, PointLike, Space, Variable, as_space, in_order

_LARGEST = float(np.finfo(float).max)


@attrs.define(init=False, eq=False)
class Scaling:
    """u = (t(x) - t(x0)) / sigma0 on the free variables, t being log10 or the identity.

    The origin is `x0` rather than a corner of the box, so that very wide bounds cost no precision.
    For a listed variable t is the place in its list, so that all values get an equal share.
    """

    space: Space
    x0: FloatArray
    sigma0: FloatArray
    free: BoolArray
    lower: FloatArray
    upper: FloatArray
    bounded: bool
    _origin: FloatArray
    _unit: FloatArray
    _low: FloatArray
    _high: FloatArray
    _log: BoolArray | None
    _integer: BoolArray | None
    _huge: bool
    # The listed variables, by their columns among the free ones.
    _listed: tuple[tuple[int, Variable], ...] = ()

    def __init__(self, space: Space, x0: FloatArray, sigma0: FloatArray) -> None:
        self.space, self.x0, self.sigma0 = space, x0, sigma0
        self.free = free = space.lower < space.upper
        moving = itertools.compress(space, free)
        self._listed = tuple(pair for pair in enumerate(moving) if pair[1].listed)
        self._low, self._high = self._on_axes(space.lower[free]), self._on_axes(space.upper[free])
        self._log = space.log[free] if space.log[free].any() else None
        self._integer = space.integer[free] if space.integer[free].any() else None
        self._origin, self._unit = self._transform(self._on_axes(x0[free])), sigma0[free]
        for column, variable in self._listed:
            self._unit[column] /= _mean_gap(variable)
        # Scaled points are below 1e120, so with smaller units nothing can overflow.
        self._huge = bool((np.maximum(np.abs(self._origin), self._unit) > 1e180).any())
        self.bounded = bool(np.isfinite([self._low, self._high]).any())
        # Half a step beyond its ends gives each value of an integer an equal share of the box.
        margin = 0.5 * space.integer[free]
        self.lower = self._edge(self._low - margin, outward=-1)
        self.upper = self._edge(self._high + margin, outward=1)

    def with_start(self, x0: FloatArray) -> "Scaling":
        """The same space and step sizes about another origin."""
        return Scaling(self.space, x0, self.sigma0)

    def to_user(self, u: FloatArray) -> FloatArray:
        """Scaled points (k, dim) as full points (k, d) within the bounds, integers rounded."""
        x = self._unscale(u)
        if self._integer is not None:
            x = np.where(self._integer, np.round(x) + 0.0, x)  # -0.0 + 0.0 is 0.0
        return self._complete(x)

    def to_user_unrounded(self, u: FloatArray) -> FloatArray:
        """As `to_user`, with integer and `Discrete` variables left between their values."""
        return self._complete(self._unscale(u))

    def to_scaled(self, x: FloatArray) -> FloatArray:
        """Full points (k, d) within the bounds as scaled points (k, dim)."""
        x = self._on_axes(x[:, self.free])
        u = self._scale(x)
        continuous = True if self._integer is None else ~self._integer
        u = np.where(continuous & (x <= self._low), self.lower, u)
        u = np.where(continuous & (x >= self._high), self.upper, u)
        return np.clip(u, self.lower, self.upper)

    def spacing(self, u: FloatArray) -> FloatArray:
        """The scaled length of one integer step at `u`, shape (dim,); 0 where continuous."""
        if self._integer is None:
            return np.zeros_like(u)
        x = np.where(self._integer, self._on_axes(self.to_user(u[None])[0, self.free]), 1.0)
        step = self._transform(x + 0.5) - self._transform(x - 0.5)
        return np.where(self._integer, step / self._unit, 0.0)

    def _on_axes(self, x: FloatArray) -> FloatArray:
        """The free variables' entries with the listed ones as places. It overwrites `x`."""
        for column, variable in self._listed:
            x[..., column] = variable.to_axis(x[..., column])
        return x

    def _transform(self, x: FloatArray) -> FloatArray:
        if self._log is None:
            return x
        return np.where(self._log, np.log10(np.where(self._log, x, 1.0)), x)

    def _scale(self, x: FloatArray) -> FloatArray:
        if self._huge:
            return (self._transform(x) / 2 - self._origin / 2) / self._unit * 2
        return (self._transform(x) - self._origin) / self._unit

    def _unscale(self, u: FloatArray) -> FloatArray:
        if self._huge:
            with np.errstate(over="ignore"):
                x = np.clip(2 * (u * (self._unit / 2) + self._origin / 2), -_LARGEST, _LARGEST)
        else:
            x = u * self._unit
            x += self._origin
        if self._log is not None:
            # Relative to x0, so that u = 0 gives x0 to the last digit.
            with np.errstate(over="ignore"):
                powers = self.x0[self.free] * 10.0 ** np.where(self._log, u * self._unit, 0.0)
            x = np.where(self._log, np.minimum(powers, _LARGEST), x)
        return x

    def _complete(self, x: FloatArray) -> FloatArray:
        if self.bounded:
            np.minimum(np.maximum(x, self._low, out=x), self._high, out=x)
        for column, variable in self._listed:
            x[:, column] = variable.from_axis(x[:, column])
        if x.shape[1] == len(self.x0):
            return x
        full = np.tile(self.x0, (len(x), 1))
        full[:, self.free] = x
        return full

    def _edge(self, bound: FloatArray, outward: int) -> FloatArray:
        """A bound, scaled, and pushed out past rounding: the edge then maps to the bound itself."""
        with np.errstate(over="ignore"):
            edge = self._scale(bound)
        # So far out that no search gets there; counting it as open keeps its square finite.
        edge[np.abs(edge) > 1e120] *= np.inf
        finite = np.isfinite(edge)
        push = np.spacing(np.abs(np.where(finite, edge, 0.0))) + 1e-300
        while (short := finite & (outward * self._unscale(edge) < outward * bound)).any():
            edge = np.where(short, edge + outward * push, edge)
            push *= 2
        return edge


def make_scaling(x0: PointLike | None, sigma0: ArrayLike | None, bounds: BoundsLike) -> Scaling:
    """Check the three arguments that describe the space, and fill in their defaults."""
    if isinstance(x0, Sized) and getattr(x0, "ndim", None) != 0 and bounds is not None:
        bounds = as_space(bounds, len(x0))
        x0 = in_order(bounds, "x0", x0)
    start = None if x0 is None else np.atleast_1d(float_array("x0", x0))
    if start is not None and (start.ndim != 1 or not start.size):
        raise ValueError(expected("x0", "one number for each variable", x0))
    space = as_space(bounds, None if start is None else start.size)
    if start is None:
        start = _centre(space)
    elif start.size != len(space):
        what = f"one number for each (low, high) pair or variable of bounds, {len(space)} in all"
        raise ValueError(expected("x0", what, x0))
    else:
        space.check("x0", start[None])
    return Scaling(space, start + 0.0, _step_sizes(space, start, sigma0))


def _centre(space: Space) -> FloatArray:
    for variable in space:
        if not np.isfinite([variable.lower, variable.upper]).all():
            raise ValueError(f"x0: required, because variable {variable.name!r} has an open range")
    return np.array([variable.centre for variable in space])


def _mean_gap(variable: Variable) -> float:
    """The mean distance between neighbouring values of a discrete variable."""
    listed = variable.listed and variable.size > 1
    return (variable.upper - variable.lower) / (variable.size - 1) if listed else 1.0


def _step_sizes(space: Space, x0: FloatArray, sigma0: ArrayLike | None) -> FloatArray:
    if sigma0 is None:
        ends = np.array([space.lower, space.upper])
        ends[:, space.log] = np.log10(ends[:, space.log])
        sixth = ends[1] / 6 - ends[0] / 6
        when_open = np.where(space.log, 0.3, np.where(x0 == 0, 1.0, 0.3 * np.abs(x0)))
        steps = np.where(np.isfinite(sixth), sixth, when_open)
        # With less, an integer with few values would hardly ever change.
        least = [
            _mean_gap(each) / 2 if each.discrete and not each.log else 5e-324 for each in space
        ]
        return np.maximum(steps, least)
    steps = float_array("sigma0", sigma0)
    if steps.shape not in ((), (1,), x0.shape):
        raise ValueError(expected("sigma0", f"one number or {x0.size}", sigma0))
    steps = np.broadcast_to(steps, x0.shape).copy()
    for variable, step in zip(space, steps, strict=True):
        if not (0 < step < np.inf or (step == 0 and variable.lower == variable.upper)):
            name = f"sigma0, variable {variable.name!r}"
            raise ValueError(expected(name, "a positive finite number", step))
    return steps
