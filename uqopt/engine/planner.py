"""What running shares with whatever decides which points are run."""

import abc
import math
import numbers
import secrets
import time
from collections.abc import Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from uqopt.common.arrays import unpack
from uqopt.common.checks import expected
from uqopt.engine.log import EvaluationLog
from uqopt.engine.results import BestRun, Summary
from uqopt.engine.work_queue import WorkQueue
from uqopt.exit_reasons import ExitReason
from uqopt.history import GenerationSummary
from uqopt.problem.problem import StudyProblem
from uqopt.problem.scaling import Scaling
from uqopt.transient import Transient

if TYPE_CHECKING:
    from uqopt.engine.persistence import StoreLink


@attrs.define(eq=False)
class RunState:
    """The runs of a study, finished and pending, and what only this process knows about them.

    Attributes:
        orphans: Pending ids that `ask` hands out again, because nobody is working on them.
    """

    problem: StudyProblem
    seed: int
    log: EvaluationLog
    queue: WorkQueue = attrs.Factory(WorkQueue)
    generations: list[GenerationSummary] = attrs.Factory(list)
    interrupted: ExitReason | None = None
    orphans: list[int] = attrs.Factory(list)
    store: "StoreLink | None" = None
    clock_start: Transient[float] = attrs.Factory(Transient)
    _best: BestRun = attrs.Factory(BestRun)

    @property
    def best(self) -> BestRun:
        return self._best.update(self.log.runs, self.problem)

    def elapsed(self) -> float:
        start = self.clock_start.value
        return 0.0 if start is None else time.monotonic() - start

    def forget_runs(self) -> None:
        """Drop the finished runs, and keep their counts and the best."""
        self.best.seen = 0
        self.log.forget()

    def retract(self, points: Mapping[int, bytes]) -> None:
        """Make failed runs, given by id, pending again."""
        x = unpack(list(points.values()), len(self.problem.space))
        for (id_, point), known in zip(
            points.items(), self.problem.known_violation(x), strict=True
        ):
            self.queue.reopen(id_, point, float(known), self.log.row_of(id_))
        best = self.best
        self.queue.renumber(self.log.retract(set(points)))
        best.seen = len(self.log.runs)

    def clear(self) -> None:
        """Go back to before the first run."""
        self.log = EvaluationLog(self.log.keeps_history, self.log.answers_repeats)
        self.generations, self._best = [], BestRun()


class Planner(abc.ABC):
    """Decides which points are run, and when to stop: a `Search` or an `Analysis`.

    Attributes:
        runs: The study that it works on.
        owner: What the user holds, and a callback is given. It has a `budget` and a `batch_size`.
        task: What the runs are for, as a store and a result name it.
        needs_values: Whether an outcome must have a value, rather than named outputs alone.
        has_best: Whether the run with the best value means something, so that a result shows it.
        most_points: How many different points there are to run.
    """

    __slots__ = ()

    runs: RunState
    owner: Any
    task: str
    needs_values: bool = True
    has_best: bool = True
    most_points: float = math.inf

    @property
    @abc.abstractmethod
    def nit(self) -> int:
        """How many updates there have been."""

    @abc.abstractmethod
    def refill(self) -> bool:
        """Put points into the empty queue; say whether any is to be run."""

    @abc.abstractmethod
    def deliver(self) -> None:
        """Take the answers out of the queue, when none is missing."""

    @abc.abstractmethod
    def stop_reasons(self) -> tuple[ExitReason, ...]:
        """Why it proposes no more; empty if it goes on. The budget is not its business."""

    @abc.abstractmethod
    def summary(self, reasons: tuple[ExitReason, ...]) -> Summary:
        """How it stands, given all the reasons for which the study has stopped."""

    def final_reasons(self, reasons: tuple[ExitReason, ...]) -> tuple[ExitReason, ...]:
        """`reasons` without repeats, led by the bad news if every run has failed."""
        if reasons and self.runs.log.shape is None and self.runs.log.nfail:
            reasons = (ExitReason.ALL_FAILED, *reasons)
        return tuple(dict.fromkeys(reasons))

    def refusal(self) -> str | None:
        """Why the outcomes that it is told are of no use to it, if they are not."""
        return None

    def watches_each_result(self) -> bool:
        """Whether a single result, or the time that it took, can stop it."""
        return False

    # The rest is for a store.

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """What must be the same, besides the problem, for a saved state to go on: JSON values."""

    def defaults(self) -> list[str]:
        """The names of the `settings` that were left at this release's default."""
        return []

    def adopt(self, scaling: Scaling, from_best: bool, defaults: dict[str, Any]) -> None:
        """Go on in the coordinates, and with the defaults, that the stored study began with."""
        self.runs.problem = attrs.evolve(self.runs.problem, scaling=scaling)

    @abc.abstractmethod
    def saved(self) -> tuple[SimpleNamespace, Any]:
        """Its state, and its part of the open proposals, as plain data."""

    @abc.abstractmethod
    def restore(self, state: Any | None, proposals: Any) -> None:
        """Take up what `saved` gave; `state` is None if unchanged. Raise if they are unfit."""

    @abc.abstractmethod
    def restart(self, rng: np.random.Generator) -> None:
        """Begin anew. The runs so far come as ones that it did not propose."""


def saved_generator(rng: np.random.Generator) -> dict[str, Any]:
    generator: Any = rng.bit_generator
    # scipy's samplers spawn from the seed rather than draw from the stream.
    return {"generator": generator.state, "spawned": generator.seed_seq.n_children_spawned}


def restored_generator(saved: Any, seed: int) -> np.random.Generator:
    sequence = np.random.SeedSequence(seed, n_children_spawned=saved.spawned)
    rng = np.random.Generator(np.random.PCG64(sequence))
    rng.bit_generator.state = saved.generator
    return rng


def seed_from(rng: Any) -> int:
    """One integer that stands for `rng`, so that the run can be repeated from its result."""
    if rng is None:
        return secrets.randbits(63)
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        what = "None, a non-negative integer or a numpy Generator"
        raise type(error)(expected("rng", what, rng)) from None
