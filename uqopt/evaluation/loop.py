"""The loop behind `Optimizer.run`."""

from uqopt.candidates import Batch
from uqopt.engine.engine import Engine
from uqopt.evaluation.driver import Driver
from uqopt.evaluation.progress_bar import ProgressBar
from uqopt.evaluation.settings import RunSettings
from uqopt.evaluation.signals import Signals
from uqopt.evaluation.task import Task
from uqopt.outcomes import Told

__all__ = ["RunSettings", "run"]


def run(engine: Engine, settings: RunSettings) -> None:
    """Ask, evaluate and tell until the run is done."""
    # A `Simulator` knows its direction, but gives its values with the user's sign.
    maximizes = getattr(getattr(settings.fun, "objective", None), "maximizes", False)
    if maximizes is True and not engine.strategy.maximize:
        raise ValueError("fun: its objective is to be maximized, so pass maximize=True")
    task = Task(settings.fun, settings.vectorized, settings.catch)
    with (
        Signals() as signals,
        engine.running(settings.workers),
        ProgressBar(engine, settings.progress) as bar,
    ):
        driver = Driver(engine, settings.callback, signals, bar)
        if settings.workers == 1 and settings.executor is None:
            _run_here(driver, task)
        else:
            from uqopt.evaluation.parallel import run_parallel

            run_parallel(driver, task, settings)
        driver.settle()


def _run_here(driver: Driver, task: Task) -> None:
    while batch := driver.ask():
        if task.vectorized or len(batch) == 1 or not driver.watches_each_result():
            _evaluate(driver, task, batch)
            continue
        for index in range(len(batch)):
            if index and driver.engine.done():
                return
            _evaluate(driver, task, batch[index : index + 1])


def _evaluate(driver: Driver, task: Task, batch: Batch) -> None:
    outcomes: list[Told] = []
    try:
        with driver.signals.allowed:
            task.evaluate(batch.x, outcomes)
    finally:
        if outcomes:
            driver.tell(batch if len(outcomes) == len(batch) else batch[: len(outcomes)], outcomes)
