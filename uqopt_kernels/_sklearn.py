"""The adapter to scikit-learn's Gaussian-process kernels."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.gaussian_process.kernels import Hyperparameter, Kernel

from uqopt_kernels._checks import Array, points
from uqopt_kernels._dot_product import DotProduct
from uqopt_kernels._functions import (
    DOT_PRODUCTS,
    Family,
    family_name,
    kernel_matrix,
    make_kernel,
    theta_gradient,
)


class SklearnKernel(Kernel):  # type: ignore[misc]
    """Any family of `kernel_matrix` as a scikit-learn `Kernel`.

    scikit-learn keeps the name `theta` for the logarithms of what it tunes, so the parameters
    have names of their own.

    Args:
        length_scale: A stationary family's theta, a scalar or (M,); the sigmoid's a. Tuned.
        length_scale_bounds, offset_bounds: The range to tune in, or "fixed".
        offset: The polynomial's d, which is tuned (default 1); the sigmoid's b (default 0).
        degree: The polynomial's p.
        family, kind: As for `kernel_matrix`.
    """

    def __init__(
        self,
        length_scale: ArrayLike = 1.0,
        length_scale_bounds: ArrayLike = (1e-5, 1e5),
        *,
        family: Family = "matern-5_2",
        kind: str = "ellipsoidal",
        offset: float | None = None,
        offset_bounds: ArrayLike = (1e-5, 1e5),
        degree: int = 2,
    ) -> None:
        self.length_scale = length_scale
        self.length_scale_bounds = length_scale_bounds
        self.family = family
        self.kind = kind
        self.offset = offset
        self.offset_bounds = offset_bounds
        self.degree = degree

    @property
    def hyperparameters(self) -> list[Hyperparameter]:
        """What can be tuned, which depends on the family."""
        if self._name == "linear-ns":
            return []
        if self._name == "polynomial":
            # 0 has no logarithm.
            bounds = "fixed" if self.offset == 0 else self.offset_bounds
            return [Hyperparameter("offset", "numeric", bounds)]
        size = np.size(self.length_scale)
        return [Hyperparameter("length_scale", "numeric", self.length_scale_bounds, size)]

    @property
    def theta(self) -> Array:
        """The logarithms of what is tuned."""
        # `clone` needs `offset` to stay None, which the inherited getter cannot read.
        return np.log(self._parameters[: self._tuned])

    @theta.setter
    def theta(self, theta: Array) -> None:
        Kernel.theta.fset(self, theta)

    def __call__(
        self, X: ArrayLike, Y: ArrayLike | None = None, eval_gradient: bool = False
    ) -> Array | tuple[Array, Array]:
        """K (N1, N2), and with `eval_gradient` its derivatives by `self.theta`, (N1, N1, P)."""
        if eval_gradient and Y is not None:
            raise ValueError("Y: expected None with eval_gradient=True, got points")
        theta = self._parameters
        matrix = kernel_matrix(X, Y, theta=theta, family=self.family, kind=self.kind)
        if not eval_gradient:
            return matrix
        tuned = self._tuned
        if tuned == 0:
            return matrix, np.empty((*matrix.shape, 0))
        gradient = theta_gradient(X, theta=theta, family=self.family, kind=self.kind)[..., :tuned]
        gradient *= theta[:tuned]
        return matrix, gradient

    def diag(self, X: ArrayLike) -> Array:
        """The diagonal of the Gram matrix, without the rest of it.

        Args:
            X: The points, shape (N, M).

        Returns:
            k(x, x) for each, shape (N,).
        """
        x = points("X", X)
        kernel = make_kernel(self._parameters, self.family, self.kind, x.shape[1])
        values = np.empty(len(x))
        if isinstance(kernel, DotProduct):
            kernel.transform(np.einsum("nm,nm->n", x, x), values)
        else:
            values[:] = kernel.matrix(x[:1], x[:1]).ravel()
        return values

    def is_stationary(self) -> bool:
        """Whether the kernel depends only on the difference of the points."""
        return self._name not in DOT_PRODUCTS

    def __repr__(self) -> str:
        theta = ", ".join(f"{value:.3g}" for value in self._parameters)
        return f"<SklearnKernel {self.family}, {self.kind}: {theta}>"

    @property
    def _name(self) -> str:
        return "custom" if callable(self.family) else family_name(self.family)

    @property
    def _tuned(self) -> int:
        """How many of `_parameters`, from the first on, are tuned."""
        return sum(each.n_elements for each in self.hyperparameters if not each.fixed)

    @property
    def _parameters(self) -> Array:
        """The `theta` of `kernel_matrix`."""
        if self._name == "polynomial":
            return np.append(1.0 if self.offset is None else self.offset, self.degree)
        if self._name == "sigmoid":
            return np.append(self.length_scale, self.offset or 0.0)
        return np.ravel(self.length_scale)
