"""The spread of one output: its surrogate, and each figure with an error bar."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import stats

from uqopt.analysis.uncertainty.inputs import Inputs, normal_sample
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.engine.blas import one_blas_thread
from uqopt.surrogates.chaos import Chaos, Polynomials
from uqopt.surrogates.fitting import fit_process
from uqopt.surrogates.process import Family, GaussianProcess

POOR = 0.25  # the share of the variance that a surrogate may miss
MOST_FITTED = 600  # further runs test the surrogate instead, as a fit's time grows with n cubed
SAMPLE = 2**15  # points of the surrogate for the moments and quantiles
GROUPS = 8  # their scatter gives the error of that sample
PICK_FREEZE = 2**12  # points for Kriging's Sobol indices
PICK_FREEZE_ERROR = 0.004  # what that many leave in an index
# Leave-one-out flatters a model whose hyperparameters have seen the point. Where that can matter,
# the hyperparameters are fitted anew without each of a few parts of the runs.
FOLDS = 5
REFIT_ABOVE = 0.02
REFIT_UP_TO = 200
# An error bar reaches this many standard errors. It is more than 2, as they are rough themselves.
REACH = 2.5

Model = Chaos | GaussianProcess


class Estimate(NamedTuple):
    """A figure, and the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @classmethod
    def around(
        cls, value: float, reach: float, least: float = -math.inf, most: float = math.inf
    ) -> "Estimate":
        return cls(*np.clip([value, value - reach, value + reach], least, most).tolist())

    def __str__(self) -> str:
        reach = max(self.high - self.value, self.value - self.low)
        if math.isnan(self.value):
            return "unknown"
        # Rounding must not take the figure out of its own error bar.
        digits = math.ceil(math.log10(1 + abs(self.value) / reach)) + 1 if reach else 6
        return f"{self.value:.{max(digits, 5)}g} +- {reach:.2g}"


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


@attrs.frozen(eq=False)
class Blend:
    """A polynomial chaos and Kriging, each weighted by how well it predicts runs that it lacks.

    Attributes:
        errors: For each model, its mean square error over the output's variance.
        residuals: Each run less the blend's prediction of it from other runs.
    """

    chaos: Chaos
    kriging: GaussianProcess
    errors: FloatArray
    residuals: FloatArray

    @classmethod
    def fit(cls, inputs: Inputs, t: FloatArray, y: FloatArray) -> "Blend":
        bases = [Polynomials.of(*each.table[1:]) for each in inputs.marginals]
        seen, values = t[:MOST_FITTED], y[:MOST_FITTED]
        chaos = Chaos(bases, seen, values)
        families = [_kriging(family, seen, values) for family in ("matern-5_2", "gaussian")]
        kriging = max(families, key=lambda each: each.restricted_likelihood)
        residuals = np.array([chaos.residuals, values - kriging.leave_one_out()[0]])
        if len(y) > MOST_FITTED:
            rest = [y[MOST_FITTED:] - model.mean(t[MOST_FITTED:]) for model in (chaos, kriging)]
            residuals = np.hstack([residuals, rest])
        errors = np.mean(residuals**2, axis=1) / y.var()
        if len(y) <= REFIT_UP_TO and (errors.max() > REFIT_ABOVE or len(y) < 5 * len(bases)):
            fits = (
                functools.partial(Chaos, bases),
                functools.partial(_kriging, kriging.kernel["family"]),
            )
            refitted = np.array([_cross_validate(fit, t, y) for fit in fits])
            # The refits lack a fifth of the runs, so the truth lies between the two.
            optimism = np.sqrt(np.maximum(refitted / errors, 1))
            errors, residuals = errors * optimism, residuals * np.sqrt(optimism)[:, None]
        # The errors of the two may cancel, but no credit is taken for that.
        blended = np.sqrt(_weights(errors) @ residuals**2) * np.sign(_weights(errors) @ residuals)
        return cls(chaos, kriging, errors, blended)

    def mean(self, t: FloatArray) -> FloatArray:
        models: list[Model] = [self.chaos, self.kriging]
        pairs = zip(_weights(self.errors), models, strict=True)
        return np.asarray(sum(weight * model.mean(t) for weight, model in pairs if weight))

    def sobol_indices(self, inputs: Inputs) -> tuple[FloatArray, FloatArray]:
        """The first-order and total indices (2, d), and how far the models are from them."""
        weight = _weights(self.errors + np.array([0, PICK_FREEZE_ERROR]))[1]
        exact = self.chaos.sobol_indices()
        if not weight or len(inputs) == 1:
            return exact, np.zeros_like(exact)
        dim, model = len(inputs), self.kriging.mean
        a, b = map(inputs.coordinates, np.hsplit(normal_sample(PICK_FREEZE, 2 * dim, 0), 2))
        mixed = [model(np.where(np.arange(dim) == i, b, a))[None] for i in range(dim)]
        values = {"f_A": model(a)[None], "f_B": model(b)[None], "f_AB": np.array(mixed)}
        found = stats.sobol_indices(func=values, n=PICK_FREEZE)
        gap = np.array([found.first_order, found.total_order]) - exact
        return exact + weight * gap, math.sqrt(weight * (1 - weight)) * np.abs(gap)


@attrs.frozen(eq=False, slots=False)
class OutputSpread:
    """The figures of one output. Each is worked out when it is first asked for.

    Attributes:
        x, y: The runs that gave this output, shapes (n, d) and (n,).
        drawn: Which of them are draws from the inputs, rather than runs made for other reasons.
    """

    inputs: Inputs
    x: FloatArray
    y: FloatArray
    drawn: BoolArray

    @property
    def constant(self) -> bool:
        return len(self.y) > 1 and bool(np.ptp(self.y) <= 1e-14 * np.abs(self.y).max())

    @functools.cached_property
    def blend(self) -> Blend | None:
        """The surrogate; None if the runs are too few, or all equal."""
        if len(self.y) < max(len(self.inputs) + 2, FOLDS) or self.constant:
            return None
        with one_blas_thread:
            return Blend.fit(self.inputs, self.inputs.coordinates_of_runs(self.x), self.y)

    @functools.cached_property
    def error(self) -> float:
        """The share of the variance that the surrogate misses."""
        if self.blend is None:
            return 0.0 if self.constant else math.nan
        y, residuals = self._judged
        return float(np.mean(residuals**2) / (y.var() or self.y.var()))

    @property
    def trusted(self) -> bool:
        return self.blend is not None and self.error <= POOR

    @functools.cached_property
    def sample(self) -> FloatArray:
        """Values of the output: the surrogate's with its scatter, or else the plain sample."""
        if self.blend is None or not self.trusted:
            return self.y[self.drawn]
        rng, dim = np.random.default_rng(0), len(self.inputs)
        u = np.vstack([normal_sample(SAMPLE // GROUPS, dim, rng) for _ in range(GROUPS)])
        with one_blas_thread:
            smooth = self.blend.mean(self.inputs.coordinates(u))
        noise = min(self.blend.kriging.noise_std, self.blend.chaos.noise_std)
        return np.asarray(smooth + noise * rng.standard_normal(SAMPLE))

    def mean(self) -> Estimate:
        if not self.trusted:
            return self._plain_mean()
        modelled = self._modelled(np.mean, self._rms / math.sqrt(self._count))
        return _narrower(modelled, self._plain_mean(), len(self.y) > MOST_FITTED)

    def std(self) -> Estimate:
        n, plain = self._count, self._plain_std()
        if not self.trusted:
            return plain
        # The residual e changes the variance by 2 cov(y, e) + var(e).
        y, residuals = self._judged
        covariance = np.sqrt(np.mean(((y - y.mean()) * residuals) ** 2) / n) / y.std()
        error = max(covariance, self._rms / math.sqrt(n)) + self.error * y.std() / 2 / REACH
        # A long tail reaches beyond all runs, where the residuals say too little.
        beyond = self.sample.std() - np.clip(self.sample, y.min(), y.max()).std()
        error += self.error**0.25 * beyond
        return _narrower(self._modelled(np.std, error, least=0), plain, len(y) > MOST_FITTED)

    def quantile(self, probability: float) -> Estimate:
        plain = self._plain_quantile(probability)
        if not self.trusted:
            return plain
        y, residuals = self._judged
        level = np.quantile(self.sample, probability)
        # Of the runs near the quantile, only those in its tail average their errors out.
        in_tail = self._count * min(probability, 1 - probability)
        near = np.argsort(np.abs(y - level))[: max(FOLDS, round(in_tail))]
        rms = max(self._rms, math.sqrt(np.mean(residuals[near] ** 2)))
        beyond = max(0.0, level - y.max(), y.min() - level)
        error = rms / math.sqrt(max(in_tail, 0.25)) + math.sqrt(self.error) * beyond
        error += self.error * abs(level - y.mean()) / REACH
        modelled = self._modelled(lambda values: np.quantile(values, probability), error)
        return _narrower(modelled, plain, len(y) > MOST_FITTED)

    @functools.cached_property
    def indices(self) -> list[list[Estimate]]:
        """The first-order Sobol indices, and then the total ones."""
        if self.blend is None:
            return [[UNKNOWN] * len(self.inputs)] * 2
        with one_blas_thread:
            indices, gap = self.blend.sobol_indices(self.inputs)
        indices = np.clip(indices, 0, 1)
        indices[0] = indices.min(axis=0)
        # The missed variance may belong to any input. Besides, it has a chance covariance with
        # each part of the surrogate.
        chance = 2 * np.sqrt(indices * (1 - indices) * self.error / self._count)
        reach = np.hypot(REACH * chance, 2 * gap) + self.error * (0.25 + 0.5 * indices) + 1e-4
        pairs = np.stack([indices, reach], axis=-1).tolist()
        return [[Estimate.around(value, far, 0, 1) for value, far in row] for row in pairs]

    @property
    def _count(self) -> int:
        return min(len(self._judged[0]), MOST_FITTED)

    @property
    def _judged(self) -> tuple[FloatArray, FloatArray]:
        """The runs by which the surrogate is judged, and its residuals there."""
        residuals = np.zeros_like(self.y) if self.blend is None else self.blend.residuals
        # Runs that crowd round an optimum are easy to predict, and say little about the rest.
        rows = self.drawn if self.drawn.sum() >= FOLDS else slice(None)
        return self.y[rows], residuals[rows]

    @property
    def _rms(self) -> float:
        return math.sqrt(np.mean(self._judged[1] ** 2))

    def _modelled(
        self, statistic: Callable[[FloatArray], float], error: float, least: float = -math.inf
    ) -> Estimate:
        groups = [statistic(group) for group in np.split(self.sample, GROUPS)]
        reach = REACH * math.hypot(error, np.std(groups, ddof=1) / math.sqrt(GROUPS))
        return Estimate.around(statistic(self.sample), reach, least)

    def _plain_mean(self) -> Estimate:
        if (n := len(y := self.y[self.drawn])) < 2:
            return UNKNOWN
        return Estimate.around(y.mean(), stats.t.ppf(0.975, n - 1) * y.std(ddof=1) / math.sqrt(n))

    def _plain_std(self) -> Estimate:
        if (n := len(y := self.y[self.drawn])) < 2:
            return UNKNOWN
        if self.constant or not (std := float(y.std(ddof=1))):
            return Estimate(0.0, 0.0, 0.0)
        kurtosis = np.mean(((y - y.mean()) / y.std()) ** 4)
        log_error = math.sqrt((max(kurtosis, 3) - (n - 3) / (n - 1)) / n) / 2
        factor = math.exp(stats.t.ppf(0.975, n - 1) * log_error)
        return Estimate(std, std / factor, std * factor)

    def _plain_quantile(self, probability: float) -> Estimate:
        """The interval is that of order statistics, and is open where the sample is too small."""
        if (n := len(y := self.y[self.drawn])) < 2:
            return UNKNOWN
        ordered = np.concatenate([[-math.inf], np.sort(y), [math.inf]])
        low, high = map(int, stats.binom.interval(0.95, n, probability))
        value = np.quantile(y, probability, method="hazen")
        return Estimate(*map(float, (value, ordered[low], ordered[high + 1])))


def _narrower(modelled: Estimate, plain: Estimate, is_large: bool) -> Estimate:
    """A very large sample can know better than a surrogate of a part of it."""
    return plain if is_large and plain.high - plain.low < modelled.high - modelled.low else modelled


def _kriging(family: Family, t: FloatArray, y: FloatArray) -> GaussianProcess:
    return fit_process(t, y, family=family, noisy=True, restarts=1)


def _cross_validate(
    fit: Callable[[FloatArray, FloatArray], Model], t: FloatArray, y: FloatArray
) -> float:
    squares = 0.0
    # Neighbours in a Sobol sequence balance each other, so what is left stays evenly spread.
    for part in np.array_split(np.arange(len(y)), FOLDS):
        others, values = np.delete(t, part, axis=0), np.delete(y, part)
        predicted = fit(others, values).mean(t[part]) if np.ptp(values) else values[0]
        squares += np.sum((y[part] - predicted) ** 2)
    return float(squares / len(y) / y.var())


def _weights(errors: FloatArray) -> FloatArray:
    """A model that would get less than a tenth is left out."""
    weights = (errors.min() + 1e-100) ** 2 / (errors + 1e-100) ** 2
    weights[weights < 0.1] = 0
    return np.asarray(weights / weights.sum())
