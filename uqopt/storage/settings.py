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
from uqopt.engine.report import Standpoint
from uqopt.exit_reasons import ExitReason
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
            "lower": variable.low if math.isfinite(variable.low) else None,
            "upper": variable.high if math.isfinite(variable.high) else None,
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


def refuse_changes(db: Database, strategy: Strategy[Any]) -> None:
    """Raise if the store holds a run with other settings. A setting that it lacks is free."""
    given = describe(strategy)
    if strategy.batch_size is not None:
        given["batch_size"] = int(strategy.batch_size)
    with db.reading("its settings"):
        stored = db.get("settings") | {"batch_size": db.get("batch_size") or strategy.batch_size}
        changes = [
            change
            for name in given
            if name in stored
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


def write_scaling(db: Database, scaling: Scaling) -> None:
    db.put("scaling", {"origin": scaling.x0.tolist(), "unit": scaling.sigma0.tolist()})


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
        inside = (space.lower <= origin) & (origin <= space.upper) & np.isfinite(origin + unit)
        if not np.all(inside & ((unit > 0) | (space.lower == space.upper))):
            raise ValueError("the start or a step size is out of range")
        return Scaling(space, origin, unit)


def write_standpoint(db: Database, standpoint: Standpoint) -> None:
    estimate, least = standpoint.estimate, standpoint.least_violating
    entry = {
        "reasons": [reason.name for reason in standpoint.reasons],
        "nit": standpoint.nit,
        "stages": standpoint.stages,
        "estimate": estimate and [estimate[0].tolist(), estimate[1]],
        "least_violating": least and [np.frombuffer(least[1]).tolist(), least[0]],
    }
    db.put("standpoint", entry)


def write_reasons(db: Database, reasons: tuple[ExitReason, ...]) -> None:
    """Change the one part of the standpoint that a result can change without an update."""
    with db.reading("its summary"):
        entry = db.get("standpoint") | {"reasons": [reason.name for reason in reasons]}
    db.put("standpoint", entry)


def read_standpoint(db: Database) -> Standpoint:
    with db.reading("its summary"):
        entry = db.get("standpoint")
        estimate, least = entry["estimate"], entry["least_violating"]
        return Standpoint(
            reasons=tuple(ExitReason[name] for name in entry["reasons"]),
            nit=int(entry["nit"]),
            seed=read_seed(db),
            stages=tuple(map(str, entry["stages"])),
            noisy=bool(db.get("settings")["noisy"]),
            estimate=estimate and (np.array(estimate[0], dtype=np.float64), float(estimate[1])),
            least_violating=least
            and (float(least[1]), np.array(least[0], dtype=np.float64).tobytes()),
        )
