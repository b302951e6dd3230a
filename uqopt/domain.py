"""The problem as a strategy sees it: scaled, with fixed variables removed."""

import itertools

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.problem.constraints import KnownConstraints
from uqopt.problem.projection import ConstrainedBox
from uqopt.problem.ranking import largest_excess
from uqopt.problem.scaling import Scaling
from uqopt.space import Variable


@attrs.frozen(eq=False)
class ExactPoints:
    """A proposal that is to be evaluated exactly as it stands.

    Args:
        x: The points in the user's units, shape (k, d).
    """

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
        integer: Which variables are rounded before a point is evaluated: all but the `Real`s.
        has_integers: Whether any is.
        x0_given, sigma0_given: Whether these were chosen, rather than left to their defaults.
        scaling: The map between scaled points and the user's: `to_user`, `to_user_unrounded` and
            `to_scaled`, the user's `space`, and whether any variable is `bounded`.
        known: The known constraints, with their numbers `n_ineq` and `n_eq`; false if none.
        constraint_tol: The largest violation that is still feasible.
        objectives: How many there are.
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
    objectives: int = 1

    def __attrs_post_init__(self) -> None:
        for array in (self.lower, self.upper, self.x0, self.sigma0, self.integer):
            array.flags.writeable = False

    @property
    def finite(self) -> bool:
        """Whether every range is closed at both ends."""
        return bool(np.isfinite(self.upper - self.lower).all())

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The free variables, one for each coordinate."""
        return tuple(itertools.compress(self.scaling.space, self.scaling.free))

    @property
    def choice(self) -> BoolArray:
        """Which variables are a `Choice`, shape (dim,). They count as `integer` too."""
        return np.array([not variable.ordered for variable in self.variables], dtype=bool)

    def contains(self, x: FloatArray) -> bool:
        """Test points against the box, all together.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            Whether all of them are in it.
        """
        if not self.scaling.bounded:
            return True
        return not np.count_nonzero((x < self.lower) | (x > self.upper))

    def outside(self, x: FloatArray) -> BoolArray:
        """Test points against the box, one by one.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            Which of them are not in it, shape (k,).
        """
        return np.asarray(((x < self.lower) | (x > self.upper)).any(axis=1))

    def clip(self, x: FloatArray) -> FloatArray:
        """Move points into the box.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            The nearest points in the box.
        """
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def snap(self, x: FloatArray) -> FloatArray:
        """Round the integer variables.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            The points with those variables at their nearest whole values.
        """
        if not self.has_integers:
            return x
        return np.where(self.integer, self.scaling.to_scaled(self.scaling.to_user(x)), x)

    def spacing(self, x: FloatArray) -> FloatArray:
        """How far apart the values of the integer variables lie.

        Args:
            x: One scaled point, shape (dim,).

        Returns:
            The length of one integer step there, shape (dim,); 0 where a variable is continuous.
        """
        return self.scaling.spacing(x)

    def constraints(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Evaluate the known constraints, at no cost in budget.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            The inequalities g <= 0, shape (k, n_ineq), and the equalities h = 0, shape (k, n_eq).
        """
        return self.known(self.scaling.to_user(x))

    def violation(self, x: FloatArray) -> FloatArray:
        """How far points break the known constraints.

        Args:
            x: Scaled points, shape (k, dim).

        Returns:
            The largest excess of each, shape (k,).
        """
        return largest_excess(*self.constraints(x))

    def jacobian(self, x: FloatArray) -> FloatArray:
        """The derivatives of the known constraints.

        Args:
            x: One scaled point, shape (dim,).

        Returns:
            A row for each inequality and then for each equality, shape (m, dim).
        """
        return np.asarray(self._box(inequalities=True).jacobians(x[None])[0])

    def project(self, x: FloatArray, *, inequalities: bool = False) -> FloatArray:
        """Move points to nearby ones in the box that meet the known equalities.

        Args:
            x: Scaled points, shape (k, dim).
            inequalities: Whether the known inequalities are to be met too.

        Returns:
            The moved points. Only continuous variables move, and a point from which Newton's method
            finds no solution is returned as close to one as it came.
        """
        return self._box(inequalities).project(self.snap(self.clip(x)))

    def _box(self, inequalities: bool) -> ConstrainedBox:
        first = 0 if inequalities else self.known.n_ineq
        equality = np.arange(first, self.known.n_ineq + self.known.n_eq) >= self.known.n_ineq

        def values(x: FloatArray) -> FloatArray:
            return np.hstack(self.constraints(x))[:, first:]

        limits = self.lower, self.upper
        return ConstrainedBox(values, equality, *limits, ~self.integer, self.constraint_tol)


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
