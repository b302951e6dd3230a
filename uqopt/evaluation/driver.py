"""A run's dealings with its runner, the same wherever the points are evaluated."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from uqopt.candidates import Batch
from uqopt.common.arrays import FloatArray
from uqopt.engine.runner import Runner
from uqopt.evaluation.progress_bar import ProgressBar
from uqopt.evaluation.signals import Signals
from uqopt.exit_reasons import ExitReason
from uqopt.outcomes import Told

NOT_STORED = "Not stored, by id:"


@attrs.define(eq=False)
class Driver:
    """Asks and tells, and keeps the callback and the progress bar informed."""

    runner: Runner
    callback: Callable[[Any], object] | None
    signals: Signals
    bar: ProgressBar
    # The number of updates at the last callback.
    _reported: int = attrs.Factory(lambda self: self.runner.planner.nit, takes_self=True)

    def ask(self) -> Batch:
        """The next batch, after any update that is due."""
        if self.callback is None:
            # `ask` makes the update too, which saves a store one commit.
            return self.runner.ask(None)
        self.settle()
        batch = self.runner.ask(None)
        return batch[:0] if self._call_back() else batch

    def settle(self) -> None:
        self.runner.settle()
        self._call_back()

    def tell(self, which: Batch | list[int], outcomes: Sequence[Told]) -> None:
        """Record results. If some are refused, the others are kept before the error is raised."""
        try:
            self.runner.tell(which, outcomes)
        except OSError as error:
            error.add_note(f"{NOT_STORED} {dict(zip(_ids(which), outcomes, strict=True))}")
            raise
        except ValueError:
            refusal = self._tell_singly(_ids(which), outcomes)
            if refusal is not None:
                raise refusal from None
        self.bar.refresh()

    def earlier_runs(self) -> list[FloatArray]:
        """Points that have worked, the latest last. Added ones were never run here."""
        result = self.runner.result()
        history = result.history
        if not len(history):
            return [result.x] if result.nfev > result.nfail and result.success else []
        applies = [not excluded for excluded in history.excluded]
        return list(history.x[(history.status == "ok") & ~history.added & applies])

    def watches_each_result(self) -> bool:
        """Whether anything is gained by telling a batch's results one at a time."""
        runner = self.runner
        return (
            runner.runs.store is not None or self.bar.shown or runner.planner.watches_each_result()
        )

    def _tell_singly(self, ids: list[int], outcomes: Sequence[Told]) -> ValueError | None:
        refusal = None
        for id_, outcome in zip(ids, outcomes, strict=True):
            try:
                self.runner.tell(id_, outcome)
            except ValueError as error:
                # It is no fault if another process has told this one in the meantime.
                if id_ in self.runner.pending().ids:
                    refusal = refusal or error
        return refusal

    def _call_back(self) -> bool:
        """Call the callback if there has been an update; say whether it stopped the run."""
        planner = self.runner.planner
        if self.callback is None or planner.nit == self._reported:
            return False
        self._reported = planner.nit
        with self.signals.allowed:
            stop = bool(self.callback(planner.owner))
        if stop:
            self.runner.interrupt(ExitReason.CALLBACK)
        return stop


def _ids(which: Batch | list[int]) -> list[int]:
    return list(which.ids.tolist()) if isinstance(which, Batch) else which
