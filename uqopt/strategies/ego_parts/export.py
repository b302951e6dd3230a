"""EGO's model of the objective, for use outside the run."""

from typing import Literal, overload

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.arrays import FloatArray
from uqopt.checks import expected, float_array
from uqopt.scaling import Scaling
from uqopt.surrogates.selection import WarpedProcess


@attrs.frozen(eq=False, repr=False)
class ObjectiveModel:
    """A Kriging model that takes points and gives values in the user's units and sign."""

    _model: WarpedProcess
    _scaling: Scaling
    _sign: float

    @overload
    def predict(self, x: ArrayLike, return_std: Literal[False] = False) -> FloatArray: ...
    @overload
    def predict(self, x: ArrayLike, return_std: Literal[True]) -> tuple[FloatArray, FloatArray]: ...
    def predict(
        self, x: ArrayLike, return_std: bool = False
    ) -> FloatArray | tuple[FloatArray, FloatArray]:
        """The prediction (k,) at `x` (k, d) within the bounds; on request with its std (k,).

        If the values were transformed, these are the median and half the width of the 68% interval.
        """
        points, space = float_array("x", x), self._scaling.space
        if points.ndim != 2 or points.shape[1] != len(space):
            raise ValueError(expected("x", f"shape (k, {len(space)})", points.shape))
        space.check("x", points)
        mean, std = self._model.process.predict(self._scaling.to_scaled(points))
        inverse = self._model.warp.inverse
        median = self._sign * inverse(mean)
        return (median, (inverse(mean + std) - inverse(mean - std)) / 2) if return_std else median

    def leave_one_out_error(self) -> float:
        """The mean squared leave-one-out error over the variance of the values: 0 is perfect."""
        process, warp = self._model.process, self._model.warp
        values = warp.inverse(process.y) / warp.half_range
        predicted = warp.inverse(process.leave_one_out()[0]) / warp.half_range
        return float(np.mean((predicted - values) ** 2) / (np.var(values) or 1.0))

    def __repr__(self) -> str:
        process = self._model.process
        return f"ObjectiveModel({len(process.y)} points, family={process.kernel['family']!r})"
