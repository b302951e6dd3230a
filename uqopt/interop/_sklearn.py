"""Any strategy as the `optimizer` of scikit-learn's Gaussian processes."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.interop._adapter import Adapter
from uqopt.methods import Method, strategy_class
from uqopt.minimizing import minimize
from uqopt.space import Real, Space

_BUDGET_PER_VARIABLE = 200


class SklearnOptimizer(Adapter):
    """`GaussianProcessRegressor(kernel, optimizer=SklearnOptimizer(rng=1))`.

    Args:
        method: A strategy's name or class. A likelihood is smooth and has several maxima, so
            the default is "restarts", whose `strategy` is here by default "quasi-newton".
        **options: The keywords of `uqopt.minimize`. The budget is by default 200 evaluations of
            the likelihood for each hyperparameter.
    """

    _supplied = ("x0", "bounds", "maximize", "store", "vectorized")

    def __init__(self, method: Method = "restarts", **options: Any) -> None:
        if strategy_class(method) is strategy_class("restarts"):
            options.setdefault("strategy", "quasi-newton")
        super().__init__(method, **options)

    def __call__(
        self, obj_func: Callable[..., Any], initial_theta: FloatArray, bounds: FloatArray
    ) -> tuple[FloatArray, float]:
        """The best log-hyperparameters, and their negative log-likelihood."""
        space = Space(Real(f"theta{index}", *pair) for index, pair in enumerate(bounds, start=1))
        result = minimize(
            functools.partial(obj_func, eval_gradient=False),
            np.clip(initial_theta, space.lower, space.upper),
            method=self._strategy,
            bounds=space,
            **({"budget": _BUDGET_PER_VARIABLE * len(space)} | self._options),
        )
        # scikit-learn picks among restarts by argmin, which a NaN would win.
        return result.x, result.fun if result.success else math.inf
