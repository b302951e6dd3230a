"""The outcome of a calibration."""

import html
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from uqopt.analysis.observations import DataLike, Observations
from uqopt.analysis.uncertainty import Uncertainty, uncertainty_at
from uqopt.arrays import BoolArray, FloatArray
from uqopt.checks import expected
from uqopt.result import Result

_STRONG_CORRELATION = 0.9
_MOST_CORRELATIONS_SHOWN = 6


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Fit:
    """Least-squares estimates of d parameters, with their uncertainty in a linear approximation.

    Attributes:
        covariance: Shape (d, d). The row of a fixed parameter is 0; that of one with no standard
            error is NaN, but for an infinite variance if it is unidentifiable.
        rss: The sum of squares of the residuals, each divided by its noise level if that was given.
        dof: The number of observations, less that of the directions fitted.
        noise: The observations' standard deviation, as given or else as estimated.
        noise_known: Whether it was given.
        unidentifiable: The parameters that can change, alone or together, to no effect.
        at_bound: Those that sit on a bound. The others' errors take them as fixed.
        warnings: All that the reader of these numbers should know, as sentences.
        observations: The data, with NaN for a missing value; None if they were not given.
        residuals: Observations minus predictions, in the shape of the data.
        result: The run behind the fit.
        objective: The function that was minimised, if it is at hand. `profile` calls it.
        constraints: The known constraints that it was minimised under.
    """

    covariance: FloatArray
    rss: float
    dof: int
    noise: float | FloatArray
    noise_known: bool
    unidentifiable: tuple[str, ...]
    at_bound: tuple[str, ...]
    warnings: tuple[str, ...]
    observations: FloatArray | None
    residuals: FloatArray
    result: Result
    objective: Callable[..., Any] | None = None
    constraints: Any = None

    @property
    def x(self) -> FloatArray:
        """The estimates, shape (d,)."""
        return self.result.x

    @property
    def params(self) -> dict[str, Any]:
        """`x` by name."""
        return self.result.params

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
    def predictions(self) -> FloatArray | None:
        """The model at `x`, in the shape of the data; NaN where an observation is missing."""
        return None if self.observations is None else self.observations - self.residuals

    def intervals(self, level: float = 0.95) -> FloatArray:
        """Confidence intervals (d, 2) within the bounds; for a log variable, even in decades."""
        space, x = self.result.history.space, self.x
        reach = np.outer(self.stderr, [-1, 1]) * quantile(level, self.dof, self.noise_known)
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
            elif variable.low == variable.high or np.isnan(stderr):
                cells = "unknown" if np.isnan(stderr) else "fixed", ""
            rows.append((variable.name, f"{x:.7g}", *cells))
        return rows

    def _remarks(self) -> list[str]:
        noise = "known noise" if self.noise_known else f"estimated noise {self.noise:.4g}"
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


def fit_from_result(
    result: Result, data: DataLike | None = None, noise: DataLike | None = None
) -> Fit:
    """The fit at the best point of any run with told residuals, from its history alone.

    Where the runs near that point do not determine the slopes, the errors are NaN.

    Args:
        result: Its residuals are (prediction - data) / noise, missing observations left out.
        data: The observations, if the fit is to hold them and the predictions.
        noise: Their standard deviations, or None to estimate one from the residuals. Without
            `data`, any value says that the residuals are in standard deviations.
    """
    if not isinstance(result, Result):
        raise TypeError(expected("result", "a Result", result))
    history = result.history
    rows = np.flatnonzero((history.x == result.x).all(axis=1) & np.isfinite(history.fun))
    if not rows.size or not history.residuals.shape[1]:
        what = "a history that has a successful evaluation with residuals"
        reason = next(filter(None, history.reason), None)
        raise ValueError(
            expected("result", what, history) + f". A run failed: {reason}" * bool(reason)
        )
    best = rows[history.fun[rows].argmin()]
    residuals = history.residuals[best]
    observed = Observations.of(np.zeros(residuals.size) if data is None else data, noise)
    if observed.present.sum() != residuals.size:
        what = f"{residuals.size} observations, one for each residual"
        raise ValueError(expected("data", what, int(observed.present.sum())))

    found = uncertainty_at(history, best)
    rss, dof = float(residuals @ residuals), residuals.size - found.rank
    variance = 1.0 if noise is not None else rss / dof if dof > 0 else np.nan
    covariance = variance * found.covariance
    space = history.space
    fixed = space.lower == space.upper
    covariance[fixed] = covariance[:, fixed] = 0.0
    without = found.at_bound | found.unidentifiable | found.undetermined | (space.integer & ~fixed)
    covariance[without] = covariance[:, without] = np.nan
    covariance[found.unidentifiable, found.unidentifiable] = np.inf
    return Fit(
        covariance=covariance,
        rss=rss,
        dof=dof,
        noise=float(np.sqrt(variance)) if observed.noise is None else _compact(observed.noise),
        noise_known=noise is not None,
        unidentifiable=_named(result, found.unidentifiable),
        at_bound=_named(result, found.at_bound),
        warnings=_warnings(result, found, best, variance, known=noise is not None),
        observations=None if data is None else observed.values,
        residuals=observed.misfit(residuals),
        result=result,
    )


def quantile(level: float, dof: int, noise_known: bool) -> float:
    """How many standard errors a two-sided interval reaches: normal, or else Student's."""
    from scipy.special import ndtri, stdtrit

    if isinstance(level, bool) or not isinstance(level, float | np.floating) or not 0 < level < 1:
        raise ValueError(expected("level", "a probability between 0 and 1, such as 0.95", level))
    return float(ndtri((1 + level) / 2) if noise_known else stdtrit(dof, (1 + level) / 2))


def exceeds_noise(rss: float, dof: int) -> bool:
    """Whether residuals in standard deviations are too large to be noise, at odds of 1 in 1000."""
    from scipy.special import chdtri

    return bool(rss > chdtri(max(dof, 1), 1e-3))


def text_table(rows: list[tuple[str, ...]], remarks: list[str]) -> str:
    """Aligned columns, with a line for each remark below them."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *remarks])


def html_table(rows: list[tuple[str, ...]], remarks: list[str]) -> str:
    """The same for a notebook. The first row is the heading."""
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{table}</table>" + "".join(f"<p>{html.escape(each)}</p>" for each in remarks)


def _compact(noise: FloatArray) -> float | FloatArray:
    return noise.item(0) if (noise == noise.item(0)).all() else noise.copy()


def _named(result: Result, which: BoolArray) -> tuple[str, ...]:
    return tuple(result.history.space.names[index] for index in np.flatnonzero(which))


def _warnings(
    result: Result, found: Uncertainty, best: int, variance: float, *, known: bool
) -> tuple[str, ...]:
    history, space = result.history, result.history.space
    residuals = history.residuals[best]
    rss, dof = float(residuals @ residuals), residuals.size - found.rank
    about_names = {
        "The data cannot identify {}: other values fit as well. Fix one, or add data.": (
            found.unidentifiable
        ),
        "On a bound, and taken as fixed in the other errors: {}.": found.at_bound,
        "The runs near the best point do not determine the errors of {}. "
        "Carry on with a larger budget, or with least squares.": found.undetermined,
        "Integers are taken as fixed in the other errors: {}.": (
            space.integer & (space.lower < space.upper)
        ),
    }
    above_rounding = rss > 1e-16 * np.nanmax(history.fun[:1], initial=0.0)
    others = {
        "There are too few observations to estimate the noise. Give `noise`.": np.isnan(variance),
        "The residuals are larger than the given noise explains, so the errors are too small. "
        "The model or the noise level is wrong, or this is a local optimum.": (
            known and exceeds_noise(rss, dof)
        ),
        "The sum of squares still falls from this point: the search is unfinished, or a "
        "constraint holds it, which the errors ignore.": (
            above_rounding and found.remaining > 0.1 * variance
        ),
        "This point breaks a constraint.": not result.feasible,
    }
    return (
        *(
            text.format(", ".join(_named(result, which)))
            for text, which in about_names.items()
            if which.any()
        ),
        *(text for text, applies in others.items() if applies),
    )
