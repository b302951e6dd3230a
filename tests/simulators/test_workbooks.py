"""A workbook reads as the CSV file with the same cells does."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from uqopt.simulators import InputError, Measured, Objective, Output, workbooks
from uqopt.simulators.results import read_results
from uqopt.simulators.tables import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAY = datetime.datetime(2024, 6, 1)
GAUGE = [
    ["Flow at the weir"],
    [],
    [None, "time", "flow"],
    [None, "date", "L/s"],
    [None, DAY, 1.234],
    [],
    [None, DAY.replace(minute=7), None, "logger off"],
    [None, DAY.replace(minute=14), "2,5"],
]


@pytest.fixture(params=["xlsx", "ods"])
def save(request, tmp_path):
    def write(**sheets):
        path = tmp_path / f"book.{request.param}"
        with pd.ExcelWriter(path, engine="odf" if request.param == "ods" else "openpyxl") as book:
            for name, rows in sheets.items():
                frame = pd.DataFrame([[*row, *[None] * 4][:4] for row in rows], dtype=object)
                frame.to_excel(book, sheet_name=name, header=False, index=False)
        return path

    return write


def test_dates_a_title_a_margin_and_empty_rows(save):
    path = save(Notes=[["By the survey office"]], Data=GAUGE)
    key = [DAY.replace(minute=minute) for minute in (0, 7, 14)]
    wanted = Measured([1.234, np.nan, 2.5], key=key, at="t")
    assert Measured.from_csv(path, "flow", key="time", at="t") == wanted
    assert Measured.from_csv(path, "flow", key="time", at="t", decimal=",") == wanted


def test_the_sheet_is_chosen_and_never_guessed(save):
    path = save(North=[["flow"], [1]], South=[["flow"], [2], ["oops"], [3]])
    assert Measured.from_csv(path, "flow", sheet="north").values.tolist() == [1]
    assert Output(csv="flow", sheet=2, line=1).read(path.read_bytes()) == 2
    for sheet, message in [
        (None, "'North', 'South' each have a column 'flow'. Choose one with `sheet`"),
        ("Suoth", "Did you mean 'South'"),
        (2, "sheet 'South', row 3, column 'flow'"),
    ]:
        with pytest.raises(InputError, match=message):
            Measured.from_csv(path, "flow", sheet=sheet)


def test_results_and_whole_tables(save):
    path = save(Runs=[["Runs of May"], ["id", "f"], [0, 1e-300], [1, None], [2, 0.125]])
    assert read_results(path, Objective(minimize="f")).outcomes == {0: 1e-300, 2: 0.125}
    assert read_table(path, None).header == ("id", "f")


def xlsx(path, **cells):
    book = openpyxl.Workbook()
    for place, value in cells.items():
        book.active[place] = value
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A2*2"])
def test_an_error_or_a_formula_without_a_value_is_no_gap(tmp_path, cell):
    with pytest.raises(InputError, match=f"row 3, column 'flow': .* got '{cell[:3]}"):
        Measured.from_csv(xlsx(tmp_path, A1="flow", A2=1, A3=cell, A4=2), "flow")


def test_cells_of_dates_times_and_durations(tmp_path):
    cells = {"A1": "day", "B1": "at", "C1": "flow", "D1": "since", "A2": DAY.date(), "C2": 1}
    path = xlsx(tmp_path, **cells, B2=datetime.time(13, 5), D2=datetime.timedelta(hours=25.5))
    for column, key in [("day", "2024-06-01 13:05"), ("since", "25:30")]:
        assert Measured.from_csv(path, "flow", key=column, at="t") == Measured(1, key=[key], at="t")


def repacked(path, old, new):
    with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as before:
        parts = {name: before.read(name) for name in before.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as after:
        for name, part in parts.items():
            after.writestr(name, part.replace(old, new))
    return path


def test_the_unpacked_size_is_limited(save, monkeypatch):
    monkeypatch.setattr(workbooks, "UNPACKED_LIMIT", 2**20)
    path = repacked(save(Data=[["flow"], [1]]), b">flow<", b">flow" + b" " * 2**20 + b"<")
    with pytest.raises(InputError, match="unpacked, it is larger than the limit of 1 MB"):
        Measured.from_csv(path, "flow")


def test_a_small_file_cannot_span_a_huge_sheet(save, tmp_path):
    if (path := save(Data=[["flow"], [1]])).suffix == ".xlsx":
        path = xlsx(tmp_path, A1="flow", A2=1, XFD1048576="x")
    else:
        repacked(
            path, b"<table:table-row", b'<table:table-row table:number-rows-repeated="99000000"'
        )
    with pytest.raises(InputError, match="limit of 10,000,000 cells"):
        Measured.from_csv(path, "flow")


def test_a_workbook_that_is_cut_short(save):
    path = save(Data=GAUGE)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="not a readable .xlsx or .ods workbook"):
        Measured.from_csv(path, "flow")
