"""Tables and failures as lines for the terminal."""

from collections.abc import Sequence

from uqopt.history import History
from uqopt.study.wording import count, failure_kinds

_MOST_KINDS_SHOWN = 10


def failure_lines(history: History) -> list[str]:
    kinds, lines = failure_kinds(history), []
    for kind in kinds[:_MOST_KINDS_SHOWN]:
        lines += [
            f"  {count(len(kind.ids), 'run')}: {kind.summary}",
            f"    latest, id {kind.ids[-1]}: {kind.latest}",
        ]
    if rest := kinds[_MOST_KINDS_SHOWN:]:
        lines.append(f"  and {count(len(rest), 'more kind')}; `uqopt export` lists every reason")
    return lines


def aligned(rows: Sequence[Sequence[str]], indent: str = "  ") -> list[str]:
    """Rows of cells as lines, in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    cells = (
        [cell.ljust(width) for cell, width in zip(row, widths, strict=True) if width]
        for row in rows
    )
    return [(indent + "  ".join(row)).rstrip() for row in cells]
