"""Kriging as a scikit-learn regressor."""

import math
import numbers
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, float_array
from uqopt.surrogates.fitting import GAUSSIAN_MARGIN, fit_process
from uqopt.surrogates.process import Family, GaussianProcess
from uqopt.surrogates.subsets import merge_duplicates
from uqopt_kernels import semivariogram


class Kriging(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A Gaussian-process model with a polynomial trend. The data need no scaling.

    Args:
        family, kind: A stationary kernel of `uqopt_kernels.kernel_matrix`. "auto" is
            "matern-5_2", unless "gaussian" is clearly more likely.
        trend: "constant" (ordinary Kriging), "linear" or "quadratic".
        noisy: Estimate a noise level. Otherwise, with no `nugget`, the model interpolates, and
            duplicate points count as one with their mean value.
        theta: Length scales in the units of X, a scalar or (d,): a start for the search.
        nugget: The noise variance as a share of the process variance; a start if `noisy`.
        optimize: If false, `theta` and `nugget` are used as they are.
        restarts: Local searches from cold starts, besides the one from `theta`.
        warm_start: Refit by one local search from the last fit's hyperparameters.

    Attributes:
        family_, theta_, nugget_: The hyperparameters; `theta_` has shape (d,).
        process_std_, noise_std_: Standard deviations, in the units of y.
        log_likelihood_: The log density of y, at the best trend and process variance.

    Examples:
        >>> import numpy as np
        >>> from uqopt import Kriging
        >>> x = np.linspace(0, 3, 8)[:, None]
        >>> model = Kriging().fit(x, np.sin(x[:, 0]))
        >>> model.predict([[np.pi / 6]]).round(2)
        array([0.5])
    """

    def __init__(
        self,
        *,
        family: Family = "auto",
        kind: str = "ellipsoidal",
        trend: str = "constant",
        noisy: bool = False,
        theta: ArrayLike | None = None,
        nugget: float = 0.0,
        optimize: bool = True,
        restarts: int = 3,
        warm_start: bool = False,
    ) -> None:
        self.family = family
        self.kind = kind
        self.trend = trend
        self.noisy = noisy
        self.theta = theta
        self.nugget = nugget
        self.optimize = optimize
        self.restarts = restarts
        self.warm_start = warm_start

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model to runs.

        Args:
            X: Their points, shape (n, d).
            y: Their values, shape (n,).

        Returns:
            This model.

        Raises:
            ValueError: If an option is invalid, a number is not finite, or the trend needs more
                points.
        """
        self._check_options()
        x, values = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        values = float_array("y", values)
        theta = self._given_theta(x.shape[1])
        distinct, means, groups = x, values, np.arange(len(x))
        if self.nugget == 0 and not self.noisy:
            distinct, means, groups = merge_duplicates(x, values)
        if self.family == "auto":
            matern = self._fit_family(distinct, means, theta, "matern-5_2", self.restarts)
            gaussian = self._fit_family(distinct, means, theta, "gaussian", min(self.restarts, 1))
            gain = gaussian.restricted_likelihood - matern.restricted_likelihood
            process = gaussian if gain > GAUSSIAN_MARGIN else matern
        else:
            process = self._fit_family(distinct, means, theta, self.family, self.restarts)
        self._process, self._groups, self._values = process, groups, values
        self.family_: Family = process.kernel["family"]
        self.theta_: FloatArray = process.theta.copy()
        self.nugget_: float = process.nugget
        self.process_std_ = process.process_std
        self.noise_std_ = process.noise_std
        self.log_likelihood_ = process.log_likelihood
        return self

    def predict(
        self, X: ArrayLike, return_std: bool = False, return_cov: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """Predict the underlying function, without the noise.

        Args:
            X: The points, shape (k, d).
            return_std: Also give the standard deviations, shape (k,).
            return_cov: Also give the covariance, shape (k, k).

        Returns:
            The means, shape (k,), alone or in a pair with what was asked for.

        Raises:
            ValueError: If both are asked for.
        """
        if return_std and return_cov:
            raise ValueError("return_std, return_cov: expected at most one to be true, got both")
        x = self._points(X)
        if return_std:
            return self._process.predict(x)
        mean = self._process.mean(x)
        return (mean, self._process.covariance(x)) if return_cov else mean

    def predict_gradient(
        self, X: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The gradient of the prediction.

        Args:
            X: The points, shape (k, d).
            return_std: Also give the gradient of the standard deviation.

        Returns:
            The gradient of the mean, shape (k, d), alone or in a pair with that one.
        """
        x = self._points(X)
        found = self._process.predict_with_gradients(x)
        return (found.mean_gradient, found.std_gradient) if return_std else found.mean_gradient

    def leave_one_out(self) -> tuple[FloatArray, FloatArray]:
        """Each training value's prediction from the others, and its error's std; each (n,).

        Merged duplicates are left out together. The hyperparameters stay as fitted.
        """
        check_is_fitted(self, "theta_")
        mean, std = self._process.leave_one_out()
        return mean[self._groups], std[self._groups]

    def leave_one_out_error(self) -> float:
        """The mean squared leave-one-out error over the variance of y: 0 is perfect."""
        errors = self.leave_one_out()[0] - self._values
        if (scale := np.ptp(self._values)) == 0:
            return 0.0
        return float(np.mean((errors / scale) ** 2) / np.var(self._values / scale))

    def _fit_family(
        self, x: FloatArray, y: FloatArray, theta: FloatArray | None, family: Family, restarts: int
    ) -> GaussianProcess:
        nugget = float(self.nugget)
        if not self.optimize:
            if theta is None:
                raise ValueError(expected("theta", "length scales, since optimize is False", None))
            return GaussianProcess(
                x, y, theta, nugget, family=family, kind=self.kind, trend=self.trend
            )
        if self.warm_start and len(getattr(self, "theta_", ())) == x.shape[1]:
            theta, restarts = (self.theta_ if family == self.family_ else None), 0
            nugget = self.nugget_ if self.noisy else nugget
        return fit_process(
            x,
            y,
            theta=theta,
            nugget=nugget,
            noisy=bool(self.noisy),
            restarts=restarts,
            family=family,
            kind=self.kind,
            trend=self.trend,
        )

    def _points(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self, "theta_")
        x: FloatArray = validate_data(self, X, dtype=np.float64, reset=False)
        return x

    def _check_options(self) -> None:
        for name in ("noisy", "optimize", "warm_start"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise TypeError(expected(name, "True or False", getattr(self, name)))
        check_whole("restarts", self.restarts, 0)
        nugget: object = self.nugget
        if not (isinstance(nugget, numbers.Real) and 0 <= float(nugget) < math.inf):
            raise ValueError(expected("nugget", "a finite number of at least 0", nugget))
        if self.noisy and not self.optimize and self.nugget == 0:
            raise ValueError(expected("nugget", "a positive value if noisy and not optimized", 0))

    def _given_theta(self, dim: int) -> FloatArray | None:
        """`theta` with shape (d,), once the kernel is known to suit Kriging."""
        names = str(self.family).lower(), str(self.kind).lower()
        if names[0] in ("linear-ns", "linear_ns", "polynomial", "sigmoid"):
            raise ValueError(expected("family", "a stationary family", self.family))
        if names == ("linear", "ellipsoidal") and dim > 1:
            what = "'separable', the only positive semidefinite kind of the linear family"
            raise ValueError(expected("kind", what, self.kind))
        theta = 1.0 if self.theta is None else self.theta
        # The kernel checks its own options.
        family = "gaussian" if self.family == "auto" else self.family
        semivariogram(np.zeros((1, dim)), theta=theta, family=family, kind=self.kind)
        return None if self.theta is None else np.ravel(theta) * np.ones(dim)
