"""What a store records so that it can give a result without the strategy."""

from typing import Any

import numpy as np

from uqopt.arrays import FloatArray
from uqopt.engine.report import Standpoint
from uqopt.exit_reasons import ExitReason
from uqopt.space import Space
from uqopt.storage.database import Database
from uqopt.storage.settings import read_seed


def write(db: Database, standpoint: Standpoint) -> None:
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


def read(db: Database, space: Space) -> Standpoint:
    with db.reading("its summary"):
        entry = db.get("standpoint")
        estimate, least = entry["estimate"], entry["least_violating"]
        return Standpoint(
            reasons=tuple(ExitReason[name] for name in entry["reasons"]),
            nit=int(entry["nit"]),
            seed=read_seed(db),
            stages=tuple(map(str, entry["stages"])),
            noisy=bool(db.get("settings")["noisy"]),
            estimate=None if estimate is None else (_point(estimate[0], space), float(estimate[1])),
            least_violating=None
            if least is None
            else (float(least[1]), _point(least[0], space).tobytes()),
        )


def _point(entry: Any, space: Space) -> FloatArray:
    point = np.array(entry, dtype=np.float64).reshape(len(space))
    space.check("x", point[None])
    return point
