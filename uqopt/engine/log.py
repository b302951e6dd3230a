"""The log of finished runs."""

import attrs

from uqopt.history import Runs
from uqopt.outcomes import Failure, shape_of


@attrs.define(eq=False)
class EvaluationLog:
    """The finished runs in the order in which they came in, and their counts.

    Attributes:
        keeps_history: If false, runs are forgotten once they have been passed on.
        answers_repeats: Whether a point that was run before is looked up rather than run again.
        row_of_point: If so, where it is. A good run wins over a failed one.
        nfev, nfail: The runs that cost budget, and the failed ones among them.
        shape: The numbers of told inequalities, equalities and residuals, fixed by the first good
            outcome; None before it.
    """

    keeps_history: bool = True
    answers_repeats: bool = False
    runs: Runs = attrs.Factory(Runs)
    row_of_point: dict[bytes, int] = attrs.Factory(dict)
    nfev: int = 0
    nfail: int = 0
    shape: tuple[int, int, int] | None = None
    _row_of_id: dict[int, int] = attrs.Factory(dict)

    def record(self, new: Runs) -> range:
        """Take in finished runs, and return their rows."""
        first = len(self.runs.ids)
        rows = range(first, first + len(new.ids))
        self.runs.extend(new)
        self.nfev += len(rows) - sum(new.added)
        row_of_point = self.row_of_point if self.answers_repeats else {}
        if rows and not (any(new.details) or any(new.excluded)):
            self.shape = self.shape or (0, 0, 0)
            row_of_point.update(zip(new.points, rows, strict=True))
            return rows
        columns = rows, new.points, new.details, new.added, new.excluded
        for row, point, detail, added, excluded in zip(*columns, strict=True):
            if isinstance(detail, Failure):
                self.nfail += not added
                if not excluded:
                    row_of_point.setdefault(point, row)
            elif not excluded:
                self.shape = self.shape or shape_of(detail)
                row_of_point[point] = row
        return rows

    def row_of(self, id_: int) -> int | None:
        """Where the run with this id is; None if it has not finished."""
        # Indexed on demand, which a search in memory never makes.
        ids, known = self.runs.ids, len(self._row_of_id)
        self._row_of_id.update(zip(ids[known:], range(known, len(ids)), strict=True))
        return self._row_of_id.get(id_)

    def applicable(self) -> list[int]:
        """The rows of the runs that apply to the problem, in the order of their ids."""
        rows = [row for row, excluded in enumerate(self.runs.excluded) if not excluded]
        return sorted(rows, key=self.runs.ids.__getitem__)

    def retract(self, ids: set[int]) -> dict[int, int]:
        """Remove failed runs, and return the new row of each of the others."""
        kept = [row for row, id_ in enumerate(self.runs.ids) if id_ not in ids]
        moved = {row: new for new, row in enumerate(kept)}
        self.row_of_point = {p: moved[row] for p, row in self.row_of_point.items() if row in moved}
        self.runs, self._row_of_id = self.runs.take(kept), {}
        self.nfev, self.nfail = self.nfev - len(ids), self.nfail - len(ids)
        return moved

    def forget(self) -> None:
        """Drop the runs, and keep the counts."""
        self.runs, self._row_of_id = Runs(), {}
