"""The calls by which a user steps or runs an analysis."""

import abc
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

import attrs

from uqopt.common.checks import expected
from uqopt.engine.analysis import Analysis
from uqopt.engine.runner import Runner
from uqopt.evaluation.loop import RunSettings, run
from uqopt.optimizer import AskTell
from uqopt.space import Space

PlannerT = TypeVar("PlannerT", bound=Analysis[Any])
ResultT = TypeVar("ResultT")


class Stepped(AskTell, Generic[PlannerT, ResultT]):
    """An `Analysis` behind the calls of an optimizer, with a result of its own kind."""

    _runs: PlannerT

    @property
    def result(self) -> ResultT:  # type: ignore[override]
        """The result so far."""
        return self._result()

    @property
    def space(self) -> Space:
        """The variables of one run, in the order of a candidate's `x`."""
        return self._runs.runs.problem.space

    def run(  # type: ignore[override]
        self,
        fun: Callable[..., Any],
        *,
        callback: Callable[[Self], object] | None = None,
        **options: Any,
    ) -> ResultT:
        """Ask, evaluate and tell until done. The keywords are those of `Optimizer.run`."""
        if callback is not None and not callable(callback):
            raise TypeError(expected("callback", "a function", callback))
        options["callback"] = callback and (lambda _: callback(self))
        settings = RunSettings.of("run", fun, options)
        run(self._runner(), attrs.evolve(settings, names_arrays=not self._runs.needs_values))
        return self.result

    @abc.abstractmethod
    def _result(self) -> ResultT: ...

    def _runner(self) -> Runner:
        return self._runs.runner
