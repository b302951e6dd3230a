"""The arguments of `Optimizer.run`."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from uqopt.common.checks import expected, flag, suggestion, whole
from uqopt.evaluation.cluster import Cluster
from uqopt.problem.problem import Scoring


def _exception_types(catch: Any) -> tuple[type[BaseException], ...]:
    types = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(each, type) and issubclass(each, BaseException) for each in types):
        raise TypeError(expected("catch", "exception classes", catch))
    return types


def _function(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if not callable(value):
        raise TypeError(expected(field.name, "a function", value))


def _executor(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    is_executor = hasattr(value, "submit") and not isinstance(value, type)
    if not (is_executor or isinstance(value, Cluster | None)):
        what = "a concurrent.futures.Executor, a Dask Client or a uqopt.Cluster"
        raise TypeError(expected(field.name, what, value))


@attrs.frozen
class RunSettings:
    """The arguments of `Optimizer.run`, checked."""

    fun: Callable[..., Any] = attrs.field(validator=_function)
    vectorized: bool = attrs.field(default=False, validator=flag)
    workers: int = attrs.field(default=1, validator=whole(1))
    executor: Any = attrs.field(default=None, validator=_executor)
    asynchronous: bool = attrs.field(default=False, validator=flag)
    catch: tuple[type[BaseException], ...] = attrs.field(default=(), converter=_exception_types)
    callback: Callable[[Any], object] | None = attrs.field(
        default=None, validator=attrs.validators.optional(_function)
    )
    progress: bool = attrs.field(default=False, validator=flag)
    confirm_failures: bool = attrs.field(default=True, validator=flag)
    by_name: bool = attrs.field(default=False, validator=flag)
    # Whether an array from `fun` is an output. To an optimizer it is a mistake.
    names_arrays: bool = False

    @classmethod
    def of(
        cls, caller: str, fun: Any, options: Mapping[str, Any], others: Iterable[str] = ()
    ) -> "RunSettings":
        """From the keywords that `caller` was given besides its `others`."""
        for name in options.keys() - set(RUN_KEYWORDS):
            hint = suggestion(name, [*others, *RUN_KEYWORDS])
            raise TypeError(f"{caller} has no option {name!r}. {hint}")
        return cls(fun, **options)

    @property
    def scoring(self) -> Scoring | None:
        """How a `Simulator` scores its outputs."""
        scoring = getattr(self.fun, "scoring", None)
        return scoring if isinstance(scoring, Scoring) else None


RUN_KEYWORDS = tuple(
    name for name in attrs.fields_dict(RunSettings) if name not in ("fun", "names_arrays")
)
