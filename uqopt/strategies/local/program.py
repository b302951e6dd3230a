"""The constrained problem that `QuasiNewton` solves, and the way back to its feasible side."""

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import HUGE
from uqopt.strategies.local.curvature import Iterate, lagrangian_weights
from uqopt.strategies.local.differences import DescentNotes
from uqopt.strategies.local.problem import SolverProblem
from uqopt_diff import build_stencil

_KEPT_ITERATES = 60
_RESTORING_STEPS = 4


@attrs.define(eq=False)
class QuasiNewtonNotes(DescentNotes):
    """`DescentNotes`, whose `y` is the value followed by the told constraints.

    Attributes:
        equality: Which constraints, told and then known, are equalities.
        iterates: The latest points at which a gradient was taken, oldest first.
        record: The lowest feasible value at which a leg has begun or ended.
        least_violation: Likewise the least violation.
    """

    equality: BoolArray
    iterates: list[Iterate] = attrs.Factory(list)
    record: float = np.inf
    least_violation: float = np.inf


@attrs.frozen(eq=False)
class NonlinearProgram:
    """The objective and all constraints as one vector of outputs, in the order of `Iterate`."""

    problem: SolverProblem
    notes: QuasiNewtonNotes

    def run(self, x: FloatArray) -> FloatArray:
        """The outputs at the point `x`, shape (m,); not finite if the run failed."""
        return self.with_known(x, self.problem.run(x[None])[0])

    def with_known(self, x: FloatArray, y: FloatArray) -> FloatArray:
        """The told outputs `y` at `x`, followed by the known constraints there."""
        return np.append(y, self.problem.known(x[None])) if self._has_known else y

    def move(self, x: FloatArray, outputs: FloatArray) -> None:
        """Make `x` the current point."""
        notes = self.notes
        notes.x, notes.y, notes.stride = x, outputs[: notes.y.size], np.abs(x - notes.x)

    def differentiate(self, *, check: bool) -> Iterate:
        """Take the Jacobian at the current point, and keep it among the iterates."""
        problem, notes, slopes, x = self.problem, self.notes, self.notes.slopes, self.notes.x
        outputs = self.with_known(x, notes.y)
        jacobian = slopes.jacobian(problem, x, notes.y, check=check)
        if self._has_known:
            steps = np.maximum(1e-5 * problem.length(x), 1e3 * problem.least_move(x))
            box = np.column_stack([problem.lower, problem.upper])
            stencil = build_stencil(x, method="centered", step=steps, bounds=box)
            known = stencil.combine(problem.known(stencil.points), outputs[notes.y.size :])
            jacobian = np.hstack([jacobian, known])
        noise = np.pad(slopes.noise, (0, outputs.size - notes.y.size))
        iterate = Iterate(
            x, outputs, jacobian, noise, self.violation(outputs), slopes.steps, slopes.centered
        )
        notes.iterates = [*notes.iterates[1 - _KEPT_ITERATES :], iterate]
        return iterate

    def violation(self, outputs: FloatArray) -> float:
        """The largest excess over a constraint."""
        excess = np.where(self.notes.equality, np.abs(outputs[1:]), outputs[1:])
        return float(excess.max(initial=0.0))

    def margins(self, at: Iterate) -> FloatArray:
        """How far inside each inequality to aim, so that its noise leaves the point feasible."""
        return np.where(self.notes.equality, 0.0, at.noise[1:])

    def weights(self, at: Iterate) -> FloatArray:
        """The outputs' weights in the Lagrangian, shape (m,)."""
        length = self.problem.length(at.x)
        return lagrangian_weights(at, self.notes.equality, self.problem.on_bound(at.x), length)

    def restore(self, near: Iterate) -> FloatArray:
        """Step back inside the constraints along the Jacobian of `near`; return the outputs."""
        problem, notes = self.problem, self.notes
        outputs, active = self.with_known(notes.x, notes.y), notes.equality.copy()
        movable = problem.length(notes.x) * ~problem.on_bound(notes.x)
        slopes = (near.jacobian[:, 1:] * movable[:, None]).T
        sizes = np.maximum(np.abs(slopes).max(axis=1), 1 / HUGE)
        for attempt in range(_RESTORING_STEPS):
            violation = self.violation(outputs)
            if not (problem.constraint_tol < violation < np.inf and np.isfinite(slopes).all()):
                break
            distance = (outputs[1:] + 2**attempt * self.margins(near)) / sizes
            active |= distance > -distance.max()
            step = np.linalg.lstsq((slopes / sizes[:, None])[active], -distance[active])[0]
            if not 0 < np.abs(step).max() < 1:
                break
            x = problem.clip(notes.x + movable * step)
            if self.violation(trial := self.run(x)) < violation and np.isfinite(trial).all():
                outputs = trial
                self.move(x, outputs)
        return outputs

    def sets_record(self, outputs: FloatArray) -> bool:
        """Note where a leg begins or ends; say whether that is clearly the best such place."""
        notes, value, violation = self.notes, outputs.item(0), self.violation(outputs)
        if violation > self.problem.constraint_tol:
            better = violation < 0.9 * notes.least_violation
            notes.least_violation = min(violation, notes.least_violation)
        else:
            better = bool(value < notes.record - 10 * notes.slopes.noise[0])
            notes.record, notes.least_violation = min(value, notes.record), 0.0
        return better

    @property
    def _has_known(self) -> bool:
        return self.notes.equality.size >= self.notes.y.size
