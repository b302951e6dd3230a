"""The arguments of `Optimizer.run`."""

from collections.abc import Callable, Iterable
from typing import Any

import attrs

from uqopt.checks import expected, flag, whole


def _exception_types(catch: Any) -> tuple[type[BaseException], ...]:
    types = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(each, type) and issubclass(each, BaseException) for each in types):
        raise TypeError(expected("catch", "exception classes", catch))
    return types


def _function(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        raise TypeError(expected(field.name, "a function", value))


def _executor(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if value is not None and (isinstance(value, type) or not hasattr(value, "submit")):
        what = "a concurrent.futures.Executor or a Dask Client"
        raise TypeError(expected(field.name, what, value))


@attrs.frozen
class RunSettings:
    """The arguments of `Optimizer.run`, checked."""

    fun: Callable[..., Any] = attrs.field(validator=_function)
    vectorized: bool = attrs.field(validator=flag)
    workers: int = attrs.field(validator=whole(1))
    executor: Any = attrs.field(validator=_executor)
    asynchronous: bool = attrs.field(validator=flag)
    catch: tuple[type[BaseException], ...] = attrs.field(converter=_exception_types)
    callback: Callable[[Any], object] | None = attrs.field(
        validator=attrs.validators.optional(_function)
    )
    progress: bool = attrs.field(validator=flag)
    confirm_failures: bool = attrs.field(default=True, validator=flag)
