"""What a propagation, a reliability analysis or a robust optimization found, for each command."""

from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.robust.result import RobustResult
from uqopt.analysis.uncertainty.risk import Risk
from uqopt.analysis.uncertainty.spread import Spread
from uqopt.study.opening import build_optimizer
from uqopt.study.overview import Overview
from uqopt.study.tasks import Findings, StudyTask, quantities_of, read_findings
from uqopt.study.wording import variable_rows, with_unit

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


@attrs.frozen
class Shown:
    """A study's findings as tables, remarks and plain data."""

    overview: Overview
    found: Findings | None

    @classmethod
    def of(cls, overview: Overview) -> "Shown":
        task = build_optimizer(overview.study)
        assert isinstance(task, StudyTask)
        return cls(overview, read_findings(overview.study, task))

    @property
    def success(self) -> bool:
        """Whether there is something to use, which for a robust optimization is a design."""
        is_robust = isinstance(self.found, RobustResult)
        return getattr(self.found, "success", False) if is_robust else self.overview.result.success

    def tables(self) -> Iterator[tuple[str, Sequence[Sequence[str]], list[str]]]:
        """Each with its title and its remarks."""
        study, found = self.overview.study, self.found
        if found is not None and (inputs := study.question.inputs) and inputs.held:
            held = [
                (each.name, with_unit(each.text(entry), study.labels[each.name]))
                for each, entry in inputs.held.values()
            ]
            yield "Variables that are held", held, []
        if isinstance(found, Spread):
            yield "Spread and sensitivity", *found._table()
        elif isinstance(found, Risk):
            *chance, runs = attrs.evolve(found, design_point={})._rows()
            point = [
                (f"design point, {name}", with_unit(_short(value), study.labels[name]))
                for name, value in found.design_point.items()
            ]
            remarks = [found.message] * (found.message != self.overview.state)
            yield "Reliability", [*chance, *point, runs], remarks
        elif isinstance(found, RobustResult) and np.isfinite(found.x).all():
            design = found.search.history.space
            title = "Robust design" if found.success else "Best design so far, not confirmed"
            yield title, variable_rows(study, design, found.x), []
            goal = study.objective.minimize or study.objective.maximize or "sum of squares"
            hidden = (*design.names, "success", "evaluations", "message")
            rows = [row for row in found._rows(self.limits()) if row[0] not in hidden]
            yield f"Its {goal}", rows, [found.message] * (not found.confirmed)
        elif sampled := self.sampled():
            figures = np.nanmean, np.nanstd, np.nanmin, np.nanmax
            listed = [(name, *(f"{f(y):.6g}" for f in figures)) for name, y in sampled.items()]
            yield "The sample", [("", "mean", "std", "least", "greatest"), *listed], []

    def fields(self) -> dict[str, Any]:
        """For `status --json`."""
        found = self.found
        if isinstance(found, Spread):
            return {"spread": {name: _spread_fields(found[name]) for name in found.outputs}}
        if isinstance(found, Risk):
            names = "probability", "interval", "reliability_index", "design_point", "success"
            return {"reliability": {name: getattr(found, name) for name in (*names, "message")}}
        if isinstance(found, RobustResult):
            shared = {name: getattr(found, name) for name in ("x", "params", "fun", "success")}
            own = "statistic", "stderr", "mean", "std", "reliability", "reliabilities", "confirmed"
            return shared | {"robust": shared | {name: getattr(found, name) for name in own}}
        return {}

    def figures(self) -> Iterator[list[Any]]:
        """For `export --results`: the output, the figure, the input, the value and its interval."""
        found = self.found
        if isinstance(found, Spread):
            for label, each in found._scalars.items():
                yield from ([label, "mean", None, *each.mean()], [label, "std", None, *each.std()])
                yield from ([label, f"quantile {p}", None, *each.quantile(p)] for p in QUANTILES)
                yield [label, "surrogate_error", None, each.error, None, None]
                orders = () if found._inputs.correlated else ("first_order", "total_order")
                for order, kind in enumerate(orders):
                    pairs = zip(found._inputs.names, each.indices[order], strict=True)
                    yield from ([label, kind, name, *index] for name, index in pairs)
        elif isinstance(found, Risk):
            yield [None, "probability", None, found.probability, *found.interval]
            yield from ([None, "design_point", *p, None, None] for p in found.design_point.items())
        elif isinstance(found, RobustResult):
            reach = 2.4 * found.stderr  # Student's factor for the check's eight groups
            yield [None, found.statistic, None, found.fun, found.fun - reach, found.fun + reach]
            yield from ([None, "design", *pair, None, None] for pair in found.params.items())

    def limits(self) -> list[str]:
        """The names of the told inequalities, if each constrained output is one number."""
        return [
            f"{name} {sign} {end:g}"
            for name, limit in self.overview.study.objective.constraints.items()
            for sign, end in ((">=", limit.lower), ("<=", limit.upper))
            if end is not None
        ]

    def sampled(self) -> dict[str, Any]:
        """For a sample, each quantity that is one number, in the runs that apply."""
        study, result = self.overview.study, self.overview.result
        if result.task != "sample" or result.history.space != study.space:
            return {}
        applies = np.array([not why for why in result.history.excluded], dtype=bool)
        found = {name: y[applies] for name, y in quantities_of(study, result.history).items()}
        return {name: y for name, y in found.items() if y.ndim == 1 and np.isfinite(y).any()}


def _short(value: object) -> str:
    """A variable's value, which for a choice may be a label."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _spread_fields(spread: Spread) -> dict[str, Any]:
    names = ["mean", "std"] + ["first_order", "total_order"] * (not spread._inputs.correlated)
    names += [f"{name}_interval" for name in names] + ["surrogate_error", "message"]
    return {name: getattr(spread, name) for name in names} | {
        "quantiles": {str(p): spread.quantile(p) for p in QUANTILES},
        "quantile_intervals": {str(p): spread.quantile_interval(p) for p in QUANTILES},
    }
