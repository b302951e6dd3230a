"""The table of saved states, each with its checksum."""

import hashlib
from typing import Any

from uqopt.storage import codec
from uqopt.storage.database import Database
from uqopt.storage.soundness import ADVICE


def write(db: Database, name: str, value: object, unless: str | None) -> str:
    """Save `value`, unless its checksum is the one given; return the checksum."""
    tree, data = codec.encode(value, "self")
    checksum = _checksum(tree, data)
    if checksum != unless:
        row = name, checksum, tree, data
        db.connection.execute("REPLACE INTO state VALUES (?, ?, ?, ?)", row)
    return checksum


def checksum_of(db: Database, name: str) -> str | None:
    row = db.connection.execute("SELECT checksum FROM state WHERE name = ?", (name,)).fetchone()
    return None if row is None else str(row[0])


def read(db: Database, name: str) -> Any:
    query = "SELECT checksum, tree, data FROM state WHERE name = ?"
    row = db.connection.execute(query, (name,)).fetchone()
    if row is None:
        raise codec.UnusableState("it is missing")
    checksum, tree, data = row
    if not (
        isinstance(tree, str) and isinstance(data, bytes) and checksum == _checksum(tree, data)
    ):
        raise db.error(f"is damaged: the saved state fails its checksum. {ADVICE}")
    return codec.decode(tree, data)


def _checksum(tree: str, data: bytes) -> str:
    return hashlib.sha256(tree.encode() + data).hexdigest()
