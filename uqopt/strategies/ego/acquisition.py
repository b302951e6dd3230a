"""What EGO maximises: an infill criterion, plus the log probability that a run is of use."""

import math

import attrs
import numpy as np
from scipy.spatial.distance import cdist

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.strategies.choices import ChoiceColumns
from uqopt.surrogates.infill import Criterion, log_probability_below
from uqopt.surrogates.process import GaussianProcess, Prediction

EQUALITY_BAND = 0.01  # an equality counts as met within this share of its range
RISK_PENALTY = 1e3  # steep enough to outweigh any criterion, which is of the order of 1
# Of a distance in widths, so that the fourth power of a ratio of two stays finite.
LEAST_SQUARE = 1e-30


@attrs.frozen(eq=False)
class ConstraintModel:
    """A told constraint's model, and the level that it must stay below, or meet if `equal`."""

    process: GaussianProcess
    level: float
    equal: bool

    def met(self, x: FloatArray, *, slack: float = 0.0) -> BoolArray:
        """Which of the points (k, dim) are predicted to meet the constraint."""
        excess = self.process.mean(x) - self.level
        return np.abs(excess) <= EQUALITY_BAND if self.equal else excess <= slack

    def log_probability(self, at: Prediction) -> tuple[FloatArray, FloatArray]:
        """That of meeting the constraint, (k,), and its gradient, (k, dim)."""
        if not self.equal:
            return _chain(log_probability_below, at, self.level)
        # The expectation of a Gaussian window around the level.
        excess, variance = at.mean - self.level, at.std**2 + EQUALITY_BAND**2
        value = -(excess**2 / variance + np.log(variance / EQUALITY_BAND**2)) / 2
        by_mean, by_std = -excess / variance, at.std * (excess**2 / variance - 1) / variance
        return value, by_mean[:, None] * at.mean_gradient + by_std[:, None] * at.std_gradient


@attrs.frozen(eq=False)
class FailureModel:
    """The chance that a run succeeds: exp(-2 r^4). r is the distance to the nearest success over
    that to the nearest failure. There is no length scale, so it follows an edge at any size.
    """

    succeeded: FloatArray
    failed: FloatArray
    widths: FloatArray

    def log_probability(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Its logarithm at `x` (k, dim), and the gradient of that."""
        good, good_gradient = self._log_square_distance(x, self.succeeded)
        bad, bad_gradient = self._log_square_distance(x, self.failed)
        value = -2 * np.exp(2 * (good - bad))
        return value, 2 * value[:, None] * (good_gradient - bad_gradient)

    def _log_square_distance(self, x: FloatArray, to: FloatArray) -> tuple[FloatArray, FloatArray]:
        offset = (x - to[cdist(x / self.widths, to / self.widths).argmin(axis=1)]) / self.widths
        square = np.vecdot(offset, offset) + LEAST_SQUARE
        return np.log(square), 2 * offset / self.widths / square[:, None]


@attrs.frozen(eq=False)
class Acquisition:
    """The score of a point as the next to run.

    Attributes:
        best: The value to improve on. While nothing is feasible it is None, and only the
            probability of feasibility counts.
        max_risk: The cap on the probability of no improvement.
        choices: They embed a point for the models.
    """

    criterion: Criterion
    objective: GaussianProcess
    best: float | None
    limits: list[ConstraintModel]
    failures: FailureModel | None
    max_risk: float | None
    choices: ChoiceColumns

    def __call__(self, x: FloatArray) -> FloatArray:
        """The scores at `x` (k, dim), shape (k,)."""
        return self._score(self.choices.embed(x), gradients=False)[0]

    def with_gradient(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The scores, and their gradients (k, dim)."""
        value, gradient = self._score(self.choices.embed(x), gradients=True)
        return value, self.choices.gradient(gradient)

    def too_risky(self, x: FloatArray) -> BoolArray:
        """Which of the points (k, dim) break the cap on the risk (Wang, eq. 2.14)."""
        if self.best is None or self.max_risk is None:
            return np.zeros(len(x), dtype=bool)
        chance = log_probability_below(*self.objective.predict(self.choices.embed(x)), self.best)[0]
        return chance <= math.log1p(-self.max_risk)

    def expecting(self, x: FloatArray) -> "Acquisition":
        """The scores once the runs at `x` (k, dim) have turned out as predicted."""
        if not len(x):
            return self
        x = self.choices.embed(x)
        feasible = np.all([np.ones(len(x), bool), *(each.met(x) for each in self.limits)], axis=0)
        best = self.best
        if best is not None:
            best = float(self.objective.mean(x)[feasible].min(initial=best))
        limits = [attrs.evolve(each, process=each.process.condition(x)) for each in self.limits]
        return attrs.evolve(self, objective=self.objective.condition(x), best=best, limits=limits)

    def _score(self, x: FloatArray, *, gradients: bool) -> tuple[FloatArray, FloatArray]:
        terms = [each.log_probability(_predict(each.process, x, gradients)) for each in self.limits]
        if self.best is not None:
            at = _predict(self.objective, x, gradients)
            terms.append(
                _chain(self.criterion, _learnable(at, self.objective.noise_std), self.best)
            )
            if self.max_risk is not None:
                chance, slope = _chain(log_probability_below, at, self.best)
                # Aims a little inside the cap, since a penalty is met only from the outside.
                lack = np.maximum(0.98 * math.log1p(-self.max_risk) - chance, 0)
                terms.append((-RISK_PENALTY * lack**2, 2 * RISK_PENALTY * lack[:, None] * slope))
        if self.failures is not None:
            terms.append(self.failures.log_probability(x))
        value, gradient = np.zeros(len(x)), np.zeros(x.shape)
        for term, term_gradient in terms:
            value += term
            gradient += term_gradient
        return value, gradient


def _predict(process: GaussianProcess, x: FloatArray, gradients: bool) -> Prediction:
    if gradients:
        return process.predict_with_gradients(x)
    unused = np.zeros((len(x), 1))
    return Prediction(*process.predict(x), unused, unused)


def _learnable(at: Prediction, noise: float) -> Prediction:
    """With the standard deviation of the change that one noisy run makes to the mean."""
    if not noise:
        return at
    share = at.std / np.hypot(at.std, noise)
    slope = share * (2 - share**2)
    return at._replace(std=at.std * share, std_gradient=slope[:, None] * at.std_gradient)


def _chain(criterion: Criterion, at: Prediction, best: float) -> tuple[FloatArray, FloatArray]:
    value, by_mean, by_std = criterion(at.mean, at.std, best)
    return value, by_mean[:, None] * at.mean_gradient + by_std[:, None] * at.std_gradient
