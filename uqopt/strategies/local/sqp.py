"""One leg of `QuasiNewton`: calls of SLSQP, and all that shields them from the simulator."""

import contextlib
from typing import Any

import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.common.limits import TINY
from uqopt.exit_reasons import ExitReason
from uqopt.strategies.local.curvature import Iterate, inverse_hessian
from uqopt.strategies.local.differences import after_stall, reevaluate
from uqopt.strategies.local.problem import EndOfLeg, SolverProblem
from uqopt.strategies.local.program import NonlinearProgram, QuasiNewtonNotes

# Distances, in lengths. BFGS soon corrects too long a step, at one run a trial, whereas it is slow
# to lengthen steps, at a gradient each. So the first step is meant to overshoot.
_FIRST_STEP = 10.0
_FIRST_STEP_CONSTRAINED = 30.0
_LONGEST_STEP = 100.0  # beyond this, the solver's quadratic program loses its accuracy
_REACH = 10.0  # a trial that is further away is turned down without a run
_TOLERANCE = 1e-5
_NEAR = 1e-4
_NEGLIGIBLE = 1e-13  # a gain, relative to the value or to its fall so far

# If a whole step leaves this share of the slope, the curvature is estimated anew, more boldly.
_TIMID = 0.1
_BOLDNESS = 100.0


def sqp_leg(problem: SolverProblem, notes: QuasiNewtonNotes) -> ExitReason | None:
    """Run SLSQP from `notes.x` until it stalls, and end on a feasible point if one is near."""
    program = NonlinearProgram(problem, notes)
    reevaluate(problem, notes)
    call = _Call(program, program.differentiate(check=True), left=100 + 10 * notes.x.size)
    program.sets_record(call.here.outputs)
    call.solve(bold=False)
    while call.timid:
        call = _Call(program, call.here, call.left)
        call.solve(bold=True)
    outputs = program.restore(call.here)
    gained = program.sets_record(outputs)
    if gained and not call.left:
        return None
    arrived = call.arrived and program.violation(outputs) <= problem.constraint_tol
    # Noise that was measured before this leg's gain may have fallen with the value.
    doubtful = notes.slopes.flat or problem.noisy or (gained and notes.slopes.measured is not None)
    notes.converged |= arrived and call.exhausted and not doubtful
    return after_stall(problem, notes, gained=gained, arrived=arrived)


class _Call:
    """The problem as one call of SLSQP sees it: x = origin + basis z, with a Hessian near 1.

    Bounds become linear constraints, since the basis need not be diagonal.

    Attributes:
        here: The latest iterate.
        left: The iterations that remain to this leg.
        arrived: Whether the solver expects next to nothing of its latest step.
        exhausted: Whether that is even within the noise.
        timid: Whether the call ended because its steps were too short.
    """

    def __init__(self, program: NonlinearProgram, start: Iterate, left: int) -> None:
        self.program, self.problem, self.notes = program, program.problem, program.notes
        self.start = self.here = start
        self.left = left
        self.arrived = self.exhausted = self.timid = False
        self._basis, self._units = (
            np.diag(self.problem.length(start.x)),
            np.ones(start.outputs.size),
        )
        # The latest z asked about, the answer, and the point if that answer was a true one.
        self._z = self._z_here = np.zeros(start.x.size)
        self._answer = start.outputs
        self._trial: FloatArray | None = None
        self._trials = self._runs = self._failures = 0

    def solve(self, *, bold: bool) -> None:
        from scipy.optimize import minimize

        if not np.isfinite(self.start.jacobian + self.start.outputs).all():
            return
        self._choose_coordinates(bold=bold)
        with contextlib.suppress(EndOfLeg):
            found = minimize(
                lambda z: self._outputs(z).item(0),
                self._z,
                jac=lambda z: self._slopes(z)[0].copy(),
                method="SLSQP",
                constraints=self._constraints(),
                options={"ftol": TINY, "maxiter": 10**6},
            )
            # Status 8 says that no direction leads downhill, as at a vertex.
            if found.status in (0, 8) and not self._trials:
                self.arrived = self.exhausted = True

    def _choose_coordinates(self, *, bold: bool) -> None:
        """Take over the curvature found so far, and scale every output."""
        notes, start = self.notes, self.start
        length, constrained = self.problem.length(start.x), bool(notes.equality.size)
        slope = np.hypot.reduce(start.gradient * length, initial=0.0) or 1.0
        pressed = constrained or self.problem.on_bound(start.x).any()
        inverse = inverse_hessian(
            notes.iterates,
            self.program.weights(start),
            length,
            boldness=_BOLDNESS if bold else 1.0,
            most=_LONGEST_STEP / slope if pressed else np.inf,
        )
        if inverse is None or (notes.fruitless > 1 and not bold):
            first_step = _FIRST_STEP_CONSTRAINED if constrained else self._free_run(length, slope)
            unit = slope / (_LONGEST_STEP if bold else first_step)
        else:
            spread, axes = np.linalg.eigh(inverse)
            unit = 1 / spread[-1]
            if pressed:
                unit = max(unit, slope / _LONGEST_STEP)
            self._basis = length[:, None] * axes * np.sqrt(np.clip(spread * unit, 1e-14, 1.0))
        self._units = np.hypot.reduce(self._basis.T @ start.jacobian, axis=0, initial=0.0)
        self._units[0] = unit
        self._units[self._units == 0] = 1.0

    def _free_run(self, length: FloatArray, slope: float) -> float:
        """The first step, cut short at the box if that leaves it long: a bound would bend it."""
        x, direction = self.start.x, -self.start.gradient * length**2 / slope
        longest = _FIRST_STEP / (np.abs(direction / length).max() or 1.0)
        room = np.where(direction > 0, self.problem.upper - x, x - self.problem.lower)
        wall = np.min(room / np.abs(direction), initial=longest, where=direction != 0)
        return float(wall) if wall > _FIRST_STEP / 4 else float(longest)

    def _constraints(self) -> list[dict[str, Any]]:
        """The constraints and bounds in scipy's form and sign."""

        def of_kind(kind: str, which: BoolArray) -> dict[str, Any]:
            return {
                "type": kind,
                "fun": lambda z: -self._outputs(z)[1:][which],
                "jac": lambda z: -self._slopes(z)[1:][which],
            }

        problem, x, equality = self.problem, self.start.x, self.notes.equality
        sizes = np.tile(np.linalg.norm(self._basis, axis=1), 2)
        room = np.concatenate([x - problem.lower, problem.upper - x]) / sizes
        walls = np.vstack([self._basis, -self._basis]) / sizes[:, None]
        room, walls = room[np.isfinite(room)], walls[np.isfinite(room)]
        box = {"type": "ineq", "fun": lambda z: room + walls @ z, "jac": lambda _: walls}
        kinds = ("eq", equality), ("ineq", ~equality)
        return [of_kind(*kind) for kind in kinds if kind[1].any()] + ([box] if room.size else [])

    def _outputs(self, z: FloatArray) -> FloatArray:
        """The scaled outputs at `z`, shape (m,)."""
        if not np.array_equal(z, self._z):
            self._z = z.copy()
            self._answer = self._try(self.start.x + self._basis @ z)
        shift = np.append(-self.start.value, self.program.margins(self.here))
        return np.asarray((self._answer + shift) / self._units)

    def _slopes(self, z: FloatArray) -> FloatArray:
        """The scaled Jacobian (m, dim) at `z`, which the line search has accepted."""
        if not np.array_equal(z, self._z_here):
            self._outputs(z)
            self._accept()
            self._z_here = z.copy()
        return np.asarray((self._basis.T @ self.here.jacobian / self._units).T)

    def _try(self, x: FloatArray) -> FloatArray:
        """The outputs at a trial point of the line search, or ones that make it step back."""
        problem, here = self.problem, self.here
        x = problem.settle(x, 1e-11)  # The solver meets a bound only to within its rounding errors.
        step = x - here.x
        size, gain = np.abs(step / problem.length(here.x)).max(), abs(float(step @ here.gradient))
        feasible = here.violation <= problem.constraint_tol
        if not self._trials:
            self.arrived = bool(size < _NEAR or gain < 100 * here.noise[0])
            self.exhausted = bool(gain < 10 * here.noise[0])
            fallen = self.notes.iterates[0].value - here.value
            negligible = size < _TOLERANCE and gain < _NEGLIGIBLE * max(fallen, abs(here.value))
            self.notes.converged |= bool(feasible and negligible and len(self.notes.iterates) > 1)
        self._trial, self._trials = None, self._trials + 1
        if size > _REACH:
            return self._refusal(gain, 0.99 * _REACH / size)
        # Forward differences say nothing about moves within their own stencil.
        misled = not here.centered and (self.arrived or (np.abs(step) <= here.steps).all())
        unseen = feasible and gain < here.noise[0] and (self._runs or not problem.noisy)
        if not size > 0 or unseen or (misled and self._runs > 1):
            raise EndOfLeg
        outputs = self.program.run(x)
        if not np.isfinite(outputs).all():
            self._failures += 1
            return self._refusal(gain, 0.1 if self._failures > 2 else 0.5)
        self._trial, self._runs = x, self._runs + 1
        if self._trials == 1 and size < _TOLERANCE:
            self.notes.converged |= self._lands_well(step, outputs)
        return outputs

    def _lands_well(self, step: FloatArray, outputs: FloatArray) -> bool:
        """Whether a step ended feasible, and at the bottom of the parabola along it."""
        here, weights = self.here, self.program.weights(self.here)
        linear, actual = step @ here.jacobian @ weights, (outputs - here.outputs) @ weights
        at_vertex = abs(linear) < 1e-3 * abs(step @ here.gradient)
        feasible = self.program.violation(outputs) <= self.problem.constraint_tol
        return bool(feasible and (at_vertex or 0.6 * linear < actual < 0.3 * linear))

    def _refusal(self, gain: float, share: float) -> FloatArray:
        """Outputs that make the line search keep `share` of its step, between 0.1 and 0.5.

        It moves to the bottom of the parabola through them, which has an initial slope of `-gain`.
        """
        outputs = self.here.outputs.copy()
        steep = 1e6 * (self._units[0] + gain)
        outputs[0] += steep if share <= 0.1 else gain * (0.5 / min(share, 0.5) - 1)
        return outputs

    def _accept(self) -> None:
        last, x = self.here, self._trial
        if x is None or self._trials > 10:
            raise EndOfLeg  # SLSQP gives up a line search by accepting its last trial.
        self.program.move(x, self._answer)
        self.left -= 1
        if not self.left or ((self.notes.stride <= last.steps).all() and not last.centered):
            raise EndOfLeg
        self.here = self.program.differentiate(check=False)
        if not np.isfinite(self.here.jacobian).all():
            raise EndOfLeg
        weights = self.program.weights(self.here)
        before, after = ((x - last.x) @ each.jacobian @ weights for each in (last, self.here))
        self.timid = bool(self._trials == 1 and before < after < _TIMID * before)
        if len(self.notes.iterates) == 2 and not self.notes.equality.size:
            # The first step was scaled blindly, and has now shown a curvature to go by. With
            # constraints it is too early to know the multipliers.
            left = np.abs(self.here.gradient).max() / np.abs(last.gradient).max()
            self.timid |= bool(left > _TOLERANCE)
        if self.timid:
            raise EndOfLeg
        self._trials = self._runs = self._failures = 0
