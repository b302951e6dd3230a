"""Measured data, and how predictions, noise levels and weights are matched with them."""

import hashlib
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeAlias

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqopt.analysis.calibration.labels import Axes, aligned, axes_of
from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.checks import expected, float_array

DataLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike]
Outputs: TypeAlias = Mapping[str, IntArray]
Numbers: TypeAlias = NDArray[Any]  # real or complex


@attrs.frozen(eq=False)
class Observations:
    """Observed values, with NaN for a missing one. A complex value has two residuals.

    Attributes:
        values: Of any shape; the outputs of a dict are joined into one vector.
        outputs: For each named output, its places in `values.flat`, in its own shape. Empty if the
            data have no names.
        axes: The labels of each named output, or under None those of all `values`.
        is_complex: Which values have an imaginary part to fit, in their shape.
        noise: What each residual is divided by, in the same shape; None for nothing.
        noise_known: Whether those are standard deviations, and not just in proportion to them.
    """

    values: Numbers
    outputs: Outputs
    axes: Mapping[str | None, Axes]
    is_complex: BoolArray
    noise: FloatArray | None = None
    noise_known: bool = False

    @classmethod
    def of(cls, data: DataLike, noise: DataLike | None, weights: DataLike | None = None) -> Self:
        """Check the user's arguments."""
        bare = cls(*_laid_out(data))
        if np.isinf(bare.values).any() or not bare.present.any():
            raise ValueError(expected("data", "at least one number, and no infinity", data))
        if noise is None and weights is None:
            return bare
        levels = np.ones(bare.values.shape)
        if weights is not None:
            factors = bare._factors("weights", weights)
            if not (np.isfinite(factors) & (factors >= 0))[bare.present].all():
                raise ValueError(expected("weights", "a number of 0 or more for each", weights))
            with np.errstate(divide="ignore", invalid="ignore"):
                levels /= np.sqrt(np.abs(factors))
        if noise is not None:
            given = bare._factors("noise", noise)
            if not (given > 0)[bare.present & np.isfinite(levels)].all():
                what = "positive standard deviations, one for each observation"
                raise ValueError(expected("noise", what, noise))
            with np.errstate(invalid="ignore"):
                levels = np.where(np.isinf(levels), levels, levels * given)
        values = np.where(np.isinf(levels), np.nan, bare.values)
        if np.isnan(values).all():
            raise ValueError("weights: expected an observation with a weight above 0, got none")
        return attrs.evolve(bare, values=values, noise=levels, noise_known=noise is not None)

    @property
    def present(self) -> BoolArray:
        """Which values are not missing."""
        return ~np.isnan(self.values)

    @property
    def places(self) -> IntArray:
        """The place in `values.flat` of each residual: the real parts, then the imaginary ones."""
        present = self.present
        return np.append(np.flatnonzero(present), np.flatnonzero(present & self.is_complex))

    @property
    def variation(self) -> float:
        """The sum of squares of `residuals` for a model that predicts the mean."""
        values = self.values[self.present]
        noise = 1.0 if self.noise is None else self.noise[self.present]
        # Rounded, since a store compares it, and a sum's last digits depend on the machine.
        return float(f"{np.sum(np.abs((values - values.mean()) / noise) ** 2):.6g}")

    def fingerprint(self) -> str:
        """Text by which a store notices that the data or their noise levels were changed."""
        present, parts = self.present, (self.values, self.noise)
        content = b"".join(part[present].tobytes() for part in parts if part is not None)
        return f"checksum {hashlib.sha256(content + present.tobytes()).hexdigest()[:12]}"

    def is_by_name(self, value: Any) -> bool:
        """Whether `value` is matched with the data by output name."""
        return isinstance(value, Mapping) or bool(self.outputs and names_of(value))

    def series(self) -> dict[str, IntArray]:
        """The places in `values.flat` of each named output, or else of each column of a matrix."""
        if self.outputs or self.values.ndim != 2:
            return dict(self.outputs)
        places = np.arange(self.values.size).reshape(self.values.shape)
        kind, parts = ("column", places.T) if len(places) >= len(places.T) else ("row", places)
        return {f"{kind} {index}": part for index, part in enumerate(parts)}

    def residuals(self, predicted: Any) -> tuple[FloatArray, list[int] | None]:
        """(predicted - observed) / noise for the values present, shape (n,).

        Returns:
            The residuals; and if labels changed the pairing, the places of the observations that
            have no prediction. Their residuals are 0.
        """
        name, present = "the model's predictions", self.present
        predictions, missing = self._arranged(name, predicted, _reshaped)
        if np.iscomplexobj(predictions) and predictions.imag[present & ~self.is_complex].any():
            what = "real numbers where the data are real; or else give complex data"
            raise TypeError(expected(name, what, predicted))
        with np.errstate(over="ignore", invalid="ignore"):
            differences = predictions - self.values
            if missing is not None:
                differences[missing] = 0.0
            parts = differences.real[present], differences.imag[present & self.is_complex]
            residuals = np.concatenate(parts)
            if self.noise is not None:
                residuals /= self.noise.flat[self.places]
        return residuals, None if missing is None else np.flatnonzero(missing & present).tolist()

    def misfit(self, residuals: FloatArray) -> Numbers:
        """Observed minus predicted, in the shape of `values`, from what `residuals` returned."""
        present, misfit = self.present, np.full(self.values.shape, np.nan, self.values.dtype)
        real, imaginary = np.split(-residuals, [present.sum()])
        misfit[present] = real
        if imaginary.size:
            misfit[present & self.is_complex] += 1j * imaginary
        if self.noise is not None:
            misfit[present] *= self.noise[present]
        return misfit

    def _factors(self, name: str, value: Any) -> FloatArray:
        factors, missing = self._arranged(name, value, _spread)
        factors = float_array(name, factors)
        return factors if missing is None else np.where(missing, np.nan, factors)

    def _arranged(
        self, name: str, value: Any, shaped: Callable[[str, Numbers, tuple[int, ...]], Numbers]
    ) -> tuple[Numbers, BoolArray | None]:
        """`value` in the data's shape: by name and label where both have them, else by position.

        The second result is as in `aligned`.
        """
        names, shape = names_of(value), self.values.shape
        if not self.is_by_name(value):
            array, missing = aligned(name, _numbers(name, value), axes_of(value), self.axes[None])
            if len(axes_of(value)) == 1 and len(self.axes[None]) == 2 and len(array) == shape[0]:
                # A series of a table's length runs down its rows, as its labels do.
                array, missing = array[:, None], None if missing is None else missing[:, None]
            missing = None if missing is None else shaped(name, missing, shape)
            return shaped(name, array, shape), missing
        if not self.outputs or not set(names) >= self.outputs.keys():
            wanted = ", ".join(map(str, self.outputs))
            what = f"the outputs {wanted}" if wanted else "an array like data"
            raise ValueError(expected(name, what, names))
        parts, absent, moved = [], np.zeros(shape, dtype=bool), False
        for key, places in self.outputs.items():
            label, axes = f"{name}[{key!r}]", self.axes.get(key, ())
            array, missing = aligned(label, _numbers(label, value[key]), axes_of(value[key]), axes)
            parts.append(shaped(label, array, places.shape))
            if missing is not None:
                absent.flat[places], moved = shaped(label, missing, places.shape), True
        whole = np.empty(shape, np.result_type(*{part.dtype for part in parts}))
        for places, part in zip(self.outputs.values(), parts, strict=True):
            whole.flat[places] = part
        return whole, absent if moved else None


def names_of(value: Any) -> list[str]:
    """The keys of a dict, or the labels of a pandas table's columns or of a series, if text."""
    keys = list(value.keys()) if hasattr(value, "keys") else []
    named = all(isinstance(key, str) for key in keys) and len(set(keys)) == len(keys)
    return keys if named or isinstance(value, Mapping) else []


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except ValueError:  # It is ragged, which `float_array` will say.
        return False


def _numbers(name: str, value: Any) -> Numbers:
    if _is_complex(value):
        return np.atleast_1d(np.ma.filled(np.ma.asarray(value, dtype=complex), np.nan))
    if getattr(getattr(value, "dtype", None), "kind", "f") in "mM":
        raise TypeError(f"{name}: expected numbers, got times. Make those the index of a table")
    return np.atleast_1d(float_array(name, value))


def _laid_out(data: Any) -> tuple[Numbers, Outputs, dict[str | None, Axes], BoolArray]:
    """The first four fields of `Observations`."""
    names = names_of(data)
    parts = {name: _numbers(f"data[{name!r}]", data[name]) for name in names}
    axes: dict[str | None, Axes] = {name: axes_of(data[name]) for name in names}
    if names and isinstance(data, Mapping):
        values = np.concatenate([part.ravel() for part in parts.values()])
        ends = np.cumsum([part.size for part in parts.values()])
        outputs = {
            name: np.arange(end - part.size, end).reshape(part.shape)
            for (name, part), end in zip(parts.items(), ends, strict=True)
        }
        # One output alone may be predicted without its name.
        axes[None] = axes[names[0]] if len(names) == 1 else ()
    else:
        values, axes[None] = _numbers("data", data), axes_of(data)
        places = np.arange(values.size).reshape(values.shape)
        outputs = {name: np.atleast_1d(places[..., i]) for i, name in enumerate(names)}
    is_complex = np.full(values.shape, np.iscomplexobj(values))
    for name, part in parts.items():
        is_complex.flat[outputs[name]] = np.iscomplexobj(part)
    return values, outputs, axes, is_complex


def _spread(name: str, array: Numbers, shape: tuple[int, ...]) -> Numbers:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(expected(name, f"one number or shape {shape}", array.shape)) from None


def _reshaped(name: str, array: Numbers, shape: tuple[int, ...]) -> Numbers:
    """Only axes of length 1 may differ: any other reshaping could pair the wrong values."""
    if array.squeeze().shape != tuple(size for size in shape if size != 1):
        raise ValueError(expected(name, f"the shape of data, {shape}", array.shape))
    return array.reshape(shape)
