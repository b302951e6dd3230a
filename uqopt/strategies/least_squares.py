"""Nonlinear least squares by scipy's trust-region reflective solver."""

import contextlib
from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.domain import Domain
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.strategies.local.bridge import Bridge, BridgeState, Leg
from uqopt.strategies.local.differences import (
    DescentNotes,
    FiniteDifferences,
    after_stall,
    reevaluate,
)
from uqopt.strategies.local.problem import EndOfLeg, SolverProblem

_FIRST_RADIUS = 3.0  # lengths, in each variable: on open ranges about |x0|, as in scipy
_LEG_ITERATIONS = 50
_TOLERANCE = 1e-8
_MOST_RESCALINGS = 6
_DWARFING = 100.0  # the ratio of two variables' effects at which the one's length is too long
_LOOSE = 30.0  # the ratio of a range's step size to the start's at which the range sets no scale


@attrs.define(eq=False)
class LeastSquaresNotes(DescentNotes):
    """`DescentNotes`, whose `y` is the residuals.

    Attributes:
        radius: That of the trust region for the next leg, in lengths.
        lengths: Step sizes in place of the domain's, where those mislead; shape (dim,).
        blind: The variables whose length made no clear change in the last Jacobian.
        rescalings: How often the lengths have been changed.
    """

    radius: float
    # Unused. Stored states have it, and a class that has gained fields since may lose none.
    degenerate: bool = False
    lengths: FloatArray | None = None
    blind: BoolArray | None = None
    rescalings: int = 0

    def rescale(self, lengths: FloatArray) -> None:
        """Go on with other lengths. What was learnt about steps and noise with the old is void."""
        self.lengths, self.blind, self.slopes = lengths, None, FiniteDifferences(pooled=True)
        self.converged, self.fruitless = False, 0
        self.rescalings += 1


@attrs.define(kw_only=True, eq=False)
class LeastSquares(Bridge[LeastSquaresNotes]):
    """Minimises the sum of squares of told residuals (Branch, Coleman and Li, 1999).

    The objective returns `Outcome(residuals=...)`. Each Jacobian is one batch. It starts from the
    best of `x0` and the added points, and moves to a point added later if that is the best so far.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(
        integers=False,
        known_constraints=False,
        told_inequalities=False,
        told_equalities=False,
        needs_residuals=True,
    )

    def start(self) -> BridgeState[LeastSquaresNotes]:
        if self.maximize:
            raise ValueError("LeastSquares does not support maximize=True")
        return super().start()

    def _outputs(self, results: Generation) -> FloatArray:
        return results.residuals

    def _first_notes(self, start: Generation) -> LeastSquaresNotes:
        radius = _FIRST_RADIUS * self.domain.dim**0.5
        slopes = FiniteDifferences(pooled=True)
        x, domain = start.x[0], self.domain
        notes = LeastSquaresNotes(x, start.residuals[0], domain.sigma0, slopes, radius)
        if ((steps := fitting_steps(domain)) < 1).any():
            own = np.minimum(domain.sigma0, np.maximum(steps, 0.3 * np.abs(x)))
            notes.lengths = np.where(steps < 1, own, domain.sigma0)
        return notes

    def recommend(self) -> tuple[FloatArray, float] | None:
        return None if self.state.notes is None else self.state.notes.average()

    def _leg(self) -> Leg[LeastSquaresNotes]:
        return _fitting_leg


def fitting_steps(domain: Domain) -> FloatArray:
    """The whole run's step sizes, scaled, with loose bounds taken for open ones, shape (dim,).

    A capacitance of 1e-11 in (0, 1) varies on the scale of its start, and not of its range.
    """
    scaling = domain.scaling
    x0, sigma0 = scaling.x0[scaling.free], scaling.sigma0[scaling.free]
    when_open = np.where(x0 == 0, 1.0, 0.3 * np.abs(x0)) / sigma0
    from_the_range = np.isclose(domain.upper - domain.lower, 6.0)
    loose = from_the_range & ~scaling.space.log[scaling.free] & (when_open < 1 / _LOOSE)
    return np.where(loose, when_open, 1.0)


def _fitting_leg(problem: SolverProblem, notes: LeastSquaresNotes) -> ExitReason | None:
    """A leg with the lengths of `notes`. Those that prove too short grow towards the domain's."""
    lengths = problem.sigma0 if notes.lengths is None else notes.lengths
    reason = _descend(attrs.evolve(problem, sigma0=lengths), notes)
    if (reason is not None or notes.converged) and notes.blind is not None:
        widened = notes.blind & (lengths < problem.sigma0)
        if widened.any() and notes.rescalings < _MOST_RESCALINGS:
            notes.rescale(np.where(widened, np.minimum(1e3 * lengths, problem.sigma0), lengths))
            return None
    return reason


def _descend(problem: SolverProblem, notes: LeastSquaresNotes) -> ExitReason | None:
    from scipy.optimize import least_squares

    if not notes.y.any():
        return ExitReason.CONVERGED
    reevaluate(problem, notes)
    fit = _ResidualFit(problem, notes)
    box = (problem.lower - fit.origin) / fit.unit, (problem.upper - fit.origin) / fit.unit
    # scipy moves a start within 1e-10 of a bound inside, and takes that move for its first radius.
    box = np.minimum(box[0], -2e-10), np.maximum(box[1], 2e-10)
    with contextlib.suppress(EndOfLeg, np.linalg.LinAlgError):
        least_squares(
            fit.residuals, np.zeros(notes.x.size), fit.jacobian, box,
            ftol=None, xtol=np.finfo(float).eps, gtol=None, x_scale=1.0, max_nfev=10**9,
        )  # fmt: skip
    if not notes.y.any():
        return ExitReason.CONVERGED
    if fit.iterations >= _LEG_ITERATIONS:
        notes.radius = 2 * float(np.linalg.norm(notes.stride / problem.length(notes.x)))
        return None
    notes.radius = 1.0
    if (lengths := fit.shorter_lengths()) is not None:
        notes.rescale(lengths)
        notes.slopes.measure_noise(attrs.evolve(problem, sigma0=lengths), notes.x, notes.y)
        return None
    gained = 1 - fit.cost(notes.y) > 10 * fit.cost_noise()
    return after_stall(problem, notes, gained=gained, arrived=not fit.blocked)


class _ResidualFit:
    """The problem as one call of the solver sees it: from 0, with a cost and a radius of 1."""

    def __init__(self, problem: SolverProblem, notes: LeastSquaresNotes) -> None:
        self.problem, self.notes = problem, notes
        self.origin, self.unit = notes.x, notes.radius * problem.length(notes.x)
        self.size = float(np.hypot.reduce(notes.y, initial=0.0))
        self.trial = notes.x, notes.y
        self.slopes = np.zeros((notes.x.size, notes.y.size))
        self.iterations = self.trials = 0
        self.blocked = False

    def cost(self, residuals: FloatArray) -> float:
        return float(np.sum((residuals / self.size) ** 2))

    def cost_noise(self) -> float:
        noise, y = self.notes.slopes.noise / self.size, self.notes.y / self.size
        return float(2 * np.linalg.norm(noise * y) + np.sum(noise**2))

    def residuals(self, z: FloatArray) -> FloatArray:
        problem, notes = self.problem, self.notes
        if not self.iterations:
            return np.pad(notes.y / self.size, (0, z.size))
        x = problem.clip(self.origin + self.unit * z)
        step, cost = x - notes.x, self.cost(notes.y)
        expected = cost - self.cost(notes.y + step @ self.slopes)
        if not self.trials and expected < 1e-3 * _TOLERANCE * cost:
            notes.converged |= self._stationary()
        inside_stencil = self.trials > 1 and (np.abs(step) < notes.slopes.steps).all()
        if not expected > self.cost_noise() / 10 or inside_stencil:
            raise EndOfLeg
        self.trials += 1
        self.trial = x, problem.run(x[None])[0]
        self.blocked = bool(np.isnan(self.trial[1]).any())
        # The solver answers a residual that is not finite by shrinking its region.
        scaled = np.full(notes.y.size, np.inf) if self.blocked else self.trial[1] / self.size
        return np.append(scaled, np.zeros(z.size))

    def jacobian(self, _: FloatArray) -> FloatArray:
        """Called at each trial point that the solver accepts."""
        problem, notes = self.problem, self.notes
        x, y = self.trial
        if self.iterations:
            before, notes.stride = self.cost(notes.y), np.abs(x - notes.x)
            slight = before - self.cost(y) < _TOLERANCE * before
            short = (notes.stride < _TOLERANCE * problem.length(x)).all()
            notes.x, notes.y = x, y
            notes.converged |= bool(self.trials == 1 and (slight or short))
        if self.iterations >= _LEG_ITERATIONS or not y.any():
            raise EndOfLeg
        self.slopes = notes.slopes.jacobian(problem, x, y, check=not self.iterations)
        self.iterations, self.trials = self.iterations + 1, 0
        if notes.lengths is not None:
            changes = np.hypot.reduce(self.slopes, axis=1, initial=0.0) * notes.slopes.steps
            notes.blind = changes < 10 * np.hypot.reduce(notes.slopes.noise, initial=0.0)
        scaled: FloatArray = self.slopes.T * self.unit / self.size
        if not (np.isfinite(scaled).all() and (y @ scaled).any()):
            raise EndOfLeg
        singular = np.linalg.svd(scaled, compute_uv=False)
        # Given a singular Jacobian, scipy stretches each step to the edge of its region. Rows for
        # residuals that are always 0 give full rank, and are too small to change anything else.
        ridge = 10 * np.finfo(float).eps * sum(scaled.shape) * singular[0]
        return np.vstack([scaled, ridge * np.eye(x.size)])

    def shorter_lengths(self) -> FloatArray | None:
        """New lengths if one is far too long, as that of a time counted from a distant origin."""
        notes, length = self.notes, self.problem.length(self.notes.x)
        effects = np.hypot.reduce(self.slopes, axis=1, initial=0.0) * length
        if notes.converged or notes.rescalings >= _MOST_RESCALINGS or not effects.any():
            return None
        usual = max(np.quantile(effects[effects > 0], 0.5, method="lower"), self.size)
        dwarfing = (effects > _DWARFING * usual) & (length <= self.problem.sigma0)
        if not dwarfing.any():
            return None
        return np.where(dwarfing, length * usual / np.maximum(effects, usual), self.problem.sigma0)

    def _stationary(self) -> bool:
        """Whether the residuals are all but orthogonal to every column of the Jacobian."""
        y = self.notes.y / np.hypot.reduce(self.notes.y, initial=0.0)
        lengths = np.hypot.reduce(self.slopes, axis=1, initial=0.0)
        return bool((np.abs(self.slopes @ y) < _TOLERANCE**0.5 * lengths).all())
