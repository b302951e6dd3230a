"""`export`: the finished runs as one table."""

import math
from collections.abc import Iterator
from typing import Any, TextIO

from uqopt.cli.overview import Overview
from uqopt.simulators.tables import fold, write_csv


def write_history(stream: TextIO, overview: Overview) -> None:
    """The columns are `id`, the variables, the outputs as `tell` reads them, and the verdicts."""
    history = overview.result.history
    space = history.space
    outputs = [dict(_cells(run)) for run in overview.outputs()]
    names = list(dict.fromkeys(name for run in outputs for name in run))
    if not names and overview.current:
        names = list(overview.study.outputs)
    verdicts = {
        "fun": _blank_for_nan(history.fun.tolist()),
        "status": history.status.tolist(),
        "violation": _blank_for_nan(history.violation.tolist()),
        "reason": history.reason,
    }
    header = ["id", *space.names]
    header += [f"output.{name}" if name in space.names else name for name in names]
    taken = set(map(fold, header))
    header += [f"run.{name}" if name in taken else name for name in verdicts]
    columns = history.ids.tolist(), history.x, outputs, *verdicts.values()
    rows = (
        [id_, *space.params(x).values(), *map(run.get, names), *verdict]
        for id_, x, run, *verdict in zip(*columns, strict=True)
    )
    write_csv(stream, header, rows)


def _cells(outputs: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in outputs.items():
        if isinstance(value, list):
            yield from ((f"{name}[{place}]", each) for place, each in enumerate(value, start=1))
        else:
            yield name, value


def _blank_for_nan(values: list[float]) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values]
