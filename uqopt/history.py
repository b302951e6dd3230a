"""The record of a run: each evaluation, and a summary of each generation."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from uqopt.arrays import BoolArray, FloatArray, IntArray, unpack
from uqopt.outcomes import Failure, Outcome
from uqopt.scaling import Scaling
from uqopt.space import Space


class Evaluation(NamedTuple):
    """One finished evaluation. A tuple, because one is made for each in the hot loop."""

    id: int
    point: bytes
    value: float
    violation: float
    detail: Outcome | Failure | None = None
    added: bool = False

    @property
    def failed(self) -> bool:
        return isinstance(self.detail, Failure)


class GenerationSummary(NamedTuple):
    """The search after one update: `mean` and `step` scaled and packed, values as told."""

    mean: bytes
    step: bytes
    best: float
    median: float


@attrs.frozen(eq=False, repr=False, slots=False)
class History:
    """The n finished evaluations in id order, and the g generations, in the user's units.

    Pending and cancelled candidates are not in it. It is empty if `history=False`.
    Only a run makes one.

    Attributes:
        maximize: Whether larger values are better.
    """

    _scaling: Scaling
    # The run's own lists, which only grow. Their lengths make this a snapshot at no cost.
    _evaluations: Sequence[Evaluation]
    _summaries: Sequence[GenerationSummary]
    maximize: bool = False
    _constraint_tol: float = 1e-6
    _n: int = attrs.Factory(lambda self: len(self._evaluations), takes_self=True)
    _g: int = attrs.Factory(lambda self: len(self._summaries), takes_self=True)

    def __len__(self) -> int:
        return self._n

    def __repr__(self) -> str:
        return f"History({self._n} evaluations, {self._g} generations)"

    @property
    def space(self) -> Space:
        """The variables that the columns of `x` belong to."""
        return self._scaling.space

    @property
    def x0(self) -> FloatArray:
        """The run's start, given or by default, shape (d,)."""
        return self._scaling.x0.copy()

    @property
    def sigma0(self) -> FloatArray:
        """The run's first step sizes, given or by default, shape (d,)."""
        return self._scaling.sigma0.copy()

    @functools.cached_property
    def _rows(self) -> list[Evaluation]:
        return sorted(self._evaluations[: self._n], key=lambda row: row.id)

    @functools.cached_property
    def ids(self) -> IntArray:
        """The candidates' ids, shape (n,)."""
        return np.array([row.id for row in self._rows], dtype=np.intp)

    @functools.cached_property
    def x(self) -> FloatArray:
        """The points, shape (n, d)."""
        return unpack([row.point for row in self._rows], len(self.space))

    @functools.cached_property
    def fun(self) -> FloatArray:
        """The values, shape (n,); NaN where the evaluation failed."""
        return np.array([row.value for row in self._rows])

    @functools.cached_property
    def status(self) -> NDArray[np.str_]:
        """Shape (n,): "ok" or "failed"."""
        return np.array(["failed" if row.failed else "ok" for row in self._rows], dtype=np.str_)

    @functools.cached_property
    def violation(self) -> FloatArray:
        """Shape (n,): the largest excess over a constraint; NaN where the evaluation failed."""
        return np.array([row.violation for row in self._rows])

    @functools.cached_property
    def feasible(self) -> BoolArray:
        """Shape (n,): which evaluations have a value and meet every constraint."""
        return np.array([row.violation <= self._constraint_tol for row in self._rows], dtype=bool)

    @functools.cached_property
    def added(self) -> BoolArray:
        """Shape (n,): which evaluations were made elsewhere, and cost no budget."""
        return np.array([row.added for row in self._rows], dtype=bool)

    @functools.cached_property
    def reason(self) -> list[str | None]:
        """Why each evaluation failed, or None."""
        return [getattr(row.detail, "reason", None) for row in self._rows]

    @functools.cached_property
    def extras(self) -> list[Mapping[str, Any] | None]:
        """Each outcome's `extras`, or None."""
        return [copy.deepcopy(getattr(row.detail, "extras", None)) for row in self._rows]

    @functools.cached_property
    def ineq(self) -> FloatArray:
        """The told inequalities, shape (n, m)."""
        return told_matrix(self._rows, "ineq")

    @functools.cached_property
    def eq(self) -> FloatArray:
        """The told equalities, shape (n, p)."""
        return told_matrix(self._rows, "eq")

    @functools.cached_property
    def residuals(self) -> FloatArray:
        """The told residuals, shape (n, r)."""
        return told_matrix(self._rows, "residuals")

    @functools.cached_property
    def mean(self) -> FloatArray:
        """The centre of the search after each generation, shape (g, d)."""
        means = [summary.mean for summary in self._summaries[: self._g]]
        return self._scaling.to_user_unrounded(unpack(means, self._scaling.lower.size))

    @functools.cached_property
    def step_size(self) -> FloatArray:
        """Each variable's step size, in the units of `sigma0`, shape (g, d); NaN if unknown."""
        scaling = self._scaling
        steps = np.zeros((self._g, len(self.space)))
        packed = [summary.step for summary in self._summaries[: self._g]]
        steps[:, scaling.free] = unpack(packed, scaling.lower.size) * scaling.sigma0[scaling.free]
        return steps

    @functools.cached_property
    def best(self) -> FloatArray:
        """The value of each generation's best point, shape (g,); NaN if it has none."""
        return np.array([summary.best for summary in self._summaries[: self._g]])

    @functools.cached_property
    def median(self) -> FloatArray:
        """The median of each generation's values, shape (g,); NaN if it has none."""
        return np.array([summary.median for summary in self._summaries[: self._g]])

    def to_dict(self) -> dict[str, Any]:
        """The evaluations as columns by name, as `pandas.DataFrame` takes them.

        A variable that has the name of another column gets the prefix `x.`, and an extra `extras.`.
        """
        results = {name: getattr(self, name) for name in ("fun", "status", "violation", "reason")}
        results["added"] = self.added
        columns: dict[str, Any] = {"id": self.ids}
        for name, integer, column in zip(
            self.space.names, self.space.integer, self.x.T, strict=True
        ):
            label = f"x.{name}" if name in results or name == "id" else name
            columns[label] = column.astype(int) if integer else column
        columns |= results
        for name in dict.fromkeys(name for extras in self.extras for name in extras or ()):
            label = f"extras.{name}" if name in columns else name
            columns[label] = [(extras or {}).get(name) for extras in self.extras]
        return columns

    def to_pandas(self) -> Any:
        """The evaluations as a `pandas.DataFrame`, indexed by id."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        return pandas.DataFrame(self.to_dict()).set_index("id")


def told_matrix(rows: Sequence[Evaluation | None], name: str, width: int = 0) -> FloatArray:
    """The outcomes' vectors called `name` as rows, NaN where an evaluation has none."""
    vectors = [row and getattr(row.detail, name, None) for row in rows]
    width = max([width, *(vector.size for vector in vectors if vector is not None)])
    matrix = np.full((len(rows), width), math.nan)
    for index, vector in enumerate(vectors):
        if vector is not None:
            matrix[index] = vector
    return matrix
