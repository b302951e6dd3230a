"""Where an output stands in what a simulator wrote."""

from collections.abc import Mapping
from typing import Any, Literal

import attrs

from uqopt.common.checks import one_of
from uqopt.simulators import fields
from uqopt.simulators.extracting import Use, read_output
from uqopt.simulators.keyed_rows import Where, check_where
from uqopt.simulators.tables import check_sheet
from uqopt.simulators.times import check_format

# The ways to find an output, and the options that each takes.
_WAYS = {
    "after": {"occurrence", "column", "count", "decimal", "date_format"},
    "regex": {"occurrence", "decimal", "date_format"},
    "heading": {"occurrence", "line", "column", "count", "where", "decimal", "date_format"},
    "json": {"date_format"},
    "csv": {"line", "where", "sheet", "decimal", "date_format"},
}
_OPTIONS = ("occurrence", "line", "column", "count", "where", "sheet", "decimal", "date_format")


def _plain_where(where: Any) -> Any:
    return dict(where) if isinstance(where, Mapping) else where


@attrs.frozen(kw_only=True)
class Output:
    """One number or a vector, found in one of five ways. With none, the text is only numbers.

    Positions count from 1, and negative ones from the end.

    Args:
        file: A file in the run's folder; standard output by default.
        after: A marker, which the number follows on its line.
        regex: A regular expression whose groups are the numbers.
        heading: Text in the line above a block of numbers.
        json: A path of keys and list indices (from 0), such as "modes.0.frequency".
        csv: The name of a column.
        occurrence: Which marker, match or heading to take, or "all". The last by default.
        line: The non-empty line under the heading (1 by default), or the CSV's row (all).
        column: The field after the marker, or in the line under the heading. 1 by default.
        count: Read a vector: so many fields after the marker or lines under the heading, or "all".
        decimal: The decimal mark, "." or ",".
        where: Picks the row by its key, as `{"column": 1, "equals": 4}` does. With `csv` the
            column may be a name. A list of values gives a vector, and `count="all"` every match.
        sheet: With `csv`, the sheet of a workbook, by its name or its number from 1.
        date_format: The output is dates, such as "%m/%d/%Y", and is read as seconds since 1970.
            An output that a `Measured` names as `at` needs this only where they are ambiguous.
    """

    file: str | None = attrs.field(default=None, validator=fields.optional_inner_path)
    after: str | None = attrs.field(default=None, validator=fields.optional_text)
    regex: str | None = attrs.field(default=None, validator=fields.optional_pattern)
    heading: str | None = attrs.field(default=None, validator=fields.optional_text)
    json: str | None = attrs.field(default=None, validator=fields.optional_text)
    csv: str | None = attrs.field(default=None, validator=fields.optional_text)
    occurrence: int | Literal["all"] | None = attrs.field(
        default=None, validator=fields.position(negative=True, every=True)
    )
    line: int | None = attrs.field(default=None, validator=fields.position(negative=True))
    column: int | None = attrs.field(default=None, validator=fields.position(negative=True))
    count: int | Literal["all"] | None = attrs.field(
        default=None, validator=fields.position(every=True)
    )
    decimal: str | None = attrs.field(
        default=None, validator=attrs.validators.optional(one_of(".", ","))
    )
    where: Where | None = attrs.field(
        default=None, converter=_plain_where, validator=check_where, hash=False
    )
    sheet: str | int | None = None
    date_format: str | None = None

    def __attrs_post_init__(self) -> None:
        ways = [way for way in _WAYS if getattr(self, way) is not None]
        if len(ways) > 1:
            raise ValueError(f"expected one of {', '.join(_WAYS)}, got {' and '.join(ways)}")
        for option in _OPTIONS:
            allowed = _WAYS[ways[0]] if ways else {"decimal"}
            if self.where is not None:
                allowed = allowed | {"count"}
            if getattr(self, option) is not None and option not in allowed:
                users = [way for way, options in _WAYS.items() if option in options]
                raise ValueError(f"{option}: goes only with {' or '.join(users)}")
        if self.where is not None:
            self._check_where(self.where["column"])
        check_sheet(self.sheet)
        if self.date_format is not None:
            check_format(self.date_format)

    def _check_where(self, column: int | str) -> None:
        if self.heading is not None and isinstance(column, str):
            raise ValueError("where.column: expected a position. For a name, use `csv`")
        if self.line is not None and (self.csv is not None or self.line < 0):
            raise ValueError("line: with `where`, it can only skip lines under a heading")
        if self.count not in (None, "all"):
            raise ValueError("count: with `where`, expected 'all', for each row that matches")

    def read(self, text: str | bytes) -> float | list[float]:
        """The output in a text, or in the bytes of a file, which may be a workbook.

        Args:
            text: What the simulator wrote.

        Returns:
            A number, or a list for a vector.

        Raises:
            InputError: If it is missing, in doubt or not finite.
        """
        return read_output(self, text, Use())
