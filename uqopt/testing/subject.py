"""The strategy under test, the problems that it gets, and a loop that watches each step."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.candidates import Batch
from uqopt.common.arrays import FloatArray
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Outcome, OutcomeLike
from uqopt.result import Result
from uqopt.space import Choice, Integer, Real, Space, Variable

Objective: TypeAlias = Callable[[FloatArray], OutcomeLike]
AnyOptimizer: TypeAlias = Optimizer[Any]

BOX = ((-2.0, 3.0), (-1.0, 4.0))
START = (2.0, 2.5)
_CHOSEN_HERE = ("x0", "sigma0", "bounds", "constraints", "maximize", "rng", "store")


class Breach(AssertionError):
    """A guarantee does not hold."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Breach(complaint)


@contextlib.contextmanager
def case(description: str) -> Iterator[None]:
    """Note on any error what was being tried."""
    try:
        yield
    except Exception as error:
        error.add_note(description)
        raise


def valley(x: FloatArray) -> FloatArray:
    """Residuals that vanish only where every variable is 0.3. No model fits them exactly."""
    shift = x - 0.3
    return np.asarray(np.arcsinh(shift + 0.5 * np.cumsum(shift)))


class Subject:
    """A strategy with its options."""

    def __init__(self, cls: type[AnyOptimizer], options: dict[str, Any]) -> None:
        for name in _CHOSEN_HERE:
            if name in options:
                raise TypeError(f"{name}: check_optimizer chooses this itself; leave it out")
        self.cls, self.options = cls, options
        self.can = self._probe().supports()

    def _probe(self) -> AnyOptimizer:
        settings: dict[str, Any] = self.options | {"bounds": BOX, "budget": 1000, "rng": 0}
        return self.cls(**settings)

    @functools.cached_property
    def budget(self) -> int:
        """Enough for a few updates, and ending within a generation."""
        if self.options.get("budget"):
            return int(self.options["budget"])
        return max(16, 3 * len(self._probe().ask()) + 2)

    def make(self, **problem: Any) -> AnyOptimizer:
        """An optimizer for the plain problem, or for what `problem` changes in it."""
        plain: dict[str, Any] = {"x0": START, "bounds": BOX, "budget": self.budget, "rng": 1}
        return self.cls(**(self.options | plain | problem))

    def brief(self, **problem: Any) -> AnyOptimizer:
        """As `make`, with a smaller budget, for the many cases that need only a first update."""
        return self.make(budget=2 * self.budget // 3 + 1, **problem)

    def outcome(self, residuals: FloatArray, **told: Any) -> OutcomeLike:
        """The sum of squares, in the plainest form that the strategy takes."""
        if self.can.needs_residuals:
            return Outcome(residuals=residuals, **told)
        value = float(residuals @ residuals)
        return Outcome(value, **told) if told else value

    def plain(self, x: FloatArray) -> OutcomeLike:
        return self.outcome(valley(x))

    def make_mixed(self) -> AnyOptimizer:
        """An optimizer for log, fixed and if it can, integer and choice variables, with no `x0`."""
        count = (Integer if self.can.integers else Real)("count", 1, 9)
        variables: list[Variable] = [Real("narrow", 9.9, 10.1), Real("fixed", 2, 2), count]
        variables += [Choice("shape", ["round", "flat", "square"])] * self.can.choices
        return self.make(x0=None, bounds=Space([*variables, Real("wide", 0.7, 70, log=True)]))

    @functools.cached_property
    def plain_run(self) -> Result:
        with case("a smooth objective of two variables"):
            return drive(self.make(), self.plain)

    @functools.cached_property
    def mixed_run(self) -> Result:
        with case("variables of all kinds, with the optimum in a corner"):
            return drive(self.make_mixed(), self.plain)


@attrs.define
class Audit:
    """Asks on behalf of a check, and holds each batch against the space and the budget."""

    space: Space
    budget: int | None
    asked: int = 0

    @classmethod
    def of(cls, optimizer: AnyOptimizer) -> "Audit":
        return cls(optimizer.domain.scaling.space, optimizer.budget, optimizer.result.nfev)

    def ask(self, optimizer: AnyOptimizer, n: int | None = None) -> Batch:
        batch = optimizer.ask(n)
        require(batch or optimizer.done or optimizer.pending, "ask gave nothing, for no reason")
        require(n is None or len(batch) <= n, f"ask({n}) gave {len(batch)} points")
        self.count(batch.x)
        return batch

    def count(self, x: FloatArray) -> None:
        try:
            self.space.check("an asked point", x)
        except ValueError as error:
            raise Breach(str(error)) from None
        self.asked += len(x)
        within = self.budget is None or self.asked <= self.budget
        require(within, f"{self.asked} points were asked on a budget of {self.budget}")

    def close(self, optimizer: AnyOptimizer) -> Result:
        result = optimizer.result
        require(result.nfev == self.asked, f"nfev is {result.nfev} after {self.asked} evaluations")
        return result


def drive(optimizer: AnyOptimizer, fun: Objective) -> Result:
    """Run to the end by whole batches, told in order."""
    audit = Audit.of(optimizer)
    while batch := audit.ask(optimizer):
        optimizer.tell(batch, [fun(x) for x in batch.x])
    return audit.close(optimizer)


def require_same(result: Result, reference: Result) -> None:
    """Two runs must agree to the last bit."""
    ours, theirs = result.history.x, reference.history.x
    for index, (x, expected) in enumerate(zip(ours, theirs, strict=False)):
        if (x != expected).any():
            raise Breach(f"evaluation {index} is at {x.tolist()} instead of {expected.tolist()}")
    for name in ("nfev", "nit", "reasons", "x", "fun", "recommended"):
        got, wanted = (np.asarray(getattr(each, name)).tolist() for each in (result, reference))
        require(repr(got) == repr(wanted), f"{name} is {got} instead of {wanted}")
