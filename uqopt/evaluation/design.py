"""Running given points: a design of experiments, or the points that have failed."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, pack
from uqopt.common.checks import expected, float_array
from uqopt.engine import arguments
from uqopt.engine.analysis import Analysis
from uqopt.engine.results import history_of
from uqopt.engine.runner import Runner
from uqopt.evaluation.loop import run
from uqopt.evaluation.settings import RunSettings
from uqopt.exit_reasons import ExitReason
from uqopt.history import History
from uqopt.problem.problem import StudyProblem
from uqopt.space import BoundsLike, Choice, Real, Space, Variable, as_space


def evaluate(
    fun: Callable[..., Any],
    x: Any,
    *,
    bounds: BoundsLike | None = None,
    store: Any = None,
    revise: bool = False,
    retry: bool = False,
    **options: Any,
) -> History:
    """Run `fun` at each row of a design, with the workers, failures and store of an optimizer.

    Every row is run, a repeated one too. With a store, only the rows that it lacks are run, so the
    same call resumes after a crash, and a larger design adds to a smaller one.

    Args:
        fun: Takes a point of shape (d,). It returns what an objective may, or a dict of outputs by
            name, or an array, which becomes the output `y`.
        x: The design: an array of shape (k, d), a `DataFrame`, a dict of columns, or dicts by name.
        bounds: The variables, which name the columns and limit their values. By default they are
            those of a `Simulator`, or the design's own column names, or `x1`, `x2` and so on.
            A named column of text is then a `Choice`.
        store: An SQLite file that keeps the runs.
        revise: Whether to take over a store that was made for other variables or for a search.
        retry: Whether to run the rows that failed in the store again.
        **options: The keywords of `Optimizer.run`. A `callback` is given the history.

    Returns:
        The runs in the order of the rows, with NaN for those that failed.

    Raises:
        ValueError: If the design is empty, or a row does not fit the variables.
        StoreError: If the store holds another study, and `revise` is false.

    Examples:
        >>> evaluate(lambda x: x[0] * x[1], [[1, 2], [3, 4]]).fun
        array([ 2., 12.])
    """
    settings = RunSettings.of("evaluate", fun, options, ("bounds", "store", "revise", "retry"))
    space = _space_of(x, getattr(fun, "variables", None) if bounds is None else bounds)
    design = GivenDesign(space, arguments.read_points(x, space), retry, store=store, revise=revise)
    if (callback := settings.callback) is not None:
        settings = attrs.evolve(settings, callback=lambda _: callback(design.history()))
    run(design.runner, attrs.evolve(settings, names_arrays=True))
    return design.history()


def retry_failed(study: Runner, which: arguments.Which | None, settings: RunSettings) -> History:
    """Run a study's failed points again, and add each result to it as it arrives."""
    if settings.scoring is not None:
        study.score_by(settings.scoring)
    with study.exclusive():
        design = GivenDesign(study.runs.problem.space, study.failed_points(which), retry=False)
        design.runs.problem = attrs.evolve(study.runs.problem, known=None)
        first = len(study.runs.log.runs)
        run(_Forwarding(design, design.runs, study), settings, study)
    study.settle()
    runs = study.runs.log.runs
    return history_of(study.runs.problem, runs.take(range(first, len(runs))))


class GivenDesign(Analysis[None]):
    """Proposes the rows that have no run yet. The log shows which they are, so it has no state."""

    task = "evaluate"
    needs_values = False

    def __init__(
        self, space: Space, x: FloatArray, retry: bool, rng: int = 0, **options: Any
    ) -> None:
        self.x, self.complete, self.first_valid_failure = x, False, 0
        super().__init__(StudyProblem.of_space(space), answers_repeats=False, rng=rng, **options)
        if retry:
            self.first_valid_failure = self.runs.queue.next_id

    def start(self) -> None:
        self.complete = False

    def propose(self) -> FloatArray:
        missing = np.array([row is None for row in self._rows()], dtype=bool)
        self.complete = not missing.any()
        return self.x.compress(missing, axis=0)

    def update(self, results: History) -> None:
        self.complete = None not in self._rows()

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        return (ExitReason.COMPLETE,) if self.complete else ()

    def settings(self) -> dict[str, Any]:
        return {}

    def remark(self) -> str:
        return "These are the runs of a given design, not of a search: see `history`."

    def restore(self, state: Any | None, proposals: Any) -> None:
        super().restore(state, proposals)
        # The saved queue may be that of another design, so only what is pending is kept.
        queue, self.complete = self.runs.queue, False
        queue.proposed, queue.waiting, queue.answers = [], [], {}
        queue.extra_tickets = [ticket for ticket, *_ in queue.out.values()]

    def history(self) -> History:
        runs = self.runs.log.runs.take([row for row in self._rows() if row is not None])
        return history_of(self.runs.problem, runs, keeps_order=True)

    def _rows(self) -> list[int | None]:
        """For each row of the design, a run of its own in the log: a good one if there is one."""
        log = self.runs.log
        at_point: dict[bytes, list[int]] = defaultdict(list)
        for row in sorted(log.applicable(), key=log.runs.failed):
            if not log.runs.failed(row) or log.runs.ids[row] >= self.first_valid_failure:
                at_point[log.runs.points[row]].append(row)
        unused = {point: iter(rows) for point, rows in at_point.items()}
        return [next(unused.get(point, iter(())), None) for point in pack(self.x)]


@attrs.define(eq=False)
class _Forwarding(Runner):
    """Adds each result to `study` before it counts as told."""

    study: Runner

    def tell(self, which: arguments.Which, outcome: Any) -> None:
        pending = {candidate.id: candidate.x for candidate in self.pending()}
        ids = arguments.read_ids(which)
        self.study.add(np.array([pending[id_] for id_ in ids]), outcome, once=False)
        super().tell(ids, outcome)


def _space_of(x: Any, bounds: BoundsLike | None) -> Space:
    named = x[0] if isinstance(x, list | tuple) and x and isinstance(x[0], Mapping) else x
    names = list(named.keys()) if hasattr(named, "keys") else []
    if names and all(isinstance(name, str) for name in names):
        if bounds is not None:
            return as_space(bounds, len(names))
        columns = ([row.get(name) for row in x] if named is not x else x[name] for name in names)
        return Space(map(_variable_of, names, columns))
    if bounds is not None and (cells := np.array(x, dtype=object)).ndim == 2 and cells.size:
        return as_space(bounds, cells.shape[1])  # Its rows may hold labels.
    shape = float_array("x", x).shape
    if len(shape) != 2 or not all(shape):
        raise ValueError(expected("x", "a design of shape (k, d), with a row for each run", shape))
    return as_space(bounds, shape[1])


def _variable_of(name: str, column: Any) -> Variable:
    """A column of text is a choice among its labels."""
    cells = np.asarray(column, dtype=object).ravel().tolist()
    is_text = cells and all(isinstance(cell, str) for cell in cells)
    return Choice(name, sorted(set(cells))) if is_text else Real(name)
