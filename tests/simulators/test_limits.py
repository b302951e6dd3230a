"""A small file that would take all memory, or hours, is refused."""

import io
import zipfile

import pandas as pd
import pytest

from uqopt.simulators import InputError, Output
from uqopt.simulators.dakota import DakotaFiles
from uqopt.simulators.tables import parse_table
from uqopt.study import read_study


@pytest.mark.parametrize(
    ("header", "row", "count", "message"),
    [
        ("f", "\n", 2_000_001, "limit of 2,000,000 lines"),
        ("f", ",", 5 * 2**20, "a line over the limit of 4 MB"),
        ("f" + ",c" * 5000, "1,2\n", 2100, "5,001 columns, its rows lack more than the limit"),
    ],
    ids=["lines", "line", "padding"],
)
def test_a_text_table(header, row, count, message):
    with pytest.raises(InputError, match=message):
        parse_table(f"{header}\n{row * count}", "the table", "f")


def test_a_workbook_that_is_nested_without_end():
    packed = io.BytesIO()
    pd.DataFrame({"f": [1]}).to_excel(packed, engine="openpyxl")
    with zipfile.ZipFile(packed, "a") as archive:
        archive.writestr("deep.xml", "<a>" * 2000)
    with pytest.raises(InputError, match="nested over 1000 deep"):
        parse_table(packed.getvalue(), "the table", "f")


def test_repeat_counts_in_many_lines():
    with pytest.raises(InputError, match="repeat counts make over 1000000 numbers"):
        Output(heading="h", column=2, count="all").read("h\n" + "99999*1.5\n" * 2000)


def test_dakotas_results_without_end():
    files = DakotaFiles(parameters={}, responses={"f": 1}, stated=True, driver="driver")
    with pytest.raises(InputError, match="over 100000 values"):
        files.read("1\n" + "[]" * 500_000)


def test_a_key_of_countless_parts(tmp_path):
    (tmp_path / "study.toml").write_text("[study]\n" + "a." * 100_000 + "a = 1")
    with pytest.raises(InputError, match="the key in line 2 has over 100 parts"):
        read_study(tmp_path / "study.toml")


@pytest.mark.parametrize("where", [None, {"column": 1, "equals": 1}])
def test_a_line_of_countless_fields_under_a_heading(where):
    with pytest.raises(InputError, match="over the limit of 1,000,000 fields"):
        Output(heading="h", column=2, where=where).read("h\n" + "1 " * 1_000_001)


def test_a_workbook_of_countless_empty_cells():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("sheet1.xml", b"<row>" + b"<c/>" * 10_000_001 + b"</row>")
    with pytest.raises(InputError, match="more than the limit of 10,000,000 cells"):
        parse_table(packed.getvalue(), "the table", "f")
