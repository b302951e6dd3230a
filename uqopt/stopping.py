"""Stopping criteria. Combine them with `|` (either) and `&` (both)."""

import abc
import sys
from typing import ClassVar

import attrs

from uqopt.common.checks import expected, number, whole
from uqopt.exit_reasons import ExitReason
from uqopt.progress import Progress

__all__ = [
    "Defaults",
    "MaxIterations",
    "Never",
    "OnlyFailures",
    "Progress",
    "Stagnation",
    "Stall",
    "StepTolerance",
    "StoppingCriterion",
    "TargetValue",
    "ValueTolerance",
    "WallTime",
]

Verdict = ExitReason | tuple[ExitReason, ...] | bool | None


class StoppingCriterion(abc.ABC):
    """A rule for ending a run. Subclass it and write `check`.

    A criterion keeps no state: all that it needs is in `Progress`, so it survives a resume.
    """

    __slots__ = ()

    @abc.abstractmethod
    def check(self, progress: Progress) -> Verdict:
        """Decide whether to stop. It is called before the first generation, and after each update.

        Args:
            progress: How the search stands.

        Returns:
            The reason to stop, or None to go on. True stands for `ExitReason.CUSTOM`.
        """

    @property
    def memory(self) -> int:
        """How many generations `progress.recent` must hold at least."""
        return 100

    @property
    def immediate(self) -> bool:
        """Whether to check after each result too, and not only after each update."""
        return False

    def __or__(self, other: "StoppingCriterion") -> "StoppingCriterion":
        return _Either.of(self, other)

    def __and__(self, other: "StoppingCriterion") -> "StoppingCriterion":
        return _Both.of(self, other)

    def __bool__(self) -> bool:
        raise TypeError("combine stopping criteria with | and &, not with `or` and `and`")


def fired(criterion: StoppingCriterion, progress: Progress) -> tuple[ExitReason, ...]:
    """A criterion's answer as a tuple of reasons."""
    verdict = criterion.check(progress)
    if not verdict:
        return ()
    if not isinstance(verdict, tuple):
        return (verdict if isinstance(verdict, ExitReason) else ExitReason.CUSTOM,)
    if not all(isinstance(reason, ExitReason) for reason in verdict):
        name = f"{type(criterion).__name__}.check()"
        raise TypeError(expected(name, "an ExitReason, True, or something false", verdict))
    return verdict


def users_criteria(criterion: StoppingCriterion, progress: Progress) -> list[str]:
    """The names of the criteria, other than uqopt's own, through which `criterion` fires."""
    if type(criterion).__module__.startswith("uqopt.") and not isinstance(criterion, _Combination):
        return []
    if not fired(criterion, progress):
        return []
    if isinstance(criterion, _Combination):
        return [name for part in criterion.parts for name in users_criteria(part, progress)]
    return [type(criterion).__name__]


def refuse_for_a_front(criterion: StoppingCriterion) -> None:
    """Raise if any part of it looks at the best value, of which a front has none."""
    if isinstance(criterion, TargetValue | ValueTolerance):
        raise ValueError(
            f"stop: {type(criterion).__name__} needs a single objective. For a front, Stall looks "
            "at the hypervolume"
        )
    for part in criterion.parts if isinstance(criterion, _Combination) else ():
        refuse_for_a_front(part)


def resolve(criterion: StoppingCriterion, defaults: StoppingCriterion) -> StoppingCriterion:
    """`criterion` with `defaults` in the place of `Defaults()`."""
    if isinstance(criterion, _Combination):
        return criterion.of(*(resolve(part, defaults) for part in criterion.parts))
    return defaults if isinstance(criterion, Defaults) else criterion


@attrs.frozen(repr=False)
class _Combination(StoppingCriterion):
    symbol: ClassVar[str]
    parts: tuple[StoppingCriterion, ...]

    @classmethod
    def of(cls, *criteria: StoppingCriterion) -> StoppingCriterion:
        parts: list[StoppingCriterion] = []
        for criterion in criteria:
            if not isinstance(criterion, StoppingCriterion):
                raise TypeError(expected(cls.symbol, "a StoppingCriterion on each side", criterion))
            parts += criterion.parts if isinstance(criterion, cls) else [criterion]
        return cls(tuple(parts))

    @property
    def memory(self) -> int:
        return max(part.memory for part in self.parts)

    @property
    def immediate(self) -> bool:
        return any(part.immediate for part in self.parts)

    def __repr__(self) -> str:
        return "(" + f" {self.symbol} ".join(map(repr, self.parts)) + ")"


class _Either(_Combination):
    symbol = "|"

    def check(self, progress: Progress) -> Verdict:
        reasons: tuple[ExitReason, ...] = ()
        for part in self.parts:
            reasons += fired(part, progress)
        return reasons


class _Both(_Combination):
    symbol = "&"

    def check(self, progress: Progress) -> Verdict:
        answers = [fired(part, progress) for part in self.parts]
        return all(answers) and sum(answers, ())


@attrs.frozen
class Never(StoppingCriterion):
    """Never fires: only the budget, exhaustion or numerical trouble ends the run."""

    def check(self, progress: Progress) -> Verdict:
        return None


@attrs.frozen
class Defaults(Never):
    """The strategy's own criteria, for combining: `stop=Defaults() | TargetValue(0.1)`."""


@attrs.frozen
class MaxIterations(StoppingCriterion):
    """Stop after a number of generations.

    Args:
        n: That number.
    """

    n: int = attrs.field(validator=whole(1))

    def check(self, progress: Progress) -> Verdict:
        return progress.nit >= self.n and ExitReason.MAX_ITERATIONS


@attrs.frozen
class Stall(StoppingCriterion):
    """Stop when generations have not improved the best point, or the front.

    Args:
        generations: How many in a row.
    """

    generations: int = attrs.field(validator=whole(1))

    def check(self, progress: Progress) -> Verdict:
        return progress.stall >= self.generations and ExitReason.STALL


@attrs.frozen
class Stagnation(StoppingCriterion):
    """Stop when generations have had neither a record best nor a record median.

    Unlike `Stall`, it is not set off by a good `x0` or by one lucky point.

    Args:
        generations: How many in a row.
    """

    generations: int = attrs.field(validator=whole(1))

    def check(self, progress: Progress) -> Verdict:
        return progress.stagnation >= self.generations and ExitReason.STALL


@attrs.frozen
class ValueTolerance(StoppingCriterion):
    """Stop when the best values of the last generations span at most `atol + rtol |f|`.

    Args:
        atol: The absolute tolerance.
        generations: How many are compared.
        rtol: The relative tolerance; by default the level of rounding errors.
    """

    atol: float = attrs.field(default=0.0, validator=number(0))
    generations: int = attrs.field(default=20, validator=whole(2))
    rtol: float = attrs.field(default=16 * sys.float_info.epsilon, validator=number(0))

    @property
    def memory(self) -> int:
        return max(self.generations, 100)

    def check(self, progress: Progress) -> Verdict:
        recent = progress.recent
        if len(recent) < self.generations:
            return None
        tolerance = self.atol + self.rtol * abs(recent[-1])
        if abs(recent[-1] - recent[-self.generations]) > tolerance:
            return None
        window = recent[-self.generations :]
        return max(window) - min(window) <= tolerance and ExitReason.VALUE_TOLERANCE


@attrs.frozen
class StepTolerance(StoppingCriterion):
    """Stop when every continuous variable's step size is small.

    Args:
        tol: The limit, as a share of the variable's `sigma0`.
    """

    tol: float = attrs.field(default=1e-11, validator=number(0))

    def check(self, progress: Progress) -> Verdict:
        return progress.step < self.tol and ExitReason.STEP_TOLERANCE


@attrs.frozen
class TargetValue(StoppingCriterion):
    """Stop when a feasible point is good enough.

    Args:
        value: The value that it must reach or better.
    """

    value: float = attrs.field(validator=number())

    def check(self, progress: Progress) -> Verdict:
        best = progress.best
        reached = best >= self.value if progress.maximize else best <= self.value
        return reached and ExitReason.TARGET


@attrs.frozen
class WallTime(StoppingCriterion):
    """Stop asking after some time. The clock starts anew on a resume.

    Args:
        seconds: The time since the first `ask`.
    """

    seconds: float = attrs.field(validator=number(0, ends="(]"))

    @property
    def immediate(self) -> bool:
        return True

    def check(self, progress: Progress) -> Verdict:
        return progress.elapsed >= self.seconds and ExitReason.WALL_TIME


@attrs.frozen
class OnlyFailures(StoppingCriterion):
    """Stop when evaluations have failed and none has succeeded.

    Args:
        n: How many must have failed.
    """

    n: int = attrs.field(validator=whole(1))

    @property
    def immediate(self) -> bool:
        return True

    def check(self, progress: Progress) -> Verdict:
        return progress.opening_failures >= self.n and ExitReason.ALL_FAILED
