"""A run's dealings with its engine, the same wherever the points are evaluated."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs

from uqopt.arrays import FloatArray
from uqopt.candidates import Batch
from uqopt.engine.engine import Engine
from uqopt.evaluation.progress_bar import ProgressBar
from uqopt.evaluation.signals import Signals
from uqopt.exit_reasons import ExitReason
from uqopt.outcomes import Told

NOT_STORED = "Not stored, by id:"


@attrs.define(eq=False)
class Driver:
    """Asks and tells, and keeps the callback and the progress bar informed."""

    engine: Engine
    callback: Callable[[Any], object] | None
    signals: Signals
    bar: ProgressBar
    # The number of updates at the last callback.
    _reported: int = attrs.Factory(lambda self: self.engine.strategy.progress.nit, takes_self=True)

    def ask(self) -> Batch:
        """The next batch, after any update that is due."""
        if self.callback is None:
            # `ask` makes the update too, which saves a store one commit.
            return self.engine.ask(None)
        self.settle()
        batch = self.engine.ask(None)
        return batch[:0] if self._call_back() else batch

    def settle(self) -> None:
        self.engine.settle()
        self._call_back()

    def tell(self, which: Batch | list[int], outcomes: Sequence[Told]) -> None:
        """Record results. If some are refused, the others are kept before the error is raised."""
        try:
            self.engine.tell(which, outcomes)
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
        result = self.engine.result()
        history = result.history
        if not len(history):
            return [result.x] if result.nfev > result.nfail and result.success else []
        return list(history.x[(history.status == "ok") & ~history.added])

    def watches_each_result(self) -> bool:
        """Whether anything is gained by telling a batch's results one at a time."""
        books = self.engine.books
        return (
            self.engine.strategy.store is not None
            or self.bar.shown
            or books.rule is None
            or books.rule.immediate
            # The first good outcome may be of a kind that the strategy cannot use.
            or books.ledger.shape is None
        )

    def _tell_singly(self, ids: list[int], outcomes: Sequence[Told]) -> ValueError | None:
        refusal = None
        for id_, outcome in zip(ids, outcomes, strict=True):
            try:
                self.engine.tell(id_, outcome)
            except ValueError as error:
                # It is no fault if another process has told this one in the meantime.
                if id_ in self.engine.pending().ids:
                    refusal = refusal or error
        return refusal

    def _call_back(self) -> bool:
        """Call the callback if there has been an update; say whether it stopped the run."""
        strategy = self.engine.strategy
        if self.callback is None or strategy.progress.nit == self._reported:
            return False
        self._reported = strategy.progress.nit
        with self.signals.allowed:
            stop = bool(self.callback(strategy))
        if stop:
            self.engine.interrupt(ExitReason.CALLBACK)
        return stop


def _ids(which: Batch | list[int]) -> list[int]:
    return list(which.ids.tolist()) if isinstance(which, Batch) else which
