"""The statistics of repeated runs."""

import math
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.comparison.baseline import RandomBaseline, shares_of
from uqopt.analysis.comparison.probabilities import Probability, chance_smaller, mean_chance
from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.checks import check_whole, expected, look_up
from uqopt.common.tables import html_table, text_table


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Comparison:
    """Repeated runs of several strategies on one problem.

    Attributes:
        curves: By name, the best feasible value after each evaluation, shape (runs, budget). It
            is infinitely bad before the first, and stays level after a run has stopped.
        nfev: By name, the evaluations that each run made, shape (runs,).
        budget: The most evaluations of one run.
        maximize: Whether larger values are better.
        seed: The `rng` that repeats the comparison.
    """

    curves: Mapping[str, FloatArray]
    nfev: Mapping[str, IntArray]
    budget: int
    maximize: bool = False
    seed: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The methods' labels, in the order in which they were given."""
        return tuple(self.curves)

    @property
    def evaluations(self) -> IntArray:
        """1 to `budget`: what the columns of the curves stand for."""
        return np.arange(1, self.budget + 1)

    def percentiles(self, name: str, q: ArrayLike = (5, 50, 95)) -> FloatArray:
        """Percentiles of the best value over the runs.

        Args:
            name: The method's label.
            q: The percentages, from 0 to 100.

        Returns:
            Each percentile after each evaluation, shape (len(q), budget).

        Raises:
            ValueError: If the name is unknown, or a percentage is out of range.
        """
        # Each is some run's value: interpolation cannot handle a run that has none yet.
        curves = look_up("name", name, self.curves)
        return np.asarray(np.quantile(curves, shares_of(q), axis=0, method="inverted_cdf"))

    def probability_better(
        self,
        a: str,
        b: str | RandomBaseline,
        evaluations: int | None = None,
        *,
        level: float = 0.95,
    ) -> Probability:
        """The chance that a run of `a` is ahead of a run of `b`, ties counting half.

        Args:
            a: A method's label.
            b: Another's, or a baseline.
            evaluations: After how many they are compared; by default at the end.
            level: The confidence level of the interval.

        Returns:
            The chance, with its interval.

        Raises:
            ValueError: If a label is unknown, `evaluations` exceeds the budget, or the baseline
                has the opposite sense of better.
        """
        count = self._count(evaluations)
        values = look_up("a", a, self.curves)[:, count - 1]
        if not isinstance(b, RandomBaseline):
            others = look_up("b", b, self.curves)[:, count - 1]
            return chance_smaller(self._sign * values, self._sign * others, level)
        if b.maximize != self.maximize:
            raise ValueError(expected("b", f"a baseline with maximize={self.maximize}", b))
        return mean_chance(b._chance_to_lose(values, count), level)

    def success_rate(
        self, name: str, target: float, evaluations: int | None = None, *, level: float = 0.95
    ) -> Probability:
        """The share of runs that reached a target.

        Args:
            name: The method's label.
            target: The value to reach.
            evaluations: Within how many; by default the budget.
            level: The confidence level of the interval.

        Returns:
            The share, with its interval.

        Raises:
            ValueError: If the name is unknown, `target` is not finite, or `evaluations` exceeds
                the budget.
        """
        reached = self._reached(name, target)[:, self._count(evaluations) - 1]
        return mean_chance(reached.astype(float), level)

    def expected_running_time(self, name: str, target: float) -> float:
        """The evaluations needed to reach `target` if every run that misses it is started anew.

        Args:
            name: The method's label.
            target: The value to reach.

        Returns:
            Those spent by all runs until they reached it or stopped, divided by the number that
            reached it; infinite if none did.

        Raises:
            ValueError: If the name is unknown, or `target` is not finite.
        """
        reached = self._reached(name, target)
        succeeded = reached[:, -1]
        spent = np.where(succeeded, reached.argmax(axis=1) + 1, self.nfev[name])
        return float(spent.sum() / succeeded.sum()) if succeeded.any() else math.inf

    def table(self, target: float | None = None) -> str:
        """The percentiles of the final values, as text.

        Args:
            target: If given, further columns say how often and how soon it was reached.

        Returns:
            A line of headings, and one for each method.

        Raises:
            ValueError: If `target` is not finite.
        """
        return text_table(self._rows(target))

    def __repr__(self) -> str:
        return self.table()

    def _repr_html_(self) -> str:
        return html_table(self._rows(None), [f"The best value within {self.budget} evaluations."])

    def _rows(self, target: float | None) -> list[list[str]]:
        rows = [["method", "runs", "5%", "median", "95%"]]
        rows[0] += [] if target is None else ["success rate", "expected evaluations"]
        for name, curves in self.curves.items():
            finals = [f"{value:.4g}" for value in self.percentiles(name)[:, -1]]
            rows.append([name, str(len(curves)), *finals])
            if target is not None:
                rate = self.success_rate(name, target)
                rows[-1] += [str(rate), f"{self.expected_running_time(name, target):.0f}"]
        return rows

    @property
    def _sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def _count(self, evaluations: int | None) -> int:
        if evaluations is None:
            return self.budget
        check_whole("evaluations", evaluations, 1)
        if evaluations > self.budget:
            raise ValueError(expected("evaluations", f"at most {self.budget}", evaluations))
        return evaluations

    def _reached(self, name: str, target: float) -> BoolArray:
        if not math.isfinite(target):
            raise ValueError(expected("target", "a finite number", target))
        return self._sign * look_up("name", name, self.curves) <= self._sign * target
