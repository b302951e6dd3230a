"""The user's function as a run calls it, here or in another process."""

import contextlib
import copy
import inspect
import pickle
import traceback
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.engine.arguments import read_outcomes
from uqopt.evaluation import processes
from uqopt.evaluation.random_state import Draw, watching_draws
from uqopt.evaluation.signals import Terminated
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure, Told, normalise
from uqopt.space import Space


@attrs.frozen
class Task:
    """`fun`, with the exceptions in `catch` turned into failures.

    Attributes:
        read_array: Makes an outcome of several numbers from `fun`, if they are no mistake.
        keywords: The variables, if `fun` takes them by name rather than as an array.
    """

    fun: Callable[..., Any]
    vectorized: bool
    catch: tuple[type[BaseException], ...]
    read_array: Callable[[Any], Any] | None = None
    keywords: Space | None = None

    def __attrs_post_init__(self) -> None:
        # Found now, since `catch` would count the mistake as a failure of every design.
        if self.keywords is not None:
            try:
                signature = inspect.signature(self.fun, follow_wrapped=False)
            except (TypeError, ValueError):
                return  # A compiled function may have none.
            try:
                signature.bind(**dict.fromkeys(self.keywords.names))
            except TypeError as error:
                names = ", ".join(self.keywords.names)
                raise TypeError(f"fun: by_name=True calls it with {names}, but: {error}") from None

    def evaluate(self, x: FloatArray, outcomes: list[Told]) -> None:
        """Append the outcomes for `x`, shape (k, d), so that an exception leaves those finished.

        Unless `fun` is vectorized, it stops after a failure that gives a reason, which may be the
        start of an outage.
        """
        fun, space = self.fun, self.keywords
        if self.vectorized:
            try:
                values = fun(x) if space is None else fun(**space.columns(x))
            except self.catch as error:
                values = [_failure(error)] * len(x)
            if self.read_array and isinstance(values, Mapping):
                rows = zip(*values.values(), strict=True)
                values = [dict(zip(values, row, strict=True)) for row in rows]
            elif self.read_array and (isinstance(values, list) or getattr(values, "ndim", 0) > 1):
                values = list(
                    map(self._named, values if isinstance(values, list) else np.asarray(values))
                )
            outcomes += read_outcomes("the result of fun", values, len(x))
            return
        for point in x:
            try:
                value = fun(point) if space is None else fun(**space.params(point))
            except self.catch as error:
                value = _failure(error)
            outcomes.append(value if isinstance(value, float) else normalise(self._named(value)))
            if isinstance(value, Failure):
                return

    def pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self))
        except Exception as error:
            raise TypeError(
                f"fun: expected a function that can be sent to other processes ({error}). "
                "To run it in threads, pass a ThreadPoolExecutor as executor"
            ) from error

    def _named(self, value: Any) -> Any:
        is_array = isinstance(value, list | tuple) or getattr(value, "size", 1) > 1
        return self.read_array(value) if self.read_array and is_array else value


@attrs.frozen
class Returned:
    """The outcomes of one call on a worker, and the random generators that it drew from."""

    outcomes: list[Told]
    draws: frozenset[Draw] = frozenset()


def attempt(
    task: Task, x: FloatArray, watch_generators: bool, run: str | None = None
) -> "Returned | Raised":
    """What a worker runs. An error is returned, so that it is not taken for the executor's own."""
    outcomes: list[Told] = []
    try:
        with processes.working_for(run), contextlib.ExitStack() as stack:
            draws = stack.enter_context(watching_draws(task.fun)) if watch_generators else set()
            # An array that came over the network may be read-only.
            task.evaluate(x.copy(), outcomes)
        return Returned(outcomes, frozenset(draws))
    except BaseException as error:
        return Raised(error)


class WorkerTraceback(Exception):
    """Where an exception was raised in another process."""


@attrs.frozen
class Raised:
    """An exception on its way back from a worker. It arrives even if pickle cannot rebuild it."""

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        error = self.error
        where = "\n" + "".join(traceback.format_exception(error)).rstrip()
        with contextlib.suppress(Exception):
            if _pickles(error.__reduce__()[1:]) and str(copy.copy(error)) == str(error):
                return _arrive, (error, where)
        arguments = error.args if _pickles(error.args) else (str(error),)
        fields = {name: value for name, value in vars(error).items() if _pickles(value)}
        return _rebuild, (type(error), arguments, fields, where)


def _failure(error: BaseException) -> Failure:
    # These say nothing about the design.
    if isinstance(error, KeyboardInterrupt | Terminated | MachineError):
        raise error
    return Failure(f"{type(error).__name__}: {error}")


def _pickles(value: object) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True


def _arrive(error: BaseException, where: str) -> Raised:
    object.__setattr__(error, "__cause__", WorkerTraceback(where))
    return Raised(error)


def _rebuild(
    kind: type[BaseException], arguments: tuple[Any, ...], fields: dict[str, Any], where: str
) -> Raised:
    error = kind.__new__(kind)
    object.__setattr__(error, "args", arguments)
    vars(error).update(fields)
    return _arrive(error, where)
