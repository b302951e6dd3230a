"""The cells of .xlsx and .ods workbooks, as text."""

import datetime
import io
import re
import zipfile
from typing import Self, TypeAlias
from xml.parsers import expat

from uqopt.common.checks import suggestion
from uqopt.simulators.text import MEGABYTE, InputError

Sheet: TypeAlias = list[list[str]]

UNPACKED_LIMIT = 256 * MEGABYTE
CELL_LIMIT = 10_000_000
_DEEPEST_NESTING = 1000
_CELL_TAGS = (b"<c ", b"<c/>", b"<c>", b"<table:table-cell")

# The reader gives an empty cell for an error and for a formula that was never calculated, which
# would pass for a gap in the data. These make text of both.
_AS_TEXT = (
    (rb"""(<(?:\w+:)?c\s[^<>]*?\bt=["'])e(["'])""", rb"\1str\2"),
    (
        rb'<c (r="\w+")(?: s="\d+")?(?: t="n")?><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>',
        rb'<c \1 t="str"><v>=\2 (never calculated)</v></c>',
    ),
    (rb' office:string-value=""', b""),
)


class NumberCell(str):
    """A cell that holds a true number, so no decimal mark is in question."""

    value: float

    def __new__(cls, value: float | str) -> Self:
        cell = super().__new__(cls, repr(float(value)).removesuffix(".0"))
        cell.value = float(value)
        return cell


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_sheets(data: bytes, source: str, sheet: str | int | None) -> dict[str, Sheet]:
    """By name, the sheet of this name or number from 1; or for None all that are visible."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    unpacked = _unpacked(data, source)
    try:
        book = CalamineWorkbook.from_filelike(unpacked)
        sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        if sheet is None:
            names = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
        else:
            names = [_name(sheet, [each.name for each in sheets], source)]
        cells = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the reader's Rust code is no Exception.
        raise _damaged(source, error) from None
    return {name: [list(map(_text, row)) for row in rows] for name, rows in cells.items()}


def _name(sheet: str | int, names: list[str], source: str) -> str:
    if isinstance(sheet, int) and 0 < sheet <= len(names):
        return names[sheet - 1]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise InputError(f"{source}: no sheet {sheet!r}. {suggestion(str(sheet), names)}")


def _text(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return NumberCell(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" * (value.days < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return " ".join(str(value).replace("\u200b", "").split("\n")).strip()


def _unpacked(data: bytes, source: str) -> io.BytesIO:
    """The archive's XML parts without compression, so the reader sees only what was measured."""
    plain, size = io.BytesIO(), _Size(source)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed, zipfile.ZipFile(plain, "w") as archive:
            parts = {
                part.filename: part
                for part in packed.infolist()
                if part.filename.lower().endswith((".xml", ".rels", "mimetype"))
            }
            size.add(sum(part.file_size for part in parts.values()))
            for name in sorted(parts, key=lambda name: "sharedstrings" not in name.lower()):
                with packed.open(parts[name]) as file:
                    content = file.read(parts[name].file_size)
                if content and name.lower().endswith(".xml"):
                    size.measure(content)
                    for pattern, text in _AS_TEXT:
                        content = re.sub(pattern, text, content)
                archive.writestr(zipfile.ZipInfo(name), content)
    except InputError:
        raise
    except Exception as error:  # Each way of packing has errors of its own.
        raise _damaged(source, error) from None
    plain.seek(0)
    return plain


def _damaged(source: str, error: BaseException) -> InputError:
    return InputError(f"{source}: not a readable .xlsx or .ods workbook: {str(error)[:200]}")


class _Size:
    """Enforces the limits. The reader holds each sheet as a full rectangle of separate texts.

    So a small file can take all memory: by one cell in a far corner, by a long shared text in many
    cells of an .xlsx, or by the repeat counts of an .ods.
    """

    def __init__(self, source: str) -> None:
        self._source, self._bytes, self._cells_before, self._elements = source, 0, 0, 0
        self._shared: list[int] = []
        self._height = self._width = self._row = self._column = self._depth = 0
        self._rows = self._columns = 1
        self._element, self._is_shared, self._in_cell = "", False, False

    def add(self, size: int) -> None:
        self._bytes += size
        if self._bytes > UNPACKED_LIMIT:
            limit = f"{UNPACKED_LIMIT / MEGABYTE:g} MB"
            raise InputError(f"{self._source}: unpacked, it is larger than the limit of {limit}")

    def measure(self, xml: bytes) -> None:
        # To parse up to the limit takes half a minute, so the usual tags are counted first.
        self._check_cells(self._elements + sum(map(xml.count, _CELL_TAGS)))
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._characters
        parser.EndElementHandler = self._end
        self._element, self._in_cell = "", False
        parser.Parse(xml, True)

    def _check_cells(self, count: int) -> None:
        if count > CELL_LIMIT:
            raise InputError(f"{self._source}: has more than the limit of {CELL_LIMIT:,} cells")

    def _end(self, _: str) -> None:
        self._depth -= 1

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > _DEEPEST_NESTING:
            raise ValueError(f"its XML is nested over {_DEEPEST_NESTING} deep")
        self._element = name = tag.rpartition(":")[2]
        if name in ("sheetData", "table"):
            self._cells_before += self._height * self._width
            self._height = self._width = self._row = 0
        elif name == "si":
            self._shared.append(0)
        elif name in ("row", "table-row"):
            self._rows = max(1, int(attributes.get("table:number-rows-repeated", 1)))
            self._row, self._column = int(attributes.get("r", self._row + self._rows)), 0
        elif name in ("c", "table-cell", "covered-table-cell"):
            self._columns = max(1, int(attributes.get("table:number-columns-repeated", 1)))
            self._column += self._columns
            self._elements += 1
            self._check_cells(self._elements)
            self._in_cell, self._is_shared = True, attributes.get("t") == "s"
            if place := re.fullmatch(r"([A-Z]+)(\d+)", attributes.get("r", "").upper()):
                letters = reversed(place[1][:9].encode())
                self._column = sum((code - 64) * 26**power for power, code in enumerate(letters))
                self._row = int(place[2])
            if "office:value-type" in attributes:
                self._fill(len(attributes.get("office:string-value", "")))

    def _characters(self, text: str) -> None:
        if not self._in_cell:
            if self._shared:
                self._shared[-1] += len(text) * (self._element == "t")
        elif text.strip():
            is_index = self._is_shared and self._element == "v"
            self._fill(self._shared[int(text)] if is_index else len(text))

    def _fill(self, length: int) -> None:
        """Count a cell that is not empty. Its text is counted where the XML does not spell it."""
        self._height, self._width = max(self._height, self._row), max(self._width, self._column)
        if self._cells_before + self._height * self._width > CELL_LIMIT:
            raise InputError(
                f"{self._source}: its sheets span more than the limit of {CELL_LIMIT:,} cells. "
                f"There is one in row {self._row}, column {self._column}."
            )
        self.add(length * (self._rows * self._columns - (not self._is_shared)))
