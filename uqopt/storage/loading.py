"""Reading a store without its strategy."""

import os
from pathlib import Path

from uqopt.engine.ledger import Ledger
from uqopt.engine.report import make_result
from uqopt.result import Result
from uqopt.storage import settings, standpoint, tables
from uqopt.storage.database import Database


def load_result(path: str | os.PathLike[str]) -> Result:
    """The result so far of the run in a store, with its whole history.

    The file is only read, so this works while the run goes on.
    """
    db = Database(Path(path), writable=False)
    try:
        with db.transaction(write=False):
            if db.is_new():
                raise db.error("is empty: it is not a uqopt store, or its run has not begun")
            scaling = settings.read_scaling(db)
            with db.reading("its settings"):
                stored = db.get("settings")
                sign, tolerance = -1.0 if stored["maximize"] else 1.0, stored["constraint_tol"]
                ledger = Ledger(sign, float(tolerance), keeps_history=True, answers_repeats=False)
            tables.read_into(db, ledger, scaling, since=-1)
            last = standpoint.read(db, scaling.space)
    finally:
        db.close()
    return make_result(scaling, ledger, last)
