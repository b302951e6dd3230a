"""The loop behind `Optimizer.run`."""

import collections
import contextlib
import time
from collections.abc import Iterator
from typing import Any

from uqopt.candidates import Batch
from uqopt.common.arrays import FloatArray
from uqopt.engine.runner import Runner
from uqopt.evaluation.driver import Driver
from uqopt.evaluation.outages import OutageDetector
from uqopt.evaluation.progress_bar import ProgressBar
from uqopt.evaluation.settings import RunSettings
from uqopt.evaluation.signals import Signals
from uqopt.evaluation.task import Task
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Outcome, Told

__all__ = ["RunSettings", "run"]


def run(runner: Runner, settings: RunSettings, study: Runner | None = None) -> None:
    """Ask, evaluate and tell until the run is done. `study` has the store, if `runner` does not."""
    # A `Simulator` knows its direction, but gives its values with the user's sign.
    objective = getattr(settings.fun, "objective", None)
    maximizes: Any = getattr(objective, "maximizes", False)
    if maximizes is True and runner.planner.needs_values and not runner.runs.problem.maximize:
        raise ValueError("fun: its objective is to be maximized, so pass maximize=True")
    wanted, given = getattr(objective, "names", ()), runner.runs.problem.objectives
    if isinstance(maximizes, tuple) and runner.planner.needs_values:
        reordered = given != wanted and not set(given).isdisjoint(wanted)
        if reordered or runner.runs.problem.maximize != maximizes:
            advice = f"objectives={list(wanted)}, maximize={list(maximizes)}"
            raise ValueError(f"fun: it has several objectives, so pass {advice}")
    if settings.scoring is not None:
        runner.score_by(settings.scoring)
    keywords = runner.runs.problem.space if settings.by_name else None
    read_array = Outcome if runner.runs.problem.objectives else None
    reader = _named_y if settings.names_arrays else read_array
    task = Task(settings.fun, settings.vectorized, settings.catch, reader, keywords)
    # A function that counts its own calls, as those of `uqlib` do, can decline control runs.
    confirm = settings.confirm_failures and getattr(settings.fun, "confirm_failures", True)
    with (
        _attaching_result(runner),
        Signals() as signals,
        runner.running(settings.workers),
        ProgressBar(runner, settings.progress) as bar,
    ):
        driver = Driver(runner, settings.callback, signals, bar)
        detector = OutageDetector(driver, bool(confirm))
        try:
            if settings.workers == 1 and settings.executor is None:
                _run_here(driver, detector, task)
            else:
                from uqopt.evaluation.parallel import make_pool, run_parallel

                store = (study or runner).runs.store
                pool = make_pool(task, settings, store.db.path if store else None)
                run_parallel(driver, detector, pool, settings)
        except MachineError:
            raise  # The failures that are held may be its first signs.
        except BaseException as error:
            with contextlib.suppress(Exception):
                detector.close(interrupted=not isinstance(error, Exception))
            raise
        driver.settle()


def _named_y(array: object) -> dict[str, object]:
    return {"y": array}


@contextlib.contextmanager
def _attaching_result(runner: Runner) -> Iterator[None]:
    """Give an exception the result so far, to which the caller of `minimize` has no other way."""
    try:
        yield
    except BaseException as error:
        with contextlib.suppress(Exception):
            result = runner.result()
            # The user's own attribute stays. That of a run inside `fun` does not.
            if isinstance(getattr(error, "result", None), type(result) | None):
                vars(error)["result"] = result
                if isinstance(error, KeyboardInterrupt):
                    error.add_note("The result so far is this exception's `result`.")
        raise


def _run_here(driver: Driver, detector: OutageDetector, task: Task) -> None:
    def evaluate(batch: Batch) -> int:
        outcomes: list[Told] = []
        started = time.monotonic()
        try:
            with driver.signals.allowed:
                task.evaluate(batch.x, outcomes)
        finally:
            if outcomes:
                finished = batch if len(outcomes) == len(batch) else batch[: len(outcomes)]
                detector.tell(finished, outcomes, started)
        return len(outcomes)

    def repeat(x: FloatArray, *, alone: bool) -> list[Told]:
        outcomes: list[Told] = []
        with driver.signals.allowed:
            while len(outcomes) < len(x):
                task.evaluate(x[len(outcomes) :], outcomes)
        return outcomes

    while batch := driver.ask():
        done = 0
        if task.vectorized or len(batch) == 1 or not driver.watches_each_result():
            done = evaluate(batch)
        backlog = collections.deque(batch[i : i + 1] for i in range(done, len(batch)))
        while True:
            backlog.extendleft(reversed(detector.review(repeat, idle=not backlog)))
            if not backlog:
                break
            if done and driver.runner.done():
                detector.review(repeat, idle=True)
                return
            part = backlog.popleft()
            done = evaluate(part)
            backlog.extendleft(part[i : i + 1] for i in reversed(range(done, len(part))))
