"""What a store remembers of its study file, beyond the optimizer's settings.

Stored values are worked out from the outputs by the objective and the constraints, so under other
ones they would be wrong. A changed command, template or way of reading an output may be a harmless
repair, and only warns.
"""

import hashlib
from typing import Any

import attrs

from uqopt.cli.console import warn
from uqopt.cli.study_file import Study
from uqopt.simulators import Measured, Objective
from uqopt.simulators.inspecting import fingerprint
from uqopt.storage.database import Database, StoreError


def write(db: Database, study: Study) -> None:
    notes: dict[str, Any] = {"objective": _describe(study.objective)}
    if study.simulator is not None:
        notes["simulator"] = fingerprint(study.simulator)
    for key, note in notes.items():
        if db.get(key) != note:
            db.put(key, note)


def compare(db: Database, study: Study) -> None:
    """Refuse a change that makes the stored results meaningless, and warn of one that may."""
    if error := changed_objective(db, study):
        raise error
    if study.seed is not None and study.seed != (seed := db.get("seed")):
        warn(f"{study.path}: [study] seed: the study began with {seed}, and goes on with that")
    before = db.get("simulator")
    if before and study.simulator is not None:
        with db.reading("its note of the simulator"):
            changed = _changed(before, fingerprint(study.simulator))
        if changed:
            warn(
                f"{study.path}: the simulator has changed: {', '.join(changed)}. "
                f"The results so far are kept; to start afresh, delete {study.store.name}."
            )


def changed_objective(db: Database, study: Study) -> StoreError | None:
    """The error to report if the stored results were judged by another objective."""
    before, now = db.get("objective"), _describe(study.objective)
    for table in now if before else ():
        with db.reading("its note of the objective"):
            changed = _changed(before[table], now[table])
            if not changed and list(before[table]) != list(now[table]):
                changed = ["the order of the entries"]
        if changed:
            return StoreError(
                f"{study.path}: [{table}] {', '.join(changed)}: not as it was for the results in "
                f"{study.store.name}. Change it back, or name another store in [study]."
            )
    return None


def _changed(before: dict[str, Any], now: dict[str, Any]) -> list[str]:
    return [key for key in now | before if before.get(key) != now.get(key)]


def _describe(objective: Objective) -> dict[str, dict[str, Any]]:
    goal = {"minimize": objective.minimize, "maximize": objective.maximize}
    goal |= {f"match.{name}": _digest(target) for name, target in objective.match.items()}
    return {
        "objective": {key: value for key, value in goal.items() if value is not None},
        "constraints": {name: attrs.asdict(each) for name, each in objective.constraints.items()},
    }


def _digest(target: Measured) -> str:
    numbers = target.values.tolist(), None if target.noise is None else target.noise.tolist()
    return hashlib.sha256(repr(numbers).encode()).hexdigest()
