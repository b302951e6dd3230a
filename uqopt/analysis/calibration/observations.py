"""Measured data, and the objective that compares a model with them."""

from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import BoolArray, FloatArray
from uqopt.checks import expected, float_array
from uqopt.outcomes import Failure, Outcome, OutcomeLike

DataLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


@attrs.frozen(eq=False)
class Observations:
    """Observed values, with NaN for a missing one.

    Attributes:
        values: Of any shape; several named outputs are joined into one vector.
        noise: Their standard deviations in the same shape, or None if unknown.
        shapes: The shape of each named output; empty if the data have no names.
    """

    values: FloatArray
    noise: FloatArray | None
    shapes: dict[str, tuple[int, ...]]

    @classmethod
    def of(cls, data: DataLike, noise: DataLike | None) -> Self:
        """Check the user's arguments."""
        shapes = {}
        if isinstance(data, Mapping):
            shapes = {name: _numbers("data", part).shape for name, part in data.items()}
        values = _joined("data", data, shapes)
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(expected("data", "at least one number, and no infinity", data))
        if noise is None:
            return cls(values, None, shapes)
        levels = _spread("noise", _joined("noise", noise, shapes), values.shape)
        if not (np.isnan(values) | (np.isfinite(levels) & (levels > 0))).all():
            raise ValueError(expected("noise", "positive standard deviations", noise))
        return cls(values, levels, shapes)

    @property
    def present(self) -> BoolArray:
        """Which values are not missing."""
        return ~np.isnan(self.values)

    @property
    def variation(self) -> float:
        """The sum of squares of `residuals` for a model that predicts the mean."""
        values = self.values[self.present]
        noise = 1.0 if self.noise is None else self.noise[self.present]
        return float(np.sum(((values - values.mean()) / noise) ** 2))

    def residuals(self, predicted: Any) -> FloatArray:
        """(predicted - observed) / noise for the values present, shape (n,)."""
        name = "the model's predictions"
        predictions = _joined(name, predicted, self.shapes, exactly=True)
        if predictions.squeeze().shape != self.values.squeeze().shape:
            what = f"the shape of data, {self.values.shape}"
            raise ValueError(expected(name, what, predictions.shape))
        with np.errstate(over="ignore"):
            differences = (predictions.reshape(self.values.shape) - self.values)[self.present]
            return differences if self.noise is None else differences / self.noise[self.present]

    def misfit(self, residuals: FloatArray) -> FloatArray:
        """Observed minus predicted, in the shape of `values`, from what `residuals` returned."""
        misfit = np.full(self.values.shape, np.nan)
        misfit[self.present] = -residuals
        return misfit if self.noise is None else misfit * self.noise


@attrs.frozen(eq=False)
class Misfit:
    """The objective of a calibration. It can be pickled if `model` can."""

    model: Callable[[FloatArray], Any]
    observations: Observations | None
    vectorized: bool

    def __call__(self, x: FloatArray) -> OutcomeLike | list[OutcomeLike]:
        """The outcome at a point (d,), or the outcomes at points (k, d)."""
        points = np.atleast_2d(x)
        answers = self.model(points) if self.vectorized else map(self.model, points)
        outcomes = [self._outcome(answer) for answer in answers]
        return outcomes[0] if x.ndim == 1 else outcomes

    def _outcome(self, answer: Any) -> OutcomeLike:
        if answer is None or isinstance(answer, Failure):
            return answer
        if self.observations is None:
            if not isinstance(answer, Outcome) or answer.residuals is None:
                what = "an Outcome with residuals, since data is None"
                raise TypeError(expected("the model's answer", what, answer))
            return answer
        if isinstance(answer, Outcome):
            if not self.observations.shapes:
                what = "a dict by output name, or None, for a model that returns an Outcome"
                raise TypeError(expected("data", what, self.observations.values))
            residuals = self.observations.residuals(answer.extras or {})
            return Outcome(
                residuals=residuals, ineq=answer.ineq, eq=answer.eq, extras=answer.extras
            )
        if isinstance(answer, float) and not np.isfinite(answer):
            return answer
        return Outcome(residuals=self.observations.residuals(answer))


def _numbers(name: str, value: Any) -> FloatArray:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    return np.atleast_1d(float_array(name, value))


def _spread(name: str, array: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(expected(name, f"one number or shape {shape}", array.shape)) from None


def _joined(
    name: str, value: Any, shapes: dict[str, tuple[int, ...]], *, exactly: bool = False
) -> FloatArray:
    """`value` as an array; from a dict, the outputs in `shapes` one after another."""
    if not isinstance(value, Mapping):
        return _numbers(name, value)
    if not shapes or not value.keys() >= shapes.keys():
        what = f"the outputs {', '.join(shapes)}" if shapes else "an array like data"
        raise ValueError(expected(name, what, list(value)))
    parts = []
    for key, shape in shapes.items():
        label, part = f"{name}[{key!r}]", _numbers(name, value[key])
        if exactly and part.size != np.prod(shape):
            raise ValueError(expected(label, f"shape {shape}", part.shape))
        parts.append(part.ravel() if exactly else _spread(label, part, shape).ravel())
    return np.concatenate(parts)
