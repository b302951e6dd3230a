"""What a store remembers of its study file, beyond the optimizer's settings.

Stored values are worked out from the outputs by the objective and the constraints, so under other
ones they would be wrong. A changed command, template or way of reading an output may be a harmless
repair, and only warns.
"""

from typing import Any

from uqopt.cli.console import warn
from uqopt.cli.study_file import Study
from uqopt.simulators.inspecting import fingerprint
from uqopt.storage.database import Database, StoreError


def write(db: Database, study: Study) -> None:
    notes: dict[str, Any] = {"objective": study.objective.describe()}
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
    before, now = db.get("objective"), study.objective.describe()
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
