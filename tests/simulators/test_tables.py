import csv
import io

import numpy as np
import pytest

from uqopt.simulators.delimited import write_csv
from uqopt.simulators.tables import parse_table


def written(header, rows):
    stream = io.StringIO()
    write_csv(stream, header, rows)
    return stream.getvalue()


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "text", ["=1+1", "+A1", "-A1", "@SUM(1)", " \t=1", "a;=1", "a\r=1", "a\t@b"]
)
def test_text_never_starts_a_formula(text, delimiter):
    rows = csv.reader(io.StringIO(written([text, "b"], [[1, text]])), delimiter=delimiter)
    assert not [c for row in rows for c in row if c.strip().startswith(("=", "+", "-", "@"))]


def test_numbers_are_written_in_full_and_read_back():
    text = written(["id", "-x", "y"], [[np.int64(3), np.float64(-1 / 3), None]])
    assert text == "id,'-x,y\n3,-0.3333333333333333,\n"
    table = parse_table(text, "t", "id")
    assert table.number(table.rows[0], table.column("-x")) == -1 / 3


@pytest.mark.parametrize(
    "text",
    [
        "Price list\n\nsize,2024\n25,3\n50,7\n",
        "Pipes, north, in May\nsize,2024 price\n25,3\n50,7\n",
        "size;price\nmm;EUR/m\n25;3,5\n50;7,5\n",
        "Price list\nsize  price\n----  -----\n  25      3\n  50      7\n",
        "size\n25\n50\n",
    ],
)
def test_a_header_of_which_no_name_is_known(text):
    table = parse_table(text, "prices", None)
    assert [table.number(row, table.column("size")) for row in table.data()] == [25, 50]
