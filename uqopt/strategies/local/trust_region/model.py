"""What the runs near the centre say of the objective and the told constraints."""

import functools
import math
import sys

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray, IntArray
from uqopt.common.limits import SMALLEST, TINY
from uqopt.strategies.local.trust_region.region import Limits, Step, Subproblem, free_directions
from uqopt.strategies.local.trust_region.regression import Offsets, Quadratics, Smoothness, fit
from uqopt.strategies.local.trust_region.runs import NearbyRuns, TrialPoint

# A gain below this share of the noise's standard deviation, or a change of the variables below
# this in scaled coordinates, is not worth a run.
_NEGLIGIBLE_GAIN, _NEGLIGIBLE_STEP = 0.3, 1e-10
# How far from the centre a run tests for noise, as a share of the noise's length.
_NOISE_TEST = 1e-5


def _length(vector: FloatArray) -> float:
    """With no squares that could overflow."""
    return float(np.hypot.reduce(vector, initial=0.0))


@attrs.frozen(eq=False)
class ObjectiveQuadratic:
    """The model of the objective, in the region's coordinates.

    Attributes:
        fitted: The models of the value, or of each residual.
        shape: The curvature that the region should follow.
        scale: That of the gradient's uncertainty; see `Quadratics.slope_factor`.
        noise: The standard deviation of the noise in a value.
        values: Those of the runs, less their noise.
    """

    fitted: Quadratics
    gradient: FloatArray
    hessian: FloatArray
    shape: FloatArray
    scale: float
    noise: float
    values: FloatArray

    @classmethod
    def of(cls, fitted: Quadratics, runs: NearbyRuns) -> "ObjectiveQuadratic":
        smooth = runs.outputs - fitted.errors
        if runs.squares:
            # Gauss and Newton's model, with the residuals' own curvature.
            mix, shape = 2 * fitted.value, 2 * fitted.gradient @ fitted.gradient.T
            hessian, values = shape + fitted.hessian(mix), (smooth**2).sum(axis=1)
            # Noise adds to every sum of squares, so also to that of the next run.
            lower_half = values.argsort()[: len(values) // 2 + 1]
            values += (runs.observed - values)[lower_half].mean()
        else:
            mix, values = np.ones(1), smooth[:, 0]
            hessian = shape = fitted.hessian(mix)
        scale, noise = _length(mix * fitted.scale), _length(mix * fitted.noise)
        return cls(fitted, fitted.gradient @ mix, hessian, shape, scale, noise, values)

    def gain(self, z: FloatArray) -> float:
        return -float((self.gradient + self.hessian @ z / 2) @ z)


@attrs.frozen(eq=False)
class ConstraintQuadratics:
    """The models of the m told constraints.

    Attributes:
        units: About each one's change over a radius, in which it is modelled, shape (m,).
        limits: The models of those that are within reach, in the `rows`.
        tightened: The same, with a margin on the inequalities. A search that came to its optimum
            from outside would have no feasible run to show.
    """

    smoothness: Smoothness
    units: FloatArray
    rows: IntArray
    limits: Limits
    tightened: Limits

    @classmethod
    def fit(
        cls,
        design: Offsets,
        runs: NearbyRuns,
        last: Smoothness,
        turn: int,
        misses: FloatArray | None,
    ) -> "ConstraintQuadratics":
        """`misses` (m,) says how far each was from its prediction at the last step."""
        told, dim = runs.constraints, design.z.shape[1]
        distances = np.linalg.norm(design.z, axis=1, keepdims=True)
        slopes = np.sort((np.abs(told - told[0]) / (distances + SMALLEST))[1 : 2 * dim + 1], axis=0)
        units = slopes[3 * len(slopes) // 4]
        units = np.where(units > 1e-3 * slopes[-1], units, slopes[-1])
        units = np.maximum(units, 1e-12 * np.abs(told).max(axis=0))
        units = np.where(units > 0, units, 1.0)

        fitted = fit(design, told / units, last, turn, noise_below=math.inf)
        reach = 4 * (np.linalg.norm(fitted.gradient, axis=0) + fitted.scale)
        # One that no variable changes is left out too: no step can do anything about it.
        rows = np.flatnonzero((runs.equality | (fitted.value + reach > 0)) & (reach > 0))
        hessians = [fitted.hessian(1.0 * (np.arange(len(units)) == row)) for row in rows]
        limits = Limits(
            fitted.value[rows],
            fitted.gradient[:, rows],
            np.reshape(hessians, (-1, dim, dim)),
            runs.equality[rows],
        )
        missed = 0.0 if misses is None else (misses / units)[rows]
        margins = np.minimum(missed, np.abs(limits.value) / 2) + fitted.noise[rows] / 2
        tightened = attrs.evolve(limits, value=limits.value + margins * ~limits.equality)
        return cls(fitted.smoothness, units, rows, limits, tightened)

    def relief(self, z: FloatArray) -> FloatArray:
        """How much of each excess the step `z` removes, in `units`, shape (m,)."""
        relief = np.zeros(len(self.units))
        relief[self.rows] = np.abs(self.limits.excess(0 * z)) - np.abs(self.limits.excess(z))
        return relief

    def predict(self, z: FloatArray) -> FloatArray:
        """Each constraint at `z`; NaN if it is out of reach."""
        predicted = np.full(len(self.units), math.nan)
        predicted[self.rows] = self.limits(z) * self.units[self.rows]
        return predicted


@attrs.define(eq=False)
class RegionModel:
    """The models in one region, and the points that they suggest.

    Attributes:
        runs: Those fitted, the centre first.
        last_penalties: The merit function's weights until now.
    """

    runs: NearbyRuns
    objective: ObjectiveQuadratic
    constraints: ConstraintQuadratics | None
    subproblem: Subproblem
    last_penalties: FloatArray | None

    @functools.cached_property
    def solution(self) -> Step:
        return self._solve(1.0)

    @functools.cached_property
    def step(self) -> TrialPoint:
        """The models' optimum within the region."""
        return self._trial(self.solution.z, 1.0)

    def step_within(self, radius: float) -> TrialPoint:
        """Their optimum within so many radii."""
        return self._trial(self._solve(radius).z, radius)

    @functools.cached_property
    def penalties(self) -> FloatArray | None:
        """Weights on the excesses by which the merit is least at the optimum, and the step gains.

        They exceed the multipliers, and fall only slowly (as in Powell 1978).
        """
        constraints, z = self.constraints, self.solution.z
        if constraints is None:
            return None
        multipliers = np.zeros(len(constraints.units))
        multipliers[constraints.rows] = np.abs(self.solution.multipliers)
        weights = np.maximum(2 * multipliers, 0.1 * _length(self.objective.gradient) or 1.0)
        if self.last_penalties is not None:
            last = self.last_penalties * constraints.units
            weights = np.maximum(weights, np.sqrt(weights) * np.sqrt(last))
        relief, loss = float(constraints.relief(z) @ weights), -self.objective.gain(z)
        if 0 < relief < 2 * loss:
            weights *= 2 * loss / max(relief, loss / 50)
        penalties: FloatArray = weights / constraints.units
        return penalties

    @functools.cached_property
    def constraint_curvature(self) -> FloatArray | float:
        """What the constraints add to the Hessian of the Lagrangian."""
        if self.constraints is None:
            return 0.0
        return np.tensordot(self.solution.multipliers, self.constraints.limits.hessian, 1)

    @property
    def overdetermined(self) -> bool:
        """Whether there are more runs than a plane takes, so that something is known of errors."""
        return bool(len(self.runs) > self.subproblem.tangents.trace() + 1.5)

    @property
    def precision(self) -> float:
        """A gain that cannot be told from noise or rounding, or that no variable would show."""
        return max(_NEGLIGIBLE_GAIN * self.objective.noise, self._rounding)

    @property
    def is_noisy(self) -> bool:
        """Whether it is noise that sets the `precision`."""
        return self.precision > self._rounding

    def promise(self) -> float:
        """The step's gain, and what more the uncertainty of the gradient may hide."""
        objective, normals = self.objective, self.solution.normals
        spread, hessian = objective.scale * self._slope_factor, objective.hessian
        if len(normals):
            # A constraint shuts off a direction only if its multiplier is clearly not 0.
            to_multipliers = np.linalg.pinv(normals.T)
            doubts = np.hypot.reduce(to_multipliers @ spread, axis=1)
            free = free_directions(normals[abs(to_multipliers @ objective.gradient) > 3 * doubts])
            spread, hessian = free @ spread, free @ (hessian + self.constraint_curvature) @ free
        curvatures, turn = np.linalg.eigh(hessian)
        slopes = np.hypot.reduce(turn.T @ spread, axis=1)
        hidden = slopes @ (slopes / np.maximum(2 * curvatures, slopes + TINY))
        # Doubts on the scale of rounding errors would never end.
        hidden = max(hidden - 1e-12 * abs(objective.values[0]), 0.0)
        return max(self.step.gain, 0.0) + float(hidden)

    @functools.cached_property
    def least_known(self) -> tuple[FloatArray, float]:
        """The direction in which the slope is known least, and its error in `objective.scale`."""
        variances, turn = np.linalg.eigh(self._slope_factor @ self._slope_factor.T)
        return turn[:, -1], math.sqrt(max(variances[-1], 0.0))

    def geometry_points(self, reach: float) -> list[FloatArray]:
        """The two points that would tell most of the gradient, the more useful first."""
        direction, offset = self.least_known[0], self.subproblem.region.offset

        def drawback(x: FloatArray) -> tuple[bool, float]:
            cramped = abs(float(offset(x) @ direction)) < reach / 2
            return cramped, -self.objective.gain(offset(x))

        sides = (self.subproblem.towards(side * direction) for side in (reach, -reach))
        return sorted(sides, key=drawback)

    def noise_test(self) -> TrialPoint:
        """A point so near the centre that only noise can make it differ from its prediction."""
        objective, design = self.objective, self.objective.fitted.design
        distance = _NOISE_TEST * min(1.0, objective.fitted.smoothness.noise_length / design.radius)
        x = self.subproblem.point(distance * design.z[1] / (_length(design.z[1]) + SMALLEST))
        gain = objective.gain(self.subproblem.region.offset(x))
        return TrialPoint(x, "noise", merit=self.runs.observed[0], gain=gain, noise=objective.noise)

    @functools.cached_property
    def _slope_factor(self) -> FloatArray:
        return self.subproblem.tangents @ self.objective.fitted.slope_factor

    @functools.cached_property
    def _rounding(self) -> float:
        objective = self.objective
        curvature = np.abs(objective.hessian.diagonal()).min()
        unseen = curvature * (_NEGLIGIBLE_STEP / objective.fitted.design.radius) ** 2
        return float(max(unseen, 8 * sys.float_info.epsilon * abs(objective.values[0])))

    def _solve(self, radius: float) -> Step:
        objective = self.objective
        limits = None if self.constraints is None else self.constraints.tightened
        return self.subproblem.minimize(objective.gradient, objective.hessian, limits, radius)

    def _trial(self, z: FloatArray, radius: float) -> TrialPoint:
        region, constraints, penalties = self.subproblem.region, self.constraints, self.penalties
        x = self.subproblem.point(z)
        z = region.offset(x)
        gain, predicted = self.objective.gain(z), None
        if constraints is not None and penalties is not None:
            gain += float(constraints.relief(z) @ (constraints.units * penalties))
            predicted = constraints.predict(z)
        return TrialPoint(
            x,
            "step",
            radius=radius * region.radius,
            length=min(_length(z) / radius, 1.0),
            merit=self.runs.merits(penalties).item(0),
            gain=gain,
            noise=self.objective.noise,
            constraints=predicted,
        )
