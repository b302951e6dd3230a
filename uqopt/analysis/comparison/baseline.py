"""What random search would achieve, in closed form."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.levels import check_level
from uqopt.analysis.problems import Problem
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, flag, float_array
from uqopt.minimizing import minimize


def shares_of(q: ArrayLike) -> FloatArray:
    """Percentiles, checked, as shares of 1."""
    percent = float_array("q", q)
    if not ((percent >= 0) & (percent <= 100)).all():
        raise ValueError(expected("q", "percentiles in [0, 100]", q))
    return percent / 100


def _values(values: ArrayLike) -> FloatArray:
    array = float_array("values", values)
    if array.ndim != 1 or not array.size:
        raise ValueError(expected("values", "shape (n,), with n at least 1", array.shape))
    return array


def _counts(evaluations: ArrayLike) -> FloatArray:
    counts = float_array("evaluations", evaluations)
    if not (counts >= 1).all():
        raise ValueError(expected("evaluations", "counts of at least 1", evaluations))
    return counts


@attrs.frozen(eq=False)
class RandomBaseline:
    """The distribution of the best of p uniform random points.

    If one point reaches a target with probability C, the best of p does so with 1 - (1 - C)^p.
    C is read from `values`, so it is accurate only for p well below their number.

    Args:
        values: The objective at uniformly spread points, shape (n,); NaN where it failed or was
            infeasible.
        maximize: Whether larger values are better.
    """

    values: FloatArray = attrs.field(converter=_values, repr=False)
    maximize: bool = attrs.field(default=False, kw_only=True, validator=flag)

    @classmethod
    def sample(cls, fun: Callable[..., Any], samples: int, **options: Any) -> "RandomBaseline":
        """Make the baseline from runs at Sobol points.

        Args:
            fun: The objective. A `Problem` also supplies `bounds` and `constraints`.
            samples: The number of runs.
            **options: The keywords of `minimize`, such as `bounds`.

        Returns:
            The baseline.

        Raises:
            ValueError: If no point meets the known constraints.
        """
        check_whole("samples", samples, 1)
        if isinstance(fun, Problem):
            options = {"bounds": fun.bounds, "constraints": fun.constraints} | options
        result = minimize(fun, method="random", sampler="sobol", budget=samples, **options)
        if not result.nfev:
            raise ValueError("constraints: none of the random points meets them")
        history = result.history
        return cls(np.where(history.feasible, history.fun, np.nan), maximize=history.maximize)

    def probability(self, target: ArrayLike, evaluations: ArrayLike) -> FloatArray:
        """The chance that random search reaches a value.

        Args:
            target: That value, or several.
            evaluations: The number of points, or several.

        Returns:
            The probabilities, in the shape to which the two arguments broadcast.
        """
        return np.asarray(1 - (1 - self._single(target)) ** _counts(evaluations))

    def percentiles(self, evaluations: ArrayLike, q: ArrayLike = (5, 50, 95)) -> FloatArray:
        """Percentiles of the best value that random search finds.

        Args:
            evaluations: The numbers of points after which they are wanted.
            q: The percentiles, from 0 to 100.

        Returns:
            The values, shape (len(q), len(evaluations)).
        """
        shares, ordered = shares_of(q), self._ordered()
        missed = shares if self.maximize else 1 - shares
        single = 1 - np.power.outer(missed, 1 / _counts(evaluations))  # C, from (1 - C)^p
        rows = np.maximum(np.ceil(single * ordered.size).astype(int) - 1, 0)
        return np.asarray(self._sign * ordered[rows])

    def evaluations_needed(self, target: float, level: float = 0.95) -> float:
        """How many random points it takes to reach a value.

        Args:
            target: That value.
            level: The probability with which it is to be reached.

        Returns:
            The number of points; infinite if no sample reached the target.
        """
        check_level(level)
        single = float(self._single(target))
        if single in (0, 1):
            return 1.0 if single else np.inf
        return float(np.ceil(np.log1p(-level) / np.log1p(-single)))

    def _chance_to_lose(self, values: FloatArray, evaluations: int) -> FloatArray:
        """The chance that the best of `evaluations` is behind each value, ties counting half."""
        behind, not_ahead = 1 - self._single(values), 1 - self._single(values, strictly=True)
        return (behind**evaluations + not_ahead**evaluations) / 2

    @property
    def _sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _ordered(self) -> FloatArray:
        return np.sort(np.where(np.isfinite(self.values), self._sign * self.values, np.inf))

    def _single(self, target: ArrayLike, *, strictly: bool = False) -> FloatArray:
        level = self._sign * float_array("target", target)
        if np.isnan(level).any():
            raise ValueError(expected("target", "a number", target))
        reached = self._ordered().searchsorted(level, "left" if strictly else "right")
        return np.asarray(reached / self.values.size)
