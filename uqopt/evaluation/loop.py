"""The loop behind `Optimizer.run`."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from uqopt.candidates import Batch
from uqopt.checks import expected, flag, whole
from uqopt.engine.engine import Engine
from uqopt.evaluation.progress_bar import ProgressBar
from uqopt.exit_reasons import ExitReason
from uqopt.outcomes import Failure


def _exception_types(catch: Any) -> tuple[type[BaseException], ...]:
    types = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(each, type) and issubclass(each, BaseException) for each in types):
        raise TypeError(expected("catch", "exception classes", catch))
    return types


def _function(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        raise TypeError(expected(field.name, "a function", value))


@attrs.frozen
class RunSettings:
    """The arguments of `Optimizer.run`, checked."""

    fun: Callable[..., Any] = attrs.field(validator=_function)
    vectorized: bool = attrs.field(validator=flag)
    workers: int = attrs.field(validator=whole(1))
    executor: Any
    asynchronous: bool = attrs.field(validator=flag)
    catch: tuple[type[BaseException], ...] = attrs.field(converter=_exception_types)
    callback: Callable[[Any], object] | None = attrs.field(
        validator=attrs.validators.optional(_function)
    )
    progress: bool = attrs.field(validator=flag)


def run(engine: Engine, settings: RunSettings) -> None:
    """Ask, evaluate and tell until the run is done."""
    strategy = engine.strategy
    with engine.running(settings.workers), ProgressBar(engine, settings.progress) as bar:
        updates = strategy.progress.nit
        while batch := engine.ask(None):
            parts = (
                [batch] if settings.vectorized else [batch[i : i + 1] for i in range(len(batch))]
            )
            for part in parts:
                engine.tell(part, _evaluate(part, settings))
                engine.settle()
                bar.refresh()
                if part is not parts[-1] and engine.done():
                    break
            if settings.callback is not None and strategy.progress.nit > updates:
                updates = strategy.progress.nit
                if settings.callback(strategy):
                    engine.interrupt(ExitReason.CALLBACK)


def _evaluate(batch: Batch, settings: RunSettings) -> Any:
    try:
        return settings.fun(batch.x) if settings.vectorized else [settings.fun(batch.x[0])]
    except settings.catch as error:
        return [Failure(f"{type(error).__name__}: {error}")] * len(batch)
