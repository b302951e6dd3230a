"""Measured data, and how predictions and noise levels are matched with them."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import BoolArray, FloatArray, IntArray
from uqopt.checks import expected, float_array

DataLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Outputs: TypeAlias = Mapping[str, IntArray]


@attrs.frozen(eq=False)
class Observations:
    """Observed values, with NaN for a missing one.

    Attributes:
        values: Of any shape; the outputs of a dict are joined into one vector.
        noise: Their standard deviations in the same shape, or None if unknown.
        outputs: For each named output, its places in `values.flat`, in its own shape. Empty if the
            data have no names.
    """

    values: FloatArray
    noise: FloatArray | None
    outputs: Outputs

    @classmethod
    def of(cls, data: DataLike, noise: DataLike | None) -> Self:
        """Check the user's arguments."""
        values, outputs = _laid_out(data)
        if np.isinf(values).any() or np.isnan(values).all():
            raise ValueError(expected("data", "at least one number, and no infinity", data))
        if noise is None:
            return cls(values, None, outputs)
        levels = _arranged("noise", noise, values.shape, outputs, _spread)
        if not (np.isnan(values) | (np.isfinite(levels) & (levels > 0))).all():
            raise ValueError(expected("noise", "positive standard deviations", noise))
        return cls(values, levels, outputs)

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

    def fingerprint(self) -> str:
        """Text by which a store notices that the data or their noise levels were changed."""
        present, parts = self.present, (self.values, self.noise)
        content = b"".join(part[present].tobytes() for part in parts if part is not None)
        return f"checksum {hashlib.sha256(content + present.tobytes()).hexdigest()[:12]}"

    def residuals(self, predicted: Any) -> FloatArray:
        """(predicted - observed) / noise for the values present, shape (n,)."""
        name, shape = "the model's predictions", self.values.shape
        predictions = _arranged(name, predicted, shape, self.outputs, _reshaped)
        with np.errstate(over="ignore"):
            differences = (predictions - self.values)[self.present]
            return differences if self.noise is None else differences / self.noise[self.present]

    def misfit(self, residuals: FloatArray) -> FloatArray:
        """Observed minus predicted, in the shape of `values`, from what `residuals` returned."""
        misfit = np.full(self.values.shape, np.nan)
        misfit[self.present] = -residuals
        return misfit if self.noise is None else misfit * self.noise


def _names(value: Any) -> list[str]:
    """The keys of a dict, or the labels of a pandas table's columns or of a series, if text."""
    keys = list(value.keys()) if hasattr(value, "keys") else []
    named = all(isinstance(key, str) for key in keys) and len(set(keys)) == len(keys)
    return keys if named or isinstance(value, Mapping) else []


def _numbers(name: str, value: Any) -> FloatArray:
    return np.atleast_1d(float_array(name, value))


def _laid_out(data: Any) -> tuple[FloatArray, Outputs]:
    """`Observations.values` and `Observations.outputs`."""
    names = _names(data)
    if not (names and isinstance(data, Mapping)):
        values = _numbers("data", data)
        places = np.arange(values.size).reshape(values.shape)
        return values, {name: np.atleast_1d(places[..., i]) for i, name in enumerate(names)}
    parts = [_numbers(f"data[{name!r}]", data[name]) for name in names]
    ends = np.cumsum([part.size for part in parts])
    return np.concatenate([part.ravel() for part in parts]), {
        name: np.arange(end - part.size, end).reshape(part.shape)
        for name, part, end in zip(names, parts, ends, strict=True)
    }


def _spread(name: str, array: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(expected(name, f"one number or shape {shape}", array.shape)) from None


def _reshaped(name: str, array: FloatArray, shape: tuple[int, ...]) -> FloatArray:
    """Only axes of length 1 may differ: any other reshaping could pair the wrong values."""
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(expected(name, f"the shape of data, {shape}", array.shape))
    return array.reshape(shape)


def _arranged(
    name: str,
    value: Any,
    shape: tuple[int, ...],
    outputs: Outputs,
    shaped: Callable[[str, FloatArray, tuple[int, ...]], FloatArray],
) -> FloatArray:
    """`value` in the data's `shape`: by name if both have names, and else by position."""
    names = _names(value)
    if not (isinstance(value, Mapping) or (names and outputs)):
        return shaped(name, _numbers(name, value), shape)
    if not outputs or not set(names) >= outputs.keys():
        what = f"the outputs {', '.join(map(str, outputs))}" if outputs else "an array like data"
        raise ValueError(expected(name, what, names))
    whole = np.empty(shape)
    for key, places in outputs.items():
        label = f"{name}[{key!r}]"
        whole.flat[places] = shaped(label, _numbers(label, value[key]), places.shape)
    return whole
