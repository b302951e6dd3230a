"""A number comes from its own column, or the error says why that is in doubt."""

import os
import random
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt.simulators import InputError, Limit, Measured, Objective, Output, Simulator
from uqopt.simulators.results import read_results

QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=150)

NODES = """\
  Node Results:
  ----------------------------------------------
                     Demand      Head  Pressure
  Node                 m3/h         m    METERS
  ----------------------------------------------
  2                  100.00-324289.47-324439.47
  3                  100.001234567.891234500.25
  4                  120.00********************
  Main St            270.00    183.73     33.73
  6                            195.40     30.40
  1                -1120.00    210.00      0.00  Reservoir
"""


def under(text, **keys):
    return Output(heading="h", **keys).read("h\n" + text)


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"line": 5, "column": 3}, -324289.47),
        ({"line": 5, "column": -2}, -324289.47),
        ({"line": 6, "column": 4}, 1234500.25),
        ({"line": 7, "column": 2}, 120),
        ({"line": 8, "column": 2}, 270),
        ({"line": 9, "column": 3}, 195.4),
        ({"line": 8, "column": 4, "count": "all"}, [33.73, 30.4, 0]),
        ({"line": 8, "column": -2, "count": "all"}, [183.73, 195.4, 210]),
    ],
)
def test_a_network_report(keys, value):
    assert Output(heading="Node Results", **keys).read(NODES) == value


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"heading": "Node Results", "line": 7, "column": 4}, r"got '\*{10}' \(line 8\)"),
        ({"heading": "Node Results", "line": 9, "column": 2}, r"column 2 is blank \(line 10\)"),
        ({"after": "6"}, r"blank \(line 10\)"),
    ],
)
def test_faults_name_their_line(keys, message):
    with pytest.raises(InputError, match=message):
        Output(**keys).read(NODES)


def test_a_lone_row_that_was_counted_by_its_words_still_is():
    text = "Outflow ....  0.014  0.136\nError (%) ..  0.562\nInflow .....  0.015  0.138"
    assert under(text, line=2, column=-1) == 0.562
    with pytest.warns(UserWarning, match="counts the words of the row '1'"):
        assert Output(heading="Node Results", line=10, column=-2).read(NODES) == 0


def test_a_marker_picks_a_row():
    assert Output(after="6", column=2).read(NODES) == 195.4
    assert Output(after="2", column=2).read(NODES) == -324289.47


@pytest.mark.parametrize(
    ("text", "keys", "value"),
    [
        ("  2        100.00-300144.94-300294.94      0.00", {"column": 3}, -300144.94),
        ("   10-300144.94   1.0", {"column": 2}, -300144.94),
        (" 12.50-34.25  3.00", {"column": 2}, -34.25),
        ("1 1.0E+002.5E-013.0E+00", {"column": 3}, 0.25),
        ("1 0.1-100-0.2-101", {"column": 3}, -0.2e-101),
        ("1 0.1234E 03 0.5678E-01", {"column": 3}, 0.05678),
        ("   1********   3.500", {"column": 3}, 3.5),
        ("  12 3456.78\n  1312345.67", {"column": 2, "count": 2}, [3456.78, 12345.67]),
        ("\x1b[1;32m1\x1b[0m 2.5 3.5", {"column": 3}, 3.5),
        ("1 6.991e-01 1.125\n2 3.420e+0410.029", {"column": 2, "count": 2}, [0.6991, 34200]),
        ("1.0E+0012.5E-001", {"column": 2}, 0.25),
        ("1,,3.5,4.5", {"column": 3}, 3.5),
        ("1;2;3\n;5;6", {"column": 2, "count": 2}, [2, 5]),
        ("| 1 |   | 3 | 4 |", {"column": 3}, 3),
        ("1\t2\t3\t4\n5\t\t7\t8", {"column": 3, "count": 2}, [3, 7]),
        ("Pump A;1.0;2.0\nTank;3.0;4.0", {"column": 3, "count": "all"}, [2, 4]),
        ("Tank     1.0  2.0\nPump 2   3.0  4.0", {"column": 2, "count": "all"}, [1, 3]),
        ("Tank     1.0\nPump A   3.0\nWell     5.0", {"column": 2, "count": "all"}, [1, 3, 5]),
        ("1    2.0  3.0\n2 *  4.0  5.0\n3    6.0  7.0", {"column": 3, "count": 3}, [3, 5, 7]),
        ("Pump A  1.5   75135.25\nJ1      2.5   12  4.50", {"column": 3, "count": 2}, [75, 12]),
        # In these the words are the columns.
        ("0.0-0.5   12   3.4\n0.5-1.0    7   1.5", {"column": 2, "count": 2}, [12, 7]),
        ("2024-06-01 01.06.2024 J1-2 1-5 7.5", {"column": 5}, 7.5),
        ("06/01/2024 00:05:00      0.017     0.009", {"column": 3}, 0.017),
        ("1 ******** 3.0", {"column": 3}, 3),
        ("a\t\t1.5\t2.5", {"column": 2}, 1.5),
        ("mass = 1.0\nmax stress = 2.0", {"line": 2, "column": 3}, 2),
        ("A       1.0   2.0\nB       3.0   4.0\nTotal         6.0", {"line": -1, "column": 2}, 6),
        ("1.0\n2.0 3.0\n4.0 5.0 6.0", {"column": -1, "count": "all"}, [1, 3, 6]),
        ("1.0 2.0 3.0\n4.0", {"line": -1, "column": -1}, 4),
    ],
)
def test_layouts(text, keys, value):
    assert under(text, **keys) == value


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("2   100.001300144.94   0.00", {"column": 3}, "numbers run together"),
        ("   1   2.500****************   3.500", {"column": 4}, "one field or several"),
        ("1 0.5-1.5 3.0", {"column": 3}, "one field or several"),
        ("1 2.25 3.0 4\n20 5.0 6\n3 1 1 1", {"column": 2, "count": 3}, "not aligned.*line 3"),
        ("n     a     b     c\n1         2.0   3.0", {"line": 2, "column": 2}, "under 'a'"),
        ("A  1.0  2.0\nB  3.0\nC  4.0  5.0", {"column": 3, "count": "all"}, "blank.*line 3"),
        ("A  1.0  2.0\nB  3.0\nC  4.0  5.0", {"column": -1, "count": "all"}, "blank.*line 3"),
        ("A b c  1.0  2.0\nB           3.0\nA b c  4.0", {"column": 3, "count": "all"}, "blank"),
        ("A  1.0\nB  n/a\nC  4.0", {"column": 2, "count": "all"}, "got 'n/a'"),
        ("A  1.0\nB\nC  4.0", {"column": 2, "count": "all"}, "blank.*line 3"),
    ],
)
def test_doubtful_layouts(text, keys, message):
    with pytest.raises(InputError, match=message):
        under(text, **keys)


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ({"regex": r"f = ([\d.]+)"}, "f = 1.5e-03", "takes '1.5' out of '1.5e-03'"),
        ({"regex": r"f = (\d+)"}, "f = 1.5", "takes '1' out of '1.5'"),
        ({"regex": r"([\d.]+) mm"}, "f = -1.5 mm", "out of '-1.5'"),
        ({"regex": r"f.*(\d+\.\d+)"}, "f = 12.5", "takes '2.5' out of '12.5'"),
        ({"after": "f"}, "f(1) = 2.5", "reach up to the number"),
        ({"after": "node 1"}, "node 1.5 7", "no marker"),
        ({"after": "f", "column": 2}, "f = 1.0,,3.0", "blank"),
        ({}, "1.0,,3.0", "blank"),
        ({"json": "f"}, '{"f": 1, "f": 2}', "twice"),
        ({"json": "f"}, '{"f": 1}\nfinal: {"f": 2}', "shares line 2"),
        ({"csv": "f", "line": 1}, "t,f\ns,kN\n0,1\n", "first row of data is `line` = 2"),
    ],
)
def test_other_ways_to_the_wrong_number(keys, text, message):
    with pytest.raises(InputError, match=message):
        Output(**keys).read(text)


@pytest.mark.parametrize(
    ("keys", "text", "value"),
    [
        ({"regex": r"^.{6}(.{6})"}, "100.00234.567.0", 234.56),
        ({"regex": r"f = -(\S+)"}, "f = -1.5", 1.5),
        ({"regex": r"run-(\d+)"}, "run-12.log", 12),
        ({"regex": r"f = (\S+)mm"}, "f = 1.5mm", 1.5),
        ({"after": "J1"}, "J1 = 3.0\nJ1-2 = 4.0", 3),
        ({"after": "f", "decimal": ","}, "f = 1\xa0234,5", 1234.5),
        ({}, "-1.50-2.50\n", [-1.5, -2.5]),
    ],
)
def test_other_ways_to_the_right_one(keys, text, value):
    assert Output(**keys).read(text) == value


def test_a_summary_is_no_part_of_a_vector():
    with pytest.warns(UserWarning, match="'Total'.* left out"):
        assert under("1  2.0\n2  3.0\nTotal  5.0", column=2, count="all") == [2, 3]
    with pytest.warns(UserWarning, match="'Total'.* left out"):
        assert Output(csv="f").read("t,f\ns,kN\n1,2\n2,3\nTotal,5\n") == [2, 3]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("columns") / "table.csv"


def told(path, text):
    path.write_text(text)
    return read_results(path, Objective(minimize="yield")).outcomes


def flow(path, text):
    path.write_text(text, "utf-8")
    return Measured.from_csv(path, "flow").values.tolist()


@pytest.mark.parametrize(
    "text",
    [
        "id  run time  yield  purity\n0   12.5      0.71   99.1\n",
        "id run time yield purity\n 0     12.5  0.71   99.1\n",
        "id  run time  yield  purity\n0  12.5123456  0.71  99.1\n",
        "id time (s) yield (%) purity\n0 12.5 0.71 99.1\n",
        'id "run time" yield purity\n0 12.5 0.71 99.1\n',
        "id  time  yield  purity\n0         0.71   99.1\n",
        "id  who      yield  note\n0   Ann Lee  0.71\n",
        "id  started           yield\n--  ----------------  -----\n0   2024-06-01 10:00  0.71\n",
        "  id      head  yield\n   0-300144.94   0.71\n",
        "| id | yield |\n|----|-------|\n| 0  | 0.71  |\n",
        "id a yield\n0 1.5 0.71\n1 2.25\n",
    ],
)
def test_results_aligned_by_spaces(path, text):
    assert told(path, text) == {0: 0.71}


@pytest.mark.parametrize(
    "text",
    [
        "id run time yield purity\n0 12.5 0.71 99.1\n",
        "id run time yield\n0 12.5 0.71\n",
        "id a yield purity\n0 0.71 99.1\n1 1 0.5 99\n",
        "id\t\tyield\tpurity\n0\t0.71\t99.1\n",
    ],
)
def test_results_whose_columns_are_in_doubt(path, text):
    with pytest.raises(InputError, match="table.csv, row 2: .*(not aligned|tabs)"):
        told(path, text)


@pytest.mark.parametrize(
    "top",
    [
        "time,flow\nh,L/s",
        "time,flow\nh,-",
        "time,flow\ns,1",
        "time,flow\n,L/s",
        "time,flow\nelapsed,at the weir\nh,litres a second",
        '"TOA5","site","CR1000","42"\n"time","flow"\n"TS","L/s"\n"","Avg"',
        "time,flow\nSerial,20431\nUnits,L/s",
        "Parameter,flow\nInterval,60\n\ntime,flow\nh,L/s",
        "flow,in the main\ntime,flow",
        "time,flow\n# gauge 2, 0.5",
    ],
)
@pytest.mark.filterwarnings("error")
def test_no_row_of_a_header_is_an_observation(path, top):
    assert flow(path, top + "\n0,1.5\n1,2.5\n") == [1.5, 2.5]
    assert flow(path, top + "\n2024-06-01 00:00,1.5\n2024-06-01 00:05,2.5\n") == [1.5, 2.5]


@pytest.mark.parametrize(
    "end",
    [
        "Total,4",
        "Mean,2\nStd. dev.,0.7",
        "\nSumme:,4",
        ",4.0",
        "n=2,4",
        "Total 2024,9",
        "Max,2.5\nN,2",
        "End of data",
    ],
)
def test_a_summary_is_left_out_with_a_note(path, end):
    with pytest.warns(UserWarning, match=r"table.csv, rows? [45].*left out"):
        assert flow(path, f"time,flow\n0,1.5\n1,2.5\n{end}\n") == [1.5, 2.5]


@pytest.mark.filterwarnings("error")
def test_observations_are_not_taken_for_units_or_summaries(path):
    assert np.isnan(flow(path, "site,flow\nA,n/a\nB,2\n")[0])
    assert np.isnan(flow(path, "time,flow\n0,\n1,2\n")[0])
    assert flow(path, "site,flow\nMinden,1\nMaxwell,2\nSummit,4\n") == [1, 2, 4]
    assert flow(path, "what,flow\nmin,1\nmax,2\n") == [1, 2]
    assert flow(path, "date time flow\n2024-06-01 00:00 1\n2024-06-01 00:05 2\n") == [1, 2]
    assert flow(path, "site flow  sd\nA    1     2\n") == [1]
    assert flow(path, "flow\nL/s\n1\n2\n3\n") == [1, 2, 3]
    for text in ("time,flow\n0,oops\n1,2\n", "site,flow\nA,oops\nB,2\n"):
        with pytest.raises(InputError, match="row 2, column 'flow'"):
            flow(path, text)


NAMES = ["time", "run time", "head loss (m)", "T", "purity"]
LABELS = ["J1", "Tank", "Pump A", "Old Mill Rd", "Well 2"]
FORMATS = [".2f", ".3f", ".1f", ".3e", ".4E", ".0f"]


def tables():
    # By seed, since hypothesis's own draws vary with the modules that happen to be imported.
    return st.integers(0, int(os.environ.get("UQOPT_FUZZ_EXAMPLES", "300"))).map(random_table)


def random_table(seed):
    """Lines of a label and numbers under a header, and the cells that went into them."""
    rng = random.Random(seed)

    def number():
        return rng.randint(-9999, 9999) / 997 * rng.choice([1, 1, 30, 1e3, 1e5])

    formats = rng.choices(FORMATS, k=rng.randint(2, 4))
    labels = rng.choices(LABELS, k=rng.randint(2, 5))
    rows = [[label, *(format(number(), spec) for spec in formats)] for label in labels]
    for row in rows[1:]:
        if (blank := rng.randint(1, 10)) < len(row):
            row[blank] = ""
    header = ["site", *rng.sample(NAMES, len(formats))]
    layout = rng.choice(["left", "right", "fixed", ",", ";", "\t", " | "])
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    if layout == "fixed":  # The widest number fills its field, and one may overflow it.
        widths = [max(w, len(name) + 2) for w, name in zip(widths, header, strict=True)]
        widths[0] += 1
        if rng.random() < 0.5:
            rows[-1][1] = "*" * widths[1]
    elif layout in ("left", "right"):
        widths = [width + 2 for width in widths]

    def line(cells):
        if layout not in ("left", "right", "fixed"):
            return layout.join(cells)
        pad = str.ljust if layout == "left" else str.rjust
        return (cells[0].ljust(widths[0]) + "".join(map(pad, cells[1:], widths[1:]))).rstrip()

    return "\n".join(map(line, [header, *rows])) + "\n", header, rows, layout


def exactly(read, cells, layout, blank=None):
    """`read` gives the cells' numbers. It may refuse only what has no number, or no gap."""
    numbers = [float(cell) if cell.strip("*") else None if cell else blank for cell in cells]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*(holds the sum|looks like a code)")  # By chance.
            values = read()
    except InputError as error:
        assert None in numbers or layout == "fixed"
        assert "line " in str(error) or "table.csv" in str(error)
    else:
        np.testing.assert_equal(values, numbers)


@QUICK
@given(tables())
def test_columns_by_position_come_back_exactly(table):
    text, header, rows, layout = table
    # Where every label has as many words, each of those is a column.
    sizes = {len(row[0].split()) for row in rows}
    for column in range(1, len(header)):
        position = column + (max(sizes) if len(sizes) == 1 else 1)
        output = Output(heading="site", column=position, count="all")
        exactly(lambda output=output: output.read(text), [row[column] for row in rows], layout)


@QUICK
@given(tables())
def test_columns_by_name_come_back_exactly(path, table):
    text, header, rows, layout = table
    path.write_text(text)
    for column, name in list(enumerate(header))[1:]:

        def read(name=name):
            return Measured.from_csv(path, name, decimal=".").values.tolist()

        exactly(read, [row[column] for row in rows], layout, blank=np.nan)


CONTINUITY = """\
  Flow Routing Continuity        hectare-m      10^6 ltr
  **************************     ---------     ---------
  Dry Weather Inflow .......         0.001         0.011
  Wet Weather Inflow .......         0.014         0.138
  Flooding Loss ............         0.002         0.020
  Continuity Error (%) .....         0.562
"""


@pytest.mark.parametrize(
    ("text", "keys", "value"),
    [
        (CONTINUITY, {"line": -1, "column": -1}, 0.562),
        (CONTINUITY, {"line": 3, "column": 6, "count": 2}, [0.011, 0.138]),
        (CONTINUITY, {"line": 4, "column": -1, "count": "all"}, [0.138, 0.02, 0.562]),
        ("Min Step : 2.0 s\nMax Step : 5.0 s\nShare    :  0.1", {"line": -1, "column": -2}, 5),
        ("1   2.0\n2   3.0\nGrand total   5.0", {"line": -1, "column": 2}, 3),
        (" 1           2.0\n 2           3.0\nDone in      7.5", {"line": -1, "column": 2}, 3),
        ("mass  1.0\ndrop  2.5\nmax stress  3.0", {"column": -1, "count": "all"}, [1, 2.5, 3]),
        ("Tank 8.5\nOld Mill Rd -3.5\nPump B 1.5", {"column": -1, "count": 2}, [8.5, -3.5]),
        ("1 2*0.5 7.0", {"column": 4}, 7),
    ],
)
@pytest.mark.filterwarnings("error")
def test_named_rows_may_be_counted_by_their_words(text, keys, value):
    assert under(text, **keys) == value


def test_rows_that_are_alike_are_counted_by_their_words():
    text = "Pump A   1.0   2.0\nPump B   3.0   4.0\nTank     5.0   6.0"
    with pytest.warns(UserWarning, match="counts the words"):
        assert under(text, column=3, count=2) == [1, 3]
    with pytest.raises(InputError, match="differ in their number of words"):
        under(CONTINUITY, line=3, column=5, count="all")


def test_a_long_table_is_judged_in_every_row():
    rows = [f"{i:4d}{i * 7.3:10.2f}{-(i**2.6):10.2f}" for i in range(180)]
    wanted = [round(-(i**2.6), 2) for i in range(180)]
    assert under("\n".join(rows), column=3, count="all") == wanted
    rows[90] = rows[90][:4] + " " * 10 + rows[90][14:]
    assert under("\n".join(rows), column=3, count="all") == wanted
    with pytest.raises(InputError, match=r"blank \(line 92\)"):
        under("\n".join(rows), column=2, count="all")


def test_a_marker_is_not_the_end_of_a_longer_name():
    cost = Output(after="cost")
    for text in ("cost = 1\ntotal cost = 5", "cost 1  pipe.cost 5", "step 3 cost: 1, unit cost: 5"):
        with pytest.warns(UserWarning, match="cost', which is passed over"):
            assert cost.read(text) == 1
    with pytest.warns(UserWarning, match="'pipe cost', which is read"):
        assert cost.read("pump cost = 1\npipe cost = 5") == 5
    with warnings.catch_warnings(action="error"):
        assert cost.read("total cost = 5") == cost.read("total cost = 1\ncost = 5") == 5
        assert cost.read("cost = 9\nFinal cost = 5") == 5
        assert Output(after="cost", occurrence=-1).read("cost = 1\ntotal cost = 5") == 5


def test_fortran_repeat_counts():
    assert Output(after="X", count="all").read(" X= 1.0, 3*1.5 , 2*0,") == [1, 1.5, 1.5, 1.5, 0, 0]
    assert Output().read("2*1.5E-01 3") == [0.15, 0.15, 3]
    assert Output(after="area", column=2).read("area: 2*3.5 = 7") == 7
    for text in ("X = 10*20 cells", "X = 1 3*2"):
        with pytest.raises(InputError, match=r"got '\d+\*"):
            Output(after="X", count="all").read(text)


def test_a_summary_under_another_name(path):
    with pytest.warns(UserWarning, match="'System'.* left out"):
        assert under("O1  2.0\nO2  3.5\nSystem  5.4", column=2, count="all") == [2, 3.5]
    with pytest.warns(UserWarning, match="'Plant'.* holds the sum"):
        assert under("A  2.0\nB  3.5\nPlant  5.5", column=2, count="all") == [2, 3.5, 5.5]
    with pytest.warns(UserWarning, match="row 4 .'Plant'.* holds the sum"):
        assert flow(path, "site,flow\nA,2\nB,3.5\nPlant,5.5\n") == [2, 3.5, 5.5]
    assert flow(path, "what,flow\nmass,1\nmax stress,2\n") == [1, 2]


def test_a_vector_keeps_the_summary_that_its_target_or_its_limit_counts_on():
    def read(objective):
        program = "print('n,f'); print('1,2'); print('2,3'); print('Total,5'); print('# g = 1')"
        outputs = {"f": Output(csv="f"), "g": Output(after="g")}
        command = [sys.executable, "-Sc", program]
        simulator = Simulator(command, variables=["x"], outputs=outputs, objective=objective)
        return simulator.trial([0]).outputs["f"]

    assert read(Objective(match={"f": [2, 3, 5]})) == [2, 3, 5]
    with pytest.warns(UserWarning, match="left out"):
        assert read(Objective(match={"f": [2, 3]})) == [2, 3]
    with pytest.warns(UserWarning, match="constrained too"):
        assert read(Objective(minimize="g", constraints={"f": Limit(lower=0)})) == [2, 3, 5]


def test_the_number_in_a_name_is_no_column_where_all_rows_have_fields_that_touch():
    text = "site     run time   purity\nWell 2   132999.05.374e+05\nJ1           -0.11.975e+00\n"
    assert Output(heading="site", column=2, count="all").read(text) == [132999, -0.1]


@pytest.mark.parametrize(
    "seed", [1325, 1688, 1908, 2660, 2924, 3062, 4413, 5466, 7514, 16920, 17712, 22355, 26779]
)
def test_fields_that_touch_neither_pass_for_one_nor_hide_their_row(path, seed):
    test_columns_by_position_come_back_exactly.hypothesis.inner_test(random_table(seed))
    test_columns_by_name_come_back_exactly.hypothesis.inner_test(path, random_table(seed))


def test_a_title_that_ends_within_a_number_casts_doubt_on_it():
    text = "site   purity   T\nJ1          32219\n"
    with pytest.raises(InputError, match="'32219' may be two fields .* 'purity' ends within it"):
        Output(heading="site", column=2).read(text)
    assert Output(heading="site", column=3).read(text.replace("32219", "3  19")) == 19
    assert Output(heading="site", column=2).read("site\nJ1  1.5E+0003\n") == 1500
