"""A strategy as a planner: its proposals one way, results the other, and when it stops."""

import math
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from uqopt.capabilities import refusal
from uqopt.common.arrays import pack
from uqopt.domain import Domain, make_domain
from uqopt.engine import proposals, soundness, steering
from uqopt.engine.blas import one_blas_thread
from uqopt.engine.log import EvaluationLog
from uqopt.engine.planner import Planner, RunState, restored_generator, saved_generator, seed_from
from uqopt.engine.proposals import OpenProposals
from uqopt.engine.results import Summary
from uqopt.exit_reasons import ExitReason
from uqopt.problem.problem import StudyProblem, read_objectives
from uqopt.problem.ranking import FEASIBLE
from uqopt.problem.scaling import Scaling, make_scaling
from uqopt.progress import Progress
from uqopt.stopping import StoppingCriterion, users_criteria
from uqopt.strategy import Strategy

# Generations in a row that have nothing to run and bring no improvement, before giving up.
_PATIENCE = 2000
_PATIENCE_WHILE_RESULTS_ARE_OUT = 20
# While nothing is feasible, their points are limited too, as restarts make ever larger generations.
_INFEASIBLE_POINTS = 20_000


@attrs.frozen(eq=False)
class Nest:
    """Passed as `bounds`, it makes a strategy a stage of another, with no runs of its own."""

    domain: Domain
    rng: np.random.Generator
    progress: Progress

    def hold(self, strategy: Strategy[Any]) -> None:
        """Set the strategy up, and start it unless it has a state already."""
        strategy.bounds = self.domain.scaling.space
        strategy.domain, strategy.rng, strategy.progress = self.domain, self.rng, self.progress
        steering.refuse_unsupported(strategy)
        if strategy.state is None:
            steering.start(strategy)


@attrs.define(eq=False)
class SearchStatus:
    """All that a search keeps besides its strategy's state.

    Attributes:
        most_points: The size of the space; infinite unless all variables are discrete or fixed.
        criterion: The one in force. It was worked out for `stop` and `budget`, and its `memory`
            and whether it is `immediate` are looked up once.
        unplaced: A proposal that a constraint or a repair raised on, to be tried again.
    """

    most_points: float
    open: OpenProposals = attrs.Factory(OpenProposals)
    criterion: StoppingCriterion | None = None
    stop: StoppingCriterion | None = None
    budget: int | None = None
    memory: int = 0
    immediate: bool = True
    fired: tuple[ExitReason, ...] = ()
    unplaced: Any = None


def open_search(strategy: Strategy[Any]) -> "SearchPlanner":
    """Check the settings, and give the strategy its domain, generator and first state."""
    scaling = make_scaling(strategy.x0, strategy.sigma0, strategy.bounds)
    x0_given, sigma0_given = strategy.x0 is not None, strategy.sigma0 is not None
    # A user's strategy may have an option of its own by that name.
    shared = attrs.fields(type(strategy)).objectives.metadata.get("shared")
    names, strategy.maximize = read_objectives(
        strategy.objectives if shared else 1, strategy.maximize
    )
    domain = make_domain(
        scaling, strategy.constraints, strategy.constraint_tol, x0_given, sigma0_given
    )
    domain = strategy.domain = attrs.evolve(domain, objectives=len(names) or 1)
    # Copies, so that the caller's arrays are not held on to.
    strategy.bounds = scaling.space
    strategy.x0 = scaling.x0.copy() if x0_given else None
    strategy.sigma0 = scaling.sigma0.copy() if sigma0_given else None
    steering.refuse_unsupported(strategy)
    problem = StudyProblem(
        scaling, domain.known, strategy.maximize, domain.constraint_tol, bool(strategy.noisy), names
    )
    log = EvaluationLog(bool(strategy.history), strategy.remembers)
    status = SearchStatus(math.prod(variable.size for variable in scaling.space))
    search = SearchPlanner(strategy, RunState(problem, seed_from(strategy.rng), log), status)
    search.restart(np.random.default_rng(search.runs.seed))
    return search


class SearchPlanner(Planner):
    """Calls a strategy's hooks. Like the runner, it is made anew for each call."""

    __slots__ = ("most_points", "owner", "runs", "status")
    task = "optimize"
    owner: Strategy[Any]

    def __init__(self, strategy: Strategy[Any], runs: RunState, status: SearchStatus) -> None:
        self.owner, self.runs, self.status = strategy, runs, status
        self.most_points = status.most_points

    @property
    def nit(self) -> int:
        return self.owner.progress.nit

    def refill(self) -> bool:
        strategy, queue = self.owner, self.runs.queue
        idle = points = 0
        with one_blas_thread:
            while not (queue.out and self._must_wait()):
                before = strategy.progress.best_standing
                if queue.proposed or queue.unproposed or queue.answers:
                    self._deliver((queue.out and strategy.results_needed()) or 1)
                    if self._is_over() or (queue.out and self._must_wait()):
                        break
                proposed = self._enter_proposal()
                if queue.waiting:
                    return True
                if strategy.progress.best_standing < before:
                    idle = points = 0
                # The earlier points only, as the strategy has not yet learnt from these.
                in_vain = points >= _INFEASIBLE_POINTS and not strategy.progress.feasible
                idle, points = idle + 1, points + proposed
                if queue.out:
                    if not proposed or idle >= _PATIENCE_WHILE_RESULTS_ARE_OUT:
                        break
                elif not proposed or (
                    (in_vain or idle >= _PATIENCE) and not strategy.supports().finite
                ):
                    strategy.halt(strategy.progress.halted or ExitReason.EXHAUSTED)
                    break
        self._judge()
        return False

    def deliver(self) -> None:
        with one_blas_thread:
            self._deliver(needed=1)

    def stop_reasons(self) -> tuple[ExitReason, ...]:
        status, strategy = self.status, self.owner
        if status.immediate or status.stop is not strategy.stop or status.budget != strategy.budget:
            self._judge()
        return (*status.fired, ExitReason.UNUSABLE_OUTCOME) if self.refusal() else status.fired

    def final_reasons(self, reasons: tuple[ExitReason, ...]) -> tuple[ExitReason, ...]:
        reasons = super().final_reasons(reasons)
        if not reasons or reasons[0] is ExitReason.ALL_FAILED:
            return reasons
        best = self.runs.best
        tried = best.point or self.status.open.least_violating or ExitReason.EXHAUSTED in reasons
        if tried and best.standing[0] != FEASIBLE:
            return tuple(dict.fromkeys([ExitReason.NOTHING_FEASIBLE, *reasons]))
        return reasons

    def refusal(self) -> str | None:
        shape = self.runs.log.shape
        return shape and refusal(self.owner.supports(), shape)

    def watches_each_result(self) -> bool:
        # The first good outcome may be of a kind that the strategy cannot use.
        return self.status.immediate or self.runs.log.shape is None

    def summary(self, reasons: tuple[ExitReason, ...]) -> Summary:
        strategy, status, problem = self.owner, self.status, self.runs.problem
        estimate = (
            strategy.recommend() if strategy.noisy and self.nit and not problem.objectives else None
        )
        if estimate is not None and not np.isfinite(estimate[0]).all():
            estimate = None
        if estimate is not None:
            point = problem.scaling.to_user(np.asarray(estimate[0], dtype=float)[None])[0]
            estimate = point, problem.sign * float(estimate[1])
        names = users_criteria(self._criterion(), strategy.progress) if status.fired else []
        least = status.open.least_violating
        return Summary(
            task=self.task,
            reasons=reasons,
            nit=self.nit,
            stages=tuple(strategy.stages() if strategy.domain.dim else ())
            or (type(strategy).__name__,),
            remark=f"Stopped by {' and '.join(names)}." if names else "",
            estimate=estimate,
            least_violating=least and (np.frombuffer(least[1]), least[0]),
        )

    def settings(self) -> dict[str, Any]:
        from uqopt.engine.settings import describe

        return describe(self.owner)

    def defaults(self) -> list[str]:
        from uqopt.engine.settings import left_at_default

        return left_at_default(self.owner)

    def adopt(self, scaling: Scaling, from_best: bool, defaults: dict[str, Any]) -> None:
        super().adopt(scaling, from_best, defaults)
        strategy = self.owner
        for name, value in defaults.items():
            now = getattr(strategy, name)
            if all(isinstance(each, str | int | float | None) for each in (value, now)):
                setattr(strategy, name, value)
        strategy.domain = attrs.evolve(
            strategy.domain,
            scaling=scaling,
            lower=scaling.lower,
            upper=scaling.upper,
            x0_given=from_best or strategy.x0 is not None,
        )

    def saved(self) -> tuple[SimpleNamespace, Any]:
        strategy = self.owner
        progress = attrs.evolve(strategy.progress, state=None, elapsed=0.0)
        generator = saved_generator(strategy.rng)
        return SimpleNamespace(
            state=strategy.state, progress=progress, **generator
        ), self.status.open

    def restore(self, state: Any | None, proposals: Any) -> None:
        strategy = self.owner
        soundness.check_proposals(proposals, len(self.runs.queue.proposed), strategy.domain)
        if state is not None:
            rng = restored_generator(state, self.runs.seed)
            soundness.check_progress(state.progress, strategy.domain.dim)
            soundness.require(state.state is not None or strategy.state is None)
            state.progress.state = state.state
            strategy.rng, strategy.progress = rng, state.progress
        self._take_up(proposals)

    def restart(self, rng: np.random.Generator) -> None:
        strategy, log = self.owner, self.runs.log
        strategy.rng = rng
        strategy.progress = Progress(maximize=strategy.maximize is True, nfev=log.nfev)
        # With all variables fixed, the strategy is never called upon.
        if strategy.domain.dim:
            steering.start(strategy)
        # Even under noise, a start that has been run is not run again.
        started = self._start_point() in log.runs.points and log.shape is not None
        self._take_up(OpenProposals(accounted=log.nfev, started=started))

    def _take_up(self, proposals: OpenProposals) -> None:
        status = self.status
        status.open, status.unplaced, status.criterion, status.immediate = (
            proposals,
            None,
            None,
            True,
        )

    def _is_over(self) -> bool:
        log, budget = self.runs.log, self.owner.budget
        spent = log.nfev >= (budget or math.inf) or len(log.row_of_point) >= self.most_points
        return bool(self.stop_reasons()) or (spent and not self.runs.queue.out)

    def _must_wait(self) -> bool:
        return not (self.owner.domain.dim and self.owner.results_needed())

    def _criterion(self) -> StoppingCriterion:
        """The criterion in force, worked out again if `stop` or `budget` has been changed."""
        status, strategy = self.status, self.owner
        changed = status.stop is not strategy.stop or status.budget != strategy.budget
        if status.criterion is None or changed:
            criterion = status.criterion = steering.criterion_of(strategy)
            status.stop, status.budget = strategy.stop, strategy.budget
            status.memory, status.immediate = criterion.memory, criterion.immediate
        return status.criterion

    def _judge(self) -> None:
        log, progress = self.runs.log, self.owner.progress
        progress.elapsed = self.runs.elapsed()
        progress.opening_failures = log.nfail if log.shape is None else 0
        try:
            self.status.fired = steering.verdict(self.owner, self._criterion())
        except BaseException:
            self.status.immediate, self.status.criterion = True, None  # to be judged again
            raise

    def _enter_proposal(self) -> int:
        """Put the strategy's next proposal into the queue; say how many points it has."""
        strategy, status, open_ = self.owner, self.status, self.status.open
        points: list[bytes] = []
        if strategy.domain.dim:
            if status.unplaced is None:
                status.unplaced = steering.propose(strategy)
            if len(status.unplaced):
                rows, points, skip = proposals.place(strategy, status.unplaced, open_.next_number)
                self.runs.queue.proposed += self._enter(points, rows.violation.tolist(), skip)
                open_.rows = rows if open_.rows is None else open_.rows.join(rows)
                open_.next_number += len(points)
            status.unplaced = None
        if not open_.started and (strategy.domain.x0_given or not strategy.domain.dim):
            self._enter_start(points)
        open_.started = True
        return len(points)

    def _start_point(self) -> bytes:
        domain = self.owner.domain
        return pack(domain.scaling.to_user(domain.x0[None]))[0]

    def _enter_start(self, proposed: list[bytes]) -> None:
        """Put x0 at the head of the queue, as an extra job unless the strategy proposed it."""
        point, problem, queue = self._start_point(), self.runs.problem, self.runs.queue
        if point not in proposed and point not in self.runs.log.row_of_point:
            violation = problem.known_violation(np.frombuffer(point)[None]).item()
            skip = violation > problem.constraint_tol and not self.owner.supports().needs_infeasible
            queue.extra_tickets += self._enter([point], [violation], [skip])
        queue.waiting.sort(key=lambda job: job[1] != point)

    def _enter(
        self, points: list[bytes], violations: list[float], skip: list[bool] | None
    ) -> list[int]:
        open_, log = self.status.open, self.runs.log
        if skip is not None:
            for point, violation, skipped in zip(points, violations, skip, strict=True):
                least = open_.least_violating
                if skipped and point and (least is None or violation < least[0]):
                    open_.least_violating = violation, point
        seen = log.row_of_point if log.answers_repeats else None
        return self.runs.queue.enter(points, violations, skip, seen)

    def _deliver(self, needed: int) -> None:
        """Pass the strategy the results that have come in."""
        strategy, runs, open_ = self.owner, self.runs, self.status.open
        queue, log, problem = runs.queue, runs.log, runs.problem
        if (queue.unproposed or queue.extra_tickets) and (added := queue.collect_unproposed()):
            rows = proposals.unproposed(strategy.domain, [log.runs.points[row] for row in added])
            steering.learn(strategy, proposals.generation_of(rows, added, log, problem, cost=0))
        if (collected := queue.collect(needed)) and open_.rows is not None:
            (answers, ready), rows, open_.rows = collected, open_.rows, None
            if ready is not None:
                rows, open_.rows = rows.take(ready), rows.take(~ready)
            cost = max(log.nfev - open_.accounted, 0)  # Failures may have been taken back.
            open_.accounted += cost
            generation = proposals.generation_of(rows, answers, log, problem, cost)
            self._criterion()
            centre, steps = steering.update(strategy, generation, self.status.memory)
            if log.keeps_history:
                runs.generations.append(
                    proposals.summarise(generation, centre, steps, problem.sign)
                )
        if open_.started and not strategy.domain.dim:
            strategy.halt(ExitReason.EXHAUSTED)
        self._judge()
