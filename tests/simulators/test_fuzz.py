"""Whatever a file holds, a reader gives a usable value or an InputError."""

import contextlib
import io
import math
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Failure, Integer, Real, Space
from uqopt.simulators import Catalogue, InputError, Measured, Objective, Output
from uqopt.simulators.dakota import DakotaFiles
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.operations import FUNCTIONS
from uqopt.simulators.quantities import Quantities
from uqopt.simulators.results import read_results
from uqopt.simulators.templates import Template
from uqopt.simulators.text import decode
from uqopt.study import add_runs, read_study
from uqopt.study.opening import build_optimizer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLES = int(os.environ.get("UQOPT_FUZZ_EXAMPLES", "150"))
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=EXAMPLES)
PIECES = [
    *",;\t \n\r\"'.-+e#=:*[]{}\0\xa0\ufeff\u0663",
    *["id", "f", "n", "1", "0", "1,234", "1.234", "nan", "1e999", "9" * 5000, "{{", "}}", "null"],
]


def damaged(sample):
    """The sample with pieces put into it, in several encodings, or any bytes."""

    def edit(edits, encoding):
        text = sample
        for position, length, piece in edits:
            text = text[:position] + piece + text[position + length :]
        return text.encode(encoding, errors="replace")

    edits = st.tuples(st.integers(0, len(sample)), st.integers(0, 3), st.sampled_from(PIECES))
    encodings = st.sampled_from(["utf-8", "utf-16", "cp1252"])
    return st.builds(edit, st.lists(edits, max_size=5), encodings) | st.binary(max_size=30)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


@QUICK
@given(damaged("id,f,n\n0,1.5,2\n1,failed,\n2,,3\n"))
def test_results(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        told = read_results(path, Objective(minimize="f")).outcomes.values()
        assert all(isinstance(one, Failure) or math.isfinite(one) for one in told)


@QUICK
@given(damaged("f;n\n1,5;2\n;1\n3;1\n"))
def test_measured(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        measured = Measured.from_csv(path, "f", noise="n")
        assert (measured.noise[~np.isnan(measured.values)] > 0).all()


@QUICK
@given(damaged("d,t,f\n13/06/2024,0:05,1\n13 Jun 24,1:20 pm,-99\n") | damaged("t f\n0 1\n2 3\n"))
def test_measured_by_time(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        measured = Measured.from_csv(path, "f", key="t", at="t", missing=[-99])
        told = Objective(match={"f": measured}).outcome({"t": [-1e15, 1e15], "f": [1, 1]})
        assert isinstance(told, Failure) or np.isfinite(told.residuals).all()


@pytest.fixture(scope="module", params=["openpyxl", "odf"])
def workbook(request):
    packed = io.BytesIO()
    pd.DataFrame({"t": pd.date_range("2024", periods=2), "f": [1.5, 2]}).to_excel(
        packed, engine=request.param
    )
    with zipfile.ZipFile(packed) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@settings(QUICK, max_examples=EXAMPLES // 4)
@given(st.data())
def test_workbooks(path, workbook, data):
    """The damage is to the cells' XML, which the archive's checksums would otherwise shield."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, part in workbook.items():
            if name.endswith(("sheet1.xml", "content.xml")):
                start = max(part.find(b"<sheetData"), part.find(b"<table:table "))
                place = data.draw(st.integers(start, len(part)))
                part = part[:place] + data.draw(st.sampled_from(PIECES)).encode() + part[place:]
            archive.writestr(name, part)
    with contextlib.suppress(InputError):
        assert not np.isinf(Measured.from_csv(path, "f", key="t", at="t").values).any()


@QUICK
@given(damaged("{{ f:+10.3e }} {{n:03d}} {{ 2*n + f:5 }}"))
def test_templates(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        template = Template.read(path, Space([Real("f"), Integer("n")]))
        filled = template.fill({"f": 0.5, "n": 2})
        assert filled.encode(template.encoding).decode(template.encoding) == filled


@QUICK
@given(damaged("part;f;n\nA;1,5;2\nB;3;\n"), st.sampled_from([None, "f"]))
@pytest.mark.filterwarnings("ignore:.*, rows? ")
def test_catalogues(path, data, order):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        catalogue = Catalogue.read(path, order)
        assert catalogue.variable("d").size == len(catalogue.keys)


OPERANDS = st.sampled_from(["f", "n", "v", "0", "-1", "0.5", "1e308", "'a'", "[1, 2]", "v[v > 9]"])
OPERATORS = "+ - * / // % ^ < == and or"
FORMS = [f"({{}} {operator} {{}})" for operator in OPERATORS.split()]
FORMS += ["{}[{}]", "{}[{}:{}]", "(not {})", "[{}, {}]"]
FORMS += [
    f"{name}({', '.join(['{}'] * count)})"
    for name, function in FUNCTIONS.items()
    for count in function.counts[:2]
]
FORMULAS = st.recursive(
    OPERANDS,
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner, inner),
    max_leaves=9,
)


@settings(QUICK, max_examples=EXAMPLES * 3)
@given(FORMULAS | damaged("if(f > 1, -2^n, min(v[1:2])) / 3").map(lambda data: decode(data)[0]))
def test_formulas(text):
    with contextlib.suppress(InputError):
        quantities = Quantities.of(Space([Real("f"), Integer("n")]), ["v"], {"y": text}, {})
        for value in quantities.formula_values({"f": 0.5, "n": 2}, {"v": [1, 2, 4]}).values():
            assert isinstance(value, str) or np.isfinite(value).all()


NUMBERS = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=4)


@QUICK
@given(
    NUMBERS,
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_a_saved_column_is_read_exactly_or_called_ambiguous(path, numbers, marks, encoding, end):
    delimiter, decimal = marks
    rows = [f"{i}{delimiter}{x!r}".replace(".", decimal) for i, x in enumerate(numbers)]
    path.write_bytes(end.join(["Étude", f"id{delimiter}f", *rows]).encode(encoding))
    assert Measured.from_csv(path, "f", decimal=decimal).values.tolist() == numbers
    try:
        assert list(read_results(path, Objective(minimize="f")).outcomes.values()) == numbers
    except InputError as error:
        assert "set the decimal mark" in str(error)


@QUICK
@given(NUMBERS, st.sampled_from([" ", " = ", ":", " ..... "]), st.sampled_from("eEdD"))
def test_printed_numbers_are_read_exactly(numbers, gap, letter):
    printed = [f"{x:.16e}".replace("e", letter) for x in numbers]
    assert Output(after="f", count="all").read(f"f{gap}{' '.join(printed)} mm") == numbers
    assert Output(heading="f", count="all").read("\n".join(["f", *printed, "end"])) == numbers


@QUICK
@given(st.floats(-1e308, 1e308))
def test_a_filled_number_fits_20_characters_and_keeps_13_digits(x):
    filled = Template.parse("{{ f }}", "deck", Space([Real("f")])).fill({"f": x})
    assert len(filled) <= 20
    assert float(filled) == pytest.approx(x, rel=5e-13, abs=0)


OUTPUTS = [
    Output(),
    Output(after="f", count="all"),
    Output(after="f", column=-1, decimal=","),
    Output(regex=r"f(.*)|(n)"),
    Output(heading="f", line=-1, column=-2),
    Output(heading="f", column=2, count="all", occurrence="all"),
    Output(json="f.1"),
    Output(csv="f"),
    Output(csv="f", where={"column": 1, "equals": 1}),
    Output(heading="f", where={"column": -1, "equals": [4, "n"]}, count="all"),
    Output(heading="f", count="all", date_format="%d/%m/%Y"),
    Output(csv="f", date_format="mdy"),
]


@QUICK
@given(
    damaged("f = 1 2\n3 4\n")
    | damaged('{"f": [1, [2.5]]}')
    | damaged("n,f\n1,2\n")
    | damaged("f\n1/2/2024 3:04\n")
)
def test_outputs(data):
    for output in OUTPUTS:
        with contextlib.suppress(InputError):
            assert np.isfinite(output.read(decode(data)[0])).all()


@QUICK
@given(damaged("1.5 n\n2D0 f_1\n3 f_2\n[ 1 2 ]\n") | damaged("1.5\n2 3\n"))
def test_dakotas_results(data):
    files = DakotaFiles(parameters={}, responses={"n": 1, "f": 2}, stated=True, driver="driver")
    with contextlib.suppress(InputError):
        found = files.read(decode(data)[0])
        assert [len(found["n"]), len(found["f"])] == [1, 2]
        assert None not in map(parse_number, [*found["n"], *found["f"]])


VARIABLES = """[variables]
x = { lower = 0, upper = 9 }
n = { lower = 0, upper = 9, integer = true }
c = { choices = ["e", "id"] }
"""
RUNS = damaged("id,x,n,c,f,status\n0,1.5,2,e,3,ok\n1,2,1,id,,failed\n")


def study_beside(path, name, text):
    (path.parent / f"{name}.toml").write_text(text + VARIABLES)
    return read_study(path.parent / f"{name}.toml")


@settings(QUICK, max_examples=EXAMPLES // 2)
@given(RUNS)
def test_the_table_of_a_sample(path, data):
    path.write_bytes(data)
    text = '[study]\ntask = "sample"\ntable = "file"\n[outputs]\nf = {}\n'
    study = study_beside(path, "sample", text)
    with contextlib.suppress(InputError):
        assert study.space.holds(build_optimizer(study).ask().x).all()


@settings(QUICK, max_examples=EXAMPLES // 4)
@given(RUNS)
def test_runs_to_add(path, data):
    path.write_bytes(data)
    study = study_beside(path, "add", '[study]\nmethod = "cmaes"\n[objective]\nminimize = "f"\n')
    with contextlib.suppress(InputError):
        add_runs(study, path)
        assert add_runs(study, path).new == 0
