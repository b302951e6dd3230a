"""Whether a run goes on."""

from typing import Any

import attrs

from uqopt import steering
from uqopt.capabilities import refusal
from uqopt.engine.books import Books, Rule
from uqopt.exit_reasons import ExitReason
from uqopt.strategy import Strategy


@attrs.define(eq=False)
class Judge:
    """The part of the engine that applies the budget and the stopping criterion."""

    strategy: Strategy[Any]
    books: Books

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        """Why no more points are to be asked; empty if the run goes on."""
        books, strategy = self.books, self.strategy
        ledger, rule = books.ledger, self._rule()
        if rule.immediate:
            self._judge()
        reasons = books.fired
        if books.interrupted is not None:
            reasons += (books.interrupted,)
        if self._refusal():
            reasons += (ExitReason.UNUSABLE_OUTCOME,)
        agenda = books.agenda
        if not agenda.out and (agenda.queue or agenda.rows is None or reasons):
            if strategy.budget is not None and ledger.nfev >= strategy.budget:
                reasons += (ExitReason.BUDGET,)
            if len(ledger.by_point) >= books.lattice_size:
                reasons += (ExitReason.EXHAUSTED,)
        return reasons

    def _rule(self) -> Rule:
        """The criterion in force, worked out again if `stop` or `budget` has been changed."""
        rule, strategy = self.books.rule, self.strategy
        if rule is None or rule.stop is not strategy.stop or rule.budget != strategy.budget:
            criterion = steering.criterion_of(strategy)
            rule = self.books.rule = Rule(
                strategy.stop, strategy.budget, criterion, criterion.memory, criterion.immediate
            )
            self._judge()
        return rule

    def _judge(self) -> None:
        ledger, progress = self.books.ledger, self.strategy.progress
        progress.elapsed = self.books.elapsed()
        progress.opening_failures = ledger.nfail if ledger.best is None else 0
        self.books.fired = steering.verdict(self.strategy, self._rule().criterion)

    def _refusal(self) -> str | None:
        shape = self.books.ledger.shape
        return shape and refusal(self.strategy.supports(), shape)
