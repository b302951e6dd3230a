"""Every built-in strategy, and a user's own, for tests that apply to all that they can."""

import attrs
import numpy as np
import pytest

import uqopt
from uqopt.methods import METHODS, strategy_class


@attrs.define
class Climb:
    centre: np.ndarray
    step: float = 1.0


@attrs.define(kw_only=True)
class HillClimber(uqopt.Optimizer):
    population: int = 8

    def start(self) -> Climb:
        return Climb(self.domain.x0)

    def propose(self) -> np.ndarray:
        z = self.rng.standard_normal((self.population, self.domain.dim))
        return self.state.centre + self.state.step * self.domain.sigma0 * z

    def update(self, generation: uqopt.Generation) -> None:
        self.state.centre = generation.x[generation.order[0]]
        self.state.step *= 0.95


def strategies_with(**capabilities):
    """The built-in strategies that declare these capabilities, as pytest parameters."""
    selected = []
    for method in METHODS:
        try:
            cls = strategy_class(method)
        except ImportError:
            # The conformance test fails for it; the other strategies' tests still run.
            continue
        can = cls(bounds=[(0, 1), (0, 2)], budget=10).supports()
        if all(getattr(can, name) == value for name, value in capabilities.items()):
            selected.append(pytest.param(cls, id=method))
    return selected


def each_strategy(**capabilities):
    """Parametrise a test's `cls` over the strategies that declare these capabilities."""
    return pytest.mark.parametrize("cls", strategies_with(**capabilities))


def squares(cls, residuals, **told):
    """The sum of squares as the strategy takes it: as a number, unless it needs residuals."""
    residuals = np.asarray(residuals, dtype=float)
    if cls.capabilities.needs_residuals:
        return uqopt.Outcome(residuals=residuals, **told)
    value = float(residuals @ residuals)
    return uqopt.Outcome(value, **told) if told else value
