"""A study's front, as `status` and the report show it."""

from typing import Any

import numpy as np

from uqopt.cli.wording import axis_label
from uqopt.front import Front
from uqopt.study.file import Study


def front_table(study: Study, front: Front, most: int) -> tuple[str, list[list[str]]]:
    """A title, and a header with a row for each point; of more than `most`, evenly chosen ones."""
    space, title = front.space, f"Front ({len(front)} designs; * is the balanced one)"
    shown = {*np.linspace(0, len(front) - 1, min(most, len(front))).round().astype(int).tolist()}
    shown.add(front.balanced)
    if len(shown) < len(front):
        title = f"Front ({len(shown)} of {len(front)} designs; * is the balanced one)"
    variables = [
        (column, each) for column, each in enumerate(space) if each.name not in front.names
    ]
    names = [*front.names, *(each.name for _, each in variables)]
    rows = [["id", *(axis_label(name, study.label(name)) for name in names)]]
    for row in sorted(shown):
        entries = ((each, front.x.item(row, column)) for column, each in variables)
        rows.append(
            [
                f"{front.ids[row]}{' *' * (row == front.balanced)}",
                *(f"{value:.6g}" for value in front.fun[row]),
                *(each.text(x) if each.discrete else f"{x:.6g}" for each, x in entries),
            ]
        )
    return title, rows


def front_lines(study: Study, front: Front, most: int) -> list[str]:
    title, rows = front_table(study, front, most)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = (map(str.ljust, row, widths) for row in rows)
    return [title, *(f"  {'  '.join(cells)}".rstrip() for cells in padded)]


def front_fields(front: Front) -> dict[str, Any]:
    return {name: getattr(front, name) for name in ("names", "ids", "fun", "params", "balanced")}
