"""The finished evaluations of a run."""

import math

import attrs

from uqopt.generation import FEASIBLE, INFEASIBLE, WORST, Standing
from uqopt.history import Evaluation, GenerationSummary
from uqopt.outcomes import shape_of


@attrs.define(eq=False)
class Ledger:
    """Counts, the best evaluation, and unless history is off, every evaluation."""

    sign: float
    constraint_tol: float
    keeps_history: bool
    answers_repeats: bool
    evaluations: list[Evaluation] = attrs.Factory(list)
    summaries: list[GenerationSummary] = attrs.Factory(list)
    by_point: dict[bytes, Evaluation] = attrs.Factory(dict)
    nfev: int = 0
    nfail: int = 0
    # The numbers of told inequalities, equalities and residuals, fixed by the first good outcome.
    shape: tuple[int, int, int] | None = None
    best: Evaluation | None = None
    best_standing: Standing = WORST

    def record(self, evaluations: list[Evaluation]) -> None:
        """Take in finished evaluations. The outcome does not depend on their order."""
        by_point = self.by_point if self.answers_repeats else {}
        self.nfev += len(evaluations)
        # Most are no better than a feasible best, which one comparison shows.
        sign, bar = (
            self.sign,
            self.best_standing[1] if self.best_standing[0] == FEASIBLE else math.inf,
        )
        for evaluation in evaluations:
            _, point, value, _, _, added = evaluation
            if added:
                self.nfev -= 1
            if value != value:
                self.nfail += not added
                by_point.setdefault(point, evaluation)
                continue
            by_point[point] = evaluation
            if sign * value <= bar:
                self._consider(evaluation)
        if self.keeps_history:
            self.evaluations += evaluations

    def _consider(self, evaluation: Evaluation) -> None:
        id_, _, value, violation, detail, _ = evaluation
        if self.shape is None:
            self.shape = shape_of(detail)
        feasible = violation <= self.constraint_tol
        standing = (FEASIBLE, self.sign * value) if feasible else (INFEASIBLE, violation)
        if self.best is None or (standing, id_) < (self.best_standing, self.best.id):
            self.best, self.best_standing = evaluation, standing
