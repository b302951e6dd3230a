"""From a family, a kind and theta to the kernel."""

from collections.abc import Callable
from typing import TypeAlias

from numpy.typing import ArrayLike

from uqopt_kernels import _checks as checks
from uqopt_kernels._checks import Array
from uqopt_kernels._custom import Custom, takes_points
from uqopt_kernels._dot_product import DotProduct, Polynomial, Sigmoid
from uqopt_kernels._profiles import GAUSSIAN, PROFILES
from uqopt_kernels._stationary import Ellipsoidal, Separable

Family: TypeAlias = str | Callable[..., ArrayLike]
Kernel: TypeAlias = Ellipsoidal | Separable | DotProduct | Custom

DOT_PRODUCTS: dict[str, Callable[[object], DotProduct]] = {
    "linear-ns": lambda _: DotProduct(),
    "polynomial": Polynomial.from_theta,
    "sigmoid": Sigmoid.from_theta,
}
FAMILIES = (*PROFILES, *DOT_PRODUCTS)
KINDS = ("ellipsoidal", "separable")


def family_name(family: object) -> str:
    """The standard spelling of a built-in family."""
    if isinstance(family, str) and family.lower() == "linear_ns":
        return "linear-ns"
    return checks.choice("family", family, FAMILIES)


def make_kernel(theta: object, family: Family, kind: str, dim: int) -> Kernel:
    """The kernel for points of `dim` variables."""
    separable = checks.choice("kind", kind, KINDS) == "separable"
    if callable(family):
        return Custom(family, _length_scales(theta, dim), separable, takes_points(family))
    name = family_name(family)
    if name in DOT_PRODUCTS:
        return DOT_PRODUCTS[name](theta)
    profile = PROFILES[name]
    # A product of Gaussians is the ellipsoidal Gaussian, which is cheaper.
    construction = Separable if separable and profile is not GAUSSIAN else Ellipsoidal
    return construction(profile, _length_scales(theta, dim))


def _length_scales(theta: object, dim: int) -> Array:
    scales = checks.vector("theta", theta, (1, dim), f"one length scale, or one a variable ({dim})")
    if scales.min() <= 0:
        raise ValueError(f"theta: expected positive length scales, got {scales.min():g}")
    return scales if len(scales) == dim else scales.repeat(dim)
