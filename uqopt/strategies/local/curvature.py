"""The iterates of a quasi-Newton search, and the curvature that they show."""

import itertools
from collections.abc import Sequence

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray


@attrs.frozen(eq=False)
class Iterate:
    """A point at which a gradient was taken, in scaled coordinates and the outputs' own units.

    Attributes:
        x: Shape (dim,).
        outputs: The value as minimised, the told constraints, then the known ones, shape (m,).
        jacobian: Their derivatives, shape (dim, m).
        noise: Their estimated absolute errors, shape (m,).
        violation: The largest excess over a constraint.
        steps: The difference steps, shape (dim,).
        centered: Whether the differences were centered.
    """

    x: FloatArray
    outputs: FloatArray
    jacobian: FloatArray
    noise: FloatArray
    violation: float
    steps: FloatArray
    centered: bool

    @property
    def value(self) -> float:
        """The objective, as minimised."""
        return self.outputs.item(0)

    @property
    def gradient(self) -> FloatArray:
        """The objective's gradient, shape (dim,)."""
        return self.jacobian[:, 0]


def lagrangian_weights(
    at: Iterate, equality: BoolArray, on_bound: BoolArray, length: FloatArray
) -> FloatArray:
    """1 for the objective, then least-squares multipliers of the constraints near `at`; (m,)."""
    slopes = (at.jacobian * length[:, None])[~on_bound]
    sizes = np.abs(slopes[:, 1:]).max(axis=0, initial=0.0)
    near = (equality | (at.outputs[1:] > -1e-3 * sizes)) & (sizes > 0)
    multipliers = np.zeros(equality.size)
    if near.any():
        normals = slopes[:, 1:][:, near] / sizes[near]
        multipliers[near] = np.linalg.lstsq(normals, -slopes[:, 0], rcond=1e-8)[0] / sizes[near]
    return np.append(1.0, np.where(equality, multipliers, np.maximum(multipliers, 0.0)))


def inverse_hessian(
    iterates: Sequence[Iterate],
    weights: FloatArray,
    length: FloatArray,
    *,
    boldness: float = 1.0,
    most: float = np.inf,
) -> FloatArray | None:
    """The BFGS estimate (dim, dim) for the weighted outputs, with x in units of `length`.

    Directions that no step has explored get `boldness` over the lowest curvature seen, but at
    most `most`. None if no curvature stands out from the errors of the differences.
    """
    pairs = []
    for old, new in itertools.pairwise(iterates):
        move, steps = new.x - old.x, np.maximum(old.steps, new.steps)
        s, y = move / length, (new.jacobian - old.jacobian) @ weights * length
        errors = [(each.noise @ np.abs(weights)) * move / each.steps for each in (old, new)]
        beyond_stencil = (np.abs(move) > (1 if old.centered else 10) * steps).any()
        if beyond_stencil and s @ y > 3 * np.hypot.reduce(np.ravel(errors)):
            pairs.append((s, y))
    if not pairs:
        return None
    identity = np.eye(length.size)
    flattest = max(float(s @ s / (s @ y)) for s, y in pairs)
    inverse: FloatArray = identity * min(boldness * flattest, most)
    for s, y in pairs:
        projection = identity - np.outer(s, y) / (s @ y)
        inverse = projection @ inverse @ projection.T + np.outer(s, s) / (s @ y)
    return inverse if np.isfinite(inverse).all() else None
