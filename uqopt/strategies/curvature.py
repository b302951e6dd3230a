"""The iterates of a quasi-Newton search, and the curvature that they show."""

from collections.abc import Sequence

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray


@attrs.frozen(eq=False)
class Iterate:
    """A point at which a gradient was taken, in scaled coordinates and the outputs' own units.

    Attributes:
        x: Shape (dim,).
        outputs: The value as minimised, the told constraints, then the known ones, shape (m,).
        jacobian: Their derivatives, shape (dim, m).
        violation: The largest excess over a constraint.
        steps: The difference steps, shape (dim,).
        centered: Whether the differences were centered.
    """

    x: FloatArray
    outputs: FloatArray
    jacobian: FloatArray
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
    iterates: Sequence[Iterate], weights: FloatArray, length: FloatArray
) -> FloatArray | None:
    """The BFGS estimate (dim, dim) for the weighted outputs, with x in units of `length`.

    Directions that no step has explored get the lowest curvature seen. None if none was seen.
    """
    pairs = []
    for old, new in zip(iterates, iterates[1:], strict=False):
        s, y = (new.x - old.x) / length, (new.jacobian - old.jacobian) @ weights * length
        beyond_stencil = (np.abs(new.x - old.x) > 10 * np.maximum(old.steps, new.steps)).any()
        if beyond_stencil and s @ y > 1e-8 * np.linalg.norm(s) * np.hypot.reduce(y, initial=0.0):
            pairs.append((s, y))
    if not pairs:
        return None
    identity = np.eye(length.size)
    inverse: FloatArray = identity * max(s @ s / (s @ y) for s, y in pairs)
    for s, y in pairs:
        projection = identity - np.outer(s, y) / (s @ y)
        inverse = projection @ inverse @ projection.T + np.outer(s, s) / (s @ y)
    return inverse if np.isfinite(inverse).all() else None
