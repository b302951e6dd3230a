"""Any strategy as a generator of the standard that libEnsemble, Xopt and Optimas share."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.candidates import Candidate
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import check_whole, expected, float_array
from uqopt.exit_reasons import ExitReason
from uqopt.interop._adapter import Adapter
from uqopt.methods import Method
from uqopt.optimizer import Optimizer, runner_of
from uqopt.outcomes import Failure, Outcome, Told, numeric
from uqopt.result import Result
from uqopt.space import Choice, Discrete, Integer, Real, Space, Variable

try:
    import gest_api
except ImportError as error:
    raise ImportError(
        "GestGenerator needs gest-api. Run: pip install gest-api "
        '(or in a clone of uqopt: pip install ".[gest]")'
    ) from error

from gest_api import vocs as gest

# A caller may hold numbers in single precision.
_ROUNDING = 1e-6
_DRAWS_A_POINT = 100
# How far an open range is drawn from, in first step sizes.
_OPEN_REACH = 3.0


@attrs.frozen
class _VocsScoring:
    """The step from a run's outputs to its outcome, which a store compares and a revision repeats.

    Attributes:
        limits: The least and the greatest value of each constrained output; None for an open end.
    """

    objectives: list[str]
    limits: dict[str, list[float | None]]
    constants: dict[str, Any]

    def outcome(self, outputs: Mapping[str, Any], params: Mapping[str, Any]) -> Told:
        arrays = {}
        for name in [*self.objectives, *self.limits]:
            if outputs.get(name) is None:
                return Failure(f"output {name!r} is missing")
            arrays[name] = float_array(name, outputs[name]).ravel()
            if name in self.objectives and arrays[name].size != 1:
                raise ValueError(expected(f"objective {name!r}", "one number", outputs[name]))
            if not np.isfinite(arrays[name]).all():
                return Failure(f"output {name!r} is not a finite number")
        values = [arrays[name].item() for name in self.objectives]
        excesses = [
            sign * (arrays[name] - end)
            for name, ends in self.limits.items()
            for sign, end in zip((-1, 1), ends, strict=True)
            if end is not None
        ]
        return Outcome(
            values if len(values) > 1 else values[0],
            ineq=np.concatenate([[], *excesses]),
            outputs=numeric(outputs),
            extras=outputs,
        )

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            "objective": {"names": self.objectives},
            "constraints": self.limits,
            "constants": {name: repr(_plain(value)) for name, value in self.constants.items()},
        }


class GestGenerator(Adapter, gest_api.Generator):  # type: ignore[misc]
    """A `gest_api.Generator`, for libEnsemble, Xopt and Optimas.

    The caller decides how many points it wants, and when to stop. Where the strategy has no more
    to give, because it must wait for results or has converged, random points make up the number.

    Args:
        vocs: Continuous and discrete variables, objectives to minimize or maximize, and any
            constraints, constants and observables.
        method: A strategy's name or class.
        **options: Its keywords, such as `rng`, `noisy` and `store`. `budget` tells it how many
            runs to plan for, and is no limit. `batch_size` is by default the first `suggest`'s.

    Raises:
        ValueError: If `vocs` has something that the strategy cannot search.

    Example:
        >>> from gest_api.vocs import VOCS
        >>> vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MAXIMIZE"})
        >>> generator = GestGenerator(vocs, rng=1)
        >>> generator.ingest([point | {"f": point["x"]} for point in generator.suggest(4)])
        >>> generator.result.nfev
        4
    """

    returns_id = True
    _supplied = ("bounds", "constraints", "objectives", "maximize")
    _other_keywords = ()

    def __init__(self, vocs: Any, method: Method = "auto", **options: Any) -> None:
        super().__init__(method, **options)
        self._validate_vocs(vocs)
        self.vocs = vocs
        self._space = Space(_variable(name, each) for name, each in vocs.variables.items())
        self._scoring = _VocsScoring(
            vocs.objective_names,
            {name: _limits(each) for name, each in vocs.constraints.items()},
            {name: each.value for name, each in vocs.constants.items()},
        )
        store, revise = options.get("store"), options.get("revise", False)
        shared: dict[str, Any] = {
            "bounds": self._space,
            "objectives": vocs.objective_names if vocs.n_objectives > 1 else 1,
            "maximize": [isinstance(o, gest.MaximizeObjective) for o in vocs.objectives.values()],
            "store": None,
            "revise": False,
        }
        if "x0" not in options:
            shared["x0"] = _start(self._space, vocs)
        self._optimizer: Optimizer[Any] = self._strategy(**options | shared)
        runner = runner_of(self._optimizer)
        if store is not None:
            runner.open_store(store, revise=revise, scoring=self._scoring)
        # Apart from the strategy's own stream, and not the same again after a resume.
        self._rng = np.random.default_rng([runner.runs.seed, runner.runs.queue.next_id])
        # The random points that are out, by their ids. These begin at -2, as -1 stands for none.
        self._drawn: dict[int, FloatArray] = {}
        self._next_drawn = -2

    def _validate_vocs(self, vocs: Any) -> None:
        if not isinstance(vocs, gest.VOCS):
            raise TypeError(expected("vocs", "a gest_api.vocs.VOCS", vocs))
        senses = gest.MinimizeObjective | gest.MaximizeObjective
        if not vocs.objectives or not all(isinstance(o, senses) for o in vocs.objectives.values()):
            what = "MINIMIZE or MAXIMIZE for each, and at least one"
            raise ValueError(expected("objectives", what, dict(vocs.objectives)))
        can, name = self._strategy.capabilities, self._strategy.__name__
        if can.needs_residuals:
            raise ValueError(f"{name} needs residuals, which a VOCS does not have")
        if vocs.constraints and not can.told_inequalities:
            raise ValueError(f"constraints: {name} cannot use those that come from the simulator")

    @property
    def result(self) -> Result:
        """The result so far, with the best point or the front, and all runs."""
        return self._optimizer.result

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Points to evaluate.

        Args:
            num_points: Exactly how many. By default those that the strategy has, which are none
                while it must wait for results and once it has stopped.

        Returns:
            For each point, the variables and constants by name, and an `_id`.

        Raises:
            ValueError: If so many new points do not exist, or the search was ended by its `stop`
                or by failures alone. No point is handed out then.
        """
        optimizer = self._optimizer
        if num_points is not None:
            check_whole("num_points", num_points, 0)
            if num_points and optimizer.batch_size is None:
                optimizer.batch_size = int(num_points)
        asked = self._ask(num_points)
        points = {candidate.id: candidate.x for candidate in asked}
        if num_points is not None and len(asked) < num_points:
            try:
                points |= self._draw(num_points - len(asked))
            except ValueError as error:
                if asked:
                    optimizer.cancel(asked)
                counts = f"only {len(asked)} of {num_points} points can be suggested"
                raise ValueError(f"{counts}: {error}") from None
        constants = self._scoring.constants
        return [self._space.params(x) | constants | {"_id": id_} for id_, x in points.items()]

    def ingest(self, results: Iterable[Mapping[str, Any]]) -> None:
        """Take in results, in any order. With a store, they are on disk when this returns.

        Args:
            results: For each run, its variables and outputs by name, and its `_id` if it was
                suggested. A run has failed if an objective or a constraint is NaN or None.

        Raises:
            ValueError: If an `_id` is unknown, or a run lacks a variable or has other constants.
                None of the results is taken then.
        """
        optimizer, runner = self._optimizer, runner_of(self._optimizer)
        pending = {candidate.id: candidate.x for candidate in optimizer.pending}
        out = pending | self._drawn
        told, added, moved, answered = {}, [], [], []
        for result in results:
            outcome = self._outcome(result)
            id_, x = self._identify(result, out)
            suggested = None if id_ is None else out.pop(id_, None)
            answered.append(id_)
            if id_ is None or id_ not in pending or suggested is None:
                added.append((x, outcome))
            elif np.allclose(x, suggested, rtol=_ROUNDING, atol=0):
                told[id_] = outcome
            else:  # The caller ran another point than the one that it was given.
                moved.append(id_)
                added.append((x, outcome))
        # All is stored before the strategy hears of it, so that its faults cannot cost a run.
        if told:
            runner.tell(list(told), list(told.values()))
        if added:
            points, outcomes = zip(*added, strict=True)
            runner.add(np.array(points) + 0.0, list(outcomes), once=True)
        if moved:
            runner.cancel(moved)
        self._drawn = {id_: x for id_, x in self._drawn.items() if id_ not in answered}
        runner.settle()

    def _ask(self, n: int | None) -> list[Candidate]:
        optimizer, runs = self._optimizer, runner_of(self._optimizer).runs
        asked: list[Candidate] = []
        while not asked if n is None else len(asked) < n:
            asked += (batch := optimizer.ask(None if n is None else n - len(asked)))
            if not batch:
                if runs.log.nfev + len(runs.queue.out) < (optimizer.budget or math.inf):
                    break
                optimizer.budget = 2 * (runs.log.nfev + len(runs.queue.out))
        return asked

    def _draw(self, count: int) -> dict[int, FloatArray]:
        """Random points by their ids. Unless there is noise, none has been run or is out."""
        optimizer, result = self._optimizer, self.result
        ended = {ExitReason.ALL_FAILED, ExitReason.EXHAUSTED}.intersection(result.reasons)
        if optimizer.done and (ended or optimizer.stop is not None):
            raise ValueError(f"the search has ended. {result.message}")
        out = [*optimizer.pending.x, *self._drawn.values()]
        taken = {x.tobytes() for x in [*result.history.x, *out]}
        domain, found = optimizer.domain, []
        low = np.where(np.isfinite(domain.lower), domain.lower, -_OPEN_REACH)
        high = np.where(np.isfinite(domain.upper), domain.upper, _OPEN_REACH)
        for _ in range(_DRAWS_A_POINT * count):
            entries = domain.scaling.to_user(self._rng.uniform(low, high)[None])[0].tolist()
            x = np.array([v.nearest(e) for v, e in zip(self._space, entries, strict=True)]) + 0.0
            if optimizer.noisy or x.tobytes() not in taken:
                taken.add(x.tobytes())
                found.append(x)
            if len(found) == count:
                break
        else:
            raise ValueError("the variables have no more combinations that are new")
        if optimizer.done:
            stopped = f"{self._strategy.__name__} has stopped, so further points are random"
            warnings.warn(f"{stopped}. {result.message}", stacklevel=3)
        drawn = {self._next_drawn - index: x for index, x in enumerate(found)}
        self._drawn |= drawn
        self._next_drawn -= count
        return drawn

    def _outcome(self, result: Mapping[str, Any]) -> Told:
        if not isinstance(result, Mapping):
            raise TypeError(expected("results", "a list of dicts", result))
        for name, value in self._scoring.constants.items():
            if name in result and not _is_same(result[name], value):
                raise ValueError(expected(f"constant {name!r}", repr(value), result[name]))
        names = self.vocs.output_names
        outputs = {name: _plain(result[name]) for name in names if name in result}
        for name in {*self._scoring.objectives, *self._scoring.limits} - outputs.keys():
            warnings.warn(f"a result has no {name!r}, so its run counts as failed", stacklevel=3)
        outcome = self._scoring.outcome(outputs, {})
        return attrs.evolve(outcome, extras=outputs) if isinstance(outcome, Failure) else outcome

    def _identify(
        self, result: Mapping[str, Any], out: Mapping[int, FloatArray]
    ) -> tuple[int | None, FloatArray]:
        """A result's id and point. Either tells the other, if the point is out."""
        id_, runs = _plain(result.get("_id")), runner_of(self._optimizer).runs
        if id_ == -1 or id_ != id_:  # A data frame has NaN in the rows that had none.
            id_ = None
        # A store does not know the random points that an earlier process drew.
        first = -math.inf if runs.store else self._next_drawn + 1
        if id_ is not None:
            if type(id_) not in (int, float) or id_ % 1 or not first <= id_ < runs.queue.next_id:
                raise ValueError(expected("_id", "one that this generator has suggested", id_))
            id_ = int(id_)
        if lacking := [name for name in self._space.names if name not in result]:
            if id_ is None or id_ not in out:
                raise ValueError(f"results: the variable {lacking[0]!r} is missing")
            return id_, out[id_]
        x = np.array([_entry(variable, result[variable.name]) for variable in self._space])
        if id_ is None:
            same = (i for i, each in out.items() if np.allclose(x, each, rtol=_ROUNDING, atol=0))
            id_ = next(same, None)
        return id_, x


def _variable(name: str, given: Any) -> Variable:
    if isinstance(given, gest.DiscreteVariable):
        values = list(map(_plain, given.values))
        try:
            are_numbers = all(type(value) in (int, float) for value in values)
            return Discrete(name, values) if are_numbers else Choice(name, sorted(values, key=str))
        except TypeError as error:
            raise ValueError(str(error)) from None
    is_array = isinstance(given.dtype, tuple) or np.dtype(given.dtype).shape
    if is_array or isinstance(given, gest.ContextualVariable) or not hasattr(given, "domain"):
        raise ValueError(expected(f"variable {name!r}", "one number or option to search", given))
    low, high = given.domain
    if np.dtype(given.dtype).kind in "iu":
        return Integer(name, np.ceil(low), np.floor(high))
    return Real(name, low, high)


def _start(space: Space, vocs: Any) -> dict[str, Any] | None:
    """The default values, if any variable has one, and the centres of the others."""
    given = {name: each.default_value for name, each in vocs.variables.items()}
    if all(value is None for value in given.values()):
        return None
    for variable in space:
        if given[name := variable.name] is None:
            if math.isinf(variable.upper - variable.lower):
                raise ValueError(f"variable {name!r}: needs a default_value, as its range is open")
            given[name] = variable.decode(variable.nearest(variable.centre))
    return given


def _limits(constraint: Any) -> list[float | None]:
    if isinstance(constraint, gest.LessThanConstraint):
        ends = [-math.inf, constraint.value]
    elif isinstance(constraint, gest.GreaterThanConstraint):
        ends = [constraint.value, math.inf]
    elif isinstance(constraint, gest.BoundsConstraint):
        ends = constraint.range
    else:
        raise ValueError(expected("constraints", "LESS_THAN, GREATER_THAN or BOUNDS", constraint))
    return [None if math.isinf(end) else end for end in ends]


def _entry(variable: Variable, value: Any) -> float:
    entry = variable.encode(_plain(value))
    if not math.isfinite(entry):
        raise ValueError(expected(f"variable {variable.name!r}", "a finite number", value))
    nearest = variable.nearest(entry)
    return nearest if math.isclose(entry, nearest, rel_tol=_ROUNDING) else entry


def _is_same(given: Any, constant: Any) -> bool:
    try:
        return bool(np.allclose(given, constant, rtol=_ROUNDING, atol=0))
    except (TypeError, ValueError):
        return bool(_plain(given) == _plain(constant))


def _plain(value: Any) -> Any:
    """libEnsemble passes the fields of a numpy array."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
