"""Tables of text cells, for the terminal and for a notebook."""

import html
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

Cells: TypeAlias = Sequence[Sequence[str]]

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 20, 20, 60


def text_table(rows: Cells, remarks: Sequence[str] = ()) -> str:
    """Aligned columns, with a line for each remark below them."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *remarks])


def labelled_lines(rows: Sequence[tuple[str, str]]) -> str:
    """A line for each label and its text, with the colons under each other."""
    width = max(len(label) for label, _ in rows)
    return "\n".join(f"{label:>{width}}: {text}" for label, text in rows)


def html_table(rows: Cells, remarks: Sequence[str] = (), *, header: bool = True) -> str:
    """A table with every cell escaped. Its headings are the first row, or else the first column."""

    def line(row: Sequence[str], headings: int) -> str:
        tags = ["th"] * headings + ["td"] * (len(row) - headings)
        # Jupyter's own style would push sentences to the right.
        cells = (
            f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>'
            for tag, cell in zip(tags, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    head = f"<thead>{line(rows[0], len(rows[0]))}</thead>" if header else ""
    body = "".join(line(row, int(not header)) for row in rows[int(header) :])
    below = "".join(f"<p>{html.escape(each)}</p>" for each in remarks)
    return f"<table>{head}<tbody>{body}</tbody></table>{below}"


def html_columns(columns: Mapping[str, Any], remark: str) -> str:
    """Columns of equal length by name, as a table. A long or a wide one loses its middle."""
    names = list(columns)
    places = _ends(len(columns[names[0]]), _MOST_ROWS)
    shown = [
        ["..."] * (1 + len(places))
        if column is None
        else [names[column], *(_cell(columns[names[column]], row) for row in places)]
        for column in _ends(len(names), _MOST_COLUMNS)
    ]
    return html_table(list(zip(*shown, strict=True)), [remark])


def _ends(size: int, most: int) -> Sequence[int | None]:
    """The first and the last places, with None for those between."""
    if size <= most:
        return range(size)
    return [*range(most // 2), None, *range(size - most // 2, size)]


def _cell(column: Any, row: int | None) -> str:
    if row is None:
        return "..."
    value = column[row]
    text = "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + " ..."
