"""`uq_gradient`, on `uqopt_diff.gradient`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqopt.common.checks import expected, float_array
from uqopt.uqlib._arguments import (
    Function,
    choose,
    is_empty,
    replicated,
    vector,
)
from uqopt.uqlib._outputs import Gradient, Struct
from uqopt_diff import gradient


def uq_gradient(
    x: ArrayLike,
    fun: Function,
    gradient_method: Any = None,
    fd_step: Any = None,
    given_h: ArrayLike | None = None,
    known_x: ArrayLike | None = None,
    marginals: Sequence[Mapping[str, Any]] | None = None,
) -> Gradient:
    """The gradient of a function, by finite differences.

    Args:
        x: The points, shape (N, M).
        fun: Maps points (k, M) to results (k,) or (k, Nout).
        gradient_method: "forward" (the default), "backward", "centered", or a function from `x`
            to the gradients.
        fd_step: "fixed" (the default), or "relative" to the marginals' standard deviations.
        given_h: The step, or its ratio to the standard deviation; by default 1e-3.
        known_x: The values of `fun` at `x`, if they are known.
        marginals: A dict for each variable, with "Moments": [mean, std]. A variable whose "Type"
            is "Constant" is skipped, and gets a derivative of 0.

    Returns:
        `(G, M_X, Cost, ExpDesign)`. `G` has shape (N, M), or (N, M, Nout) for several outputs.

    Raises:
        ValueError: If a step is not positive, or `known_x` has not a row for each point.
    """
    points = np.atleast_2d(float_array("x", x))
    dim, method = points.shape[1], "forward" if is_empty(gradient_method) else gradient_method
    if not callable(method):
        method = choose("GradientMethod", method, "forward", "backward", "centered")
    relative = not is_empty(fd_step) and choose("FDStep", fd_step, "fixed", "relative") != "fixed"
    step = replicated("GivenH", given_h, dim, 1e-3)
    if not (np.isfinite(step) & (step > 0)).all():
        raise ValueError(expected("GivenH", "a positive number", given_h))
    std = None
    if not is_empty(marginals):
        fields = _fields(marginals, dim)
        constant = [str(each.get("type")).lower() == "constant" for each in fields]
        step[constant] = 0.0
        if relative:
            std = [0.0 if constant[i] else _deviation(i, fields[i]) for i in range(dim)]

    known = None if is_empty(known_x) else float_array("KnownX", known_x)
    if known is not None and len(points) > 1 and known.shape[:1] != points.shape[:1]:
        raise ValueError(expected("KnownX", f"a row for each of {len(points)} points", known.shape))
    result = gradient(fun, points, method=method, step=step, std=std, values=known)
    design = result.design
    by_point = np.argsort(design.owner, kind="stable")
    ends = np.cumsum(np.bincount(design.owner, minlength=len(points)))
    designs = [Struct(X=design.x[rows], Y=design.y[rows]) for rows in np.split(by_point, ends[:-1])]
    # MATLAB has no trailing axis of length 1.
    slopes = result.gradient[..., 0] if result.gradient.shape[2:] == (1,) else result.gradient
    return Gradient(slopes, result.values, result.cost, designs)


def _fields(marginals: Any, dim: int) -> list[dict[str, Any]]:
    """Each marginal's fields by their lower-case names."""
    each_one = marginals if isinstance(marginals, list | tuple) else [marginals]
    if len(each_one) != dim or not all(isinstance(each, Mapping) for each in each_one):
        raise ValueError(expected("Marginals", f"a list of {dim} dicts", marginals))
    return [{str(key).lower(): value for key, value in each.items()} for each in each_one]


def _deviation(index: int, fields: Mapping[str, Any]) -> float:
    name = f"Marginals[{index}].Moments"
    moments = vector(name, fields.get("moments"))
    if moments.size != 2 or not 0 <= moments[1] < math.inf:
        what = "[mean, standard deviation] (Parameters are not read)"
        raise ValueError(expected(name, what, fields.get("moments")))
    return float(moments[1])
