"""The gradient of a vectorized function, in one step."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt_diff import _checks
from uqopt_diff._checks import FloatArray
from uqopt_diff._design import Design, Evaluator, Function
from uqopt_diff._precision import checked_precision
from uqopt_diff._schemes import Scheme, as_scheme
from uqopt_diff._stencil import build_stencil
from uqopt_diff._widening import StepSearch


@attrs.frozen(eq=False)
class GradientResult:
    """A gradient, and what it took. If `x` has shape (M,), the axis N is left out.

    Attributes:
        gradient: shape (N, M), or (N, M, Nout) if `fun` returns (k, Nout).
        values: `fun` at `x`, shape (N,) or (N, Nout); NaN where `need_values=False` saved the run.
        cost: the number of points at which `fun` was evaluated.
        design: those points and their results.
        step: the size of each step taken, shape (N, M); 0 for a variable that was skipped.
    """

    gradient: FloatArray
    values: FloatArray
    cost: int
    design: Design = attrs.field(repr=False)
    step: FloatArray


def gradient(
    fun: Function,
    x: ArrayLike,
    *,
    method: str | Scheme | Function = "forward",
    step: ArrayLike = 1e-3,
    bounds: Any = None,
    std: ArrayLike | None = None,
    values: ArrayLike | None = None,
    need_values: bool = True,
    precision: ArrayLike | None = None,
) -> GradientResult:
    """The gradient of `fun` at one point or many, by finite differences.

    `fun` is called once, with all the points. Only `step="auto"` may call it again, for the steps
    that it widens. A result that is not finite makes NaN of the derivatives that rest on it.

    Args:
        fun: maps points of shape (k, M) to results of shape (k,) or (k, Nout).
        x: shape (M,) or (N, M).
        method: "forward", "backward", "centered", a `Scheme`, or a function that maps points of
            shape (N, M) to their gradients.
        step: a positive number, an array as in `build_stencil`, or "auto".
        bounds: (low, high) pairs with None for an open end, or a `scipy.optimize.Bounds`. Nothing
            is evaluated outside them.
        std: the variables' standard deviations, or other scales, to which `step` is relative.
        values: the results at `x` if they are known, which saves N evaluations.
        need_values: if false, `x` is evaluated only where the scheme uses its value.
        precision: for `step="auto"`, the outputs' relative error: a number or shape (Nout,). By
            default it is read from their digits, which do not show noise.

    Returns:
        The `gradient`, with the `values` at `x`, the `cost` in evaluations and the points
        evaluated.

    Raises:
        TypeError: if `fun` cannot be called.
        ValueError: if an argument or a result has the wrong shape, or `x` is outside `bounds`.

    Examples:
        >>> from uqopt_diff import gradient
        >>> result = gradient(lambda x: x[:, 0] ** 2 + 5 * x[:, 1], [3, 1], method="centered")
        >>> result.gradient.round(6), result.cost
        (array([6., 5.]), 5)
    """
    if not callable(fun):
        raise TypeError(f"fun: expected a function of an array of points, got {fun!r}")
    automatic = isinstance(step, str)
    if automatic and step != "auto":
        raise ValueError(f"step: expected a number, an array or 'auto', got {step!r}")
    if precision is not None and not automatic:
        raise ValueError(f"precision: expected only with step='auto', got it with step={step!r}")
    x = _checks.points(x)
    rows = np.atleast_2d(x)
    box = np.column_stack(_checks.limits(bounds, x))
    known = None if values is None else _checks.outputs_at("values", values, x)
    evaluator = Evaluator(fun, rows, np.full(len(rows), known is None), known)

    if callable(method):
        steps = np.zeros(rows.shape)
        _, at_x = evaluator.evaluate(build_stencil(rows, step=steps))
        slopes = _supplied_gradient(method, rows, at_x)
    elif automatic:
        scales = None if std is None else _checks.deviations(std, rows)
        errors = None if precision is None else checked_precision(precision)
        slopes, steps = StepSearch(evaluator, as_scheme(method), box, scales, errors).run()
    else:
        stencil = build_stencil(rows, method=method, step=step, bounds=box, std=std)
        if not need_values and len(stencil.points):
            evaluator.missing &= stencil.needs_x
        slopes, steps = stencil.combine(*evaluator.evaluate(stencil)), np.abs(stencil.step)

    design = evaluator.design()
    outputs = design.y.shape[1:]
    return GradientResult(
        gradient=slopes.reshape(x.shape + outputs),
        values=np.asarray(evaluator.at_x).reshape(x.shape[:-1] + outputs),
        cost=len(design),
        design=design,
        step=steps.reshape(x.shape),
    )


def _supplied_gradient(method: Function, rows: FloatArray, at_x: FloatArray) -> FloatArray:
    slopes = _checks.numbers("method", method(rows.copy()), finite=False)
    shape = rows.shape + at_x.shape[1:]
    if slopes.squeeze().shape != tuple(length for length in shape if length != 1):
        raise ValueError(f"method: expected it to return shape {shape}, got {slopes.shape}")
    return slopes
