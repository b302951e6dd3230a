"""Finite-difference gradients of vectorized functions, within bounds."""

from uqopt_diff.design import Design
from uqopt_diff.differences import GradientResult, gradient
from uqopt_diff.precision import auto_step, estimate_precision, estimate_resolution
from uqopt_diff.schemes import Scheme
from uqopt_diff.stencil import Stencil, build_stencil

__all__ = [
    "Design",
    "GradientResult",
    "Scheme",
    "Stencil",
    "auto_step",
    "build_stencil",
    "estimate_precision",
    "estimate_resolution",
    "gradient",
]
