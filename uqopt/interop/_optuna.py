"""Any strategy as an Optuna sampler."""

import math
import threading
from typing import Any, TypeAlias

import attrs
import numpy as np

from uqopt.candidates import Candidate
from uqopt.common.arrays import FloatArray
from uqopt.engine.planner import seed_from
from uqopt.exit_reasons import ExitReason
from uqopt.interop._adapter import Adapter
from uqopt.methods import Method
from uqopt.optimizer import Optimizer
from uqopt.outcomes import Failure, Outcome
from uqopt.space import Choice, Integer, Real, Space, Variable

try:
    import optuna
except ImportError as error:
    raise ImportError(
        "OptunaSampler needs Optuna. Run: pip install optuna "
        '(or in a clone of uqopt: pip install ".[optuna]")'
    ) from error

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState


@attrs.frozen
class _NumericAxis:
    """One numeric parameter. One that has a step is searched by the number of steps."""

    name: str
    distribution: FloatDistribution | IntDistribution

    @property
    def step(self) -> float | None:
        return None if self.distribution.log else self.distribution.step

    def variable(self) -> Variable:
        low, high = self.distribution.low, self.distribution.high
        if self.step:
            return Integer(self.name, 0, round((high - low) / self.step))
        kind = Integer if isinstance(self.distribution, IntDistribution) else Real
        return kind(self.name, low, high, log=self.distribution.log)

    def to_optuna(self, x: float) -> float:
        if self.step:
            x = min(self.distribution.low + x * self.step, self.distribution.high)
        return round(x) if isinstance(self.distribution, IntDistribution) else x

    def from_optuna(self, trial: FrozenTrial) -> float:
        """NaN if the trial lacks this parameter, or was given a value that is not on the axis."""
        value, low = trial.params.get(self.name), self.distribution.low
        if trial.distributions.get(self.name) != self.distribution or value is None:
            return math.nan
        if not low <= value <= self.distribution.high:
            return math.nan
        if not self.step:
            return float(value)
        steps = (value - low) / self.step
        return round(steps) if abs(steps - round(steps)) < 1e-8 else math.nan


@attrs.frozen
class _CategoricalAxis:
    """One categorical parameter. Optuna's choices may be any objects, so their positions serve."""

    name: str
    distribution: CategoricalDistribution

    def variable(self) -> Variable:
        return Choice(self.name, range(len(self.distribution.choices)))

    def to_optuna(self, x: float) -> Any:
        return self.distribution.to_external_repr(x)

    def from_optuna(self, trial: FrozenTrial) -> float:
        """NaN if the trial lacks this parameter."""
        if trial.distributions.get(self.name) != self.distribution:
            return math.nan
        return float(self.distribution.to_internal_repr(trial.params[self.name]))


_Axis: TypeAlias = _NumericAxis | _CategoricalAxis


@attrs.define(eq=False)
class _StudySearch:
    """An optimizer for one study and one set of parameters."""

    axes: list[_Axis]
    optimizer: Optimizer[Any]
    asked: dict[int, Candidate] = attrs.Factory(dict)  # by the trial's number
    seen: set[int] = attrs.Factory(set)

    def catch_up(self, trials: list[FrozenTrial]) -> None:
        """Take in the finished trials, whoever made them: Optuna has no hook that sees them all."""
        points: list[FloatArray] = []
        outcomes: list[Outcome | Failure] = []
        for trial in trials:
            if trial.number in self.seen or not trial.state.is_finished():
                continue
            self.seen.add(trial.number)
            x = np.array([axis.from_optuna(trial) for axis in self.axes], dtype=float)
            complete = trial.state == TrialState.COMPLETE
            outcome: Outcome | Failure = Failure(f"the trial ended as {trial.state.name}")
            if complete:
                outcome = Outcome(trial.values if len(trial.values) > 1 else trial.value)
            if (candidate := self.asked.pop(trial.number, None)) is not None:
                # A trial may fail before it has drawn all its parameters.
                if ((x == candidate.x) | (np.isnan(x) & (not complete))).all():
                    self.optimizer.tell(candidate, outcome)
                    continue
                self.optimizer.cancel(candidate)
            if not np.isnan(x).any():
                points.append(x)
                outcomes.append(outcome)
        if points:
            self.optimizer.add(points, outcomes)


class OptunaSampler(Adapter, optuna.samplers.BaseSampler):
    """`optuna.create_study(sampler=OptunaSampler("cmaes", rng=1))`.

    The strategy searches the parameters that all completed trials share. The first trial and
    conditional parameters are sampled at random, and so are categorical ones if the strategy does
    not take choices. The default strategy takes several directions.

    Args:
        method: A strategy's name or class.
        **options: Its keywords. `budget` tells it how many trials to plan for, and is no limit.
    """

    _supplied = ("x0", "bounds", "constraints", "objectives", "maximize", "store")
    _other_keywords = ()

    def __init__(self, method: Method = "auto", **options: Any) -> None:
        super().__init__(method, **options)
        self._rng = np.random.default_rng(seed_from(options.get("rng")))
        self._random = optuna.samplers.RandomSampler(seed=int(self._rng.integers(2**32)))
        self._searches: dict[str, _StudySearch] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def reseed_rng(self) -> None:
        self._random.reseed_rng()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        if (count := len(study.directions)) > 1 and not self._strategy.capabilities.objectives:
            name = self._strategy.__name__
            raise ValueError(
                f"OptunaSampler: expected one objective, got {count}, as it uses {name}"
            )
        shared = optuna.search_space.intersection_search_space(study.get_trials(deepcopy=False))
        takes_choices = self._strategy.capabilities.choices
        return {
            name: each
            for name, each in shared.items()
            if (takes_choices or not isinstance(each, CategoricalDistribution))
            and not each.single()
        }

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        axes: list[_Axis] = [
            _CategoricalAxis(name, each)
            if isinstance(each, CategoricalDistribution)
            else _NumericAxis(name, each)  # type: ignore[arg-type]
            for name, each in search_space.items()
        ]
        if not axes:
            return {}
        with self._lock:
            search = self._search(study, axes)
            # A strategy that must wait for running trials leaves this one to chance.
            for candidate in search.optimizer.ask(1):
                search.asked[trial.number] = candidate
                values = zip(axes, candidate.x.tolist(), strict=True)
                return {axis.name: axis.to_optuna(value) for axis, value in values}
        return {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        return self._random.sample_independent(study, trial, param_name, param_distribution)

    def _search(self, study: Study, axes: list[_Axis]) -> _StudySearch:
        """The study's search, up to date and able to go on."""
        trials, search = study.get_trials(deepcopy=False), self._searches.get(study.study_name)
        if search is None or search.axes != axes or trials[-1].number < max(search.seen, default=0):
            search = _StudySearch(axes, self._optimizer(study, axes, x0=None))
        search.catch_up(trials)
        optimizer = search.optimizer
        if optimizer.done and optimizer.result.reasons[-1] == ExitReason.BUDGET:
            optimizer.budget = 2 * optimizer.result.nfev
        if optimizer.done:
            # Trials remain, so look elsewhere. Old results would draw it back to the same optimum.
            domain = optimizer.domain
            x0 = domain.scaling.to_user(self._rng.uniform(domain.lower, domain.upper)[None])[0]
            search = _StudySearch(axes, self._optimizer(study, axes, x0), seen=search.seen)
        self._searches[study.study_name] = search
        return search

    def _optimizer(self, study: Study, axes: list[_Axis], x0: FloatArray | None) -> Optimizer[Any]:
        options: dict[str, Any] = self._options | {"rng": self._rng}
        return self._strategy(
            x0,
            bounds=Space(axis.variable() for axis in axes),
            objectives=len(study.directions),
            maximize=[each == StudyDirection.MAXIMIZE for each in study.directions],
            **options,
        )
