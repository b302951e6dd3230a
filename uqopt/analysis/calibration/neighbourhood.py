"""What a history shows of the residuals and the constraints near its best run."""

import attrs
import numpy as np

from uqopt.analysis.calibration.differences import planned
from uqopt.analysis.calibration.linearisation import Linearisation, luck, regress
from uqopt.analysis.calibration.stencil import DifferenceRuns, linearise, sizes_at
from uqopt.common.arrays import BoolArray, FloatArray, IntArray
from uqopt.history import History
from uqopt.problem.constraints import ConstraintsLike, KnownConstraints
from uqopt.problem.scaling import Scaling
from uqopt.space import Real, Space
from uqopt_diff import gradient


@attrs.frozen(eq=False)
class Neighbourhood:
    """The linear model around an estimate, in the scaled coordinates of the p fitted parameters.

    Attributes:
        row: The estimate's run in the history.
        fitted: Which of the d parameters are continuous and not fixed, shape (d,).
        plane: The residuals' slopes; None if the runs do not give any.
        below, above: The distances to the bounds, shape (p,).
        size: A guess at each parameter's scale, shape (p,).
        unit: The user's units in a scaled one, shape (p,).
        limits: The values of m constraints, known and told, shape (m,).
        equality: Which of them are equalities.
        normals: Their gradients, shape (m, p).
        failing: The parameters along which runs near the estimate failed, shape (p,).
    """

    row: int
    fitted: BoolArray
    plane: Linearisation | None
    below: FloatArray
    above: FloatArray
    size: FloatArray
    unit: FloatArray
    limits: FloatArray
    equality: BoolArray
    normals: FloatArray
    failing: BoolArray


@attrs.frozen(eq=False)
class _Found:
    """A plane, the row at which it was taken, the told constraints' gradients, and `failing`."""

    plane: Linearisation
    centre: int
    normals: FloatArray
    failing: BoolArray


@attrs.frozen(eq=False)
class _RunsRoundTheFit:
    """A history in which the integers are held at those of the best run."""

    history: History
    scaling: Scaling
    best: int
    rows: IntArray
    residuals: FloatArray

    @property
    def told(self) -> FloatArray:
        return np.hstack([self.history.ineq, self.history.eq])

    @property
    def noise(self) -> float:
        """The scatter of one residual, roughly."""
        return float(np.sqrt(np.mean(self.residuals[self.best] ** 2)))

    def point(self, row: int) -> FloatArray:
        return np.asarray(self.scaling.to_scaled(self.history.x[[row]])[0])

    def moves(self, rows: IntArray, centre: int) -> FloatArray:
        """From differences of the user's values, which are exact where scaled ones are rounded."""
        scaling, x = self.scaling, self.history.x
        moves, log = x[rows] - x[centre], scaling.space.log
        with np.errstate(divide="ignore", over="ignore"):
            moves[:, log] = np.log1p(moves[:, log] / x[centre, log]) / np.log(10)
        return np.asarray(moves[:, scaling.free] / scaling.sigma0[scaling.free])


def neighbourhood_of(
    history: History, best: int, counted: BoolArray, constraints: ConstraintsLike
) -> Neighbourhood:
    """Linearise near row `best`. Only the `counted` residuals, shape (n,), are looked at.

    A stencil gives the slopes if one was run there, and otherwise a regression on the nearest runs.
    """
    space, x = history.space, history.x[best]
    held = Space(
        Real(each.name, value, value) if integer else each
        for each, value, integer in zip(space, x, space.integer, strict=True)
    )
    scaling = Scaling(held, np.where(space.integer, x, history.x0), history.sigma0)
    fitted = scaling.free
    rows = np.flatnonzero((history.x[:, ~fitted] == x[~fitted]).all(axis=1))
    runs = _RunsRoundTheFit(history, scaling, best, rows, history.residuals[:, counted])
    row, plane, failing = best, None, np.zeros(fitted.sum(), dtype=bool)
    told = np.zeros((runs.told.shape[1], failing.size))
    if failing.size and (found := _from_stencil(runs) or _from_regression(runs)):
        plane, told, failing = found.plane, found.normals, found.failing
        row = _estimate(runs, found.centre, plane)

    x, point = history.x[row], runs.point(row)
    size = sizes_at(point, scaling)
    known = KnownConstraints(constraints, x)
    normals = np.zeros((known.n_ineq + known.n_eq, point.size))
    if normals.size:
        normals = gradient(
            lambda points: np.hstack(known(scaling.to_user(points))),
            point,
            method="centered",
            step=np.maximum(1e-6 * size, 1e-9 * np.abs(point)),
            bounds=np.column_stack([scaling.lower, scaling.upper]),
        ).gradient.T
    counts = known.n_ineq, known.n_eq, history.ineq.shape[1], history.eq.shape[1]
    return Neighbourhood(
        row=row,
        fitted=fitted,
        plane=plane,
        below=np.where(x <= space.lower, 0.0, 1.0)[fitted] * (point - scaling.lower),
        above=np.where(x >= space.upper, 0.0, 1.0)[fitted] * (scaling.upper - point),
        size=size,
        unit=(scaling.sigma0 * np.where(space.log, x * np.log(10), 1.0))[fitted],
        limits=np.concatenate([np.hstack(known(x[None]))[0], runs.told[row]]),
        equality=np.repeat([False, True, False, True], counts),
        normals=np.vstack([normals, told]),
        failing=failing,
    )


def _from_stencil(runs: _RunsRoundTheFit) -> _Found | None:
    """A stencil's centre was the best run in its time, but for luck. The latest comes first."""
    history = runs.history
    values = np.where(history.feasible, history.fun, np.inf)[runs.rows]
    lowest = np.minimum.accumulate(values)
    contenders = runs.rows[np.isfinite(values) & (values <= lowest + 6 * runs.noise**2)]
    # A centre is followed by runs that differ from it in one parameter.
    following = np.minimum(contenders + 1, len(history) - 1)
    centres = contenders[(history.x[contenders] != history.x[following]).sum(axis=1) == 1]
    records = runs.rows[values < np.append(np.inf, lowest[:-1])]
    most = 10 * (runs.scaling.lower.size + 1)
    latest = np.union1d(centres[-most:], records[-most:])[::-1].tolist()
    found = []
    for centre in dict.fromkeys([runs.best, *latest]):
        if (each := _stencil_at(runs, centre)) is not None:
            known = np.isfinite(each.plane.error).all()
            found.append((each.plane.error_shares().max() if known else np.inf, each))
    # The budget may have cut the latest one short.
    return min(found, key=lambda each: max(each[0], 0.22))[1] if found else None


def _stencil_at(runs: _RunsRoundTheFit, centre: int) -> _Found | None:
    x = runs.history.x
    rows = runs.rows[(x[runs.rows] != x[centre]).sum(axis=1) == 1]
    along = [
        rows[column != 0][planned(column[column != 0])] for column in runs.moves(rows, centre).T
    ]
    if not all(each.size for each in along):
        return None
    rows = np.concatenate(along)
    stencil = DifferenceRuns.around(runs.point(centre), runs.residuals[centre], runs.scaling)
    stencil.record(runs.moves(rows, centre), runs.residuals[rows])
    lines = stencil.lines()
    plane = linearise(lines)
    if not _explains(runs, centre, plane, np.array([runs.best]))[0]:
        return None
    told = np.zeros((runs.told.shape[1], len(lines)))
    for index, (line, own) in enumerate(zip(lines, along, strict=True)):
        if (slope := line.slope or next(reversed(line.slopes), None)) is not None:
            told[:, index] = slope.weights @ np.nan_to_num(runs.told[own] - runs.told[centre])
    return _Found(plane, centre, told, np.array([np.isnan(line.changes).any() for line in lines]))


def _from_regression(runs: _RunsRoundTheFit) -> _Found | None:
    best, point = runs.best, runs.point(runs.best)
    rows = runs.rows[np.isfinite(runs.history.fun[runs.rows]) & (runs.rows != best)]
    moves, changes = runs.moves(rows, best), runs.residuals[rows] - runs.residuals[best]

    def in_lengths(length: FloatArray) -> tuple[Linearisation, FloatArray] | None:
        if (plane := regress(moves / length, changes)) is None:
            return None
        return Linearisation(plane.jacobian / length, plane.error / length, plane.jitter), length

    # The regression needs a length for each parameter. Loose bounds or a distant origin make the
    # usual one too long, which shows in a slope that dwarfs the others.
    length = np.maximum(1.0, np.abs(point))
    shorter = np.minimum(length, sizes_at(point, runs.scaling))
    found = [in_lengths(length), in_lengths(shorter) if (shorter < length / 10).any() else None]
    if pilot := found[1] or found[0]:
        effects = np.maximum(pilot[0].norms * pilot[1], 1e-300)
        ratios = np.quantile(effects, 0.5, method="lower") / effects
        found.append(in_lengths(pilot[1] * ratios.clip(1e-12, 1)) if ratios.min() < 0.1 else None)
    if not any(found):
        return None
    plane, length = min(filter(None, found), key=lambda each: np.log(each[0].error).sum())
    told = np.zeros((runs.told.shape[1], point.size))
    for index, values in enumerate(runs.told.T):
        if (normal := regress(moves / length, (values[rows] - values[best])[:, None])) is not None:
            told[index] = normal.jacobian[0] / length
    return _Found(plane, best, told, np.zeros(point.size, dtype=bool))


def _explains(
    runs: _RunsRoundTheFit, centre: int, plane: Linearisation, rows: IntArray
) -> BoolArray:
    """Which runs are within a few standard errors of the centre, and lie on its plane."""
    expected = runs.moves(rows, centre) @ plane.jacobian.T
    missed = np.linalg.norm(runs.residuals[rows] - runs.residuals[centre] - expected, axis=1)
    distance = np.linalg.norm(expected, axis=1)
    rounding = 1e-9 * plane.norms * sizes_at(runs.point(centre), runs.scaling)
    slack = 4 * plane.jitter + rounding.max()
    return np.asarray((distance <= 3 * runs.noise + slack) & (missed <= runs.noise + slack))


def _estimate(runs: _RunsRoundTheFit, centre: int, plane: Linearisation) -> int:
    """The run that stands for the optimum: the best, unless the model's jitter picks that one.

    Among the runs that are level with the best but for luck, the plane then tells which is lowest.
    """
    history, spread = runs.history, luck(plane, runs.residuals[runs.best])
    if spread < 0.02 * runs.noise**2 or not np.isfinite(plane.error).all():
        return runs.best
    rows = runs.rows[history.feasible[runs.rows]]
    rows = rows[history.fun[rows] <= history.fun[runs.best] + 6 * spread]
    rows = np.append(runs.best, rows[_explains(runs, centre, plane, rows)])
    smooth = runs.residuals[centre] + runs.moves(rows, centre) @ plane.jacobian.T
    return int(rows[np.sum(smooth**2, axis=1).argmin()])
