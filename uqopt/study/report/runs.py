"""Single runs, with every quantity that the study names."""

from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.history import History
from uqopt.simulators.operations import FormulaError
from uqopt.space import Space
from uqopt.study.overview import Overview, outputs_of_run

SUM_OF_SQUARES = "sum of squares"


@attrs.frozen(eq=False)
class Run:
    """One good run.

    Attributes:
        outputs: Its outputs and formulas.
        values: Those, its variables and their catalogues' columns, and the objective.
    """

    id: int
    x: FloatArray
    fun: Any
    feasible: bool
    outputs: dict[str, Any]
    values: dict[str, Any]

    @classmethod
    def at(cls, overview: Overview, row: int) -> "Run":
        history, outputs = overview.result.history, outputs_of_run(overview, row)
        x, fun = history.x[row], history.fun[row]
        named = overview.study.scoring.quantities.values(history.space.params(x), outputs)
        values = {name: y for name, y in named.items() if not isinstance(y, FormulaError)}
        if not history.objectives:
            values[overview.goal if overview.current else SUM_OF_SQUARES] = float(fun)
        feasible = bool(history.feasible[row])
        return cls(int(history.ids[row]), x, fun, feasible, outputs, outputs | values)


def applying(history: History) -> BoolArray:
    """Which runs no revision has excluded."""
    return np.array([not why for why in history.excluded], dtype=bool)


def good_rows(history: History) -> IntArray:
    return np.flatnonzero(applying(history) & (history.status == "ok"))


def run_at_point(overview: Overview, x: FloatArray) -> Run | None:
    """The first good run at `x`, which scaling it there and back may have rounded."""
    history = overview.result.history
    rows = good_rows(history)
    rows = rows[np.isclose(history.x[rows], x, rtol=1e-12, atol=0).all(axis=1)]
    return Run.at(overview, int(rows[0])) if len(rows) else None


def columns(overview: Overview, rows: IntArray, names: Iterable[str]) -> dict[str, FloatArray]:
    """Those of `names` that have numbers of one shape in all these runs, each (n,) or (n, k)."""
    runs, found = [Run.at(overview, row).values for row in rows.tolist()], {}
    for name in names:
        values: list[Any] = [run.get(name) for run in runs]
        is_numeric = not any(isinstance(each, str | None) for each in values)
        if is_numeric and len({np.shape(each) for each in values}) == 1:
            found[name] = np.array(values, dtype=np.float64)
    return found


def in_unit_box(space: Space, x: FloatArray) -> FloatArray:
    """Points with each variable from 0 to 1 over their range, on its own scale."""
    pairs = zip(space, x.T, strict=True)
    places = np.column_stack([np.log(v) if each.log else each.to_axis(v) for each, v in pairs]) / 2
    widths = np.ptp(places, axis=0)
    return np.asarray((places - places.min(axis=0)) / np.where(widths > 0, widths, 1))


def at_most(rows: IntArray, most: int) -> IntArray:
    """Evenly chosen ones, if there are more."""
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(np.intp)]
