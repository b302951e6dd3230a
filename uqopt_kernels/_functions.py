"""The kernel matrix, its derivatives and the semivariogram."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from uqopt_kernels import _checks as checks
from uqopt_kernels._checks import Array
from uqopt_kernels._custom import Custom
from uqopt_kernels._dot_product import DotProduct, Polynomial, Sigmoid
from uqopt_kernels._profiles import GAUSSIAN, PROFILES
from uqopt_kernels._stationary import Ellipsoidal, Separable, small_matrix
from uqopt_kernels._tiles import allocate

Family: TypeAlias = str | Callable[..., ArrayLike]
Kernel: TypeAlias = Ellipsoidal | Separable | DotProduct | Custom

DOT_PRODUCTS: dict[str, Callable[[object], DotProduct]] = {
    "linear-ns": lambda _: DotProduct(),
    "polynomial": Polynomial.from_theta,
    "sigmoid": Sigmoid.from_theta,
}
FAMILIES = (*PROFILES, *DOT_PRODUCTS)
KINDS = ("ellipsoidal", "separable")
STRIP_ENTRIES = 2**17


def kernel_matrix(
    x1: ArrayLike,
    x2: ArrayLike | None = None,
    *,
    theta: ArrayLike | None,
    family: Family = "matern-5_2",
    kind: str = "ellipsoidal",
    nugget: ArrayLike = 0.0,
) -> Array:
    """The kernel between the rows of `x1` (N1, M) and of `x2` (N2, M).

    Args:
        x1, x2: A vector is N points of one variable. If `x2` is None or equals `x1`, the result
            is a Gram matrix, and exactly symmetric.
        theta: One length scale (isotropic) or M of them; (d, p) for "polynomial"; (a, b) for
            "sigmoid"; ignored by "linear-ns".
        family: "linear", "exponential", "gaussian", "matern-3_2", "matern-5_2", "linear-ns",
            "polynomial" or "sigmoid". Or an elementwise function k(h) of the scaled distance.
            Or a stationary f(x1, x2, theta), which returns the matrix of two sets of points, or
            works elementwise on one variable's paired values.
        kind: "ellipsoidal" or "separable"; the non-stationary families ignore it.
        nugget: A scalar or (N1,), added to the diagonal of a Gram matrix and of no other.

    Returns:
        The matrix, shape (N1, N2).

    Raises:
        ValueError: If the shapes do not agree, or `theta` does not suit the family.
        MemoryError: If the matrix would not fit in the available memory.

    Examples:
        >>> from uqopt_kernels import kernel_matrix
        >>> kernel_matrix([0, 1], theta=1, family="exponential").round(3)
        array([[1.   , 0.368],
               [0.368, 1.   ]])
    """
    matrix = None
    if kind == "ellipsoidal" and isinstance(family, str) and family in PROFILES:
        matrix = small_matrix(PROFILES[family], x1, x2, theta)
    plain = isinstance(nugget, float) and nugget == 0
    if matrix is not None and plain:
        return matrix
    first, second = checks.point_sets(x1, x2)
    added = None if plain else checks.nuggets(nugget, len(first))
    if matrix is None:
        matrix = make_kernel(theta, family, kind, first.shape[1]).matrix(first, second)
    if added is not None and first is second:
        matrix.ravel()[:: len(first) + 1] += added
    return matrix


def theta_gradient(
    x1: ArrayLike,
    x2: ArrayLike | None = None,
    *,
    theta: ArrayLike | None,
    family: Family = "matern-5_2",
    kind: str = "ellipsoidal",
    weights: ArrayLike | None = None,
) -> Array:
    """The derivatives of `kernel_matrix` by the P entries of `theta`.

    Args:
        x1, x2, theta, family, kind: As for `kernel_matrix`.
        weights: Shape (N1, N2), for the gradient of `sum(weights * K)` instead. That is what a
            likelihood needs, and takes no (N1, N2, P) array.

    Returns:
        The derivatives, shape (N1, N2, P); with `weights`, shape (P,).
    """
    first, second = checks.point_sets(x1, x2)
    kernel = make_kernel(theta, family, kind, first.shape[1])
    count = 0 if type(kernel) is DotProduct else np.size(np.asarray(theta))
    if weights is not None:
        return _weighted_theta_gradient(kernel, first, second, weights, count)
    gradient = allocate(count, len(first), len(second))
    gradient.fill(0.0)
    for rows in _strips(first, second):
        for m, derivative in enumerate(kernel.theta_derivatives(first[rows], second)):
            gradient[m % count, rows] += derivative  # an isotropic theta collects all variables
    return gradient.transpose(1, 2, 0)


def x_gradient(
    x1: ArrayLike,
    x2: ArrayLike | None = None,
    *,
    theta: ArrayLike | None,
    family: Family = "matern-5_2",
    kind: str = "ellipsoidal",
) -> Array:
    """The derivatives of k(x1[i], x2[j]) by x1[i].

    Args:
        x1, x2, theta, family, kind: As for `kernel_matrix`.

    Returns:
        The derivatives, shape (N1, N2, M). They are 0 at a kink.
    """
    first, second = checks.point_sets(x1, x2)
    kernel = make_kernel(theta, family, kind, first.shape[1])
    gradient = allocate(first.shape[1], len(first), len(second))
    for rows in _strips(first, second):
        kernel.x_gradient(first[rows], second, gradient[:, rows])
    return gradient.transpose(1, 2, 0)


def semivariogram(
    lags: ArrayLike, *, theta: ArrayLike, family: Family = "matern-5_2", kind: str = "ellipsoidal"
) -> Array:
    """k(0) - k(lag) of a stationary kernel.

    The built-in families keep full relative precision where k itself rounds to 1.

    Args:
        lags: Differences of points, shape (N, M).
        theta, family, kind: As for `kernel_matrix`.

    Returns:
        The values, shape (N,).

    Raises:
        ValueError: If the family is not stationary.
    """
    differences = checks.points("lags", lags)
    kernel = make_kernel(theta, family, kind, differences.shape[1])
    if isinstance(kernel, DotProduct):
        raise ValueError(f"family: expected a stationary family, got {family!r}")
    return kernel.semivariogram(differences)


def family_name(family: object) -> str:
    """The standard spelling of a built-in family."""
    if isinstance(family, str) and family.lower() == "linear_ns":
        return "linear-ns"
    return checks.choice("family", family, FAMILIES)


def make_kernel(theta: object, family: Family, kind: str, dim: int) -> Kernel:
    """The kernel for points of `dim` variables."""
    separable = checks.choice("kind", kind, KINDS) == "separable"
    if callable(family):
        return Custom.of(family, _length_scales(theta, dim), separable)
    name = family_name(family)
    if name in DOT_PRODUCTS:
        return DOT_PRODUCTS[name](theta)
    profile = PROFILES[name]
    # A product of Gaussians is the ellipsoidal Gaussian, which is cheaper.
    construction = Separable if separable and profile is not GAUSSIAN else Ellipsoidal
    return construction(profile, _length_scales(theta, dim))


def _length_scales(theta: object, dim: int) -> Array:
    scales = checks.vector("theta", theta, (1, dim), f"one length scale, or one a variable ({dim})")
    if min(scales.tolist()) <= 0:
        raise ValueError(f"theta: expected positive length scales, got {scales.min():g}")
    return scales if len(scales) == dim else scales.repeat(dim)


def _strips(x1: Array, x2: Array) -> list[slice]:
    """Groups of rows of `x1` whose work arrays stay in the cache."""
    height = max(1, STRIP_ENTRIES // max(1, len(x2)))
    return [slice(i, i + height) for i in range(0, len(x1), height)]


def _weighted_theta_gradient(
    kernel: Kernel, x1: Array, x2: Array, weights: ArrayLike, count: int
) -> Array:
    w = checks.finite_array("weights", weights)
    if w.shape != (len(x1), len(x2)):
        raise ValueError(f"weights: expected shape {(len(x1), len(x2))}, got {w.shape}")
    gradient = np.zeros(count)
    for rows in _strips(x1, x2):
        # A Gram matrix's entries left of the strip's diagonal block went with their mirror images.
        start = rows.start if x1 is x2 else 0
        share = w[rows, start:].copy()
        if x1 is x2:
            share[:, len(share) :] += w[rows.stop :, rows].T
        for m, derivative in enumerate(kernel.theta_derivatives(x1[rows], x2[start:])):
            gradient[m % count] += np.einsum("ij,ij->", share, derivative)
    return gradient
