"""What a bridged solver works with: its view of the problem, and its notes."""

from collections.abc import Callable

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.domain import Domain
from uqopt.problem.scaling import Scaling
from uqopt.strategies.local.solver_thread import Call


class EndOfLeg(Exception):
    """Raised in a solver's objective to leave the solver."""


@attrs.frozen(eq=False)
class Request:
    """Points (k, dim) to run, or with `known`, at which to compute the known constraints."""

    x: FloatArray
    known: bool = False


@attrs.define(eq=False)
class Notes:
    """The plain data that one leg leaves to the next. Solvers subclass it.

    Attributes:
        x: The current iterate, shape (dim,).
        y: Its outputs, shape (m,).
        stride: The size of the last step in each variable, shape (dim,).
        converged: Whether the solver's everyday tolerance has been met.
        fruitless: How many legs in a row have gained nothing.
    """

    x: FloatArray
    y: FloatArray
    stride: FloatArray
    converged: bool = attrs.field(default=False, kw_only=True)
    fruitless: int = attrs.field(default=0, kw_only=True)


@attrs.frozen(eq=False)
class SolverProblem:
    """A solver's only way to the problem. The attributes are those of `Domain`."""

    call: Call
    lower: FloatArray
    upper: FloatArray
    x0: FloatArray
    sigma0: FloatArray
    scaling: Scaling
    constraint_tol: float
    noisy: bool

    @classmethod
    def factory(cls, domain: Domain, *, noisy: bool) -> Callable[[Call], "SolverProblem"]:
        """Makes these. It holds none of the user's functions, which may refer to the optimizer."""
        box, start = (domain.lower, domain.upper), (domain.x0, domain.sigma0)
        shared = *box, *start, domain.scaling, domain.constraint_tol, noisy
        return lambda call: cls(call, *shared)

    def run(self, x: FloatArray) -> FloatArray:
        """The outputs (k, m) at points (k, dim), as one batch; NaN where a run failed."""
        outputs: FloatArray = self.call(Request(self.clip(x)))
        return outputs

    def known(self, x: FloatArray) -> FloatArray:
        """The known inequalities and then equalities at points (k, dim), at no cost."""
        values: FloatArray = self.call(Request(self.clip(x), known=True))
        return values

    def clip(self, x: FloatArray) -> FloatArray:
        """The nearest points in the box."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def settle(self, x: FloatArray, fraction: float) -> FloatArray:
        """The point `x` in the box, and on each bound that is within `fraction` of a length."""
        near = fraction * self.length(x)
        x = np.where(x < self.lower + near, self.lower, x)
        return np.where(x > self.upper - near, self.upper, x)

    def on_bound(self, x: FloatArray) -> BoolArray:
        """Which variables of the point `x` are at a bound."""
        return (x <= self.lower) | (x >= self.upper)

    def length(self, x: FloatArray) -> FloatArray:
        """The distance along each variable over which outputs are taken to change markedly."""
        travelled = np.maximum(self.sigma0, np.abs(x - self.x0))
        return np.asarray(np.minimum(travelled, self.upper - self.lower))

    def least_move(self, x: FloatArray) -> FloatArray:
        """The least move from `x` that survives rounding, both here and in the user's units."""
        scaling, free = self.scaling, self.scaling.free
        size = np.where(scaling.space.log, 1.0, np.abs(scaling.to_user(x[None])[0]))[free]
        return np.asarray(np.finfo(float).eps * np.maximum(size / scaling.sigma0[free], np.abs(x)))
