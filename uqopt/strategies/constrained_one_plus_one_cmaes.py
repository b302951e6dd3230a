"""The constrained (1+1)-CMA-ES (Arnold and Hansen 2012)."""

import attrs
import numpy as np

from uqopt.bounds import BoundsHandler, as_handler
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.checks import flag, number
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.problem.ranking import FEASIBLE, INFEASIBLE
from uqopt.strategies.one_plus_one_cmaes import OnePlusOneCMAES

_MISSES_A_HALVING = 100  # infeasible samples in a row, after which the step size is halved


@attrs.frozen
class Rejection(BoundsHandler):
    """Leaves a sample outside the box, so that it is not run, and its bounds count as broken."""

    def repair(self, x: FloatArray, lower: FloatArray, upper: FloatArray) -> FloatArray:
        return x


def _handler(handler: str | BoundsHandler) -> BoundsHandler:
    return Rejection() if handler == "rejection" else as_handler(handler)


@attrs.define(kw_only=True, eq=False)
class ConstrainedOnePlusOneCMAES(OnePlusOneCMAES):
    """A (1+1)-CMA-ES that learns the normals of the constraints it hits, and steps along them.

    It takes the options of `OnePlusOneCMAES`. Each sample is a generation, feasible or not.

    Args:
        c_constraint: cc, the learning rate of the constraint vectors; by default 1/(n + 2).
        beta: How much the covariance shrinks along them; by default 0.1/(n + 2).
        seek_feasible: From an infeasible start, minimise the violation first. If false, keep the
            start and sample around it until a point is feasible.
        bounds_handler: By default "rejection": the bounds are 2n further constraints.
    """

    c_constraint: float | None = attrs.field(
        default=None, validator=number(0, 1, ends="(]", optional=True)
    )
    beta: float | None = attrs.field(default=None, validator=number(0, 1, ends="()", optional=True))
    seek_feasible: bool = attrs.field(default=True, validator=flag)
    bounds_handler: BoundsHandler = attrs.field(default=Rejection(), converter=_handler)

    def repair(self, x: FloatArray) -> FloatArray:
        seeking = self.state.standing[0] != FEASIBLE
        if seeking and isinstance(self.bounds_handler, Rejection):
            return self.domain.clip(x)
        return super().repair(x)

    def _next_point(self) -> FloatArray:
        state, domain, period = self.state, self.domain, 30 * self.domain.dim
        seeking = self.seek_feasible and state.standing[0] == INFEASIBLE
        if seeking and domain.known.n_ineq and self.progress.nit % period == period - 1:
            # Sampling creeps where constraints differ much in scale; Newton's method does not.
            return domain.project(state.parent[None], inequalities=True)
        return super()._next_point()

    def update(self, generation: Generation) -> None:
        super().update(self._with_total_violation(generation))

    def learn(self, added: Generation) -> None:
        super().learn(self._with_total_violation(added))

    def _select(self, offspring: Generation, x: FloatArray) -> None:
        state = self.state
        if state.standing[0] == FEASIBLE:
            violated = self._violated(x, offspring.ineq[0])
            if violated.any():
                self._avoid(violated, (x - state.parent) / state.sigma)
                state.misses += 1
                if state.misses % _MISSES_A_HALVING == 0:
                    # At a vertex, the vectors alone take thousands of samples to fit long steps in.
                    state.sigma /= 2
            else:
                state.misses = 0
                super()._select(offspring, x)
        elif offspring.feasible[0]:
            # What was learnt about the violation says nothing about f.
            self.state = self.start()
            self.state.parent, self.state.standing = x.copy(), offspring.standing(0)
            self.state.parent_asked = True
        elif self.seek_feasible:
            super()._select(offspring, x)

    def _with_total_violation(self, results: Generation) -> Generation:
        """While seeking, rank by the sum of the excesses.

        The largest excess has a sharp ridge wherever two are equal, on which the search stalls.
        """
        if self.state.standing[0] == FEASIBLE:
            return results
        excesses = np.hstack([results.ineq, np.abs(results.eq)])
        with np.errstate(over="ignore"):
            total = np.fmax(excesses, 0.0).sum(axis=1)
        return attrs.evolve(results, violation=np.fmax(total, results.violation))

    def _violated(self, x: FloatArray, ineq: FloatArray) -> BoolArray:
        """Which lower bounds, upper bounds and inequalities the sample `x` breaks."""
        domain = self.domain
        if domain.known.n_ineq and not domain.contains(x):
            # They need not be defined out there, so the nearest point in the box stands in.
            known, _ = domain.constraints(domain.clip(x)[None])
            ineq = np.concatenate([known[0], ineq[domain.known.n_ineq :]])
        return np.concatenate([x < domain.lower, x > domain.upper, ineq > domain.constraint_tol])

    def _avoid(self, violated: BoolArray, step: FloatArray) -> None:
        """Shrink the covariance along the faded mean of the steps that broke each constraint."""
        state, n = self.state, self.domain.dim
        cc, beta = self.c_constraint or 1 / (n + 2), self.beta or 0.1 / (n + 2)
        if state.constraint_paths is None or len(state.constraint_paths) != len(violated):
            state.constraint_paths = np.zeros((len(violated), n))
        v = (1 - cc) * state.constraint_paths[violated] + cc * step
        state.constraint_paths[violated] = v
        w = v @ state.inverse.T
        lengths = np.maximum((w * w).sum(axis=1), np.finfo(float).tiny)
        state.factor = state.factor - beta / len(v) * v.T @ (w / lengths[:, None])
        try:
            state.inverse = np.linalg.inv(state.factor)
        except np.linalg.LinAlgError:
            self.halt(ExitReason.NUMERICAL)
