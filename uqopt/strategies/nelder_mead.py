"""The simplex search of Nelder and Mead, by scipy."""

from typing import ClassVar

import attrs
import numpy as np

from uqopt.capabilities import Capabilities
from uqopt.common.arrays import FloatArray
from uqopt.common.limits import HUGE
from uqopt.exit_reasons import ExitReason
from uqopt.generation import Generation
from uqopt.strategies.local.bridge import Bridge, Leg
from uqopt.strategies.local.problem import Notes, SolverProblem

# The solver only compares numbers, so these bands give it the ranking: by value, then by violation.
_INFEASIBLE, _FAILED = 1e200, 1e307
_LEG_ITERATIONS = 100
# Simplex sizes, in units of sigma0.
_TOLERANCE, _FINEST, _FINEST_NOISY = 1e-6, 1e-13, 1e-2
_REBUILT = (1e-1, 1e-3)
_FRUITLESS_NOISY_SIMPLICES = 10


@attrs.define(eq=False, kw_only=True)
class SimplexNotes(Notes):
    """`Notes` between legs, with `x` the best vertex.

    Attributes:
        simplex: The vertices, best first, shape (dim + 1, dim); None if one is to be built.
        ranks: Their outputs, shape (dim + 1,).
        built_at: The best vertex when the simplex was built, shape (dim,).
        hindered: Whether this simplex has met a bound, a constraint or a failure.
        tolerance: The size at which it counts as collapsed, in units of sigma0.
    """

    simplex: FloatArray | None = None
    ranks: FloatArray
    built_at: FloatArray
    hindered: bool = False
    tolerance: float


@attrs.define(kw_only=True, eq=False)
class NelderMead(Bridge[SimplexNotes]):
    """A simplex that reflects, expands and contracts. It uses only the order of the results.

    The first simplex has edges of `sigma0` and is one batch. It starts from the best of `x0` and
    the added points, and moves to a point added later if that is the best so far.
    """

    capabilities: ClassVar[Capabilities] = Capabilities(integers=False, told_equalities=False)

    def _outputs(self, results: Generation) -> FloatArray:
        infeasible = _INFEASIBLE * (2 + np.minimum(results.violation, HUGE))
        ranks = np.where(results.feasible, np.minimum(results.values, _INFEASIBLE), infeasible)
        return np.where(results.failed, _FAILED, ranks)[:, None]

    def _first_notes(self, start: Generation) -> SimplexNotes:
        x, y = start.x[0], self._outputs(start)[0]
        tolerance = _FINEST_NOISY if self.noisy else _TOLERANCE
        return SimplexNotes(x, y, self.domain.sigma0, ranks=y, built_at=x, tolerance=tolerance)

    def _leg(self) -> Leg[SimplexNotes]:
        return _simplex_leg


def _simplex_leg(problem: SolverProblem, notes: SimplexNotes) -> ExitReason | None:
    from scipy.optimize import Bounds, minimize

    simplex = _build(problem, notes) if notes.simplex is None else notes.simplex
    # The solver works in units of sigma0; a power of two changes no bit on the way back.
    unit = 2.0 ** np.round(np.log2(problem.sigma0))
    seen = {x.tobytes(): rank for x, rank in zip(simplex, notes.ranks.tolist(), strict=True)}

    def rank(z: FloatArray) -> float:
        x = z * unit
        if x.tobytes() not in seen:
            y = problem.run(x[None])[0]
            seen[x.tobytes()] = y.item()
            on_bound = ((x <= problem.lower) | (x >= problem.upper)).any()
            notes.hindered |= bool(on_bound or y.item() > _INFEASIBLE)
            if y < notes.y:
                notes.x, notes.y = x, y
        return float(seen[x.tobytes()])

    tolerance = max(notes.tolerance, 4 * (problem.least_move(notes.x) / unit).max())
    options = {
        "initial_simplex": simplex / unit,
        "adaptive": notes.x.size > 4,  # Gao and Han (2012)
        "xatol": tolerance,
        "fatol": np.inf,
        "maxiter": _LEG_ITERATIONS,
    }
    box = Bounds(problem.lower / unit, problem.upper / unit)
    found = minimize(rank, simplex[0] / unit, method="Nelder-Mead", bounds=box, options=options)
    notes.simplex, notes.ranks = found.final_simplex[0] * unit, found.final_simplex[1]
    notes.stride = np.ptp(notes.simplex, axis=0)
    return _after_collapse(problem, notes) if found.success else None


def _build(problem: SolverProblem, notes: SimplexNotes) -> FloatArray:
    """Evaluate a simplex at `notes.x` with edges of `notes.stride`, turned away from bounds."""
    above, below = problem.upper - notes.x, notes.x - problem.lower
    edges = np.minimum(notes.stride, np.maximum(above, below) / 2)
    others = notes.x + np.diag(np.where(edges < above, edges, -edges))
    notes.ranks = np.append(notes.y, problem.run(others))
    simplex = np.vstack([notes.x, others])
    best = notes.ranks.argmin()
    notes.built_at, notes.hindered = notes.x, bool(notes.ranks.max() > _INFEASIBLE)
    notes.x, notes.y = simplex[best], notes.ranks[[best]]
    return simplex


def _after_collapse(problem: SolverProblem, notes: SimplexNotes) -> ExitReason | None:
    if problem.noisy:
        # The best vertex was lucky, and would hold the next simplex back.
        notes.fruitless += 1
        notes.y = np.fmin(problem.run(notes.x[None])[0], _FAILED)
        notes.simplex, notes.stride = None, problem.sigma0
        return ExitReason.STALL if notes.fruitless >= _FRUITLESS_NOISY_SIMPLICES else None
    moved = (np.abs(notes.x - notes.built_at) > 100 * _TOLERANCE * problem.sigma0).any()
    notes.fruitless = 0 if moved else notes.fruitless + 1
    if notes.hindered and not notes.converged and notes.fruitless < len(_REBUILT):
        # An obstacle flattens a simplex, which can then collapse anywhere along it.
        notes.simplex, notes.stride = None, _REBUILT[notes.fruitless] * problem.sigma0
        return None
    if notes.tolerance == _FINEST:
        return ExitReason.CONVERGED
    notes.converged, notes.tolerance, notes.built_at = True, _FINEST, notes.x
    return None
