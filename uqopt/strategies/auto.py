"""The default strategy."""

from typing import Any

import attrs

from uqopt.optimizer import Optimizer
from uqopt.stopping import Never, StoppingCriterion
from uqopt.strategies.cmaes import CMAES
from uqopt.strategies.composite import Composite, CompositeState, Stage
from uqopt.strategies.constrained_one_plus_one_cmaes import ConstrainedOnePlusOneCMAES


@attrs.define(kw_only=True, eq=False)
class Auto(Composite[CompositeState]):
    """Chooses a strategy from the problem."""

    def start(self) -> CompositeState:
        return CompositeState()

    def next_stage(self, ended: Stage | None) -> Stage | None:
        constrained = self.domain.known.n_ineq and not self.noisy
        return None if ended else Stage("constrained" if constrained else "population")

    def strategy_for(self, stage: Stage) -> tuple[type[Optimizer[Any]], dict[str, Any]]:
        return (ConstrainedOnePlusOneCMAES if stage.name == "constrained" else CMAES), {}

    def default_stop(self) -> StoppingCriterion:
        return Never()
