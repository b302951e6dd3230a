"""The points of a finite-difference gradient, and the combination of their values."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_diff import _checks
from uqopt_diff._checks import BoolArray, FloatArray, IndexArray
from uqopt_diff._precision import estimate_resolution
from uqopt_diff._schemes import Scheme, as_scheme, one_sided


@attrs.frozen(eq=False)
class Stencil:
    """The points to evaluate for the gradient at `x`. `build_stencil` makes one.

    Attributes:
        x: where the gradient is wanted, shape (M,) or (N, M).
        step: the signed steps after fitting into the bounds, in the shape of `x`; 0 where a
            variable is skipped.
        points: shape (k, M), ordered by owner, then variable. `x` is not among them.
        owner: the row of `x` that each point serves, shape (k,).
        variable: the variable that each point moves, shape (k,).
    """

    x: FloatArray
    step: FloatArray
    points: FloatArray
    owner: IndexArray
    variable: IndexArray
    _weights: FloatArray = attrs.field(repr=False)  # (k,)
    _x_weights: FloatArray = attrs.field(repr=False)  # (N, M): those of the value at x

    @property
    def needs_x(self) -> BoolArray:
        """Whether the value at each row of `x` enters its gradient, shape (N,)."""
        return np.asarray(self._x_weights.any(axis=1))

    def combine(self, values: ArrayLike, at_x: ArrayLike | None = None) -> FloatArray:
        """Combine the results at the stencil's points into the gradient.

        Args:
            values: the results at `points`, shape (k,) or (k, Nout). One that is not finite
                makes NaN of the derivatives that rest on it, and of no other.
            at_x: the results at `x`; optional if nothing `needs_x`.

        Returns:
            The gradient, of shape `x.shape`, or `x.shape + (Nout,)` for several outputs.
        """
        table, centre, shape = self._tables(values, at_x)
        return self._sum(self._weights, table, self._x_weights, centre).reshape(shape)

    def rounding_error(
        self,
        values: ArrayLike,
        at_x: ArrayLike | None = None,
        *,
        resolution: ArrayLike | None = None,
    ) -> FloatArray:
        """How far the rounding of the values can move each entry of `combine`'s result.

        Args:
            values, at_x: as for `combine`.
            resolution: the outputs' absolute resolution, a number or shape (Nout,). By default it
                is estimated from the values given.

        Returns:
            The errors, in the shape of the gradient. A step is too small where its error is not
            well below the derivative.
        """
        table, centre, shape = self._tables(values, at_x)
        both = np.concatenate([table, centre])
        if resolution is None:
            spacing = estimate_resolution(both)
        else:
            spacing = _checks.per_variable("resolution", resolution, both)
            _checks.require("resolution", "no negative number", spacing, spacing >= 0)
        errors = np.where(np.isnan(both), np.nan, spacing / 2)
        k = len(table)
        bound = self._sum(np.abs(self._weights), errors[:k], np.abs(self._x_weights), errors[k:])
        return bound.reshape(shape)

    def _tables(
        self, values: ArrayLike, at_x: ArrayLike | None
    ) -> tuple[FloatArray, FloatArray, tuple[int, ...]]:
        """The values as (k, Nout), those at x as (N, Nout), and the gradient's shape."""
        results = _checks.outputs("values", values, len(self.points))
        if at_x is not None:
            centre = _checks.outputs_at("at_x", at_x, self.x)
            if len(results) == 0 and results.ndim == 1:
                results = centre[:0]
            _checks.check_same_outputs("at_x", centre, results)
        elif self.needs_x.any():
            raise ValueError("at_x: expected the results at x, which this stencil uses, got None")
        else:
            centre = np.full((len(self._x_weights), *results.shape[1:]), np.nan)
        return _checks.columns(results), _checks.columns(centre), self.x.shape + results.shape[1:]

    def _sum(
        self, weights: FloatArray, table: FloatArray, x_weights: FloatArray, centre: FloatArray
    ) -> FloatArray:
        """The weighted sum for each point, variable and output, shape (N, M, Nout)."""
        x_weights = x_weights[..., np.newaxis]
        total = np.where(x_weights == 0, 0.0, x_weights * centre[:, np.newaxis])
        np.add.at(total, (self.owner, self.variable), weights[:, np.newaxis] * table)
        return total


def build_stencil(
    x: ArrayLike,
    *,
    method: str | Scheme = "forward",
    step: ArrayLike = 1e-3,
    bounds: Any = None,
    std: ArrayLike | None = None,
) -> Stencil:
    """The points whose values give the gradient at `x`, none of them outside `bounds`.

    A scheme that does not fit is mirrored. If that does not fit either, it becomes one-sided, on
    the side with more room, and shrinks to that room if it must.

    Args:
        x: shape (M,) or (N, M).
        method: "forward", "backward", "centered" or a `Scheme`.
        step: a positive number, or an array of shape (M,) or (N, M). In an array, a negative step
            mirrors the scheme, and 0 skips the variable, whose derivative is then 0.
        bounds: (low, high) pairs with None for an open end, or a `scipy.optimize.Bounds`. A
            variable with low == high is skipped.
        std: standard deviations that multiply `step`, except where they are 0.

    Returns:
        The stencil. Evaluate its `points`, and pass the results to its `combine`.
    """
    scheme = as_scheme(method)
    x = _checks.points(x)
    lower, upper = _checks.limits(bounds, x)
    steps = np.where(lower == upper, 0.0, _signed_steps(step, std, x))
    nearest = np.abs(_parts(scheme)[0]).min()
    moves = (steps == 0) | (np.abs(x) + nearest * np.abs(steps) > np.abs(x))
    _checks.require("step", "a step large enough to change x", steps, moves)

    # From here on, there is one row for each derivative.
    rows = np.atleast_2d(x)
    owner, variable = np.nonzero(np.atleast_2d(steps))
    centre, low, high = (
        a[:, None] for a in (rows[owner, variable], lower[variable], upper[variable])
    )
    h, fits = _fit(scheme, steps[steps != 0][:, None], centre, low, high)
    offsets, weights, x_weight = (
        np.where(fits, usual, at_bound)
        for usual, at_bound in zip(_parts(scheme), _parts(one_sided(scheme)), strict=True)
    )
    moved = np.clip(centre + offsets * h, low, high)
    # This is h, but for the rounding of the points, which would otherwise bias the slope.
    taken = np.sum(weights * (moved - centre), axis=1, keepdims=True)

    x_weights = np.zeros(rows.shape)
    x_weights[owner, variable] = (x_weight / taken)[:, 0]
    steps[steps != 0] = h[:, 0]
    owner, variable = owner.repeat(moved.shape[1]), variable.repeat(moved.shape[1])
    points = rows[owner]
    points[np.arange(len(points)), variable] = moved.ravel()
    return Stencil(x, steps, points, owner, variable, (weights / taken).ravel(), x_weights)


def _signed_steps(step: ArrayLike, std: ArrayLike | None, x: FloatArray) -> FloatArray:
    given = _checks.numbers("step", step)
    if given.ndim == 0:
        _checks.require("step", "a positive number", given, given > 0)
    steps = _checks.per_variable("step", given, x)
    return steps if std is None else steps * _checks.deviations(std, x)


def _parts(scheme: Scheme) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The offsets other than 0, their weights, and the weight of x itself."""
    offsets, weights = np.array(scheme.offsets), np.array(scheme.weights)
    away = offsets != 0
    return offsets[away], weights[away], weights[~away].sum(keepdims=True)


def _fit(
    scheme: Scheme, h: FloatArray, centre: FloatArray, low: FloatArray, high: FloatArray
) -> tuple[FloatArray, BoolArray]:
    """Steps that stay in bounds, and whether each is for `scheme` or its one-sided stand-in."""
    reach = np.array(scheme.offsets) * h
    as_given, mirrored = (
        ((low <= ends) & (ends <= high)).all(axis=1, keepdims=True)
        for ends in (centre + reach, centre - reach)
    )
    above, below = high - centre, centre - low
    room = np.maximum(above, below) / max(one_sided(scheme).offsets)
    inwards = np.where(above >= below, 1.0, -1.0) * np.minimum(np.abs(h), room)
    return np.select([as_given, mirrored], [h, -h], inwards), as_given | mirrored
