"""Bringing a store of an earlier format up to date."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from uqopt.storage import lock
from uqopt.storage.database import FORMAT_VERSION, MALFORMED, Database
from uqopt.storage.tables import checksum_of

# Format 1 kept these as the optimizers that they then were.
_TASK_OF_STRATEGY = {
    "Calibration": "calibration",
    "Profiler": "profile",
    "RobustRuns": "robust design",
}
# The methods by which a study file's `match` was run then, and is a calibration now.
_METHOD_OF_MATCH = {"Auto": "auto", "LeastSquares": "least-squares"}
# What stood for an open end in robust design.
_FAR = {"real": 1e150, "integer": 2**52}


def migrate(db: Database) -> None:
    """Upgrade the store within the open transaction, so that it happens wholly or not at all."""
    if db.format_version() == FORMAT_VERSION:
        return
    if db.writable and (holder := lock.holder(db)):
        raise db.error(f"is in use by a run of an earlier release: {holder}")
    with db.reading("its content"):
        _from_format_1(db)
    db.connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


@contextlib.contextmanager
def reading(path: Path) -> Iterator[Database]:
    """A store as of one moment, in the present format. The file is never written to."""
    db = Database(path, writable=False)
    try:
        with db.transaction(write=False):
            if db.is_new() or db.format_version() == FORMAT_VERSION:
                yield db
                return
            copy = db.copy_in_memory()
        db.use(copy)
        with db.transaction(write=True):
            migrate(db)
            yield db
    finally:
        db.close()


def _from_format_1(db: Database) -> None:
    settings = db.get("settings")
    task = settings["task"] = _task_of(settings, db.get("objective") or {})
    if task == "calibration":
        _as_calibration(db, settings)
    variables = settings["bounds"]
    if task == "robust design":
        _open_far_ends(variables)
    for variable in variables + settings.get("problem", {}).get("search", {}).get("bounds", []):
        variable["kind"] = "integer" if variable.pop("integer") else "real"
    db.put("settings", {"objectives": []} | settings)

    summary = db.get("standpoint") | {"has_best": task != "robust design", "remark": ""}
    if task != "optimize":
        summary["remark"] = f"These are the runs of a {task}."
    db.put("summary", summary)
    db.connection.execute("DELETE FROM study WHERE key = 'standpoint'")
    _name_inputs_and_outputs(db, variables)
    _part_the_agenda(db, task, summary["nit"])


def _task_of(settings: dict[str, Any], note: dict[str, Any]) -> str:
    matches = any(key.startswith("match.") for key in note.get("objective", ()))
    integers = any(
        each["integer"] and each["lower"] != each["upper"] for each in settings["bounds"]
    )
    if matches and not integers and settings["strategy"] in _METHOD_OF_MATCH:
        return "calibration"
    return _TASK_OF_STRATEGY.get(settings["strategy"], "optimize")


def _as_calibration(db: Database, settings: dict[str, Any]) -> None:
    """Its search begins anew from the runs. Of the state it keeps only whether it had ended."""
    settings.setdefault("method", _METHOD_OF_MATCH.get(settings.pop("strategy")))
    checksum = settings.pop("data_and_noise", "")
    settings["data"] = "given" if checksum else None
    if checksum:
        db.put("objective", {"data": {"observations or noise": checksum}})
    kept = {"ended": None, "budget": None}
    with contextlib.suppress(*MALFORMED):
        (tree,) = db.connection.execute("SELECT tree FROM state WHERE name = 'strategy'").fetchone()
        state = json.loads(tree)["namespace"]["state"]["record"][2]
        stage = state["stage"]["record"][2]
        if stage["name"] == "jacobian" and stage["reasons"]["tuple"]:
            kept = {"ended": state["verdict"]["enum"][2], "budget": state["planned_for"]}
    tree = json.dumps({"namespace": kept})
    db.connection.execute(
        "UPDATE state SET checksum = ?, tree = ?, data = ? WHERE name = 'strategy'",
        (checksum_of(tree, b""), tree, b""),
    )


def _open_far_ends(variables: list[dict[str, Any]]) -> None:
    for variable in variables:
        for end in ("lower", "upper"):
            if abs(variable[end]) >= _FAR["integer" if variable["integer"] else "real"]:
                variable[end] = None


def _name_inputs_and_outputs(db: Database, variables: list[dict[str, Any]]) -> None:
    execute = db.connection.execute
    for column in ("inputs", "outputs", "objectives", "excluded"):
        execute(f"ALTER TABLE evaluations ADD COLUMN {column} TEXT")
    # A study file's outputs were among the extras, and a sole output was just the value.
    goal = (db.get("objective") or {}).get("objective")
    sole = goal and (goal.get("minimize") or goal.get("maximize"))
    rows = []
    for id_, status, x, value, extras in execute(
        "SELECT id, status, x, value, extras FROM evaluations"
    ).fetchall():
        with db.reading("an evaluation"):
            inputs = {
                variable["name"]: int(entry) if variable["kind"] == "integer" else entry
                for variable, entry in zip(variables, json.loads(x), strict=True)
            }
        outputs = None
        if goal and status == "ok":
            outputs, extras = extras or (sole and json.dumps({sole: value})), None
        rows.append((json.dumps(inputs), outputs, extras, id_))
    update = "UPDATE evaluations SET inputs = ?, outputs = ?, extras = ? WHERE id = ?"
    db.connection.executemany(update, rows)


def _part_the_agenda(db: Database, task: str, nit: int) -> None:
    """One record held both the queue of runs and the search's open proposals."""
    query = "SELECT checksum, tree, data FROM state WHERE name = 'agenda'"
    # A state that is missing or damaged stays so, and is dealt with as in any store.
    with contextlib.suppress(*MALFORMED):
        checksum, tree, data = db.connection.execute(query).fetchone()
        if checksum != checksum_of(tree, data):
            return
        saved = json.loads(tree)["namespace"]
        old = saved["agenda"]["record"][2]
        rows = old["rows"] and old["rows"]["record"][2]
        queue = {name: old[name] for name in ("out", "cancelled", "extra_tickets")}
        queue |= {"next_id": old["next_id"], "next_ticket": old["next_ticket"]}
        queue |= {"waiting": old["queue"], "proposed": rows.pop("tickets") if rows else []}
        queue |= {"answers": saved["answers"], "unproposed": saved["unlearned"]}
        kept = "rows", "least_violating", "next_number", "accounted", "started"
        proposals = {"record": ["uqopt", "search.open", {name: old[name] for name in kept}]}
        parts = {
            "queue": {"record": ["uqopt", "engine.queue", queue]},
            "proposals": proposals if task == "optimize" else nit,
        }
        tree = json.dumps({"namespace": parts})
        db.connection.execute(
            "UPDATE state SET checksum = ?, tree = ? WHERE name = 'agenda'",
            (checksum_of(tree, data), tree),
        )
