"""What a store records about its run, to refuse another and to report without the strategy."""

import dataclasses
import enum
import hashlib
import json
import math
import os
import reprlib
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from uqopt.checks import check_whole
from uqopt.scaling import Scaling
from uqopt.space import Integer, Real, Space
from uqopt.stopping import StoppingCriterion
from uqopt.storage.database import Database
from uqopt.strategy import Strategy

# Free to change, or recorded in another form.
_NOT_COMPARED = {"budget", "stop", "rng", "store", "batch_size", "x0", "sigma0", "bounds"}
_LARGEST_LISTED = 1000


def describe(strategy: Strategy[Any]) -> dict[str, Any]:
    """The settings that must be the same when a store is reopened, as JSON values."""
    domain = strategy.domain
    options = {
        field.alias: _plain(getattr(strategy, field.name))
        for field in attrs.fields(type(strategy))
        if field.init and field.name not in _NOT_COMPARED | {"constraints"}
    }
    variables = [
        {
            "name": variable.name,
            "lower": variable.lower if math.isfinite(variable.lower) else None,
            "upper": variable.upper if math.isfinite(variable.upper) else None,
            "log": bool(variable.log),
            "integer": isinstance(variable, Integer),
        }
        for variable in domain.scaling.space
    ]
    return {
        "strategy": type(strategy).__name__,
        "bounds": variables,
        "x0": domain.scaling.x0.tolist() if domain.x0_given else None,
        "sigma0": domain.scaling.sigma0.tolist() if domain.sigma0_given else None,
        "constraints": {"inequalities": domain.known.n_ineq, "equalities": domain.known.n_eq},
        **options,
    }


def write(db: Database, strategy: Strategy[Any], seed: int) -> None:
    """Record a new run's settings."""
    scaling = strategy.domain.scaling
    db.put("settings", describe(strategy))
    db.put("defaults", _left_at_default(strategy))
    db.put("seed", seed)
    db.put("scaling", {"origin": scaling.x0.tolist(), "unit": scaling.sigma0.tolist()})


def _left_at_default(strategy: Strategy[Any]) -> list[str]:
    """The options of a built-in strategy that have this release's default."""
    return [
        field.name
        for field in attrs.fields(type(strategy))
        if field.init
        and is_built_in(strategy)
        and not hasattr(attrs.fields(Strategy), field.name)
        and _plain(getattr(strategy, field.name)) == _plain(_default(field))
    ]


def _default(field: Any) -> Any:
    default = field.default
    if isinstance(default, attrs.Factory) and not default.takes_self:  # type: ignore[arg-type]
        default = default.factory()
    return field.converter(default) if callable(field.converter) else default


def is_built_in(strategy: Strategy[Any]) -> bool:
    return type(strategy).__module__.startswith("uqopt.")


def keep_first_defaults(db: Database, strategy: Strategy[Any]) -> None:
    """Go on with the defaults that the run began with, which another release may have had."""
    domain = strategy.domain
    with db.reading("its settings"):
        stored = db.get("settings")
        for name in _still_at_default(db, strategy):
            if isinstance(stored[name], str | int | float | None) and isinstance(
                getattr(strategy, name), str | int | float | None
            ):
                setattr(strategy, name, stored[name])
    # The saved state and the generations are in the stored coordinates.
    first, now = read_scaling(db), domain.scaling
    if not np.array_equal([first.x0, first.sigma0], [now.x0, now.sigma0]):
        strategy.domain = attrs.evolve(domain, scaling=first, lower=first.lower, upper=first.upper)


def _still_at_default(db: Database, strategy: Strategy[Any]) -> set[str]:
    return set(db.get("defaults") or ()).intersection(_left_at_default(strategy))


def refuse_changes(db: Database, strategy: Strategy[Any]) -> None:
    """Raise if the store holds a run with other settings.

    A setting that it lacks is free, and so is one that had its default then and has it now.
    """
    given = describe(strategy)
    if strategy.batch_size is not None:
        given["batch_size"] = int(strategy.batch_size)
    with db.reading("its settings"):
        stored = db.get("settings") | {"batch_size": db.get("batch_size") or strategy.batch_size}
        free = _still_at_default(db, strategy)
        changes = [
            change
            for name in given
            if name in stored and name not in free
            for change in _differences(name, stored[name], given[name])
        ]
    if changes:
        raise db.error(
            f"holds a run with other settings: {'; '.join(changes[:5])}. Only budget, stop and "
            "workers may change; use the same settings, or another file"
        )


def _differences(name: str, stored: Any, given: Any) -> list[str]:
    if name == "bounds" and len(stored) == len(given):
        pairs = [
            (f"bounds of {new['name']!r}", old, new) for old, new in zip(stored, given, strict=True)
        ]
    elif isinstance(stored, dict) and isinstance(given, dict) and _comparable(stored, given):
        pairs = [(f"{name}: {key}", stored[key], given[key]) for key in given if key in stored]
    elif stored == given or json.dumps(stored) == json.dumps(given):
        return []
    elif name == "bounds":
        return [f"bounds had {len(stored)} variables, and now has {len(given)}"]
    else:
        return [f"{name} was {reprlib.repr(stored)}, and is now {reprlib.repr(given)}"]
    return [change for pair in pairs for change in _differences(*pair)]


def _comparable(stored: dict[str, Any], given: dict[str, Any]) -> bool:
    """Whether they can be compared key by key. A later release may give a class more fields."""
    same_class = "class" in given and stored.get("class") == given["class"]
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
        space = Space(
            (Integer if entry["integer"] else Real)(
                entry["name"], entry["lower"], entry["upper"], log=entry["log"]
            )
            for entry in db.get("settings")["bounds"]
        )
        stored = db.get("scaling")
        origin, unit = (np.array(stored[key], dtype=np.float64) for key in ("origin", "unit"))
        inside = (space.lower <= origin) & (origin <= space.upper) & np.isfinite(origin)
        sized = np.isfinite(unit) & ((unit > 0) | (space.lower == space.upper))
        if not (origin.shape == unit.shape == (len(space),) and np.all(inside & sized)):
            raise ValueError("the start or a step size is out of range")
        return Scaling(space, origin, unit)
