"""The default strategy: which stage follows which, by the evidence of the runs so far."""

import enum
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
from uqopt.stopping import Defaults, Never, StoppingCriterion
from uqopt.strategies.auto.coordinate_search import CoordinateSearch
from uqopt.strategies.auto.criteria import BackAtTheBest, Beaten, OutOfReach, Unreliable
from uqopt.strategies.auto.portfolio import Portfolio
from uqopt.strategies.auto.survey import far_start, kriging_skill, spread_out, unvisited_basin
from uqopt.strategies.cmaes import CMAES
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.least_squares import LeastSquares
from uqopt.strategies.local.trust_region.strategy import TrustRegion, TrustRegionState
from uqopt.strategies.quasi_newton import QuasiNewton
from uqopt.strategies.restarting import (
    CONFIRMATIONS,
    MOST_BARREN,
    MOST_DOUBLINGS,
    SettledAbove,
    doubled_population,
    end_of_polish,
    random_start,
)
from uqopt.strategies.surrogate_cmaes import SurrogateCMAES
from uqopt.strategies.told import has_told_constraints

# Beyond this, fitting a model for each run takes too long.
_MOST_VARIABLES_FOR_A_MODEL = 150
# The probe adds one run to the descent's first design. It goes first if the descent, at about 20
# runs a variable, is likely to take so many.
_RUNS_THAT_DWARF_THE_PROBE = 100
# With fewer runs a variable, the descent's first steps shrink, to a half at the least: there is no
# time to find out that a wide model is wrong.
_RUNS_FOR_FULL_STEPS = 10
# Kriging's runs, which are slow to choose: so many up to this budget, and ever fewer beyond it,
# where restarts and populations have the runs to find what it would.
_KRIGING_RUNS, _KRIGING_BUDGET = 48, 120
# Its least rank correlation between predictions and values.
_KRIGING_SKILL = 0.3
# Restarts' share of the runs: on a smooth objective, on a rough one, and once a population holds
# the record.
_SMOOTH_SHARE, _ROUGH_SHARE, _OUTDONE_SHARE = 0.6, 0.2, 0.1
# Distances from the best point, in first steps, at which a descent or a population has returned.
_DESCENT_RETURNED, _POPULATION_RETURNED = 0.05, 0.003
_MOST_SURVEYED = 150
_ENDS_OF_A_STAGE_ONLY = (ExitReason.BUDGET, ExitReason.EXHAUSTED)


class Role(enum.Enum):
    """What a stage is for. The value is the stage's name."""

    DESCENT = "descent"
    POLISH = "polish"
    PROBE = "probe"
    KRIGING = "kriging"
    RESTART = "restart"
    POPULATION = "population"
    MIXED = "mixed"
    FRONT = "front"
    PORTFOLIO = "portfolio"

    @property
    def descends(self) -> bool:
        return self in (Role.DESCENT, Role.RESTART)

    @property
    def scouts(self) -> bool:
        """Whether it only finds a point to descend from, and so confirms nothing."""
        return self in (Role.PROBE, Role.KRIGING)


@attrs.define(eq=False, kw_only=True)
class AutoState(CompositeState):
    """What the stages have taken and found.

    Attributes:
        opening: All results until the first stage that models them.
        survey: Results from all over the box, without their residuals.
        residuals, constrained: Whether outcomes have residuals, and told constraints.
        fitting: Whether a descent without a model is by least squares. It must not change while
            one runs.
        visited: Where descents have started and ended.
        spent: The runs of the stages, by their name.
        doublings: How often the population has doubled.
        barren: How many searches in a row took no run.
        record: The best result when the last stage ended.
        outdone: Whether a population found it.
        ending: How the searches that reached it ended.
        noise: The jitter or rounding that a descent found in the values there.
        rough: Whether that descent's models failed, or it ended on wide ripples.
        confirmations: How many other searches have ended there.
        elsewhere: How many have ended at a worse point since it was found.
        rivals: Whether a population has ever ended at another optimum.
        scale: A typical size of the values, by which two near 0 are told apart.
    """

    opening: Generation | None = None
    survey: Generation | None = None
    residuals: bool = False
    constrained: bool = False
    fitting: bool = False
    visited: list[FloatArray] = attrs.Factory(list)
    spent: dict[str, int] = attrs.Factory(dict)
    doublings: int = 0
    barren: int = 0
    record: Standing = WORST
    outdone: bool = False
    ending: ExitReason = ExitReason.STALL
    noise: float = 0.0
    rough: bool = False
    confirmations: int = 0
    elsewhere: int = 0
    rivals: bool = False
    scale: float = 0.0


@attrs.define(kw_only=True, eq=False)
class Auto(Composite[AutoState]):
    """Descends to the nearest optimum, and spends the rest of the budget looking for a better one.

    The descent is `TrustRegion`. The search for other optima is by Kriging, by further descents
    and by growing populations, each for as long as the runs speak for it. `Result.stages` says
    what ran. All added points count, and it starts from the best.

    Examples:
        >>> import uqopt
        >>> branin = uqopt.analysis.problems.branin()
        >>> round(uqopt.Auto(bounds=branin.bounds, budget=30, rng=1).run(branin).fun, 4)
        0.3979
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        choices=True, objectives=True, plans_by_budget=True
    )
    fills_batches: ClassVar[bool] = True
    # From so many workers on, a population runs beside the stages.
    _MANY_WORKERS: ClassVar[float] = 32

    def start(self) -> AutoState:
        return AutoState()

    def next_stage(self, ended: Stage | None) -> Stage | None:
        if self.domain.objectives > 1:
            return None if ended else Stage(Role.FRONT.value, why="there are several objectives")
        if self._is_mixed:
            return None if ended else Stage(Role.MIXED.value, why="some variables are discrete")
        if ended is None:
            return self._first_stage()
        if ended.name == Role.PORTFOLIO.value:
            return None
        role, improved = Role(ended.name), self._take_stock(ended)
        if self._finished(improved):
            self.halt(self.state.ending)
            return None
        if role.scouts and self._can_descend and (improved or not self._has_run(Role.DESCENT)):
            return self._descent()
        unfinished = self.progress.feasible and not self.state.ending.converged
        if role.descends and improved and unfinished:
            return self._polish(ended)
        return self._probe() or self._kriging(ended) or self._restart() or self._population()

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        role = Role(stage.name)
        if role is Role.FRONT:
            from uqopt.strategies.pareto import ParetoSearch

            return ParetoSearch, {}
        if role is Role.MIXED:
            from uqopt.strategies.mixed import MixedSearch

            return MixedSearch, {"budget": self.budget}
        if role is Role.PORTFOLIO:
            return Portfolio, {"main": _Sequential, "budget": self.budget}
        if role is Role.PROBE:
            return CoordinateSearch, {}
        if role is Role.KRIGING:
            from uqopt.strategies.ego import EGO  # It is slow to import, and often not needed.

            return EGO, {}
        if not role.descends:
            return SurrogateCMAES if self._modelled and not self.domain.choice.any() else CMAES, {}
        if self._modelled:
            return TrustRegion, {}
        return LeastSquares if self.state.fitting else QuasiNewton, {}

    def update(self, generation: Generation) -> None:
        if not self.state.scale and self.progress.feasible:
            self.state.scale = abs(self.progress.best_standing[1])
        self._keep(generation)
        super().update(generation)

    def learn(self, added: Generation) -> None:
        self._keep(added)
        super().learn(added)

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def stages(self) -> list[str]:
        nested = self._is_mixed or isinstance(self.current, Portfolio)
        return self.current.stages() if nested and self.current else super().stages()

    @property
    def _is_mixed(self) -> bool:
        """Whether the whole search is left to `MixedSearch`."""
        return self.domain.has_integers and self._modelled and not self.noisy

    @property
    def _modelled(self) -> bool:
        return self.domain.dim <= _MOST_VARIABLES_FOR_A_MODEL

    @property
    def _can_descend(self) -> bool:
        # Without a model it takes difference steps, which would break known constraints.
        domain = self.domain
        return not (domain.has_integers or self.noisy or (domain.known and not self._modelled))

    def _has_run(self, role: Role) -> bool:
        return role.value in self.state.spent

    def _spent(self, role: Role) -> int:
        return self.state.spent.get(role.value, 0)

    # The stages

    def _first_stage(self) -> Stage:
        if not self._can_descend:
            return self._kriging(None) or self._population()
        if (self.batch_size or 1) >= self._MANY_WORKERS and self._modelled:
            return Stage(Role.PORTFOLIO.value, why="there are workers to spare for a population")
        likely = min(self.budget or math.inf, 20 * self.domain.dim) / (self.batch_size or 1)
        early = likely >= _RUNS_THAT_DWARF_THE_PROBE or not self._modelled
        return (self._probe() if early else None) or self._descent()

    def _descent(self) -> Stage:
        """From the best point, with all that is known around it."""
        state = self.state
        known, state.opening = state.opening or state.survey, None
        state.fitting = state.residuals and not (state.constrained or self.maximize)
        options = {"stop": Defaults() | Unreliable()} if self._modelled else {}
        share = (self.budget or math.inf) / (_RUNS_FOR_FULL_STEPS * self.domain.dim)
        short = share < 1 and self._modelled and not self.domain.sigma0_given
        steps = max(share, 0.5) * self.domain.sigma0 if short else None
        why = "it descends from the best point"
        return Stage(Role.DESCENT.value, self.progress.best_x, steps, options, known=known, why=why)

    def _polish(self, ended: Stage) -> Stage:
        """A narrow CMA-ES around the best point. Models that failed say nothing of its shape."""
        descent, dim = ended.progress.state, self.domain.dim
        radius = descent.region.radius if isinstance(descent, TrustRegionState) else 1e-3
        steps = np.full(dim, min(max(radius, 1e-6), 1.0))
        stop, why = end_of_polish(dim), "the descent has not converged, as at a kink"
        return Stage(Role.POLISH.value, self.progress.best_x, steps, {"stop": stop}, why=why)

    def _probe(self) -> Stage | None:
        """Once, unless there is another structure to exploit."""
        state = self.state
        plain = not (self.domain.known or state.constrained or state.residuals)
        if self._has_run(Role.PROBE) or not (plain and self._can_descend):
            return None
        why = "the objective may be a sum of one-variable terms"
        return Stage(Role.PROBE.value, self.progress.best_x, why=why)

    def _kriging(self, ended: Stage | None) -> Stage | None:
        """A few runs of EGO over the whole box, for as long as its model predicts the runs."""
        state, dim, descends = self.state, self.domain.dim, self._can_descend
        allowance = _KRIGING_RUNS * min(1.0, _KRIGING_BUDGET / (self.budget or math.inf)) ** 2
        runs = max((2 if descends else 4) * (dim + 2), self.batch_size or 1)
        if self._spent(Role.KRIGING) + runs > allowance or not self.domain.finite:
            return None
        # With residuals or constraints to model, a whole descent costs about as little.
        if self._has_run(Role.POPULATION) or (descends and (state.residuals or state.constrained)):
            return None
        why = "little is known of the rest of the box"
        if ended is not None and state.survey is not None and self._has_run(Role.KRIGING):
            if not ended.progress.nfev or (descends and self._unvisited_basin() is not None):
                return None
            skill = kriging_skill(state.survey, self.domain, noisy=self.noisy)
            if not skill >= _KRIGING_SKILL:
                return None
            why = f"Kriging ranks the runs well (Kendall's tau is {skill:.2f})"
        options: dict[str, Any] = {"design_size": dim + 2}
        if descends:
            options |= {"local_steps": False, "stop": Beaten(self._to_beat)}
        state.opening = None
        return Stage(Role.KRIGING.value, options=options, budget=runs, known=state.survey, why=why)

    def _restart(self) -> Stage | None:
        """A descent from another basin, or from anywhere."""
        state, progress = self.state, self.progress
        share = _OUTDONE_SHARE if state.outdone else _ROUGH_SHARE if state.rough else _SMOOTH_SHARE
        due = self._spent(Role.RESTART) < share * progress.nfev
        if not (self._can_descend and due) or (state.rough and not self._has_run(Role.POPULATION)):
            return None
        start, why = self._unvisited_basin(), "a good run lies far from all better ones"
        if start is None:
            start, why = (
                far_start(self.domain, self.rng, state.visited),
                "no descent has been there",
            )
        stop = Defaults() | self._returned(Role.RESTART)
        if self._modelled:
            stop |= Unreliable() | (OutOfReach(state.record[1]) if progress.feasible else Never())
        return Stage(Role.RESTART.value, start, options={"stop": stop}, why=why)

    def _population(self) -> Stage:
        """CMA-ES at full width: first from the best point, then from anywhere, ever larger."""
        state, domain = self.state, self.domain
        start = (
            random_start(domain, self.rng)
            if self._has_run(Role.POPULATION)
            else self.progress.best_x
        )
        if domain.known:
            start = domain.x0 if start is None else start
            start = domain.project(start[None], inequalities=True)[0]
        size = doubled_population(domain.dim, self.batch_size, state.doublings)
        options: dict[str, Any] = {"population": size}
        if self.progress.feasible and not self.noisy:
            settled = SettledAbove(self.progress.best_standing[1], 20)
            options["stop"] = Defaults() | settled | self._returned(Role.POPULATION)
        # A budget that reaches this far is too large for a few kept runs to matter.
        known, state.opening, state.survey = state.opening or state.survey, None, None
        why = f"a population of {size} sees past ripples and small basins"
        known = None if self._can_descend else known
        return Stage(Role.POPULATION.value, start, options=options, known=known, why=why)

    def _unvisited_basin(self) -> FloatArray | None:
        survey = self.state.survey
        return None if survey is None else unvisited_basin(survey, self.state.visited)

    def _returned(self, role: Role) -> StoppingCriterion:
        """Ends a search that comes back to an optimum at which another has converged."""
        x, state = self.progress.best_x, self.state
        if x is None or not (self.progress.feasible and state.ending.converged):
            return Never()
        if role.descends:
            return BackAtTheBest(x, self._to_beat[1], _DESCENT_RETURNED, math.inf)
        return BackAtTheBest(x, state.record[1], _POPULATION_RETURNED, _POPULATION_RETURNED)

    # The evidence

    def _keep(self, results: Generation) -> None:
        if self.domain.objectives > 1 or self._is_mixed or isinstance(self.current, Portfolio):
            return
        state, role = self.state, self.state.stage and Role(self.state.stage.name)
        state.residuals = results.residuals.size > 0
        state.constrained = has_told_constraints(results, self.domain.known)
        if role is None or (role is Role.PROBE and not self._has_run(Role.DESCENT)):
            state.opening = results if state.opening is None else state.opening.join(results)
            if state.stage is not None and state.stage.progress.state.lines:
                state.opening = None  # They are many, and the survey has the best.
        if self._modelled and role is not Role.POPULATION and not self._has_run(Role.POPULATION):
            bare = attrs.evolve(results, residuals=results.residuals[:, :0])
            state.survey = bare if state.survey is None else state.survey.join(bare)
            if len(state.survey) > _MOST_SURVEYED:
                state.survey = spread_out(state.survey, 2 * _MOST_SURVEYED // 3)

    def _take_stock(self, ended: Stage) -> bool:
        """Note what a stage took and found; say whether it set a clearly better record."""
        state, role, found = self.state, Role(ended.name), ended.progress
        # A stage that took no run must not be due for ever.
        state.spent[role.value] = self._spent(role) + max(found.nfev, 1)
        if role is Role.POPULATION or not (self.progress.nfev or self.progress.feasible):
            state.barren = 0 if found.nfev else state.barren + 1
        if role is Role.POPULATION:
            state.doublings = min(state.doublings + (not state.barren), MOST_DOUBLINGS)
        if state.survey is not None and self._can_descend:
            state.survey = spread_out(state.survey, _MOST_SURVEYED)
        if role.descends:
            state.visited += [x for x in (ended.x0, found.best_x) if x is not None]
            del state.visited[:-_MOST_SURVEYED]

        best = self.progress.best_standing
        improved = role is Role.DESCENT or not self._same(best, state.record)
        if improved:
            state.outdone, state.ending = role is Role.POPULATION, ExitReason.STALL
            state.confirmations, state.elsewhere, state.noise = -1, 0, 0.0
            if isinstance(descent := found.state, TrustRegionState):
                ripples = descent.noise > 0 and descent.region.lengths.min() > 0.1
                state.rough = bool(ripples) or not ended.reasons[0].converged
                state.noise = descent.noise
        state.record = best
        if role.scouts:
            return improved
        returned = not improved and self._returned(role).check(found)
        if returned or self._same(found.best_standing, best):
            state.confirmations += 1
            if not state.ending.converged and ended.reasons[0] not in _ENDS_OF_A_STAGE_ONLY:
                state.ending = ended.reasons[0]
        else:
            state.elsewhere += 1
            state.rivals |= role is Role.POPULATION
        return improved

    @property
    def _margin(self) -> float:
        """The least difference from the record that is more than noise or rounding."""
        state = self.state
        noise = 0.0 if state.rough else 4 * state.noise
        return max(noise, 1e-9 * abs(state.record[1]), 1e-18 * state.scale)

    @property
    def _to_beat(self) -> Standing:
        return self.state.record[0], self.state.record[1] - self._margin

    def _same(self, first: Standing, second: Standing) -> bool:
        return first[0] == second[0] and abs(first[1] - second[1]) <= self._margin

    def _finished(self, improved: bool) -> bool:
        state = self.state
        if state.barren >= MOST_BARREN:
            return True
        if not self._has_run(Role.POPULATION):
            return False
        if self.budget is None:
            # Under noise a new record is luck, and no reason to go on.
            return self.noisy or not improved
        return state.confirmations >= CONFIRMATIONS and not state.rivals


@attrs.define(kw_only=True, eq=False)
class _Sequential(Auto):
    """`Auto` as the main search of a portfolio, where it starts no other."""

    fills_batches: ClassVar[bool] = False
    _MANY_WORKERS: ClassVar[float] = math.inf
