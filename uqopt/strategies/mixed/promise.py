"""What a move promises, by models of the runs nearest to the best one."""

import attrs
import numpy as np
from scipy.special import log_ndtr

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.generation import Generation
from uqopt.strategies.ego.acquisition import FailureModel
from uqopt.strategies.mixed.lattice import Lattice
from uqopt.strategies.mixed.model import Features, MixedModel, ModelParameters
from uqopt.strategies.told import capped, told_equality, told_outputs
from uqopt.surrogates.infill import log_expected_improvement

# The runs in a model: so many for each coefficient of a quadratic, within limits.
_RUNS_A_COEFFICIENT, _FEWEST_RUNS, _MOST_RUNS = 1.7, 60, 130
# The share of the objective's standard deviation that counts. With all, runs go to the corners.
_CURIOSITY = 0.6
# A told equality counts as met within this share of its range. A descent then meets it exactly.
_EQUALITY_BAND = 0.02


@attrs.frozen(eq=False)
class LimitModel:
    """The model of m told constraints, with their warped limits, shape (m,)."""

    model: MixedModel
    levels: FloatArray
    equality: BoolArray

    def log_probability(self, features: Features) -> FloatArray:
        """That of meeting them all at k points, shape (k,)."""
        mean, std = self.model.predict(features)
        room = self.levels - mean
        room = np.where(self.equality, _EQUALITY_BAND - np.abs(room), room)
        return np.asarray(log_ndtr(np.clip(room / std, -1e6, 1e6)).sum(axis=1))


class Promise:
    """The logarithm of a point's expected improvement, times its chance of being feasible.

    Args:
        runs: All that are kept, the best first.
        parameters: Of the models of the objective and of the told constraints. They are improved.

    Attributes:
        origin, unit: Of the models' offsets, in `Lattice.coordinates`.
        objective, limits, failures: The models; None where there is nothing to model.
        best: The warped value to improve on; None while nothing is feasible.
        seeks_allowed: Whether no point has met the known constraints yet. Then only they count.
    """

    def __init__(
        self,
        lattice: Lattice,
        runs: Generation,
        parameters: tuple[ModelParameters, ModelParameters],
    ) -> None:
        domain, u = lattice.domain, lattice.coordinates(runs.x)
        self.lattice, self.origin, self.unit = lattice, u[0], 1.0
        self.seeks_allowed = bool(runs.skipped[0])
        self.objective: MixedModel | None = None
        self.best: float | None = None
        self.limits: LimitModel | None = None
        self.failures: FailureModel | None = None
        good = np.flatnonzero(~np.isnan(runs.values))
        if len(good) < 3:
            return

        distances = np.linalg.norm(u[good] - u[0], axis=1)
        most = _RUNS_A_COEFFICIENT * (domain.dim + 1) * (domain.dim + 2) / 2
        near = distances.argsort(kind="stable")[: int(np.clip(most, _FEWEST_RUNS, _MOST_RUNS))]
        self.unit = float(np.sqrt(np.mean(distances[near] ** 2))) or 1.0
        features = lattice.features(runs.x[good[near]], self.origin, self.unit)
        y = capped(told_outputs(runs, domain.known)[good[near]])
        low, high, owners = y.min(axis=0), y.max(axis=0), lattice.owners
        if low[0] < high[0]:
            model = MixedModel(features, y[:, :1], [0], owners, parameters[0], relative=True)
            self.objective = model
            self.best = model.warps[0](y[:1, 0]).item() if runs.feasible[0] else None
        # A constraint that is farther from its limit than it has ever varied is not in doubt.
        equality = told_equality(runs, domain.known)
        doubted = np.flatnonzero((low < high)[1:] & (equality | (2 * high > low)[1:]))
        if len(doubted):
            told, numbers = y[:, 1 + doubted], doubted.tolist()
            model = MixedModel(features, told, numbers, owners, parameters[1], relative=False)
            levels = np.concatenate([warp(np.zeros(1)) for warp in model.warps])
            self.limits = LimitModel(model, levels, equality[doubted])
        if runs.failed.any():
            self.failures = FailureModel(u[good], u[runs.failed], np.ones(u.shape[1]))

    def features(self, x: FloatArray) -> Features:
        """Points (k, dim) as the models take them."""
        return self.lattice.features(x, self.origin, self.unit)

    def __call__(self, x: FloatArray) -> FloatArray:
        """The scores of points (k, dim), shape (k,)."""
        if self.seeks_allowed:
            return -self.lattice.domain.violation(x)
        features, score = self.features(x), np.zeros(len(x))
        if self.objective is not None and self.best is not None:
            mean, std = self.objective.predict(features)
            score += log_expected_improvement(mean[:, 0], _CURIOSITY * std[:, 0], self.best)[0]
        if self.limits is not None:
            score += self.limits.log_probability(features)
        if self.failures is not None:
            score += self.failures.log_probability(self.lattice.coordinates(x))[0]
        return score
