"""Finite-difference gradients of vectorized functions, within bounds."""

from uqopt_diff._design import Design
from uqopt_diff._differences import GradientResult, gradient
from uqopt_diff._precision import estimate_precision, estimate_resolution
from uqopt_diff._schemes import Scheme
from uqopt_diff._stencil import Stencil, build_stencil

__all__ = [
    "Design",
    "GradientResult",
    "Scheme",
    "Stencil",
    "build_stencil",
    "estimate_precision",
    "estimate_resolution",
    "gradient",
]
