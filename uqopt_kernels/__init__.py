"""Kernel matrices and their derivatives. scikit-learn is loaded only for `SklearnKernel`."""

from typing import TYPE_CHECKING

from uqopt_kernels._functions import kernel_matrix, semivariogram, theta_gradient, x_gradient

if TYPE_CHECKING:
    from uqopt_kernels._sklearn import SklearnKernel

__all__ = ["SklearnKernel", "kernel_matrix", "semivariogram", "theta_gradient", "x_gradient"]


def __getattr__(name: str) -> "type[SklearnKernel]":
    if name == "SklearnKernel":
        from uqopt_kernels._sklearn import SklearnKernel

        return SklearnKernel
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
