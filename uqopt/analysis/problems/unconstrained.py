"""Problems with bounds only. The formulas stand at module level so that they can be pickled."""

import functools
import math
from typing import Any

import numpy as np

from uqopt.analysis.problems.problem import Problem
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected


def sphere(dim: int = 2) -> Problem:
    """sum x_i^2 on [-5, 5]^dim.

    Args:
        dim: The number of variables.

    Returns:
        The problem, whose minimum is 0 at the origin.
    """
    check_whole("dim", dim, 1)
    return Problem("sphere", _sphere, [(-5, 5)] * dim, np.zeros(dim), 0)


def _sphere(x: FloatArray) -> Any:
    return (x**2).sum(axis=-1)


def ellipsoid(dim: int = 2, *, condition: float = 1e6, rotated: bool = False) -> Problem:
    """sum condition^((i - 1)/(dim - 1)) y_i^2 on [-5, 5]^dim.

    Args:
        dim: The number of variables.
        condition: The ratio of the largest curvature to the smallest.
        rotated: Whether y is the image of x under a random rotation, which depends on `dim` alone.
            Otherwise y is x.

    Returns:
        The problem, whose minimum is 0 at the origin.

    Raises:
        ValueError: If `condition` is below 1, or not finite.
    """
    check_whole("dim", dim, 1)
    if not 1 <= condition < math.inf:
        raise ValueError(expected("condition", "a finite number of at least 1", condition))
    rotation = None
    if rotated:
        q, r = np.linalg.qr(np.random.default_rng(dim).standard_normal((dim, dim)))
        rotation = q * np.sign(r.diagonal())
    objective = functools.partial(_ellipsoid, condition ** np.linspace(0, 1, dim), rotation)
    name = "rotated ellipsoid" if rotated else "ellipsoid"
    return Problem(name, objective, [(-5, 5)] * dim, np.zeros(dim), 0)


def _ellipsoid(scales: FloatArray, rotation: FloatArray | None, x: FloatArray) -> Any:
    # Not `@`: BLAS rounds a point differently alone and in a batch.
    y = x if rotation is None else (x[..., None, :] * rotation).sum(axis=-1)
    return (scales * y**2).sum(axis=-1)


def rosenbrock(dim: int = 2) -> Problem:
    """sum 100 (x_(i+1) - x_i^2)^2 + (1 - x_i)^2 on [-10, 10]^dim.

    From four variables on, it has a second, local minimum near (-1, 1, ..., 1).

    Args:
        dim: The number of variables, at least 2.

    Returns:
        The problem, whose global minimum is 0 at (1, ..., 1).
    """
    check_whole("dim", dim, 2)
    return Problem("Rosenbrock", _rosenbrock, [(-10, 10)] * dim, np.ones(dim), 0)


def _rosenbrock(x: FloatArray) -> Any:
    head, tail = x[..., :-1], x[..., 1:]
    return (100 * (tail - head**2) ** 2 + (1 - head) ** 2).sum(axis=-1)


def rastrigin(dim: int = 2, *, amplitude: float = 10.0) -> Problem:
    """sum x_i^2 + A (1 - cos 2 pi x_i) on [-5.12, 5.12]^dim.

    Args:
        dim: The number of variables.
        amplitude: A, which sets the depth of the local minima.

    Returns:
        The problem, whose global minimum is 0 at the origin.

    Raises:
        ValueError: If `amplitude` is negative, or not finite.
    """
    check_whole("dim", dim, 1)
    if not 0 <= amplitude < math.inf:
        raise ValueError(expected("amplitude", "a finite number of at least 0", amplitude))
    objective = functools.partial(_rastrigin, amplitude)
    return Problem("Rastrigin", objective, [(-5.12, 5.12)] * dim, np.zeros(dim), 0)


def _rastrigin(amplitude: float, x: FloatArray) -> Any:
    # 1 - cos 2a = 2 sin^2 a, which keeps its digits near the optimum.
    return (x**2 + 2 * amplitude * np.sin(np.pi * x) ** 2).sum(axis=-1)


def branin() -> Problem:
    """Two variables, and three global minima: (-pi, 12.275), (pi, 2.275) and (3 pi, 2.475)."""
    return Problem("Branin", _branin, [(-5, 10), (0, 15)], [np.pi, 2.275], 5 / (4 * np.pi))


def _branin(x: FloatArray) -> Any:
    x1, x2 = x.T
    valley = x2 - 5.1 * x1**2 / (4 * np.pi**2) + 5 * x1 / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(x1) + 10


def goldstein_price() -> Problem:
    """Two variables, four minima, and values from 3 to a million."""
    return Problem("Goldstein-Price", _goldstein_price, [(-2, 2)] * 2, [0, -1], 3)


def _goldstein_price(x: FloatArray) -> Any:
    x1, x2 = x.T
    first = 19 - 14 * x1 + 3 * x1**2 - 14 * x2 + 6 * x1 * x2 + 3 * x2**2
    second = 18 - 32 * x1 + 12 * x1**2 + 48 * x2 - 36 * x1 * x2 + 27 * x2**2
    return (1 + (x1 + x2 + 1) ** 2 * first) * (30 + (2 * x1 - 3 * x2) ** 2 * second)


def hartmann6() -> Problem:
    """Four Gaussian wells in the six-dimensional unit cube; the second best reaches -3.20."""
    x_opt = [0.20168951, 0.15001069, 0.47687397, 0.27533243, 0.31165162, 0.65730053]
    return Problem("Hartmann-6", _hartmann6, [(0, 1)] * 6, x_opt, -3.32236801141551)


_WELL_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_WELL_CURVATURES = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_WELL_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def _hartmann6(x: FloatArray) -> Any:
    exponents = (_WELL_CURVATURES * (x[..., None, :] - _WELL_CENTRES) ** 2).sum(axis=-1)
    return -(_WELL_DEPTHS * np.exp(-exponents)).sum(axis=-1)
