"""What a store records about its question, to notice another and to report without the strategy."""

import contextlib
import dataclasses
import enum
import hashlib
import json
import os
import reprlib
import string
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.common.checks import check_whole
from uqopt.engine.planner import Planner
from uqopt.problem.problem import Scoring, StudyProblem
from uqopt.problem.scaling import Scaling
from uqopt.space import Space, variable_from
from uqopt.stopping import StoppingCriterion
from uqopt.storage.database import Database
from uqopt.strategy import Strategy

_LARGEST_LISTED = 1000
_MOST_CHANGES_SHOWN = 5


def describe_problem(problem: StudyProblem) -> dict[str, Any]:
    known = problem.known
    return {
        "bounds": [variable.describe() for variable in problem.space],
        "constraints": {
            "inequalities": known.n_ineq if known else 0,
            "equalities": known.n_eq if known else 0,
        },
        "constraint_tol": float(problem.constraint_tol),
        "objectives": list(problem.objectives),
        "maximize": _plain(problem.maximize),
        "noisy": problem.noisy,
    }


def describe(strategy: Strategy[Any]) -> dict[str, Any]:
    """The strategy and its options, as JSON values."""
    shared = {name: getattr(strategy, name) for name in ("x0", "sigma0")}
    return {
        "strategy": type(strategy).__name__,
        **{name: each if each is None else each.tolist() for name, each in shared.items()},
        "history": bool(strategy.history),
        **{field.alias: _plain(getattr(strategy, field.name)) for field in _options(strategy)},
    }


def left_at_default(strategy: Strategy[Any]) -> list[str]:
    """The options of a built-in strategy that have this release's default."""
    return [
        field.name
        for field in (_options(strategy) if is_built_in(strategy) else ())
        if _plain(getattr(strategy, field.name)) == _plain(_default(field))
    ]


def write(db: Database, planner: Planner, scaling: Scaling, *, from_best: bool) -> None:
    """Record a new question."""
    db.put("settings", _question(planner))
    db.put("defaults", planner.defaults())
    origin, unit = scaling.x0.tolist(), scaling.sigma0.tolist()
    db.put("scaling", {"origin": origin, "unit": unit, "from_best": from_best})


def _question(planner: Planner) -> dict[str, Any]:
    return planner.settings() | describe_problem(planner.runs.problem) | {"task": planner.task}


def _options(strategy: Strategy[Any]) -> list[Any]:
    shared = attrs.fields(Strategy)
    return [f for f in attrs.fields(type(strategy)) if f.init and not hasattr(shared, f.name)]


def _default(field: Any) -> Any:
    default = field.default
    if isinstance(default, attrs.Factory) and not default.takes_self:  # type: ignore[arg-type]
        default = default.factory()
    return field.converter(default) if callable(field.converter) else default


def is_built_in(owner: object) -> bool:
    return type(owner).__module__.startswith("uqopt.")


def adopt(db: Database, planner: Planner) -> None:
    """Go on with the seed, coordinates and defaults that the study began with."""
    scaling, planner.runs.seed = read_scaling(db), read_seed(db)
    with db.reading("its settings"):
        stored = db.get("settings")
        defaults = {name: stored[name] for name in _still_at_default(db, planner)}
        planner.adopt(scaling, bool(db.get("scaling").get("from_best")), defaults)


def _still_at_default(db: Database, planner: Planner) -> set[str]:
    return set(db.get("defaults") or ()).intersection(planner.defaults())


def changes(db: Database, planner: Planner, scoring: Scoring | None) -> list[str]:
    """How the planner's question differs from the store's.

    A setting that had its default then and has it now is free, and so is a new one of the user's.
    """
    given, batch_size = _restarts_named(_question(planner)), planner.owner.batch_size
    if batch_size is not None:
        given["batch_size"] = int(batch_size)
    with db.reading("its settings"):
        stored = _restarts_named(db.get("settings"))
        stored |= {"batch_size": db.get("batch_size") or batch_size}
        if isinstance(planner.owner, Strategy) and is_built_in(planner.owner):
            # An option that an earlier release did not have was as good as at its default.
            new = given.keys() - stored.keys() - {"batch_size", *planner.defaults()}
            same_strategy = stored.get("strategy") == given["strategy"]
            stored |= dict.fromkeys(new if same_strategy else (), "its default")
        compared = set(stored) - _still_at_default(db, planner)
        for name in ("task", "strategy"):
            # The options of two different things are not to be compared.
            if name in given and stored.get(name, given[name]) != given[name]:
                compared &= {name, "x0", "sigma0", *describe_problem(planner.runs.problem)}
        found = [
            change
            for name in given
            if name in compared
            for change in _differences(name, stored[name], given[name])
        ]
    return [*dict.fromkeys(found), *scoring_changes(db, scoring)]


def _restarts_named(settings: dict[str, Any]) -> dict[str, Any]:
    """In a store, the option `strategy` of `Restarts` stands where its own name would."""
    named = {
        key: _restarts_named(value) if isinstance(value, dict) else value
        for key, value in settings.items()
    }
    if named.keys() >= {"strategy", "schedule", "growth", "restarts"}:
        named["strategy"] = f"Restarts({named['strategy']})"
    return named


def scoring_changes(db: Database, scoring: Scoring | None) -> list[str]:
    before, found = db.get("objective"), []
    tables = scoring.describe() if scoring and before else {}
    with db.reading("its note of the objective"):
        for table in tables and tables | before:
            old, now = before.get(table, {}), tables.get(table, {})
            changed = [
                f"[{table}] {change}"
                for key in now | old
                for change in _entry_changes(key, old.get(key), now.get(key))
            ]
            if not changed and list(old) != list(now):
                changed = [f"[{table}] the order of the entries is now {', '.join(now)}"]
            found += changed
    return found


def _entry_changes(name: str, old: Any, now: Any) -> list[str]:
    """How one entry of a scoring has changed. None stands for its absence."""
    if old == now:
        return []
    if old is None or now is None:
        value = now if old is None else old
        shown = "" if isinstance(value, dict) or _is_checksum(value) else f" = {value!r}"
        return [f"{name}{shown} {'is new' if old is None else 'was removed'}"]
    if isinstance(old, dict) and isinstance(now, dict):
        parts = ((f"{name}: {key}", old.get(key), now.get(key)) for key in now | old)
        return [change for part in parts for change in _entry_changes(*part)]
    if _is_checksum(old) or _is_checksum(now):
        return [f"{name}: not as it was"]
    return [f"{name} was {old!r}, and is now {now!r}"]


def _is_checksum(value: object) -> bool:
    """Of measured data and of a catalogue's column, a store keeps only the SHA-256."""
    return isinstance(value, str) and len(value) == 64 and set(value) <= set(string.hexdigits)


def refuse_changes(db: Database, planner: Planner, scoring: Scoring | None = None) -> None:
    """Raise if the store holds a study with other settings."""
    if found := changes(db, planner, scoring):
        raise db.error(
            f"holds a run with other settings: {'; '.join(found[:_MOST_CHANGES_SHOWN])}. Change it "
            "back, or name another store. Or keep the runs and carry on under the new settings, "
            "with revise=True or `uqopt run --revise`"
        )


def has_new_start(db: Database, planner: Planner) -> bool:
    """Whether `x0` was given and is, and some variable starts from another value than before."""
    stored, x0 = db.get("settings"), planner.settings().get("x0")
    if x0 is None or stored.get("x0") is None:
        return False
    before = Space(map(variable_from, stored["bounds"])).params(np.array(stored["x0"]))
    for variable, start in zip(planner.runs.problem.space, x0, strict=True):
        with contextlib.suppress(KeyError, ValueError):
            old = variable.encode(before[variable.name])
            # A start that had to move with its bounds or its list is no wish to begin there.
            if old != start and variable.nearest(old) == old:
                return True
    return False


def _differences(name: str, stored: Any, given: Any) -> list[str]:
    if name.endswith("search: bounds"):  # Those of a robust design's search.
        return _differences("bounds", stored, given)
    if name == "bounds" and len(stored) == len(given):
        by_name, names = {old["name"]: old for old in stored}, [new["name"] for new in given]
        if list(by_name) != names and by_name.keys() == set(names):
            reordered = _differences(name, [by_name[each] for each in names], given)
            return [f"the order of the variables is now {', '.join(names)}", *reordered]
        pairs = [
            (f"bounds of {new['name']!r}", old, new) for old, new in zip(stored, given, strict=True)
        ]
    elif isinstance(stored, dict) and isinstance(given, dict) and _comparable(stored, given):
        pairs = [(f"{name}: {key}", stored[key], given[key]) for key in given if key in stored]
    elif stored == given or json.dumps(stored) == json.dumps(given):
        return []
    elif name == "bounds":
        return [f"bounds had {len(stored)} variables, and now has {len(given)}"]
    elif name.endswith((": values", ": options")) and type(stored) is type(given) is list:
        gained = [each for each in given if each not in stored]
        lost = [each for each in stored if each not in given]
        parts = [f"gained {reprlib.repr(gained)}"] * bool(gained)
        parts += [f"lost {reprlib.repr(lost)}"] * bool(lost)
        return [f"{name} {' and '.join(parts) or 'are in another order'}"]
    else:
        return [f"{name} was {reprlib.repr(stored)}, and is now {reprlib.repr(given)}"]
    return [change for pair in pairs for change in _differences(*pair)]


def _comparable(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    """Whether they can be compared key by key. A later release may give a class more fields."""
    same_class = any(
        key in given and stored.get(key) == given[key] for key in ("class", "strategy")
    )
    return same_class or stored.keys() == given.keys()


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size > _LARGEST_LISTED:
        return f"an array with the checksum {hashlib.sha256(value.tobytes()).hexdigest()[:16]}"
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, enum.Enum):
        return value.name
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=repr)
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, type):
        return value.__name__
    if isinstance(value, StoppingCriterion):
        return "a stopping criterion"
    if attrs.has(type(value)):
        return {"class": type(value).__name__, **_plain(attrs.asdict(value, recurse=False))}
    if dataclasses.is_dataclass(value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"class": type(value).__name__, **_plain(fields)}
    return "a function" if callable(value) else type(value).__name__


def read_seed(db: Database) -> int:
    with db.reading("its seed"):
        seed: int = db.get("seed")
        check_whole("seed", seed, 0)
        return seed


def read_scaling(db: Database) -> Scaling:
    with db.reading("its variables"):
        space = Space(map(variable_from, db.get("settings")["bounds"]))
        stored = db.get("scaling")
        origin, unit = (np.array(stored[key], dtype=np.float64) for key in ("origin", "unit"))
        inside = (space.lower <= origin) & (origin <= space.upper) & np.isfinite(origin)
        sized = np.isfinite(unit) & ((unit > 0) | (space.lower == space.upper))
        if not (origin.shape == unit.shape == (len(space),) and np.all(inside & sized)):
            raise ValueError("the start or a step size is out of range")
        return Scaling(space, origin, unit)
