"""The abstract optimizer: the ask/tell protocol."""

import abc
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import attrs

from uqopt.candidates import Batch
from uqopt.engine.arguments import Which, read_points
from uqopt.engine.planner import RunState
from uqopt.engine.runner import Runner
from uqopt.engine.search import Nest, SearchPlanner, SearchStatus, open_search
from uqopt.history import History
from uqopt.outcomes import OutcomeLike
from uqopt.result import Result
from uqopt.space import PointLike
from uqopt.strategy import StateT, Strategy

if TYPE_CHECKING:
    from concurrent.futures import Executor

    from uqopt.evaluation.cluster import Cluster
    from uqopt.progress import Progress
    from uqopt.stopping import StoppingCriterion


class AskTell(abc.ABC):
    """The calls by which an optimizer, or a calibration, is stepped or run."""

    if TYPE_CHECKING:
        budget: int | None
        batch_size: int | None
        stop: StoppingCriterion | None

        @property
        def progress(self) -> Progress: ...

    else:
        __slots__ = ()

    @abc.abstractmethod
    def _runner(self) -> Runner: ...

    def ask(self, n: int | None = None) -> Batch:
        """Points to evaluate, all from one generation.

        Args:
            n: The most that are wanted; by default the whole generation.

        Returns:
            The candidates. There are none only when the run is done, or when results must come in
            first.

        Examples:
            >>> import uqopt
            >>> optimizer = uqopt.CMAES(bounds=[(0, 5)] * 2, rng=1)
            >>> batch = optimizer.ask(3)
            >>> batch.x.shape, len(optimizer.pending)
            ((3, 2), 3)
        """
        return self._runner().ask(n)

    def tell(self, which: Which, outcome: OutcomeLike | Iterable[OutcomeLike]) -> None:
        """Give results, in any order. With a store, they are on disk when this returns.

        Args:
            which: A candidate or its id, or several.
            outcome: For each of them a number, an `Outcome`, or a `Failure`, NaN or None.

        Raises:
            ValueError: If an id is not pending, or an outcome has another shape than the first.

        Examples:
            >>> import uqopt
            >>> optimizer = uqopt.CMAES(bounds=[(0, 5)] * 2, rng=1)
            >>> first, second = optimizer.ask(2)
            >>> optimizer.tell(second, uqopt.Failure("no mesh"))
            >>> optimizer.tell(first, 4.5)
            >>> optimizer.result.fun, optimizer.result.nfail
            (4.5, 1)
        """
        runner = self._runner()
        runner.tell(which, outcome)
        runner.settle()

    def cancel(self, which: Which) -> None:
        """Withdraw candidates at no cost in budget. Their points are offered again.

        Args:
            which: A pending candidate or its id, or several.
        """
        runner = self._runner()
        runner.cancel(which)
        runner.settle()

    def add(
        self,
        x: PointLike | Iterable[PointLike],
        outcomes: OutcomeLike | Iterable[OutcomeLike],
        *,
        once: bool = False,
    ) -> None:
        """Take in runs made elsewhere. They cost no budget.

        Args:
            x: Their points, shape (k, d), or by name.
            outcomes: Their results, as for `tell`.
            once: Leave out the runs that the history has already, so that the call can be
                repeated. Equal runs within it are replicates if the objective is noisy.

        Raises:
            ValueError: If a point is outside the bounds, or an outcome has another shape.

        Examples:
            >>> import uqopt
            >>> optimizer = uqopt.CMAES(bounds=[(0, 5)] * 2, rng=1)
            >>> optimizer.add([[1, 2], [3, 4]], [7.5, 2.5])
            >>> optimizer.result.x, optimizer.result.nfev
            (array([3., 4.]), 0)
        """
        runner = self._runner()
        runner.add(read_points(x, runner.runs.problem.space), outcomes, once=once)
        runner.settle()

    def retry(self, fun: Callable[..., Any], which: Which | None = None, **options: Any) -> History:
        """Run failed points again. The new runs are added beside the failures, and cost no budget.

        Args:
            fun: As for `run`.
            which: The ids of failed runs; by default all points that have only ever failed.
            **options: The keywords of `run`, except `callback`.

        Returns:
            The new runs.

        Raises:
            ValueError: If an id is not that of a failed run.
            TypeError: If a keyword is unknown, or is `callback`.
        """
        from uqopt.evaluation.design import retry_failed
        from uqopt.evaluation.settings import RunSettings

        if options.get("callback") is not None:
            raise TypeError("retry has no option 'callback', as it makes no generations")
        return retry_failed(self._runner(), which, RunSettings.of("retry", fun, options))

    @property
    def pending(self) -> Batch:
        """The candidates that were asked, and neither told nor cancelled."""
        return self._runner().pending()

    @property
    def done(self) -> bool:
        """Whether the run has stopped. The budget stops it only once nothing is pending."""
        return self._runner().done()

    @property
    def result(self) -> Result:
        """The result so far."""
        return self._runner().result()

    def run(
        self,
        fun: Callable[..., Any],
        *,
        vectorized: bool = False,
        workers: int = 1,
        executor: "Executor | Cluster | None" = None,
        asynchronous: bool = False,
        catch: type[BaseException] | Iterable[type[BaseException]] = (),
        callback: Callable[[Any], object] | None = None,
        progress: bool = False,
        confirm_failures: bool = True,
        by_name: bool = False,
    ) -> Result:
        """Ask, evaluate and tell until the run is done. What was pending is evaluated first.

        Args:
            fun: Takes a point of shape (d,), or (k, d) if `vectorized`; returns its outcome.
            vectorized: Whether `fun` takes many points at once.
            workers: The number of evaluations in flight.
            executor: Where to run them, such as a `Cluster`; by default in local processes if
                `workers` > 1.
            asynchronous: Refill an idle worker at once, without waiting for the slowest.
            catch: Exceptions from `fun` that count as failures. Any other ends the run, with all
                results kept, and is raised again.
            callback: Called with this optimizer after each update; true stops the run. Updates with
                no evaluation between them share one call.
            progress: Show a progress bar on standard error.
            confirm_failures: Whether to repeat a point that worked when failures look like an
                outage of the machine. Such control runs cost no budget, and are not stored.
            by_name: Call `fun(**params)`, with arrays if `vectorized`. Known constraints take `x`.

        Returns:
            The result.

        Raises:
            MachineError: If the machine fails, rather than a design. No budget is spent on that.

        Examples:
            >>> import uqopt
            >>> optimizer = uqopt.TrustRegion(bounds=[uqopt.Real("gap", 0, 5)], budget=30, rng=1)
            >>> result = optimizer.run(lambda gap: (gap - 2) ** 2, by_name=True)
            >>> round(result.params["gap"], 3)
            2.0
        """
        from uqopt.evaluation.loop import RunSettings, run

        settings = RunSettings(
            fun,
            vectorized,
            workers,
            executor,
            asynchronous,
            catch,
            callback,
            progress,
            confirm_failures,
            by_name,
        )
        run(self._runner(), settings)
        return self.result


@attrs.define(eq=False)
class Optimizer(Strategy[StateT], AskTell):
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
        objectives: How many there are, or their names. With several, the result has a `front`.
        maximize: Whether larger values are better; with several objectives, one flag or a list.
        noisy: Whether the same point can give different values.
        batch_size: How many points can be evaluated at once; by default the first `run`'s workers.
        history: Whether to keep every evaluation in memory, and answer repeated points from it.
        rng: A seed or a numpy `Generator`; by default a seed is drawn, and reported in the result.
        store: An SQLite file that keeps the run, and from which it is resumed if it exists.
        revise: Whether a store with other settings is carried on under these, rather than refused.
            Its runs are kept, and a new search starts from them.

    Examples:
        >>> import uqopt
        >>> optimizer = uqopt.CMAES(bounds=[(-5, 5)] * 2, budget=300, rng=1)
        >>> while not optimizer.done:
        ...     for candidate in optimizer.ask():
        ...         optimizer.tell(candidate, sum((candidate.x - [1, 2]) ** 2))
        >>> optimizer.result.x.round(1)
        array([1., 2.])
    """

    _runs: RunState = attrs.field(init=False, repr=False, eq=False, default=None)
    _status: SearchStatus = attrs.field(init=False, repr=False, eq=False, default=None)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.bounds, Nest):
            self.bounds.hold(self)
            return
        search = open_search(self)
        self._runs, self._status = search.runs, search.status
        if self.store is not None:
            runner_of(self).open_store(self.store, revise=self._revise)

    def _runner(self) -> Runner:
        runs = getattr(self, "_runs", None)
        if runs is None:
            raise TypeError(
                f"{type(self).__name__} was not set up: its __init__ or __attrs_post_init__ must "
                "call that of super()"
            )
        return Runner(SearchPlanner(self, runs, self._status), runs)


def runner_of(optimizer: AskTell) -> Runner:
    """What an optimizer's calls are passed to. It is for uqopt's own packages."""
    return optimizer._runner()
