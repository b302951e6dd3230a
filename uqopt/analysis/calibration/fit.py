"""The outcome of a calibration."""

from typing import Any

import attrs
import numpy as np

from uqopt.analysis.calibration.misfit import Misfit
from uqopt.analysis.calibration.observations import Numbers, Outputs
from uqopt.analysis.levels import half_width
from uqopt.common.arrays import FloatArray
from uqopt.common.tables import html_table, text_table
from uqopt.result import Result

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS_SHOWN = 6


@attrs.frozen(eq=False)
class ModelRun:
    """How `calibrate` ran the model, so that `profile` can run it in the same way."""

    objective: Misfit
    constraints: Any
    catch: Any


@attrs.frozen
class ErrorBasis:
    """What the errors rest on, so that `profile` can use the same.

    Attributes:
        observations: How many residuals count.
        noise: Their common standard deviation.
        luck: The standard deviation that the model's jitter gives the sum of squares.
        doubt: Why the sum of squares is no likelihood, if it is not.
    """

    observations: int = 0
    noise: float = 1.0
    luck: float = 0.0
    doubt: str = ""


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """Least-squares estimates of d parameters, with their uncertainty in a linear approximation.

    Attributes:
        x: The estimates, shape (d,). They are `result.x`, unless the model's jitter has made that
            run the lowest by luck, and another lies closer to the optimum.
        covariance: Shape (d, d). The row of a fixed parameter is 0; that of one with no standard
            error is NaN, but for an infinite variance if it is unidentifiable.
        rss: The sum of squares of the residuals, with the weights and noise levels that were given.
        dof: The number of observations, a complex one being two, less the directions fitted.
        noise: The observations' standard deviation, as given or else as estimated.
        noise_known: Whether it was given.
        unidentifiable: The parameters that can change, alone or together, to no effect.
        at_bound: Those that sit on a bound. The others' errors take them as fixed.
        warnings: All that the reader of these numbers should know, as sentences.
        observations: The data, with NaN for a missing value; None if they were not given.
        residuals: Observations minus predictions, in the shape of the data.
        result: The run behind the fit.
    """

    covariance: FloatArray
    rss: float
    dof: int
    noise: float | FloatArray
    noise_known: bool
    unidentifiable: tuple[str, ...]
    at_bound: tuple[str, ...]
    warnings: tuple[str, ...]
    observations: Numbers | None
    residuals: Numbers
    result: Result
    x: FloatArray = attrs.Factory(lambda self: self.result.x, takes_self=True)
    _outputs: Outputs = attrs.field(factory=dict, alias="_outputs")
    _basis: ErrorBasis = attrs.field(factory=ErrorBasis, alias="_basis")
    _model: ModelRun | None = attrs.field(default=None, alias="_model")

    @property
    def params(self) -> dict[str, Any]:
        """`x` by name."""
        return self.result.history.space.params(self.x)

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters' names, in the order of `x`."""
        return self.result.history.space.names

    @property
    def stderr(self) -> FloatArray:
        """The standard errors, shape (d,): infinite if unidentifiable, NaN if there is none."""
        return np.asarray(np.sqrt(np.diag(self.covariance)))

    @property
    def correlation(self) -> FloatArray:
        """Shape (d, d); NaN for a parameter that has no finite, positive standard error."""
        stderr = np.where((self.stderr > 0) & (self.stderr < np.inf), self.stderr, np.nan)
        return np.asarray(np.clip(self.covariance / stderr / stderr[:, None], -1, 1))

    @property
    def predictions(self) -> Numbers | None:
        """The model at `x`, in the shape of the data; NaN where an observation is missing."""
        return None if self.observations is None else self.observations - self.residuals

    def intervals(self, level: float = 0.95) -> FloatArray:
        """Confidence intervals within the bounds. That of a log variable is even in decades.

        Args:
            level: The confidence level.

        Returns:
            The lower and the upper ends, shape (d, 2); NaN where there is no standard error.

        Raises:
            ValueError: If `level` is not between 0 and 1.
        """
        space, x = self.result.history.space, self.x
        reach = np.outer(self.stderr, [-1, 1]) * half_width(
            level, None if self.noise_known else self.dof
        )
        with np.errstate(over="ignore"):
            ends = x[:, None] + reach
            ends[space.log] = x[space.log, None] * np.exp(reach[space.log] / x[space.log, None])
        return np.asarray(np.clip(ends, space.lower[:, None], space.upper[:, None]))

    def __repr__(self) -> str:
        return text_table(self._rows(), self._remarks())

    def _repr_html_(self) -> str:
        return html_table(self._rows(), self._remarks())

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("parameter", "estimate", "std. error", "95% interval")]
        space = self.result.history.space
        columns = space, self.x, self.stderr, self.intervals()
        for variable, x, stderr, (low, high) in zip(*columns, strict=True):
            cells = f"{stderr:.3g}", f"[{low:.6g}, {high:.6g}]"
            if variable.name in self.unidentifiable:
                cells = "unidentifiable", ""
            elif variable.name in self.at_bound:
                cells = "at bound", ""
            elif variable.lower == variable.upper or np.isnan(stderr):
                cells = "unknown" if np.isnan(stderr) else "fixed", ""
            rows.append(
                (variable.name, variable.text(x) if variable.listed else f"{x:.7g}", *cells)
            )
        return rows

    def _remarks(self) -> list[str]:
        noise = "known noise"
        if not self.noise_known:
            levels = np.ravel(self.noise)
            ends = np.fmin.reduce(levels), np.fmax.reduce(levels)
            noise = "estimated noise " + " to ".join(dict.fromkeys(f"{end:.4g}" for end in ends))
        runs = f"{self.result.nfev} runs ({self.result.nfail} failed)"
        remarks = [f"rss {self.rss:.7g} on {self.dof} degrees of freedom; {noise}; {runs}"]
        upper = np.nan_to_num(np.triu(self.correlation, 1))
        pairs = np.argwhere(np.abs(upper) > _STRONG_CORRELATION).tolist()
        pairs.sort(key=lambda pair: -abs(upper[*pair]))
        strong = [f"{self.names[i]} and {self.names[j]} {upper[i, j]:+.3f}" for i, j in pairs]
        if strong:
            remarks.append(
                f"Strongest correlations: {', '.join(strong[:_MOST_CORRELATIONS_SHOWN])}"
            )
        return [*remarks, *self.warnings]
