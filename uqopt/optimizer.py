"""The abstract optimizer: the ask/tell protocol."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import attrs

from uqopt.candidates import Batch
from uqopt.engine.arguments import Which
from uqopt.engine.books import Books
from uqopt.engine.engine import Engine
from uqopt.engine.opening import Nest, enter_nest, open_books
from uqopt.outcomes import OutcomeLike
from uqopt.result import Result
from uqopt.space import PointLike
from uqopt.strategy import StateT, Strategy

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from uqopt.storage.attachment import Attachment


@attrs.define(eq=False)
class Optimizer(Strategy[StateT]):
    """The base of all strategies. A subclass writes `start`, `propose` and `update`.

    Args:
        x0: The start, in order or by name; by default the centre. A given one is evaluated first.
        sigma0: The first step sizes, in the user's units (decades for a log variable). By default
            a sixth of the width; on an open range 0.3 |x0|, or 1 where that is 0.
        bounds: `(low, high)` pairs with None for an open end, scipy's `Bounds`, or a `Space`.
        constraints: Cheap functions with `g(x) <= 0` feasible, or scipy's constraints and dicts.
        constraint_tol: The largest violation that still counts as feasible.
        budget: A hard cap on evaluations, failed and pending ones included.
        stop: A `StoppingCriterion` in place of the strategy's own.
        maximize: Whether larger values are better.
        noisy: Whether the same point can give different values.
        batch_size: How many points can be evaluated at once; by default the first `run`'s workers.
        history: Whether to keep every evaluation in memory, and answer repeated points from it.
        rng: A seed or a numpy `Generator`; by default a seed is drawn, and reported in the result.
        store: An SQLite file that keeps the run, and from which it is resumed if it exists.
    """

    _books: Books = attrs.field(init=False, repr=False, eq=False, default=None)
    _attachment: "Attachment | None" = attrs.field(init=False, repr=False, eq=False, default=None)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.bounds, Nest):
            enter_nest(self, self.bounds)
            return
        self._books = open_books(self)
        if self.store is not None:
            from uqopt.storage.attachment import attach

            self._attachment = attach(self, self._books)

    @property
    def _engine(self) -> Engine:
        if self._attachment is None:
            return Engine(self, self._books)
        return self._attachment.engine(self, self._books)

    def ask(self, n: int | None = None) -> Batch:
        """At most `n` points to evaluate, all from one generation; by default the whole of it.

        The batch is empty only when the run is done, or when results must come in first.
        """
        return self._engine.ask(n)

    def tell(self, which: Which, outcome: OutcomeLike | Iterable[OutcomeLike]) -> None:
        """Give the outcome of one candidate or id, or of several, in any order."""
        engine = self._engine
        engine.tell(which, outcome)
        engine.settle()

    def cancel(self, which: Which) -> None:
        """Withdraw candidates at no cost in budget. Their points are offered again."""
        engine = self._engine
        engine.cancel(which)
        engine.settle()

    def add(
        self, x: PointLike | Iterable[PointLike], outcomes: OutcomeLike | Iterable[OutcomeLike]
    ) -> None:
        """Take in evaluations made elsewhere, `x` of shape (k, d). They cost no budget."""
        engine = self._engine
        engine.add(x, outcomes)
        engine.settle()

    @property
    def pending(self) -> Batch:
        """The candidates that were asked, and neither told nor cancelled."""
        return self._engine.pending()

    @property
    def done(self) -> bool:
        """Whether the run has stopped. The budget stops it only once nothing is pending."""
        return self._engine.done()

    @property
    def result(self) -> Result:
        """The result so far."""
        return self._engine.result()

    def run(
        self,
        fun: Callable[..., Any],
        *,
        vectorized: bool = False,
        workers: int = 1,
        executor: "Executor | None" = None,
        asynchronous: bool = False,
        catch: type[BaseException] | Iterable[type[BaseException]] = (),
        callback: Callable[[Any], object] | None = None,
        progress: bool = False,
    ) -> Result:
        """Ask, evaluate and tell until the run is done. What was pending is evaluated first.

        Args:
            fun: Takes a point of shape (d,), or (k, d) if `vectorized`; returns its outcome.
            vectorized: Whether `fun` takes many points at once.
            workers: The number of evaluations in flight.
            executor: Where to run them; by default in local processes if `workers` > 1.
            asynchronous: Refill an idle worker at once, without waiting for the slowest.
            catch: Exceptions from `fun` that count as failures. Any other ends the run, with all
                results kept, and is raised again.
            callback: Called with this optimizer after each update; true stops the run. Updates with
                no evaluation between them share one call.
            progress: Show a progress bar on standard error.
        """
        from uqopt.evaluation.loop import RunSettings, run

        settings = RunSettings(
            fun, vectorized, workers, executor, asynchronous, catch, callback, progress
        )
        run(self._engine, settings)
        return self.result
