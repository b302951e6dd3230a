"""`uq_eval_Kernel`, on `uqopt_kernels.kernel_matrix`."""

import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.uqlib._arguments import (
    Options,
    OptionsLike,
    is_empty,
    vector,
)
from uqopt_kernels import kernel_matrix

_DEFAULTS = {"Family": "Matern-5_2", "Type": "Ellipsoidal", "Isotropic": False, "Nugget": 0.0}
_STATIONARY = ("linear", "exponential", "gaussian", "matern-3_2", "matern-5_2")
_NON_STATIONARY = ("linear-ns", "linear_ns", "polynomial", "sigmoid")


def uq_eval_Kernel(
    x1: ArrayLike, x2: ArrayLike | None, theta: ArrayLike | None, options: OptionsLike = None
) -> FloatArray:
    """The kernel between two sets of points.

    Args:
        x1, x2: The points as rows, shapes (N1, M) and (N2, M).
        theta: The kernel's parameters, such as its length scales.
        options: A dict of Family (a name or a function), Type, Isotropic, and Nugget (a scalar or
            N1 values), which is added only if `x1` equals `x2`.

    Returns:
        The matrix, shape (N1, N2).

    Raises:
        ValueError: If `theta` does not suit the kernel, as several do not an isotropic one.
    """
    chosen, parameters = Options(options, _DEFAULTS), vector("theta", theta)
    family, nugget = chosen["Family"], vector(chosen.path("Nugget"), chosen["Nugget"]).squeeze()
    if not callable(family):
        family = chosen.choice("Family", *_STATIONARY, *_NON_STATIONARY)
    if chosen.logical("Isotropic") and family not in _NON_STATIONARY and parameters.size > 1:
        raise ValueError(expected("theta", "one number, since options.Isotropic is true", theta))
    first = float_array("x1", x1)
    second = first if x2 is None or (is_empty(x2) and np.ndim(x2) < 2) else float_array("x2", x2)
    first, second = _as_row(first, second), _as_row(second, first)
    return kernel_matrix(
        first,
        second,
        theta=None if is_empty(theta) else parameters,
        family=family,
        kind=chosen.choice("Type", "ellipsoidal", "separable"),
        nugget=nugget,
    )


def _as_row(x: FloatArray, other: FloatArray) -> FloatArray:
    """MATLAB's X(i,:) is one point, though numpy's X[i] has lost the axis that says so."""
    return x[None] if x.ndim == 1 and x.shape == other.shape[1:] else x
