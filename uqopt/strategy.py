"""The half of `Optimizer` that faces a subclass: the shared settings, and the hooks."""

import abc
import dataclasses
import os
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, Self, TypeVar, cast

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, flag, number, refuse_unknown, whole
from uqopt.domain import Domain, ExactPoints
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.constraints import ConstraintsLike
from uqopt.progress import Progress
from uqopt.space import BoundsLike, PointLike
from uqopt.stopping import Stagnation, Stall, StepTolerance, StoppingCriterion, ValueTolerance

StateT = TypeVar("StateT")

_UNPROCESSED_FIELD = type(attrs.field())
_RESERVED = {
    *("start", "propose", "update", "learn", "results_needed", "repair", "distribution"),
    *("recommend", "default_stop", "supports", "stages", "standard_stop", "halt", "remembers"),
    *("state", "domain", "progress", "ask", "tell", "run", "result"),
}


def _criterion(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
    if value is not None and not isinstance(value, StoppingCriterion):
        what = "a StoppingCriterion instance (combine several with | or &)"
        raise TypeError(expected(field.name, what, value))


def _fixed(strategy: Any, field: "attrs.Attribute[Any]", value: Any) -> Any:
    """Refuse a change that the run could only half follow."""
    if strategy.progress.state is not None:
        raise AttributeError(
            f"{field.name} cannot change once a run is set up; budget and stop can"
        )
    return value


def _count(value: Any) -> Any:
    """Let `budget=1e4` through, as people write it."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _any_seed(rng: Any) -> np.random.Generator:
    """Widens the argument's type. The generator is made from it when the run is opened."""
    return cast(np.random.Generator, rng)


def _refuse_faulty_class(cls: Any) -> None:
    """Explain the usual mistakes in a subclass, which would otherwise surface far from here."""
    name, decorator = cls.__name__, "@attrs.define(kw_only=True)"
    if dataclasses.is_dataclass(cls):
        raise TypeError(f"{name} is a dataclass. Decorate it with {decorator} instead")
    for base in cls.__mro__:
        if _UNPROCESSED_FIELD in map(type, vars(base).values()):
            raise TypeError(f"{base.__name__} has attrs fields. Decorate it with {decorator}")
    for option in attrs.fields(cls):
        if option.name == "capabilities":
            raise TypeError(
                f"{name}.capabilities is no option: annotate it as a ClassVar, or not at all"
            )
        # A function in the place of a method does that method's work.
        if option.init and option.name in _RESERVED and not callable(option.default):
            raise TypeError(
                f"{name} has an option {option.name!r}, which hides the method or attribute of "
                "that name that every strategy has. Rename the option"
            )


@attrs.define(eq=False)
class Strategy(abc.ABC, Generic[StateT]):
    """The settings that all strategies share, and the hooks through which one is driven.

    Attributes:
        capabilities: What the strategy supports; set it on the class.
        domain: The problem in scaled coordinates.
        progress: How far the search has come.
    """

    capabilities: ClassVar[Capabilities] = Capabilities()

    x0: PointLike | None = attrs.field(on_setattr=_fixed, default=None, eq=False)
    sigma0: ArrayLike | None = attrs.field(on_setattr=_fixed, default=None, eq=False)
    bounds: BoundsLike | None = attrs.field(on_setattr=_fixed, default=None, kw_only=True)
    constraints: ConstraintsLike = attrs.field(on_setattr=_fixed, default=None, kw_only=True)
    constraint_tol: float = attrs.field(
        on_setattr=_fixed, default=1e-6, kw_only=True, validator=number(0)
    )
    budget: int | None = attrs.field(
        default=None, kw_only=True, converter=_count, validator=whole(1, optional=True)
    )
    stop: StoppingCriterion | None = attrs.field(default=None, kw_only=True, validator=_criterion)
    objectives: int | Sequence[str] = attrs.field(
        on_setattr=_fixed, default=1, kw_only=True, metadata={"shared": True}
    )
    maximize: Any = attrs.field(on_setattr=_fixed, default=False, kw_only=True)
    noisy: bool = attrs.field(on_setattr=_fixed, default=False, kw_only=True, validator=flag)
    batch_size: int | None = attrs.field(
        default=None, kw_only=True, validator=whole(1, optional=True)
    )
    history: bool = attrs.field(on_setattr=_fixed, default=True, kw_only=True, validator=flag)
    rng: np.random.Generator = attrs.field(default=None, kw_only=True, converter=_any_seed)
    store: str | os.PathLike[str] | None = attrs.field(
        on_setattr=_fixed, default=None, kw_only=True
    )
    _revise: bool = attrs.field(
        on_setattr=_fixed, default=False, kw_only=True, repr=False, validator=flag
    )

    domain: Domain = attrs.field(init=False, repr=False, eq=False, default=None)
    progress: Progress = attrs.field(init=False, repr=False, eq=False, factory=Progress)

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        _refuse_faulty_class(cls)
        refuse_unknown(cls, options)
        return super().__new__(cls)

    @property
    def state(self) -> StateT:
        """All that the strategy changes as it runs: what `start` returned."""
        state: StateT = self.progress.state
        return state

    @state.setter
    def state(self, state: StateT) -> None:
        self.progress.state = state

    @abc.abstractmethod
    def start(self) -> StateT:
        """The first state: attrs classes or dataclasses of arrays, numbers, strings and lists."""

    @abc.abstractmethod
    def propose(self) -> FloatArray | ExactPoints:
        """The next scaled points, shape (k, dim). With k = 0, the strategy has run out."""

    @abc.abstractmethod
    def update(self, generation: Generation) -> None:
        """Learn from the results for the proposed points.

        Args:
            generation: The points with their results, in the order of the proposal.
        """

    def _for_update(self, generation: Generation) -> Generation:
        """The generation as `update` gets it. `GaussianStrategy` applies its handler here."""
        return generation

    def learn(self, added: Generation) -> None:
        """Learn from points that were not proposed: a given `x0`, and those from `add`.

        It is called between generations, before `progress` counts the points.

        Args:
            added: The points, in scaled coordinates, with their results.
        """

    def results_needed(self) -> int | None:
        """How many results make an update, if the strategy can propose while others are out.

        With None, the default, `propose` and `update` strictly alternate. With a number, `propose`
        may be called again at any time; `update` then gets all results that have come in, of any
        age, once there are that many or nothing else is out.
        """
        return None

    def repair(self, x: FloatArray) -> FloatArray:
        """Say where to evaluate proposals of which some are outside the box.

        Args:
            x: The proposals, shape (k, dim).

        Returns:
            The points to run, shape (k, dim). One that is left outside is not run, and ranks as
            infeasible.
        """
        return self.domain.clip(x)

    def distribution(self) -> tuple[FloatArray, FloatArray] | None:
        """The centre of the search and its step sizes, each of shape (dim,).

        With None, the default, the last generation's mean and spread stand for them.
        """
        return None

    def recommend(self) -> tuple[FloatArray, float] | None:
        """Under noise: the estimated optimum, and its value as minimised (NaN if unknown).

        With None, the default, both are estimated by smoothing the history.
        """
        return None

    def default_stop(self) -> StoppingCriterion:
        """The criteria that apply when `stop` is not given."""
        return self.standard_stop(population=1)

    def supports(self) -> Capabilities:
        """`capabilities`, for a strategy in which they depend on its options."""
        return self.capabilities

    def stages(self) -> list[str]:
        """The names of the strategies that have run."""
        return [type(self).__name__]

    def standard_stop(self, population: int) -> StoppingCriterion:
        """Criteria that depend on the scale of neither f nor x.

        Args:
            population: The size of a generation. Smaller ones are given more generations to
                improve.

        Returns:
            The criteria combined into one, for `default_stop` to return.
        """
        if self.domain.objectives > 1:
            return Stall(20 + -(-100 * self.domain.dim // population))
        window = 10 + -(-30 * self.domain.dim // population)
        converged = StepTolerance() | ValueTolerance(generations=window)
        if not self.noisy:
            return converged | Stagnation(100 + 3 * window)
        # Under noise records are luck, so their absence ends only a run that nothing else would.
        return converged if self.budget else converged | Stagnation(10 * (100 + window))

    def halt(self, reason: ExitReason) -> None:
        """End the run from within a hook.

        Args:
            reason: Why it ends, as the result will say.

        Raises:
            TypeError: If `reason` is not an `ExitReason`.
        """
        if not isinstance(reason, ExitReason):
            raise TypeError(expected("reason", "an ExitReason, such as CONVERGED", reason))
        self.progress.halted = reason

    @property
    def remembers(self) -> bool:
        """Whether a point that was evaluated before is answered at no cost."""
        return self.history and not self.noisy
