"""Maximising EGO's acquisition function in a box."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.optimize import Bounds, minimize

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import HUGE
from uqopt.domain import Domain
from uqopt.strategies.ego.acquisition import Acquisition, ConstraintModel
from uqopt.strategies.ego.region import Box, allowed, made_feasible

UNIFORM = 200  # candidates, and 50 more for each variable
NEARBY = 100  # candidates around the best point, at distances of 1e-4 to 0.3 widths
# The climbs take most of a proposal's time, and under known constraints each is a search by itself.
STARTS, CONSTRAINED_STARTS, ITERATIONS = 5, 2, 20
CAUTION = 0.5  # standard deviations by which a predicted optimum keeps inside a told inequality
SLACK = 1e-6  # what SLSQP may leave of a modelled violation
SAME_HILL = 0.1  # in widths

Function = Callable[[FloatArray], tuple[FloatArray, FloatArray]]


@attrs.frozen(eq=False)
class AcquisitionSearch:
    """One search for a point in `box`, for which `is_new` holds, with special care at `centre`."""

    acquisition: Acquisition
    domain: Domain
    box: Box
    centre: FloatArray
    is_new: Callable[[FloatArray], BoolArray] = lambda x: np.ones(len(x), dtype=bool)

    def maximum(self, rng: np.random.Generator) -> FloatArray | None:
        """The point with the best score, from a sample and from climbs; None if none is new."""
        sample = self.domain.snap(self._sample(rng))
        sample = self._ranked(sample[self.is_new(sample)])
        sample = made_feasible(self.domain, sample, STARTS)
        if not len(sample):
            return None
        climbed = self._polish(self.acquisition.with_gradient, self._starts(sample), [])
        found = self._usable(np.vstack([climbed, sample[: 4 * STARTS]]))
        return self._ranked(found)[0] if len(found) else None

    def predicted_optimum(self) -> FloatArray | None:
        """Where the objective's mean is least subject to the constraints' means, if that is new.

        A product of probabilities is too steep at an active constraint to be climbed precisely.
        """
        acquisition, choices = self.acquisition, self.acquisition.choices

        def descent(x: FloatArray) -> tuple[FloatArray, FloatArray]:
            at = acquisition.objective.predict_with_gradients(choices.embed(x))
            return -at.mean, -choices.gradient(at.mean_gradient)

        found = self._usable(self._polish(descent, self.centre[None], acquisition.limits)[-1:])
        if acquisition.failures is not None:
            found = found[acquisition.failures.log_probability(choices.embed(found))[0] > -1]
        if not len(found) or acquisition.too_risky(found)[0]:
            return None
        met = all(each.met(choices.embed(found), slack=SLACK)[0] for each in acquisition.limits)
        return found[0] if met else None

    def _sample(self, rng: np.random.Generator) -> FloatArray:
        dim = self.domain.dim
        distances = 10 ** rng.uniform(-4, -0.5, (NEARBY, 1)) * self.box.widths
        steps = np.maximum(distances, self.domain.spacing(self.centre) / 2)
        nearby = self.centre + steps * rng.standard_normal((NEARBY, dim))
        nearby = self.box.clip(self.acquisition.choices.mutated(nearby, self.centre, rng))
        return np.vstack([self.box.draw(UNIFORM + 50 * dim, rng), nearby])

    def _ranked(self, x: FloatArray) -> FloatArray:
        if not len(x):
            return x
        return x[np.lexsort((-self.acquisition(x), self.acquisition.too_risky(x)))]

    def _usable(self, x: FloatArray) -> FloatArray:
        x = x[self.is_new(x)]
        return x[allowed(self.domain, x)]

    def _starts(self, ranked: FloatArray) -> FloatArray:
        """The best points, leaving out those that would climb the same hill as a better one."""
        starts: list[FloatArray] = []
        while len(ranked) and len(starts) < (CONSTRAINED_STARTS if self.domain.known else STARTS):
            starts.append(ranked[0])
            ranked = ranked[self.box.gaps(ranked, ranked[:1]) > SAME_HILL]
        return np.array(starts)

    def _polish(
        self, function: Function, x: FloatArray, limits: list[ConstraintModel]
    ) -> FloatArray:
        """Climb with the integers relaxed, then round them and climb in the other variables."""
        domain = self.domain
        x = domain.snap(self._climb(function, x, limits, domain.choice))
        if domain.has_integers and not domain.integer.all():
            x = domain.snap(self._climb(function, x, limits, domain.integer))
        return made_feasible(domain, x, len(x))

    def _climb(
        self, function: Function, x: FloatArray, limits: list[ConstraintModel], held: BoolArray
    ) -> FloatArray:
        starts = self.box.unit(self.box.clip(x))
        if limits or self.domain.known:
            constraints = self._constraints(limits)
            each = [self._solve(function, start[None], held, constraints) for start in starts]
            return self.box.at(np.vstack(each))
        # The climbs are independent, so one search on the sum of their scores does them all.
        # The best then goes on alone, no longer held back by the others.
        ends = self._solve(function, starts, held, [])
        top = function(self.box.at(ends))[0].argmax()
        return self.box.at(np.vstack([ends, self._solve(function, ends[[top]], held, [])]))

    def _solve(
        self, function: Function, starts: FloatArray, held: BoolArray, constraints: list[Any]
    ) -> FloatArray:
        """A local search in the unit cube from `starts` (k, dim)."""
        box = self.box
        level, slope = function(box.at(starts))
        # Both solvers' first step is the gradient, so each score is scaled to make that short.
        weights = 0.05 / np.maximum(np.linalg.norm(slope * box.widths, axis=1), 1e-8)

        def loss(unit: FloatArray) -> tuple[float, FloatArray]:
            value, gradient = function(box.at(unit.reshape(starts.shape)))
            return weights @ (level - value), (-weights[:, None] * gradient * box.widths).ravel()

        bounds = Bounds(np.where(held, starts, 0).ravel(), np.where(held, starts, 1).ravel())
        method, options = "L-BFGS-B", {"maxfun": ITERATIONS, "ftol": 1e-10, "gtol": 1e-6}
        if constraints:
            method, options = "SLSQP", {"maxiter": ITERATIONS, "ftol": 1e-9}
        end = minimize(
            loss,
            starts.ravel(),
            jac=True,
            method=method,
            bounds=bounds,
            constraints=constraints,
            options=options,
        ).x
        return np.asarray(end).reshape(starts.shape) if np.isfinite(end).all() else starts

    def _constraints(self, limits: list[ConstraintModel]) -> list[dict[str, Any]]:
        """The known constraints and the models of the told ones, for SLSQP on the unit cube."""
        box, domain, choices = self.box, self.domain, self.acquisition.choices
        listed = [variable.listed for variable in domain.scaling.space]

        def known(unit: FloatArray, kind: int) -> FloatArray:
            x = domain.scaling.to_user_unrounded(scaled := box.at(unit[None]))
            if any(listed):  # A constraint may look a listed value up.
                x = np.where(listed, domain.scaling.to_user(scaled), x)
            values = domain.known(x)[kind]
            return np.asarray(-np.clip(values[0], -HUGE, HUGE))

        def slack(unit: FloatArray, limit: ConstraintModel) -> FloatArray:
            mean, std = limit.process.predict(choices.embed(box.at(unit[None])))
            return limit.level - mean - (0 if limit.equal else CAUTION) * std

        def slack_gradient(unit: FloatArray, limit: ConstraintModel) -> FloatArray:
            at = limit.process.predict_with_gradients(choices.embed(box.at(unit[None])))
            caution = 0 if limit.equal else CAUTION
            return -choices.gradient(at.mean_gradient + caution * at.std_gradient) * box.widths

        kinds, counts = ("ineq", "eq"), (domain.known.n_ineq, domain.known.n_eq)
        return [{"type": kinds[i], "fun": known, "args": (i,)} for i in (0, 1) if counts[i]] + [
            {"type": kinds[each.equal], "fun": slack, "jac": slack_gradient, "args": (each,)}
            for each in limits
        ]
