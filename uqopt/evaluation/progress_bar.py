"""The progress bar of `run`."""

from typing import Any, Self

from uqopt.engine.runner import Runner
from uqopt.problem.ranking import FEASIBLE


class ProgressBar:
    """Evaluations, failures and the best value so far, on standard error if `shown`."""

    def __init__(self, runner: Runner, shown: bool) -> None:
        self.shown = shown
        self._runs, self._has_best = runner.runs, runner.planner.has_best
        self._bar: Any = None
        if shown:
            from tqdm import tqdm

            done = runner.runs.log.nfev
            self._bar = tqdm(total=runner.planner.owner.budget, initial=done, unit="run")

    def refresh(self) -> None:
        if self._bar is not None:
            log, best = self._runs.log, self._runs.best
            feasible = best.standing[0] == FEASIBLE
            lead = "best none feasible yet, "
            if feasible:
                lead = f"front of {len(best.front)}, " if best.front else f"best {best.value:.8g}, "
            self._bar.set_postfix_str(f"{lead * self._has_best}{log.nfail} failed", refresh=False)
            self._bar.update(log.nfev - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
