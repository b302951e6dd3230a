"""Restarts around any strategy: fresh, IPOP (Auger and Hansen 2005) or BIPOP (Hansen 2009)."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, number, one_of, whole
from uqopt.methods import Method, strategy_class
from uqopt.optimizer import Optimizer
from uqopt.problem.ranking import FEASIBLE
from uqopt.stopping import Defaults, Never, StoppingCriterion
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.restarting import MOST_BARREN, SettledAbove, random_start
from uqopt.transient import Transient

_RESTARTS_WITHOUT_A_BUDGET = 9
_LARGEST_GROWTH = 512


def _strategy(method: Method) -> type[Optimizer[Any]]:
    return strategy_class(method, "strategy")


def _options(options: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(options, Mapping):
        raise TypeError(expected("options", "a dict of the strategy's keywords", options))
    shared = {field.alias for field in attrs.fields(Optimizer) if field.init} - {"stop"}
    for name in shared & options.keys():
        raise TypeError(f"options: {name!r} belongs to the whole run; give it to Restarts itself")
    return dict(options)


@attrs.frozen(eq=False)
class Optimum:
    """A local optimum in the user's units, and how many of the searches ended there."""

    x: FloatArray
    fun: float
    hits: int


@attrs.define(eq=False, kw_only=True)
class RestartsState(CompositeState):
    # Where each search converged: (value as minimised, scaled point).
    ends: list[tuple[float, FloatArray]] = attrs.Factory(list)
    base_population: int = 0
    large_runs: int = 0
    # Searches in a row that took no run.
    barren: int = 0
    spent: dict[str, int] = attrs.Factory(lambda: {"large": 0, "small": 0})
    inner_capabilities: Transient[Capabilities] = attrs.Factory(Transient)


@attrs.define(kw_only=True, eq=False)
class Restarts(Composite[RestartsState]):
    """Run a strategy again from a random start each time that it stops.

    `stop` is for the whole run; a `stop` among `options` is for each search. Added points inform
    the first search, or the one that is running.

    Args:
        strategy: A method's name or a class.
        options: Its own keywords.
        schedule: "fresh" changes only the start; "ipop" also grows the population; "bipop" takes
            turns between that and small populations with small steps. By default "ipop" if the
            strategy has a `population`.
        growth: The population's factor from one large search to the next.
        restarts: The most restarts; by default as many as the budget allows, or 9 without one.

    Examples:
        >>> from uqopt import Restarts
        >>> restarts = Restarts(bounds=[(-2, 3)], strategy="nelder-mead", restarts=5, rng=1)
        >>> result = restarts.run(lambda x: (x[0] ** 2 - 1) ** 2)
        >>> sorted(round(optimum.x.item(), 2) for optimum in restarts.optima())
        [-1.0, 1.0]
    """

    strategy: type[Optimizer[Any]] = attrs.field(default=_strategy("cmaes"), converter=_strategy)
    options: dict[str, Any] = attrs.field(factory=dict, converter=_options)
    schedule: str | None = attrs.field(
        default=None, validator=attrs.validators.optional(one_of("fresh", "ipop", "bipop"))
    )
    growth: float = attrs.field(default=2.0, validator=number(1, 100))
    restarts: int | None = attrs.field(default=None, validator=whole(0, optional=True))

    def __attrs_post_init__(self) -> None:
        if isinstance(self.x0, type | str | Optimizer):
            raise TypeError(expected("x0", "a point, as in Restarts(x0, strategy=CMAES)", self.x0))
        super().__attrs_post_init__()

    def start(self) -> RestartsState:
        state = RestartsState()
        first = self._trial()
        population = getattr(first, "population", None) or getattr(first.state, "population", 0)
        takes_one = "population" in attrs.fields_dict(self.strategy)
        if takes_one and isinstance(population, int):
            state.base_population = population
        if self.schedule in ("ipop", "bipop") and not state.base_population:
            what = f"'fresh', as {self.strategy.__name__} has no population"
            raise ValueError(expected("schedule", what, self.schedule))
        return state

    def next_stage(self, ended: Stage | None) -> Stage | None:
        state = self.state
        left = None if self.budget is None else max(1, self.budget - self.progress.nfev)
        plan = left if self.strategy.capabilities.plans_by_budget else None
        if ended is None:
            return Stage("large", budget=plan)
        state.spent[ended.name] += ended.progress.nfev
        state.ends += _end_of(ended)
        state.barren = 0 if ended.progress.nfev else state.barren + 1
        if state.barren >= MOST_BARREN:
            return None
        most = self.restarts
        if most is None and self.budget is None:
            most = _RESTARTS_WITHOUT_A_BUDGET
        if self.strategy.capabilities.finite or (most is not None and len(state.names) > most):
            return None

        start = random_start(self.domain, self.rng)
        stage = Stage("large", x0=start, budget=plan, why="a restart from a random point")
        if self.progress.feasible and not self.noisy and "stop" not in self.options:
            stage.options["stop"] = Defaults() | SettledAbove(self.progress.best_standing[1])
        if self.schedule == "fresh" or not state.base_population:
            return stage
        if (
            self.schedule == "bipop"
            and state.large_runs
            and state.spent["small"] < state.spent["large"]
        ):
            u, v = self.rng.random(2)
            factor = max(1.0, self._factor() / 2) ** u**2
            stage.name, stage.sigma0 = "small", self.domain.sigma0 * 10 ** (-2 * v)
        else:
            state.large_runs += not state.barren
            factor = self._factor()
        stage.options["population"] = int(state.base_population * factor)
        return stage

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        return self.strategy, self.options

    def supports(self) -> Capabilities:
        if self.progress.state is None:
            return self._trial_capabilities()
        declared = self.state.inner_capabilities.get(self._trial_capabilities)
        if super().supports().needs_infeasible and not declared.needs_infeasible:
            return attrs.evolve(declared, needs_infeasible=True)
        return declared

    def default_stop(self) -> StoppingCriterion:
        return Never()

    def optima(self, tolerance: float = 0.03) -> list[Optimum]:
        """The distinct points that searches converged to.

        Args:
            tolerance: Two are the same if they differ by less than this times `sigma0` in each
                variable.

        Returns:
            The optima, best first. Each has its `x`, its `fun` and its number of `hits`.
        """
        stage = self.state.stage if self.domain.dim else None
        if stage is None:
            return []
        counted = self.progress.halted is not None
        ends = self.state.ends + ([] if counted else _end_of(stage))
        groups: list[list[tuple[float, FloatArray]]] = []
        for value, x in sorted(ends, key=lambda end: end[0]):
            near = [group for group in groups if np.abs(group[0][1] - x).max() < tolerance]
            if near:
                near[0].append((value, x))
            else:
                groups.append([(value, x)])
        sign, to_user = -1 if self.maximize else 1, self.domain.scaling.to_user
        return [Optimum(to_user(g[0][1][None])[0], sign * g[0][0], len(g)) for g in groups]

    def _factor(self) -> float:
        return float(min(self.growth ** min(self.state.large_runs, 100), _LARGEST_GROWTH))

    def _trial(self) -> Optimizer[Any]:
        """The strategy as it would start, which checks its options. No random number is used up."""
        return self.build(Stage("large", budget=self.budget), rng=np.random.default_rng(0))

    def _trial_capabilities(self) -> Capabilities:
        return self._trial().supports() if self.domain.dim else self.strategy.capabilities


def _end_of(stage: Stage) -> list[tuple[float, FloatArray]]:
    (kind, value), x = stage.progress.best_standing, stage.progress.best_x
    arrived = kind == FEASIBLE and any(reason.converged for reason in stage.reasons)
    return [(value, x)] if arrived and x is not None else []
