"""Choosing a Gaussian process's hyperparameters by its concentrated, restricted likelihood."""

import math

import attrs
import numpy as np
from scipy.optimize import minimize

from uqopt.common.arrays import FloatArray
from uqopt.surrogates.process import Family, GaussianProcess
from uqopt.surrogates.trend import Trend

LENGTH_SCALE_RANGE = (1e-3, 1e4)  # in widths of each variable
NUGGET_RANGE = (1e-14, 1e3)
SCANNED_LENGTHS = (0.01, 0.03, 0.1, 0.3, 1.0, 3.0)  # in diagonals of the box
SCANNED_NUGGETS = (1e-6, 1e-3, 1e-1)
# The prior on each log length scale is Student's t. It decides where a few points leave the
# likelihood flat. Its total penalty levels off, so data that speak clearly are not biased by it.
PRIOR_LENGTH = 0.35  # in diagonals of the box
PRIOR_SPREAD = 1.0
PRIOR_DEGREES = 3.0
PRIOR_MAX_PENALTY = 5.0
SUBSET_POINTS = 100  # larger data sets try their cold starts on this many, plus 5 a variable
MAX_EVALUATIONS = 200  # of one local search
TOLERANCE = 1e-3  # the gain in log likelihood below which a search ends
# The Gaussian kernel is overconfident where it is wrong, so it must be clearly more likely.
GAUSSIAN_MARGIN = 3.0


def spans(x: FloatArray) -> FloatArray:
    """The range (d,) of each column of `x`, or 1 where it is constant."""
    widths = np.ptp(x, axis=0)
    return np.where(widths > 0, widths, 1.0)


def fit_process(
    x: FloatArray,
    y: FloatArray,
    *,
    theta: FloatArray | None = None,
    nugget: float = 0.0,
    noisy: bool = False,
    restarts: int = 3,
    widths: FloatArray | None = None,
    family: Family = "matern-5_2",
    kind: str = "ellipsoidal",
    trend: str = "constant",
) -> GaussianProcess:
    """The most likely model of `y` (n,) at `x` (n, d). Equal arguments give equal results.

    Args:
        theta: A warm start (d,), such as an earlier model's `theta`.
        nugget: Kept as it is; or, if `noisy`, estimated, with this as part of the warm start.
        restarts: Local searches from cold starts. With 0, there is one search, from the warm
            start, or without one from the best isotropic model.
        widths: The variables' ranges (d,), to which the bounds and the prior of the length
            scales refer. By default those of `x`.
    """
    widths = spans(x) if widths is None else widths
    search = _LikelihoodSearch(
        x, y, widths, nugget, noisy, family, kind, Trend.for_points(trend, x)
    )
    warm = [] if theta is None else [search.encode(theta, nugget or SCANNED_NUGGETS[1])]
    if np.ptp(y) == 0:  # says nothing about the length scales
        return search.model(search.encode(search.prior_centre * widths, nugget))
    cold = search.cold_starts(restarts if warm else max(restarts, 1))
    return search.model(search.best_from(warm + cold))


@attrs.frozen(eq=False)
class _LikelihoodSearch:
    """The search over p = log(theta / widths), followed by the log nugget if `noisy`."""

    x: FloatArray
    y: FloatArray
    widths: FloatArray
    nugget: float
    noisy: bool
    family: Family
    kind: str
    trend: Trend

    @property
    def dim(self) -> int:
        return len(self.widths)

    @property
    def prior_centre(self) -> float:
        return PRIOR_LENGTH * math.sqrt(self.dim)

    @property
    def bounds(self) -> FloatArray:
        return np.log([LENGTH_SCALE_RANGE] * self.dim + [NUGGET_RANGE] * self.noisy)

    def encode(self, theta: FloatArray, nugget: float) -> FloatArray:
        p = np.log(np.clip(theta / self.widths, *LENGTH_SCALE_RANGE))
        return np.append(p, np.log(np.clip(nugget, *NUGGET_RANGE))) if self.noisy else p

    def model(self, p: FloatArray) -> GaussianProcess:
        theta = self.widths * np.exp(p[: self.dim])
        nugget = math.exp(p[-1]) if self.noisy else self.nugget
        return GaussianProcess(
            self.x, self.y, theta, nugget, family=self.family, kind=self.kind, trend=self.trend
        )

    def log_prior(self, p: FloatArray) -> tuple[float, FloatArray]:
        """Its value up to a constant, and its gradient."""
        z = p - math.log(self.prior_centre)
        z[self.dim :] = 0  # flat in the log nugget
        width = PRIOR_DEGREES * PRIOR_SPREAD**2
        penalty = (PRIOR_DEGREES + 1) / 2 * np.log1p(z**2 / width).sum()
        fade = math.exp(-penalty / PRIOR_MAX_PENALTY)
        return PRIOR_MAX_PENALTY * fade, -fade * (PRIOR_DEGREES + 1) * z / (width + z**2)

    def score(self, p: FloatArray) -> float:
        return self.model(p).restricted_likelihood + self.log_prior(p)[0]

    def cold_starts(self, count: int) -> list[FloatArray]:
        """The best isotropic model, then the best of some anisotropic ones around it."""
        if count == 0:
            return []
        diagonal = math.sqrt(self.dim) * self.widths
        nuggets = SCANNED_NUGGETS if self.noisy else (self.nugget,)
        scan = [self.encode(length * diagonal, nu) for length in SCANNED_LENGTHS for nu in nuggets]
        isotropic = max(scan, key=self.score)
        fixed_draws = np.random.default_rng(0)
        size = SUBSET_POINTS + 5 * self.dim + 2 * len(self.trend.first)
        if len(self.x) > 1.5 * size:
            chosen = fixed_draws.permutation(len(self.x))[:size]
            x, y = self.x[chosen], self.y[chosen]
            subset = attrs.evolve(self, x=x, y=y, trend=Trend.for_points("constant", x))
            # A subset can miss fine structure, which the scan on all points has seen.
            return [max(subset.best_from(subset.cold_starts(count)), isotropic, key=self.score)]
        offsets = fixed_draws.uniform(-2, 2, (4 * (count - 1), len(isotropic)))
        others = sorted(np.clip(isotropic + offsets, *self.bounds.T), key=self.score, reverse=True)
        return [isotropic, *others[: count - 1]]

    def best_from(self, starts: list[FloatArray]) -> FloatArray:
        return max(map(self.climb, starts), key=lambda found: found[0])[1]

    def climb(self, start: FloatArray) -> tuple[float, FloatArray]:
        """The best score and p that a local search meets."""
        n = len(self.x)
        seen: list[tuple[float, FloatArray]] = []

        def loss(p: FloatArray) -> tuple[float, FloatArray]:
            model = self.model(p)
            prior, prior_gradient = self.log_prior(p)
            seen.append((model.restricted_likelihood + prior, p.copy()))
            # Per point, since L-BFGS-B's first step is the gradient itself; and from the first
            # value, since its tolerance is relative, and the likelihood's level means nothing.
            gradient = model.likelihood_gradient()[: len(p)] + prior_gradient
            return (seen[0][0] - seen[-1][0]) / n, -gradient / n

        # Short line searches: once R is nearly singular, rounding makes the likelihood rough.
        options = {"ftol": TOLERANCE / n, "gtol": 10 * TOLERANCE / n, "maxls": 6, "maxcor": 20}
        options["maxfun"] = MAX_EVALUATIONS
        minimize(loss, start, jac=True, method="L-BFGS-B", bounds=self.bounds, options=options)
        return max(seen, key=lambda found: found[0])
