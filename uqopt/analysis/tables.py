"""Tables for the terminal and for a notebook."""

import html


def text_table(rows: list[tuple[str, ...]], remarks: list[str]) -> str:
    """Aligned columns, with a line for each remark below them."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([*lines, *remarks])


def html_table(rows: list[tuple[str, ...]], remarks: list[str]) -> str:
    """The same for a notebook. The first row is the heading."""
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{table}</table>" + "".join(f"<p>{html.escape(each)}</p>" for each in remarks)
