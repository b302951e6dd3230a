"""Finite differences for the bridged solvers, with steps that follow the outputs' noise.

A step's *signal* is the change that it makes in an output, over that output's noise. Each stencil
shows its signals, and so sets the steps of the next at no cost. When a leg stalls, `after_stall`
sharpens the differences for the next one.
"""

import attrs
import numpy as np

from uqopt.common.arrays import BoolArray, FloatArray
from uqopt.exit_reasons import ExitReason
from uqopt.strategies.local.problem import Notes, SolverProblem
from uqopt_diff import build_stencil, estimate_precision, estimate_resolution

_EPSILON = float(np.finfo(float).eps)
_WIDEST = 0.2  # of a variable's length
_NOISY_STEPS = (0.1, 1.0)  # of sigma0
_FORWARD_SIGNAL = 1e3  # more would only add truncation error
_WEAKEST_SIGNAL = 30.0
_RETRIES = (-1.0, 0.61, -0.37, 0.13)  # multiples of a step whose run failed
# Uneven, or rounding errors would line up with the points.
_LINE = np.array([0.0, 0.171, 0.313, 0.529, 0.647, 0.859, 1.0])
# Legs in a row without a gain that end a search. Under noise, most gains go unseen.
_FRUITLESS_LEGS, _FRUITLESS_NOISY_LEGS = 3, 20
_REPEATS = 4  # runs of one point, whose mean has half the noise


@attrs.define(eq=False)
class FiniteDifferences:
    """Takes Jacobians, and remembers what they have shown about the outputs.

    Attributes:
        pooled: Whether the outputs count as one vector, as residuals do, rather than each alone.
        centered: Whether differences are centered, at twice the cost of forward ones.
        steps: The next stencil's reach in each variable, shape (dim,).
        noise: Each output's absolute error at the last stencil, shape (m,).
        measured: The same as last measured; None if it never was.
        printed: Which outputs show their rounding in their digits, shape (m,).
        flat: Whether the last stencil changed no output.
    """

    pooled: bool
    centered: bool = False
    steps: FloatArray = attrs.Factory(lambda: np.zeros(1))
    noise: FloatArray = attrs.Factory(lambda: np.zeros(1))
    measured: FloatArray | None = None
    printed: BoolArray = attrs.Factory(lambda: np.zeros(0, dtype=bool))
    flat: bool = False

    def jacobian(
        self, problem: SolverProblem, x: FloatArray, y: FloatArray, *, check: bool
    ) -> FloatArray:
        """The derivatives (dim, m) at `x`, where the outputs are `y`.

        With `check`, differences that rounding has spoilt are taken again.
        """
        self.centered |= problem.noisy
        steps = self._allowed(problem, x, self.steps)
        jacobian, change, values = self._differences(problem, x, y, steps)
        if (
            self.measured is None
            and not problem.noisy
            and self._looks_rounded(change, values, check)
        ):
            self.steps = steps
            self._update_noise(problem, x, y, jacobian, values)
            if self.measure_noise(problem, x, y):
                return self.jacobian(problem, x, y, check=True)
            check = True
        for attempt in range(4):
            self._update_noise(problem, x, y, jacobian, values)
            signal, leading = self._signals(change, steps / problem.length(x))
            self.steps = self._wanted(problem, x, steps, signal)
            spoilt = (leading < _WEAKEST_SIGNAL) & (self.steps > 3 * steps)
            if not (check and spoilt.any()) or attempt == 3:
                break
            steps = np.where(spoilt, self.steps, steps)
            again, moved, values = self._differences(problem, x, y, steps * spoilt)
            jacobian[spoilt], change[spoilt] = again[spoilt], moved[spoilt]
        self.flat = not change.any()
        return jacobian

    def measure_noise(self, problem: SolverProblem, x: FloatArray, y: FloatArray) -> bool:
        """Find the noise as the scatter about a parabola on a short line (Moré and Wild, 2011).

        This shows rounding that later arithmetic has hidden, and a simulator's own tolerances.
        Returns whether the noise is far from what was supposed.
        """
        reach = self._line(problem, x, y)
        values = np.vstack([y, problem.run(x + _LINE[1:, None] * reach)])
        ran = np.isfinite(values).all(axis=1)
        if ran.sum() < 4:
            self.measured = np.zeros_like(y) if self.measured is None else self.measured
            return False
        values, basis = values[ran], np.vander(_LINE[ran], 3)
        scatter = values - y - basis @ np.linalg.lstsq(basis, values - y)[0]
        supposed = self._pool(np.maximum(self.noise, _EPSILON * np.abs(y)))
        measured_before = self.measured is not None
        self.measured = 2 * _norm(scatter, axis=0) / np.sqrt(len(values) - 3)
        self.printed = (estimate_precision(values) > 1e3 * _EPSILON) & (
            estimate_resolution(values).max(axis=0) > self.measured / 4
        )
        self.noise = np.maximum(self.measured, _EPSILON * np.abs(y))
        change = self._pool(np.abs(values - y).max(axis=0))
        ratio = self._pool(self.noise) / supposed
        surprising = bool((ratio > 100).any() or (measured_before and (ratio < 0.03).any()))
        if surprising:
            signal = (change / self._pool(self.noise))[change > 0].min(initial=np.inf)
            self.steps = self._wanted(problem, x, np.abs(reach), np.full(x.size, signal))
        return surprising

    def _line(self, problem: SolverProblem, x: FloatArray, y: FloatArray) -> FloatArray:
        """A move from `x` into the box that is long enough to change the outputs many times."""
        inward = np.where(problem.upper - x >= x - problem.lower, 1.0, -1.0)
        uneven = 0.5 + (0.618034 * np.arange(1, x.size + 1)) % 0.5
        widest = _WIDEST * problem.length(x)
        # Steps that follow a stale estimate may be so wide that curvature would pass for noise.
        first = trial = enough = self._allowed(problem, x, self.steps / _FORWARD_SIGNAL)
        changed = np.zeros(self._pool(y).size, dtype=bool)
        while not changed.all() and (trial < widest).any():
            trial = np.minimum(10 * trial, widest)
            moved = self._pool(np.abs(problem.run((x + inward * uneven * trial)[None])[0] - y)) > 0
            if (moved & ~changed).any():
                enough = trial
            changed |= moved
        if not changed.any() or (enough > 10 * first).any():
            enough = 10 * enough if changed.any() else widest
        return np.asarray(inward * uneven * np.minimum(enough, widest))

    def _differences(
        self, problem: SolverProblem, x: FloatArray, y: FloatArray, steps: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The slopes (dim, m), the largest changes behind them (dim, m), and all values (k, m).

        A variable whose run fails is tried on the other side, then closer; at last its slope is 0.
        """
        jacobian, change = np.zeros((2, x.size, y.size))
        seen, missing = [y[None]], steps > 0
        method, width = ("centered", 2.0) if self.centered else ("forward", 1.0)
        box = np.column_stack([problem.lower, problem.upper])
        for factor in (1.0, *_RETRIES):
            if self.centered and factor == -1.0:
                factor = 0.83  # Mirrored, the points would be the same.
            elif self.centered and factor < 0:
                method, width = "forward", 1.0
            stencil = build_stencil(
                x, method=method, step=width * factor * steps * missing, bounds=box
            )
            values = problem.run(stencil.points)
            slopes = stencil.combine(values, y)
            found = missing & np.isfinite(slopes).all(axis=1)
            useful = found[stencil.variable]
            np.maximum.at(change, stencil.variable[useful], np.abs(values[useful] - y))
            jacobian[found] = np.where(change > 0, slopes, 0.0)[found]
            seen.append(values[useful])
            missing &= ~found
            if not missing.any():
                break
        return jacobian, change, np.vstack(seen)

    def _looks_rounded(self, change: FloatArray, values: FloatArray, check: bool) -> bool:
        """Whether differences are exactly 0 too often, or the values have too few digits."""
        unchanged = self._pool(change) == 0
        if unchanged.all(axis=0).any():
            return check or bool(unchanged.all())
        if not check:
            return False
        if self.pooled:
            return bool(np.mean(change == 0) > 0.9 or unchanged.any())
        few_digits = estimate_precision(values) > 1e-11
        return bool(few_digits.any() or unchanged.all(axis=1).mean() >= 0.5)

    def _update_noise(
        self,
        problem: SolverProblem,
        x: FloatArray,
        y: FloatArray,
        jacobian: FloatArray,
        values: FloatArray,
    ) -> None:
        measured = np.zeros_like(y) if self.measured is None else self.measured.copy()
        if self.printed.any():
            # A fixed number of digits resolves more as the value falls.
            resolution = estimate_resolution(values[:, self.printed])[0]
            measured[self.printed] = np.minimum(resolution / 2, 10 * measured[self.printed])
        arithmetic = _EPSILON * np.abs(y) + problem.least_move(x) @ np.abs(jacobian)
        self.noise = np.maximum(measured, arithmetic)

    def _signals(self, change: FloatArray, fraction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each step's signal, and the one that it would have along the steepest variable."""
        own = np.nan_to_num(self._pool(change) / self._pool(self.noise))
        steepest = (own / fraction[:, None]).max(axis=0)
        leading = fraction * (steepest[steepest > 0].min() if steepest.any() else 0.0)
        # Constraints often leave variables out, and no step is wide enough to show that.
        return (own[:, 0] if own.shape[1] == 1 else leading), leading

    def _wanted(
        self, problem: SolverProblem, x: FloatArray, steps: FloatArray, signal: FloatArray
    ) -> FloatArray:
        """Steps at which rounding and truncation errors balance: signal = length / step."""
        signal = np.maximum(signal, 0.1)
        growth = np.sqrt(problem.length(x) / (steps * signal))
        if not self.centered:
            growth = np.minimum(growth, _FORWARD_SIGNAL / signal)
        # Near an optimum the signal grows with the square of the step.
        return self._allowed(problem, x, steps * np.minimum(growth, growth ** (2 / 3)))

    def _allowed(self, problem: SolverProblem, x: FloatArray, steps: FloatArray) -> FloatArray:
        length, least_move = problem.length(x), problem.least_move(x)
        if problem.noisy:
            limits = np.outer(_NOISY_STEPS, np.minimum(length, problem.sigma0))
            return np.asarray(np.clip(steps, *limits))
        least = np.sqrt(2 * length * np.maximum(least_move, _EPSILON * length))
        least *= 1e-3 if self.centered else 1.0
        return np.asarray(np.maximum(np.clip(steps, least, _WIDEST * length), 16 * least_move))

    def _pool(self, sizes: FloatArray) -> FloatArray:
        return _norm(sizes, axis=-1)[..., None] if self.pooled else sizes


def _norm(values: FloatArray, axis: int) -> FloatArray:
    """The Euclidean norm, whatever the scale."""
    return np.asarray(np.hypot.reduce(values, axis=axis, initial=0.0))


@attrs.define(eq=False)
class DescentNotes(Notes):
    """`Notes`, with what is known about taking differences.

    Attributes:
        ends: Under noise, where the legs since the last clear gain have ended.
    """

    slopes: FiniteDifferences
    ends: list[FloatArray] = attrs.field(factory=list, kw_only=True)

    def average(self) -> tuple[FloatArray, float] | None:
        """For `recommend`: the mean of `ends`, which scatter about the optimum."""
        return (np.mean(self.ends, axis=0), np.nan) if len(self.ends) > 2 else None


def reevaluate(problem: SolverProblem, notes: DescentNotes) -> None:
    """Under noise, run the current point again: it was chosen for its luck, which no trial beats.

    The repeats show the noise level as well.
    """
    if problem.noisy:
        values = problem.run(np.tile(notes.x, (_REPEATS, 1)))
        values = values[np.isfinite(values).all(axis=1)]
        if len(values) > 1:
            notes.y, notes.slopes.measured = values.mean(axis=0), values.std(axis=0, ddof=1)


def after_stall(
    problem: SolverProblem, notes: DescentNotes, *, gained: bool, arrived: bool
) -> ExitReason | None:
    """Sharpen the differences for another leg, or say why the search is over.

    Args:
        gained: Whether the leg that stalled improved on its start by more than the noise.
        arrived: Whether it stalled where the solver expected no more, rather than against its will.
    """
    slopes = notes.slopes
    if slopes.flat and not gained:
        return ExitReason.FLAT
    notes.fruitless = 0 if gained else notes.fruitless + 1
    if problem.noisy:
        notes.ends = [notes.x] if gained else [*notes.ends, notes.x]
        return ExitReason.STALL if notes.fruitless >= _FRUITLESS_NOISY_LEGS else None
    if slopes.centered and notes.fruitless >= (1 if arrived else _FRUITLESS_LEGS):
        return ExitReason.CONVERGED if arrived else ExitReason.STALL
    surprised = slopes.measure_noise(problem, notes.x, notes.y)
    # Steps that were lost in the noise deserve another try at the forward price.
    slopes.centered |= not surprised or notes.fruitless > 1
    return None
