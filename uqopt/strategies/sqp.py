"""One leg of `QuasiNewton`: a call of SLSQP, and all that shields it from the simulator."""

import contextlib

import attrs
import numpy as np

from uqopt.arrays import BoolArray, FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.strategies.curvature import Iterate, inverse_hessian, lagrangian_weights
from uqopt.strategies.descent import DescentNotes, after_stall
from uqopt.strategies.probe import EndOfLeg, Probe
from uqopt_diff import build_stencil

_KEPT_ITERATES = 60
_FIRST_STEP = 10.0  # in lengths, before the line search shortens it
_FIRST_STEP_CONSTRAINED = 3.0
_REACH = 10.0  # a trial further away than this many lengths is turned down without a run
_TOLERANCE = 1e-6  # of a step, in lengths


@attrs.define(eq=False)
class QuasiNewtonNotes(DescentNotes):
    """`DescentNotes`, whose `y` is the value followed by the told constraints.

    Attributes:
        equality: Which constraints, told and then known, are equalities.
        iterates: The latest points at which a gradient was taken, oldest first.
    """

    equality: BoolArray
    iterates: list[Iterate] = attrs.Factory(list)
    record: float = np.inf
    least_violation: float = np.inf


def sqp_leg(probe: Probe, notes: QuasiNewtonNotes) -> ExitReason | None:
    """Run SLSQP from `notes.x` until it stalls, and end on a feasible point if one is near."""
    from scipy.optimize import minimize

    program = _Program(probe, notes)
    first = program.here
    with contextlib.suppress(EndOfLeg):
        program.choose_coordinates()
        minimize(
            program.value,
            np.zeros(notes.x.size),
            jac=program.gradient,
            method="SLSQP",
            constraints=program.constraints(),
            options={"ftol": 1e-300, "maxiter": 10**6},
        )
    value, violation = program.restore()
    tolerance, noise = probe.constraint_tol, notes.slopes.noise[0]
    if first.violation > tolerance:
        gained = violation < 0.9 * first.violation and violation < notes.least_violation
    else:
        gained = violation <= tolerance and value < min(first.value, notes.record) - 10 * noise
    notes.least_violation = min(
        notes.least_violation, 0.9 * violation if violation > tolerance else 0
    )
    if violation <= tolerance:
        gained |= value < notes.record - 10 * noise and first.violation > tolerance
        notes.record = min(notes.record, value)
    if program.unfinished and gained:
        return None
    arrived = program.arrived and violation <= tolerance
    return after_stall(probe, notes, gained=gained, arrived=arrived)


class _Program:
    """The problem as SLSQP sees it: x = origin + basis z, with a Hessian near the identity.

    Bounds become linear constraints, since the basis need not be diagonal.
    """

    def __init__(self, probe: Probe, notes: QuasiNewtonNotes) -> None:
        self.probe, self.notes = probe, notes
        self.has_known = notes.equality.size > notes.y.size - 1
        self.iterations = self.trials = self.failures = 0
        self.unfinished = self.arrived = False
        self.here = self._iterate(notes.x, self._with_known(notes.x, notes.y), check=True)
        self.origin, self.offset = self.here.x, self.here.value
        self.basis = np.diag(probe.length(notes.x))
        self.units = np.ones(self.here.outputs.size)
        # The latest z that the solver asked about, what it was told, and the point if that was so.
        self.z = self.z_here = np.zeros(notes.x.size)
        self.told = self.here.outputs
        self.trial: FloatArray | None = None

    def choose_coordinates(self) -> None:
        """Take over the curvature that earlier legs found, and scale every output."""
        probe, notes, here = self.probe, self.notes, self.here
        length = probe.length(here.x)
        on_bound = (here.x <= probe.lower) | (here.x >= probe.upper)
        if not np.isfinite(here.jacobian).all() or not np.isfinite(here.outputs).all():
            raise EndOfLeg
        weights = lagrangian_weights(here, notes.equality, on_bound, length)
        inverse = None if notes.fruitless > 1 else inverse_hessian(notes.iterates, weights, length)
        if inverse is None:
            first_step = _FIRST_STEP_CONSTRAINED if notes.equality.size else _FIRST_STEP
            unit = np.hypot.reduce(here.gradient * length, initial=0.0) / first_step
        else:
            spread, axes = np.linalg.eigh(inverse)
            unit = 1 / spread[-1]
            self.basis = length[:, None] * axes * np.sqrt(np.maximum(spread * unit, 1e-14))
        self.units = np.hypot.reduce(self.basis.T @ here.jacobian, axis=0, initial=0.0)
        self.units[0] = unit
        self.units[self.units == 0] = 1.0

    def constraints(self) -> list[dict[str, object]]:
        """The constraints and bounds in scipy's form and sign."""
        probe, equality = self.probe, self.notes.equality
        room = np.concatenate([self.origin - probe.lower, probe.upper - self.origin])
        sizes = np.tile(np.linalg.norm(self.basis, axis=1), 2)
        closed = np.isfinite(room)
        walls = (np.vstack([self.basis, -self.basis]) / sizes[:, None])[closed]
        room = (room / sizes)[closed]
        all_of_them = [
            (
                "eq",
                equality.any(),
                lambda z: -self._ask(z)[1:][equality],
                lambda z: -self._slopes(z)[1:][equality],
            ),
            (
                "ineq",
                not equality.all(),
                lambda z: -self._ask(z)[1:][~equality],
                lambda z: -self._slopes(z)[1:][~equality],
            ),
            ("ineq", closed.any(), lambda z: room + walls @ z, lambda _: walls),
        ]
        return [{"type": kind, "fun": f, "jac": df} for kind, used, f, df in all_of_them if used]

    def value(self, z: FloatArray) -> float:
        return self._ask(z).item(0)

    def gradient(self, z: FloatArray) -> FloatArray:
        return self._slopes(z)[0].copy()

    def restore(self) -> tuple[float, float]:
        """Step back inside the constraints along the last Jacobian; give value and violation."""
        probe, notes = self.probe, self.notes
        x, outputs = notes.x, self._with_known(notes.x, notes.y)
        length, active = probe.length(x), notes.equality.copy()
        movable = length * ((probe.lower < x) & (x < probe.upper))
        slopes = (self.here.jacobian[:, 1:] * movable[:, None]).T
        sizes = np.maximum(np.abs(slopes).max(axis=1), 1e-300)
        for attempt in range(4):
            violation = self._violation(outputs)
            if violation <= probe.constraint_tol or not np.isfinite(slopes).all():
                break
            excess = outputs[1:] + 2**attempt * self._margins()
            active |= excess > -violation * sizes / sizes[np.argmax(excess)]
            step = np.linalg.lstsq((slopes / sizes[:, None])[active], -(excess / sizes)[active])[0]
            if not np.abs(step).max() < 1:
                break
            trial = probe.clip(x + movable * step)
            y = probe.run(trial[None])[0]
            if np.isfinite(y).all() and self._violation(self._with_known(trial, y)) < violation:
                x, outputs, notes.x, notes.y = trial, self._with_known(trial, y), trial, y
        return outputs.item(0), self._violation(outputs)

    def _ask(self, z: FloatArray) -> FloatArray:
        """The scaled outputs at `z`."""
        if not np.array_equal(z, self.z):
            self.z = z.copy()
            self.told = self._try(self.origin + self.basis @ z)
        return (self.told + np.append(-self.offset, self._margins())) / self.units

    def _try(self, x: FloatArray) -> FloatArray:
        """The outputs at a trial point of the line search, or ones that make it step back."""
        probe, notes, here = self.probe, self.notes, self.here
        length = probe.length(here.x)
        # The solver meets a bound only to within its rounding errors.
        near = 1e-12 * length
        x = np.where(
            x < probe.lower + near, probe.lower, np.where(x > probe.upper - near, probe.upper, x)
        )
        step = x - here.x
        size = np.abs(step / length).max()
        self.trial = None
        if not np.isfinite(size):
            raise EndOfLeg
        if size > _REACH:
            return self._refusal(step, tenth=size > 5 * _REACH)
        feasible = here.violation <= probe.constraint_tol
        unseen = abs(step @ here.gradient) < notes.slopes.noise[0]
        within_stencil = (np.abs(step) <= here.steps).all()
        if not self.trials:
            self.arrived = (
                size < 100 * _TOLERANCE or abs(step @ here.gradient) < 1e3 * notes.slopes.noise[0]
            )
            notes.converged |= bool(feasible and size < _TOLERANCE and self.iterations)
        if (feasible and unseen) or (within_stencil and self.trials > 1) or size == 0:
            raise EndOfLeg
        self.trials += 1
        y = probe.run(x[None])[0]
        outputs = self._with_known(x, y)
        if not np.isfinite(outputs).all():
            self.failures += 1
            return self._refusal(step, tenth=self.failures > 2)
        self.trial = x
        return outputs

    def _refusal(self, step: FloatArray, *, tenth: bool) -> FloatArray:
        """Outputs that shorten the step: no gain halves it, and a great loss leaves a tenth."""
        outputs = self.here.outputs.copy()
        outputs[0] += 1e6 * (self.units[0] + abs(step @ self.here.gradient)) if tenth else 0.0
        return outputs

    def _slopes(self, z: FloatArray) -> FloatArray:
        """The scaled Jacobian (m, dim) at `z`, which the line search has accepted."""
        if not np.array_equal(z, self.z_here):
            self._ask(z)
            self._accept()
            self.z_here = z.copy()
        return np.asarray((self.basis.T @ self.here.jacobian / self.units).T)

    def _accept(self) -> None:
        notes, here, x = self.notes, self.here, self.trial
        if x is None or self.trials > 10:
            raise EndOfLeg  # SLSQP gives up a line search by accepting its last trial.
        notes.x, notes.y, notes.stride = x, self.told[: notes.y.size], np.abs(x - here.x)
        self.iterations += 1
        self.unfinished = self.iterations >= 100 + 10 * x.size
        if self.unfinished or ((notes.stride <= here.steps).all() and not here.centered):
            raise EndOfLeg
        self.here = self._iterate(x, self.told, check=False)
        self.trials = self.failures = 0
        if not np.isfinite(self.here.jacobian).all():
            raise EndOfLeg

    def _iterate(self, x: FloatArray, outputs: FloatArray, *, check: bool) -> Iterate:
        probe, notes, slopes = self.probe, self.notes, self.notes.slopes
        jacobian = slopes.jacobian(probe, x, notes.y, check=check)
        if self.has_known:
            steps = np.maximum(1e-5 * probe.length(x), 1e3 * probe.grain(x))
            box = np.column_stack([probe.lower, probe.upper])
            stencil = build_stencil(x, method="centered", step=steps, bounds=box)
            known = stencil.combine(probe.known(stencil.points), outputs[notes.y.size :])
            jacobian = np.hstack([jacobian, known])
        violation = self._violation(outputs)
        iterate = Iterate(x, outputs, jacobian, violation, slopes.steps, slopes.centered)
        notes.iterates = [*notes.iterates[1 - _KEPT_ITERATES :], iterate]
        return iterate

    def _with_known(self, x: FloatArray, y: FloatArray) -> FloatArray:
        return np.append(y, self.probe.known(x[None])) if self.has_known else y

    def _violation(self, outputs: FloatArray) -> float:
        excess = np.where(self.notes.equality, np.abs(outputs[1:]), outputs[1:])
        return float(excess.max(initial=0.0))

    def _margins(self) -> FloatArray:
        """How far inside each inequality to aim, so that its noise leaves the point feasible."""
        equality, noise = self.notes.equality, self.notes.slopes.noise[1:]
        return np.where(equality, 0.0, np.pad(noise, (0, equality.size - noise.size)))
