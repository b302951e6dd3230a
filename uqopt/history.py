"""The record of a run: each evaluation, and a summary of each generation."""

import copy
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from uqopt.common.arrays import BoolArray, FloatArray, IntArray, unpack
from uqopt.common.tables import html_columns
from uqopt.outcomes import Failure, Outcome, Told
from uqopt.problem.scaling import Scaling
from uqopt.space import Space


@attrs.define(eq=False)
class Runs:
    """Finished runs, in columns.

    Attributes:
        points: Packed, in the user's units.
        values, violations: NaN for a failed run. The violation is NaN for an excluded one too.
        details: None where the outcome was a plain number.
        added: Which were made elsewhere, and cost no budget.
        excluded: Why a run does not apply to the problem as it is now, or None.
    """

    ids: list[int] = attrs.Factory(list)
    points: list[bytes] = attrs.Factory(list)
    values: list[float] = attrs.Factory(list)
    violations: list[float] = attrs.Factory(list)
    details: list[Outcome | Failure | None] = attrs.Factory(list)
    added: list[bool] = attrs.Factory(list)
    excluded: list[str | None] = attrs.Factory(list)

    def __len__(self) -> int:
        return len(self.ids)

    def append(
        self,
        id_: int,
        point: bytes,
        outcome: Told,
        known_violation: float,
        added: bool,
        excluded: str | None = None,
    ) -> None:
        """Add one run. Its violation is the larger of the known one and the told one."""
        if isinstance(outcome, Failure):
            value = violation = math.nan
        elif isinstance(outcome, Outcome):
            value, violation = outcome.value, max(known_violation, outcome.violation)
        else:
            value, violation = outcome, known_violation
        self.ids.append(id_)
        self.points.append(point)
        self.values.append(value)
        self.violations.append(math.nan if excluded else violation)
        self.details.append(None if isinstance(outcome, float) else outcome)
        self.added.append(added)
        self.excluded.append(excluded)

    def extend(self, other: "Runs") -> None:
        self.ids += other.ids
        self.points += other.points
        self.values += other.values
        self.violations += other.violations
        self.details += other.details
        self.added += other.added
        self.excluded += other.excluded

    def take(self, rows: Sequence[int]) -> "Runs":
        columns = attrs.astuple(self, recurse=False)
        return Runs(*([column[row] for row in rows] for column in columns))

    def outcome(self, row: int) -> Told:
        return self.details[row] or self.values[row]

    def failed(self, row: int) -> bool:
        return isinstance(self.details[row], Failure)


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
    Only uqopt makes one.

    Attributes:
        maximize: Whether larger values are better; with several objectives, for each.
        objectives: The names of several objectives; empty if there is one.
    """

    _scaling: Scaling
    # The log's own lists, which only grow. Their lengths make this a snapshot at no cost.
    _runs: Runs
    _summaries: Sequence[GenerationSummary]
    maximize: Any = False
    _constraint_tol: float = 1e-6
    # Whether `_runs` are to be shown as they stand, rather than in the order of their ids.
    _keeps_order: bool = False
    objectives: tuple[str, ...] = ()
    _n: int = attrs.Factory(lambda self: len(self._runs), takes_self=True)
    _g: int = attrs.Factory(lambda self: len(self._summaries), takes_self=True)

    def __len__(self) -> int:
        return self._n

    def __repr__(self) -> str:
        return f"History({self._n} evaluations, {self._g} generations)"

    def _repr_html_(self) -> str:
        return html_columns(self.to_dict(), f"{self._n} evaluations, {self._g} generations")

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
    def _rows(self) -> Runs:
        rows = range(self._n)
        key = None if self._keeps_order else self._runs.ids.__getitem__
        return self._runs.take(sorted(rows, key=key))

    @functools.cached_property
    def ids(self) -> IntArray:
        """The candidates' ids, shape (n,)."""
        return np.array(self._rows.ids, dtype=np.intp)

    @functools.cached_property
    def x(self) -> FloatArray:
        """The points, shape (n, d)."""
        return unpack(self._rows.points, len(self.space))

    @functools.cached_property
    def fun(self) -> FloatArray:
        """The values, shape (n,), or (n, m) with m objectives; NaN where the evaluation failed."""
        if self.objectives:
            return objective_matrix(self._rows.details, len(self.objectives))
        return np.array(self._rows.values)

    @functools.cached_property
    def status(self) -> NDArray[np.str_]:
        """Shape (n,): "ok" or "failed"."""
        failed = map(self._rows.failed, range(self._n))
        return np.array(["failed" if each else "ok" for each in failed], dtype=np.str_)

    @functools.cached_property
    def violation(self) -> FloatArray:
        """Shape (n,): the largest excess over a constraint; NaN if failed or `excluded`."""
        return np.array(self._rows.violations)

    @functools.cached_property
    def feasible(self) -> BoolArray:
        """Shape (n,): which evaluations have a value and meet every constraint."""
        return np.array(self._rows.violations) <= self._constraint_tol

    @functools.cached_property
    def added(self) -> BoolArray:
        """Shape (n,): which evaluations were made elsewhere, and cost no budget."""
        return np.array(self._rows.added, dtype=bool)

    @functools.cached_property
    def reason(self) -> list[str | None]:
        """Why each evaluation failed, or None."""
        return [getattr(detail, "reason", None) for detail in self._rows.details]

    @functools.cached_property
    def excluded(self) -> list[str | None]:
        """Why each run does not apply since the study was revised, or None if it does."""
        return list(self._rows.excluded)

    @functools.cached_property
    def outputs(self) -> dict[str, FloatArray]:
        """The named outputs, each of shape (n,) or (n, ...); NaN where a run lacks a number."""
        named = [getattr(detail, "outputs", None) or {} for detail in self._rows.details]
        names = dict.fromkeys(name for outputs in named for name in outputs)
        return {name: stacked_rows([outputs.get(name) for outputs in named]) for name in names}

    @functools.cached_property
    def extras(self) -> list[Mapping[str, Any] | None]:
        """Each outcome's `extras`, or None."""
        return [copy.deepcopy(getattr(detail, "extras", None)) for detail in self._rows.details]

    @functools.cached_property
    def ineq(self) -> FloatArray:
        """The told inequalities, shape (n, m)."""
        return told_matrix(self._rows.details, "ineq")

    @functools.cached_property
    def eq(self) -> FloatArray:
        """The told equalities, shape (n, p)."""
        return told_matrix(self._rows.details, "eq")

    @functools.cached_property
    def residuals(self) -> FloatArray:
        """The told residuals, shape (n, r)."""
        return told_matrix(self._rows.details, "residuals")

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

        Returns:
            `id`, the variables, `fun` or each objective, `status`, `violation`, `reason`, `added`,
            `excluded` if any run is, and the extras. A variable that has the name of another
            column gets the prefix `x.`, and an extra `extras.`.
        """
        results = {name: getattr(self, name) for name in ("fun", "status", "violation", "reason")}
        results["added"] = self.added
        if self.objectives:
            results = dict(zip(self.objectives, results.pop("fun").T, strict=True)) | results
        if any(self.excluded):
            results["excluded"] = self.excluded
        columns: dict[str, Any] = {"id": self.ids}
        for name, values in self.space.columns(self.x).items():
            columns[f"x.{name}" if name in results or name == "id" else name] = values
        columns |= results
        for name in dict.fromkeys(name for extras in self.extras for name in extras or ()):
            label = f"extras.{name}" if name in columns else name
            columns[label] = [(extras or {}).get(name) for extras in self.extras]
        return columns

    def to_pandas(self) -> Any:
        """The evaluations as a table.

        Returns:
            A `pandas.DataFrame` with the columns of `to_dict`, indexed by id.

        Raises:
            ImportError: If pandas is not installed.
        """
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_pandas needs pandas: pip install pandas") from error
        return pandas.DataFrame(self.to_dict()).set_index("id")


def told_matrix(details: Sequence[object], name: str, width: int = 0) -> FloatArray:
    """The outcomes' vectors called `name` as rows, NaN where a run has none."""
    vectors = [getattr(detail, name, None) for detail in details]
    width = max([width, *(vector.size for vector in vectors if vector is not None)])
    matrix = np.full((len(details), width), math.nan)
    for index, vector in enumerate(vectors):
        if vector is not None:
            matrix[index, : vector.size] = vector
    return matrix


def objective_matrix(details: Sequence[object], m: int) -> FloatArray:
    """The outcomes' m objectives as rows, NaN where a run has none, or another number."""
    fitting = [each if np.size(getattr(each, "objectives", ())) == m else None for each in details]
    return told_matrix(fitting, "objectives", m)


def stacked_rows(values: list[Any]) -> FloatArray:
    """One row for each number or array, with NaN for None and after the end of a short one."""
    arrays = {row: np.array(value) for row, value in enumerate(values) if value is not None}
    shapes = {array.shape for array in arrays.values()}
    if len(shapes) > 1:
        shapes = {(max(array.size for array in arrays.values()),)}
    stacked = np.full((len(values), *shapes.pop()), math.nan)
    for row, array in arrays.items():
        stacked.reshape(len(values), -1)[row, : array.size] = array.ravel()
    return stacked
