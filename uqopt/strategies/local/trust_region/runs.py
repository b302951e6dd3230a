"""The runs that a trust-region search keeps, and those that it waits for."""

from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.common.limits import LARGEST
from uqopt.domain import Domain
from uqopt.generation import Generation
from uqopt.strategies.local.trust_region.region import Region
from uqopt.strategies.told import told_equality, told_outputs

# The runs in a model: so many for each coefficient of a quadratic, or for each of a residual's
# plane. The most is what keeps a fit within milliseconds.
_RUNS_A_COEFFICIENT, _RUNS_A_SLOPE, _MOST_RUNS = 1.2, 4, 250
# Runs that are farther away, in radii, are left out.
_FARTHEST = 1e8
_COLUMNS = ("numbers", "x", "values", "outputs", "constraints", "allowed")


def usable(results: Generation, domain: Domain) -> BoolArray:
    """Which of the results have numbers that can be modelled."""
    return np.asarray((np.abs(told_outputs(results, domain.known)) < LARGEST).all(axis=1))


@attrs.frozen(eq=False)
class NearbyRuns:
    """k usable runs.

    Attributes:
        numbers: In the order of their arrival, shape (k,).
        x: Shape (k, dim).
        values: The objective, shape (k,); less the noise, as far as a model has told it apart.
        outputs: What the objective is modelled by: the residuals if it is their sum of squares,
            or else itself, shape (k, r).
        constraints: The told ones, shape (k, m).
        allowed: Whether each run meets the known constraints, as an added one may not.
        equality: Which told constraints are equalities, shape (m,).
        squares: Whether `outputs` are residuals.
    """

    numbers: IntArray
    x: FloatArray
    values: FloatArray
    outputs: FloatArray
    constraints: FloatArray
    allowed: BoolArray
    equality: BoolArray
    squares: bool

    @classmethod
    def of(cls, results: Generation, domain: Domain, first_number: int) -> "NearbyRuns":
        known, values, residuals = domain.known, results.values, results.residuals
        told = told_outputs(results, known)
        breaches = np.hstack([results.ineq[:, : known.n_ineq], np.abs(results.eq[:, : known.n_eq])])
        sums = (residuals.clip(-LARGEST, LARGEST) ** 2).sum(axis=1)
        squares = bool(residuals.size and (np.abs(sums - values) <= 1e-9 * values).all())
        return cls(
            first_number + np.arange(len(results)),
            results.x,
            values,
            residuals if squares else told[:, :1],
            told[:, 1:],
            breaches.max(axis=1, initial=0.0) <= domain.constraint_tol,
            told_equality(results, known),
            squares,
        )

    def __len__(self) -> int:
        return len(self.x)

    def join(self, other: "NearbyRuns") -> "NearbyRuns":
        if self.squares != other.squares:
            return self._by_value().join(other._by_value())
        columns: dict[str, Any] = {
            name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in _COLUMNS
        }
        return attrs.evolve(self, **columns)

    def take(self, rows: IntArray) -> "NearbyRuns":
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in _COLUMNS})

    @property
    def observed(self) -> FloatArray:
        """The values as they were told, shape (k,)."""
        return (self.outputs**2).sum(axis=1) if self.squares else self.outputs[:, 0]

    @property
    def excess(self) -> FloatArray:
        """By how much each run breaks each told constraint, shape (k, m)."""
        return np.where(self.equality, np.abs(self.constraints), np.maximum(self.constraints, 0))

    @property
    def tied(self) -> bool:
        """Whether no two runs differ in any output."""
        return not (np.ptp(self.outputs, axis=0).any() or np.ptp(self.constraints, axis=0).any())

    def merits(self, penalties: FloatArray | None) -> FloatArray:
        """The values, with `penalties` (m,) on the excesses."""
        if penalties is None:
            return self.values
        with np.errstate(over="ignore"):
            return self.values + self.excess @ penalties

    def best(self, penalties: FloatArray | None, tolerance: float) -> int:
        """The row of least merit. Without `penalties`, feasibility comes first."""
        violation = self.excess.max(axis=1, initial=tolerance) * (penalties is None)
        return int(np.lexsort((self.merits(penalties), violation, ~self.allowed))[0])

    def nearest(self, region: Region, *, noisy: bool) -> "NearbyRuns":
        """As many as a model takes, by their distance from the centre."""
        dim = self.x.shape[1]
        most = int(_RUNS_A_COEFFICIENT * (dim + 1) * (dim + 2) / 2) + 4
        most = min(most, _RUNS_A_SLOPE * (dim + 1)) if self.squares else most
        most = min(most + _MOST_RUNS * noisy, max(_MOST_RUNS, 3 * dim))
        distances = np.linalg.norm(region.offset(self.x), axis=1)
        # Within the region the nearer run is not the more useful, so the older gives way.
        ranks = np.where(distances > 0, np.maximum(distances, 1.5), 0)
        rows = np.lexsort((-self.numbers, ranks))[:most]
        rows = rows[distances[rows].argsort(kind="stable")]
        return self.take(rows[distances[rows] < _FARTHEST])

    def _by_value(self) -> "NearbyRuns":
        return attrs.evolve(self, outputs=self.observed[:, None], squares=False)


@attrs.frozen(eq=False)
class TrialPoint:
    """A point that is out, and what was expected of it.

    Attributes:
        purpose: "step" tests a model's optimum; "noise" tests whether what looks like noise is so;
            "geometry" only informs the models.
        radius, length: The radius within which a step was sought, and the share of it taken.
        merit, gain: The merit at the centre, and its predicted fall.
        noise: The standard deviation of that in a value.
        constraints: The predicted told constraints, NaN for those out of reach.
    """

    x: FloatArray
    purpose: str = "geometry"
    radius: float = 0.0
    length: float = 0.0
    merit: float = 0.0
    gain: float = 0.0
    noise: float = 0.0
    constraints: FloatArray | None = None
