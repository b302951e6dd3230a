"""Which search follows which, in a space with discrete variables."""

import itertools
import math
from typing import Any, ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import WORST, Standing
from uqopt.stopping import Defaults, Never, StepTolerance, StoppingCriterion
from uqopt.strategies.cmaes import CMAES
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.grid_search import GridSearch
from uqopt.strategies.mixed.lattice import Lattice
from uqopt.strategies.mixed.local import (
    NeighbourhoodSearch,
    NeighbourhoodState,
    nearest_distinct,
    same_standing,
)
from uqopt.strategies.restarting import (
    CONFIRMATIONS,
    MOST_BARREN,
    MOST_DOUBLINGS,
    doubled_population,
    end_of_polish,
    random_start,
)
from uqopt.strategies.surrogate_cmaes import SurrogateCMAES

# The shares of the runs after the first search. The stage that is farthest behind goes next.
_SHARES = {"restart": 0.45, "resume": 0.25, "population": 0.3}
# Runs count so many times if they have done poorly: at the best point, with no gain; in a
# population, worse than the last restart. Those that set a record count that many times less.
_POOR = 3
# A restart is given up sooner than a search at the best point.
_RESTART_PATIENCE = 0.5
# A population ends once its real steps are this small: a descent does the rest in fewer runs.
_SETTLED = 0.003
# The largest finite space whose remaining points are gone through one by one.
_MOST_SWEPT = 100_000


@attrs.define(eq=False, kw_only=True)
class MixedState(CompositeState):
    """What the stages have taken and found.

    Attributes:
        runs: Those of all local searches that are nearest to the best, without their residuals.
        spent: The runs that the stages have been charged with, by their name.
        record: The best result when the last stage ended.
        restarted: The best result of the latest restart.
        ending: How the search that found it ended.
        tried: The stages that have not improved on it.
        confirmations: How many searches in a row have ended there.
        doublings: How often the population has doubled.
        barren: How many searches in a row took no run.
    """

    runs: Generation | None = None
    spent: dict[str, int] = attrs.Factory(lambda: dict.fromkeys(_SHARES, 0))
    record: Standing = WORST
    restarted: Standing = WORST
    ending: ExitReason = ExitReason.STALL
    tried: list[str] = attrs.Factory(list)
    confirmations: int = 0
    doublings: int = 0
    barren: int = 0


@attrs.define(kw_only=True, eq=False)
class MixedSearch(Composite[MixedState]):
    """A `NeighbourhoodSearch`, and then in turn: others from anywhere, more of it at the best
    point with all that they have seen, and growing populations.

    Without a budget, it ends once each of these has failed to improve the best point.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(choices=True, noise=False)

    def start(self) -> MixedState:
        return MixedState()

    def next_stage(self, ended: Stage | None) -> Stage | None:
        if ended is None:
            return Stage("first", why="it makes the moves that a model of the runs likes best")
        state, improved = self.state, self._take_stock(ended)
        size = math.prod(variable.size for variable in self.domain.variables)
        is_barren = state.barren >= MOST_BARREN
        may_sweep = self.budget and self.remembers and size <= _MOST_SWEPT
        if self.budget is None and state.tried == sorted(_SHARES):
            self.halt(state.ending)
        elif ended.name == "sweep" or (is_barren and size == math.inf):
            self.halt(ExitReason.EXHAUSTED)
        elif may_sweep and (is_barren or self.progress.nfev > 0.8 * size):
            return Stage("sweep", why="the searches keep coming to points that have been run")
        elif is_barren or state.confirmations >= CONFIRMATIONS:
            self.halt(state.ending)
        elif improved and ended.name == "population":
            state.ending = ExitReason.STALL
            return self._resume()
        elif improved and ended.name != "polish" and self._is_unfinished:
            return self._polish()
        else:
            due = [name for name in _SHARES if self.budget or name not in state.tried]
            name = min(due, key=lambda name: state.spent[name] / _SHARES[name])
            stages = {"restart": self._restart, "resume": self._resume}
            return stages.get(name, self._population)()
        return None

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        if stage.name == "sweep":
            return GridSearch, {"grid": self._all_points()}
        if stage.name in ("population", "polish"):
            return CMAES if self.domain.choice.any() else SurrogateCMAES, {}
        return NeighbourhoodSearch, {}

    def update(self, generation: Generation) -> None:
        # A local search keeps its own runs, until it ends.
        holds_record = generation.standing(generation.order.item(0)) <= self.progress.best_standing
        if holds_record and not isinstance(self.current, NeighbourhoodSearch):
            self._keep(generation)
        super().update(generation)

    def learn(self, added: Generation) -> None:
        self._keep(added)
        super().learn(added)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    @property
    def _is_unfinished(self) -> bool:
        """Whether the best point's descent has not converged, as at a kink."""
        has_reals = not self.domain.integer.all()
        return has_reals and self.progress.feasible and not self.state.ending.converged

    def _restart(self) -> Stage:
        record = self.state.record[1] if self.progress.feasible else math.inf
        options = {"record": record, "patience": _RESTART_PATIENCE}
        start = random_start(self.domain, self.rng)
        return Stage("restart", start, options=options, why="there may be a better basin")

    def _resume(self) -> Stage:
        why = "other searches have added to what is known near the best point"
        return Stage("resume", self.progress.best_x, known=self.state.runs, why=why)

    def _polish(self) -> Stage:
        domain, best = self.domain, self.progress.best_x
        assert best is not None
        steps = np.where(domain.integer, 0.1 * domain.spacing(best), 0.01)
        why = "the descent has not converged, as at a kink"
        return Stage("polish", best, steps, {"stop": end_of_polish(domain.dim)}, why=why)

    def _population(self) -> Stage:
        state, domain = self.state, self.domain
        start = random_start(domain, self.rng) if state.doublings else self.progress.best_x
        size = doubled_population(domain.dim, self.batch_size, state.doublings)
        state.doublings = min(state.doublings + 1, MOST_DOUBLINGS)
        stop = Defaults() | StepTolerance(_SETTLED)
        why = f"a population of {size} sees past ripples and small basins"
        return Stage("population", start, options={"population": size, "stop": stop}, why=why)

    def _all_points(self) -> FloatArray:
        """Those of a finite space, in the user's units and a scrambled order."""
        axes = [
            each.from_axis(each.to_axis(np.array(each.lower)) + np.arange(each.size))
            for each in self.domain.scaling.space
        ]
        return np.random.default_rng(0).permutation(np.array(list(itertools.product(*axes))))

    def _keep(self, results: Generation) -> None:
        self.state.runs = nearest_distinct(Lattice(self.domain), self.state.runs, results)

    def _charge(self, ended: Stage, improved: bool) -> None:
        """Count a stage's runs against its share, and more if it has done poorly."""
        state, found = self.state, ended.progress
        name = "resume" if ended.name in ("first", "polish") else ended.name
        poor = {
            "resume": not improved,
            "population": state.restarted < found.best_standing,
        }.get(name, False)
        if name == "restart":
            state.restarted = found.best_standing
        if name in _SHARES:
            # A stage that took no run must not be due for ever.
            runs = max(found.nfev, found.nit // 2, 10)
            state.spent[name] += _POOR * runs if poor else runs // _POOR if improved else runs

    def _take_stock(self, ended: Stage) -> bool:
        """Note what a stage took and found; say whether it set a clearly better record."""
        state, found, best = self.state, ended.progress, self.progress.best_standing
        if isinstance(found.state, NeighbourhoodState) and found.state.runs is not None:
            self._keep(found.state.runs)
        state.barren = 0 if found.nfev else state.barren + 1
        improved, state.record = not same_standing(best, state.record), best
        self._charge(ended, improved)
        confirmed = same_standing(found.best_standing, best)
        state.confirmations = state.confirmations + 1 if confirmed and not improved else 0
        if ended.name != "population" and (improved or (confirmed and ended.reasons[0].converged)):
            state.ending = ended.reasons[0]
        state.tried = [] if improved else sorted({*state.tried, ended.name} & _SHARES.keys())
        return improved
