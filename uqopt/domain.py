"""The problem as a strategy sees it: scaled, with fixed variables removed."""

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.generation import largest_excess
from uqopt.problem.constraints import KnownConstraints
from uqopt.problem.scaling import Scaling

_NEWTON_STEPS = 30
_HALVINGS = 12


@attrs.frozen(eq=False)
class ExactPoints:
    """A proposal in the user's units, shape (k, d), to be evaluated exactly as it stands."""

    x: FloatArray

    def __len__(self) -> int:
        return len(self.x)


@attrs.frozen(eq=False)
class Domain:
    """The search space in scaled coordinates. Its arrays have shape (dim,) and are read-only.

    Attributes:
        dim: The number of free variables.
        lower, upper: The box; infinite where a range is open.
        x0, sigma0: Where to start, and how far to look at first.
        integer: Which variables are rounded before a point is evaluated.
        has_integers: Whether any is.
        x0_given, sigma0_given: Whether these were chosen, rather than left to their defaults.
        scaling: The map between scaled points and the user's: `to_user`, `to_user_unrounded` and
            `to_scaled`, the user's `space`, and whether any variable is `bounded`.
        known: The known constraints, with their numbers `n_ineq` and `n_eq`; false if none.
        constraint_tol: The largest violation that is still feasible.
    """

    dim: int
    lower: FloatArray
    upper: FloatArray
    x0: FloatArray
    sigma0: FloatArray
    integer: BoolArray
    has_integers: bool
    x0_given: bool
    sigma0_given: bool
    scaling: Scaling
    known: KnownConstraints
    constraint_tol: float

    def __attrs_post_init__(self) -> None:
        for array in (self.lower, self.upper, self.x0, self.sigma0, self.integer):
            array.flags.writeable = False

    @property
    def finite(self) -> bool:
        """Whether every range is closed at both ends."""
        return bool(np.isfinite(self.upper - self.lower).all())

    def contains(self, x: FloatArray) -> bool:
        """Whether all of the points `x` are in the box."""
        if not self.scaling.bounded:
            return True
        return not np.count_nonzero((x < self.lower) | (x > self.upper))

    def outside(self, x: FloatArray) -> BoolArray:
        """Which of the points (k, dim) are not in the box, shape (k,)."""
        return np.asarray(((x < self.lower) | (x > self.upper)).any(axis=1))

    def clip(self, x: FloatArray) -> FloatArray:
        """The nearest points in the box."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def snap(self, x: FloatArray) -> FloatArray:
        """The points (k, dim) with their integer variables moved to the nearest whole value."""
        if not self.has_integers:
            return x
        return np.where(self.integer, self.scaling.to_scaled(self.scaling.to_user(x)), x)

    def spacing(self, x: FloatArray) -> FloatArray:
        """The length of one integer step at the point `x`, shape (dim,); 0 where continuous."""
        return self.scaling.spacing(x)

    def constraints(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The known g <= 0, shape (k, n_ineq), and h = 0, shape (k, n_eq), at points (k, dim)."""
        return self.known(self.scaling.to_user(x))

    def violation(self, x: FloatArray) -> FloatArray:
        """The largest excess over a known constraint at points (k, dim), shape (k,)."""
        return largest_excess(*self.constraints(x))

    def jacobian(self, x: FloatArray) -> FloatArray:
        """The derivatives (m, dim) of the known inequalities and then equalities, at one point."""
        h = np.minimum(1e-7 * np.maximum(1.0, np.abs(x)), (self.upper - self.lower) / 4)
        h = np.where(x + h > self.upper, -h, h)
        values = np.hstack(self.constraints(np.vstack([x, x + np.diag(h)])))
        with np.errstate(invalid="ignore"):
            return np.asarray((values[1:] - values[0]).T / h)

    def project(self, x: FloatArray, *, inequalities: bool = False) -> FloatArray:
        """Move points (k, dim) to nearby ones in the box that meet the known equalities.

        With `inequalities`, those are met too. Only continuous variables move, and a point from
        which Newton's method finds no solution is returned as close to one as it came.
        """
        start = self.snap(self.clip(x))
        return np.array([self._project(point, inequalities) for point in start]).reshape(x.shape)

    def _project(self, x: FloatArray, inequalities: bool) -> FloatArray:
        equality = np.arange(self.known.n_ineq + self.known.n_eq) >= self.known.n_ineq
        rows = equality | inequalities

        def values(points: FloatArray) -> FloatArray:
            return np.hstack(self.constraints(points))[:, rows]

        def excess(value: FloatArray) -> FloatArray:
            return np.where(equality[rows], value, np.maximum(value, 0))

        value, active = values(x[None])[0], equality[rows]
        for _ in range(_NEWTON_STEPS):
            error = np.abs(excess(value))
            # Down to rounding and not to the tolerance, or the remainder would act as noise on f.
            if not error.any() or np.isinf(value).any():
                break
            jacobian = self.jacobian(x)[rows]
            if not np.isfinite(jacobian).all():
                break
            active |= error > 0
            step = self._newton_step(x, jacobian[active], excess(value)[active])
            if not step.any():
                break
            weights = 1 / _lengths(jacobian)
            for halving in range(_HALVINGS if error.max() > self.constraint_tol else 1):
                trial = self.clip(x + step / 2**halving)
                trial_value = values(trial[None])[0]
                if np.abs(weights * excess(trial_value)).sum() < weights @ error:
                    x, value = trial, trial_value
                    break
            else:
                break
        return x

    def _newton_step(self, x: FloatArray, jacobian: FloatArray, excess: FloatArray) -> FloatArray:
        """The shortest step that removes `excess` to first order without pushing at a bound."""
        movable = ~self.integer
        lengths = _lengths(jacobian)
        while True:
            rows = jacobian * movable / lengths[:, None]
            step: FloatArray = np.linalg.lstsq(rows, -excess / lengths, rcond=1e-7)[0] * movable
            blocked = ((x <= self.lower) & (step < 0)) | ((x >= self.upper) & (step > 0))
            if not blocked.any():
                return step
            movable = movable & ~blocked


def _lengths(rows: FloatArray) -> FloatArray:
    """Each row's Euclidean length, kept above 0, and with no squares that could overflow."""
    lengths: FloatArray = np.hypot.reduce(rows, axis=1, initial=1e-150)
    return lengths


def make_domain(
    scaling: Scaling, constraints: object, constraint_tol: float, x0_given: bool, sigma0_given: bool
) -> Domain:
    """The domain of a whole run: it starts at 0, with steps of 1."""
    dim = scaling.lower.size
    integer = scaling.space.integer[scaling.free]
    return Domain(
        dim=dim,
        lower=scaling.lower,
        upper=scaling.upper,
        x0=np.zeros(dim),
        sigma0=np.ones(dim),
        integer=integer,
        has_integers=bool(integer.any()),
        x0_given=x0_given,
        sigma0_given=sigma0_given,
        scaling=scaling,
        known=KnownConstraints(constraints, scaling.to_user(np.zeros((1, dim)))[0]),
        constraint_tol=constraint_tol,
    )
