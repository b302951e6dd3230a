"""`where` finds a row by its key, wherever it stands, and no other if it is missing."""

import pytest

from uqopt.simulators import InputError, Output

POLAR = """\
 Mach =   0.000     Re =     1.000 e 6     Ncrit =   9.000

   alpha    CL        CD       CDp
  ------ -------- --------- ---------
  -2.000   0.0221   0.00612   0.00101
   0.300   0.2371   0.00564   0.00049
   4.000   0.7146   0.00693   0.00113
   6.000  -0.9019   0.00905   0.00229

   5.000   9.9999   9.99999   9.99999
"""
NODES = """\
  Node Results:
  *************

  ------------------------------------
  Node         Demand      Head
  ------------------------------------
  12           100.00-324289.47
  Tank           2.00     10.00
  Tank B         3.00     20.00
  Pump 2                  30.00
  ------------------------------------
  Total          5.00     60.00
"""
LONG = "node,t,head\n-,h,m\nA,0,1.5\nB,0,2.5\nA,1,3.5\nB,1,2.5\n"


def read(text, key, equals, **keys):
    return Output(where={"column": key, "equals": equals}, **keys).read(text)


@pytest.mark.parametrize(
    ("text", "key", "equals", "keys", "value"),
    [
        (POLAR, 1, 4, {"heading": "alpha", "column": 3}, 0.00693),
        (POLAR, 1, 0.1 + 0.2, {"heading": "alpha", "column": -3}, 0.2371),
        (POLAR, 1, [6, -2], {"heading": "alpha", "column": 2}, [-0.9019, 0.0221]),
        (POLAR, -1, 0.00113, {"heading": "alpha"}, 4),
        (POLAR, "alpha", [4], {"csv": "CD"}, [0.00693]),
        (NODES, 1, 12, {"heading": "Node Results", "column": 3}, -324289.47),
        (NODES, 1, "Tank", {"heading": "Node Results", "column": 3}, 10),
        (NODES, 1, "Tank B", {"heading": "Node Results", "column": 3}, 20),
        (NODES, 1, "Pump 2", {"heading": "Node Results", "column": 3}, 30),
        (NODES, 1, "Total", {"heading": "Node Results", "column": 3}, 60),
        ("h\n0:00 1.5\n1:00 2.5", 1, "1:00", {"heading": "h", "column": 2}, 2.5),
        ("h\nJ1 JUNCTION 1.5\nO1 OUTFALL 2.5", 1, "O1", {"heading": "h", "column": 3}, 2.5),
        (
            "h\nWet Inflow ..  1.5\nLoss ........  2.5",
            1,
            "Wet Inflow",
            {"heading": "h", "column": -1},
            1.5,
        ),
        (LONG, "node", "B", {"csv": "head"}, 2.5),
        (LONG, 1, "A", {"csv": "head", "count": "all"}, [1.5, 3.5]),
        ("a;f\n0,5;1\n1,5;2\n", "a", 1.5, {"csv": "f"}, 2),
    ],
)
def test_a_row_by_its_key(text, key, equals, keys, value):
    assert read(text, key, equals, **keys) == value


@pytest.mark.parametrize(
    ("text", "key", "equals", "keys", "message"),
    [
        (POLAR, 1, 5, {"heading": "alpha"}, r"no row has 5 in column 1 \(it has -2.000, 0.300"),
        (POLAR, 1, [4, 2], {"heading": "alpha"}, "no row has 2"),
        (POLAR[: POLAR.index("  -2.0")], 1, 4, {"heading": "alpha"}, "no rows"),
        ("h\nNone flooded.\n\n4 1.0", 1, 4, {"heading": "h"}, "no rows"),
        (NODES, 1, "Pump", {"heading": "Node Results", "column": 3}, "no row has 'Pump'"),
        (NODES, 1, "Pump 2", {"heading": "Node Results", "column": 2}, r"blank \(line 10\)"),
        ("h\n4 1.0\n4 2.0", 1, 4, {"heading": "h", "column": 2}, "2 rows have the key '4'"),
        (LONG, "node", "A", {"csv": "head"}, "2 rows have the key 'A'"),
        (LONG, "nod", "A", {"csv": "head"}, "Did you mean 'node'"),
        ("id,f\n10000001,1\n", "id", 10000002, {"csv": "f"}, "no row"),
    ],
)
def test_no_other_row_is_taken(text, key, equals, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, key, equals, **keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"after": "f", "where": {"column": 1, "equals": 1}},
            "where: goes only with heading or csv",
        ),
        ({"heading": "h", "where": {"column": 1}}, "where: expected"),
        ({"heading": "h", "where": {"column": "a", "equals": 1}}, "use `csv`"),
        ({"heading": "h", "where": {"column": 0, "equals": 1}}, "where.column"),
        ({"heading": "h", "where": {"column": 1, "equals": []}}, "where.equals"),
        ({"csv": "f", "line": 2, "where": {"column": 1, "equals": 1}}, "line: with `where`"),
    ],
)
def test_settings_that_do_not_fit(keys, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Output(**keys)
