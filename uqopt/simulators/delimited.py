"""The cells of a text in which a delimiter parts them: read, and written as CSV."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, TextIO

from uqopt.simulators.text import InputError

if TYPE_CHECKING:
    from _csv import Reader

_FORMULA_STARTS = ("=", "+", "-", "@")
_UNEVEN_TABS = "fewer tabs than the header has. Part the columns with one tab each."


def parse(text: str, delimiter: str, source: str, first: int) -> list[tuple[tuple[str, ...], str]]:
    """The cells of the header and of each row, and what casts doubt on their places, if anything.

    `first` is the header's number, for errors.
    """
    rows: list[tuple[tuple[str, ...], str]] = []
    try:
        for raw in reader(text, delimiter, strict=True):
            cells = trimmed(raw)
            header = rows[0][0] if rows else cells
            # Tabs that only align a table are as many as each cell needs.
            shifted = (
                delimiter == "\t"
                and len(raw) < len(header)
                and any(c and not name for name, c in zip(header[1:], cells[1:], strict=False))
            )
            rows.append((cells, _UNEVEN_TABS if shifted else ""))
    except csv.Error as error:
        raise InputError(f"{source}, row {first + len(rows)}: {error}. Check its quotes.") from None
    return rows


def reader(text: str, delimiter: str, *, strict: bool) -> "Reader":
    text = re.sub(rf'" +(?=[{delimiter}\n]|\Z)', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def trimmed(raw: Sequence[str]) -> tuple[str, ...]:
    cells = [cell.replace("\u200b", "").strip() if type(cell) is str else cell for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return tuple(cells)


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write numbers in full, None as an empty cell, and text so that it stays text."""
    writer = csv.writer(stream, lineterminator="\n")
    for row in itertools.chain([header], rows):
        writer.writerow(_inert(cell) if isinstance(cell, str) else cell for cell in row)


def _inert(text: str) -> str:
    # A spreadsheet set to another delimiter starts a new cell after a semicolon or a tab.
    text = re.sub(r"([;\t\r\n][ \"]*)(?=[=+\-@])", r"\1'", text).replace("\r", "\n")
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
