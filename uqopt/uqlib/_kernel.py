"""`uq_eval_Kernel`, on `uqopt_kernels.kernel_matrix`."""

import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array
from uqopt.uqlib._options import Options, OptionsLike, is_empty, renamed
from uqopt.uqlib._problem import vector
from uqopt_kernels import kernel_matrix

_DEFAULTS = {"Family": "Matern-5_2", "Type": "Ellipsoidal", "Isotropic": False, "Nugget": 0.0}
_KEYWORDS = {"family": "Family", "kind": "Type", "nugget": "Nugget"}
_WITHOUT_LENGTH_SCALES = ("linear-ns", "linear_ns", "polynomial", "sigmoid")


def uq_eval_Kernel(
    x1: ArrayLike, x2: ArrayLike | None, theta: ArrayLike | None, options: OptionsLike = None
) -> FloatArray:
    """The kernel matrix (N1, N2) between the rows of `x1` (N1, M) and of `x2` (N2, M).

    Options: Family (a name or a function), Type, Isotropic, and Nugget (a scalar or N1 values),
    which is added only if `x1` equals `x2`.
    """
    chosen, parameters = Options(options, _DEFAULTS), vector("theta", theta)
    family, nugget = chosen["Family"], vector(chosen.path("Nugget"), chosen["Nugget"]).squeeze()
    stationary = str(family).lower() not in _WITHOUT_LENGTH_SCALES
    if chosen.logical("Isotropic") and stationary and parameters.size > 1:
        raise ValueError(expected("theta", "one number, since options.Isotropic is true", theta))
    first = float_array("x1", x1)
    second = first if x2 is None or (is_empty(x2) and np.ndim(x2) < 2) else float_array("x2", x2)
    first, second = _as_row(first, second), _as_row(second, first)
    with renamed(chosen.paths(_KEYWORDS)):
        matrix = kernel_matrix(
            first,
            second,
            theta=None if is_empty(theta) else parameters,
            family=family,
            kind=chosen["Type"],
            nugget=nugget,
        )
    if callable(family) and len(first) == len(second) and np.array_equal(first.flat, second.flat):
        # UQLab takes a custom kernel to be a correlation, whatever it gives at distance 0.
        np.fill_diagonal(matrix, 1 + nugget)
    return matrix


def _as_row(x: FloatArray, other: FloatArray) -> FloatArray:
    """MATLAB's X(i,:) is one point, though numpy's X[i] has lost the axis that says so."""
    return x[None] if x.ndim == 1 and x.shape == other.shape[1:] else x
