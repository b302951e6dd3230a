"""The (1+1)-CMA-ES (Suttorp, Hansen and Igel 2009; active update: Arnold and Hansen 2010)."""

import math

import attrs
import numpy as np

from uqopt.bounds import Reflection
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import flag, number
from uqopt.common.limits import HUGE
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.ranking import FAILED, Standing
from uqopt.strategies.one_plus_one import ParentState, SingleParentStrategy

# The active update follows an offspring that is worse than the oldest of so many parents.
_ANCESTORS = 5
_RATE = number(0, 1, ends="()", optional=True)


@attrs.define(eq=False)
class OnePlusOneState(ParentState):
    sigma: float
    factor: FloatArray  # A, with C = A A'
    inverse: FloatArray  # of A
    path: FloatArray  # s
    success_rate: float  # P
    ancestors: list[Standing] = attrs.Factory(list)  # the last accepted values, oldest first
    constraint_paths: FloatArray | None = None  # v, for the constrained variant
    misses: int = 0  # its infeasible samples in a row

    def rank_one_update(self, alpha: float, beta: float, v: FloatArray) -> None:
        """C <- alpha C + beta v v', done on A and its inverse in O(n^2)."""
        w = self.inverse @ v
        w2 = float(w @ w)
        a = math.sqrt(alpha)
        # Equal to (a / |w|^2)(sqrt(1 + beta |w|^2 / alpha) - 1), and safe at w = 0.
        b = beta / (a * (1 + math.sqrt(1 + beta * w2 / alpha)))
        self.factor = a * self.factor + b * np.outer(v, w)
        self.inverse = self.inverse / a - b / (a**2 + a * b * w2) * np.outer(w, w @ self.inverse)

    def mirror(self, signs: FloatArray) -> None:
        """Reverse the axes whose sign is -1 in all that has been learnt."""
        self.factor, self.inverse = signs[:, None] * self.factor, self.inverse * signs
        self.path = signs * self.path
        if self.constraint_paths is not None:
            self.constraint_paths = signs * self.constraint_paths


@attrs.define(kw_only=True, eq=False)
class OnePlusOneCMAES(SingleParentStrategy[OnePlusOneState]):
    """An elitist CMA-ES with one offspring: a quick local search, best without noise.

    Args:
        active: Also shrink the covariance along steps that were very bad.
        damping: d, of the step size; by default 1 + n/2.
        target_success: The success rate that the step size is steered to.
        c_success: cp, the learning rate of the success rate.
        c_path: c, that of the search path; by default 2/(n + 2).
        c_cov: c+, that of the covariance; by default 2/(n^2 + 6).
        success_threshold: Above this success rate, steps do not feed the path.
    """

    active: bool = attrs.field(default=True, validator=flag)
    damping: float | None = attrs.field(default=None, validator=number(0, ends="()", optional=True))
    target_success: float = attrs.field(default=2 / 11, validator=number(0, 1, ends="()"))
    c_success: float = attrs.field(default=1 / 12, validator=number(0, 1, ends="(]"))
    c_path: float | None = attrs.field(default=None, validator=_RATE)
    c_cov: float | None = attrs.field(default=None, validator=_RATE)
    success_threshold: float = attrs.field(default=0.44, validator=number(0, 1))

    def start(self) -> OnePlusOneState:
        sigma = float(self.domain.sigma0.max())
        scales = self.domain.sigma0 / sigma
        return OnePlusOneState(
            parent=self.domain.x0.copy(),
            sigma=sigma,
            factor=np.diag(scales),
            inverse=np.diag(1 / scales),
            path=np.zeros(self.domain.dim),
            success_rate=self.target_success,
        )

    def _mutate(self, n: int) -> FloatArray:
        z = self.rng.standard_normal((n, self.domain.dim))
        return self.state.parent + self.state.sigma * z @ self.state.factor.T

    def _step_sizes(self) -> FloatArray:
        factor = self.state.factor
        steps: FloatArray = self.state.sigma * np.sqrt(np.einsum("ij,ij->i", factor, factor))
        return steps

    def _select(self, offspring: Generation, x: FloatArray) -> None:
        state, n, standing = self.state, self.domain.dim, offspring.standing(0)
        drawn, signs = self._unfolded(offspring.proposed[0], x)
        step = (drawn - state.parent) / state.sigma  # A z
        z = state.inverse @ step
        z2 = float(z @ z)
        # A step that was repaired back onto the parent is no tie.
        success = standing <= state.standing and standing[0] != FAILED and z2 > 0
        # A far longer z than a normal one comes from an integer's nudge or an earlier parent.
        if z2 < (math.sqrt(n) + 6) ** 2:
            self._adapt_step_size(success or state.standing[0] == FAILED)
            if success:
                self._reinforce(step)
            elif self.active and self._worse_than_ancestors(standing):
                self._discourage(step, z2)
        if success:
            ancestors = state.ancestors or [state.standing]
            state.ancestors = [*ancestors, standing][-_ANCESTORS:]
            state.parent, state.standing = x.copy(), standing
            if signs is not None:
                state.mirror(signs)
        if not 1 / HUGE < state.sigma < HUGE:
            self.halt(ExitReason.NUMERICAL)

    def _unfolded(
        self, proposed: FloatArray, x: FloatArray
    ) -> tuple[FloatArray, FloatArray | None]:
        """The point to learn from, and if it was reflected, -1 for each axis that now runs back.

        Reflected steps all point inwards, and would teach the covariance a false direction.
        """
        domain = self.domain
        if not isinstance(self.bounds_handler, Reflection) or domain.contains(proposed):
            return x, None
        overshoot = np.abs(proposed - domain.clip(proposed))
        bounces = (overshoot > 0) + overshoot // (domain.upper - domain.lower)
        return np.where(overshoot > 0, proposed, x), 1 - 2 * (bounces % 2)

    def _adapt_step_size(self, success: bool) -> None:
        state, cp, target = self.state, self.c_success, self.target_success
        d = self.damping or 1 + self.domain.dim / 2
        state.success_rate = (1 - cp) * state.success_rate + cp * success
        change = (state.success_rate - target) / (d * (1 - target))
        if change < 0 or not self._spans_the_box():
            state.sigma *= math.exp(min(change, 10))

    def _reinforce(self, step: FloatArray) -> None:
        state, n = self.state, self.domain.dim
        c, c_cov = self.c_path or 2 / (n + 2), self.c_cov or 2 / (n**2 + 6)
        if state.success_rate < self.success_threshold:
            state.path = (1 - c) * state.path + math.sqrt(c * (2 - c)) * step
            state.rank_one_update(1 - c_cov, c_cov, state.path)
        else:
            state.path = (1 - c) * state.path
            state.rank_one_update(1 - c_cov + c_cov * c * (2 - c), c_cov, state.path)

    def _worse_than_ancestors(self, standing: Standing) -> bool:
        ancestors = self.state.ancestors
        return len(ancestors) == _ANCESTORS and standing > ancestors[0]

    def _discourage(self, step: FloatArray, z2: float) -> None:
        c_minus = 0.4 / (self.domain.dim**1.6 + 1)
        if c_minus * (2 * z2 - 1) > 1:
            c_minus = 1 / (2 * z2 - 1)
        self.state.rank_one_update(1 + c_minus, -c_minus, step)
