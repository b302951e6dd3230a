import tracemalloc

import pytest

from uqopt.simulators import InputError, Output

LOG = """\
measuring rise now
rise = 1.0
trise = 7
rise2 = 8
rise               =  2.5e-04 at=  6.3e-04
modes: 1.0E+00-2.0E+00, 3 Hz

 displacements  (vx,vy) for time 0.5

   1  0.1  0.2
   2  0.3  0.4
 displacements  (vx,vy) for time 1.0

   node  x  y
   1  1.1  1.2
   2  1.3 -1.4D+00

   9 9 9
ans =

   42
The cost is 3.25.
"""


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"after": "rise"}, 2.5e-4),
        ({"after": "rise ="}, 2.5e-4),
        ({"after": "rise", "occurrence": 1}, 1),
        ({"after": "rise", "occurrence": "all"}, [1, 2.5e-4]),
        ({"after": "rise", "column": 3}, 6.3e-4),
        ({"after": "modes", "count": "all"}, [1, -2, 3]),
        ({"after": "modes", "count": 1}, [1]),
        ({"after": "ans"}, 42),
        ({"after": "cost is"}, 3.25),
        ({"regex": r"^rise\s*=\s*(\S+)"}, 2.5e-4),
        ({"regex": r"(\S+) at=\s*(\S+)"}, [2.5e-4, 6.3e-4]),
        ({"regex": r"time (\S+)", "occurrence": "all"}, [0.5, 1]),
        ({"heading": "displacements (vx,vy)", "line": 2, "column": 3}, 1.2),
        ({"heading": "displacements", "line": 2, "column": -1, "count": "all"}, [1.2, -1.4]),
        ({"heading": "displacements", "occurrence": 1, "column": 2, "count": 2}, [0.1, 0.3]),
        ({"heading": "displacements", "line": -1, "column": 2, "occurrence": "all"}, [0.3, 1.3]),
    ],
)
def test_text(keys, value):
    assert Output(**keys).read(LOG) == value


@pytest.mark.parametrize(
    ("keys", "text", "value"),
    [
        ({}, " 1.5\n", 1.5),
        ({}, "1 2\n3\n", [1, 2, 3]),
        ({"after": "f", "decimal": ","}, "f = 1,5", 1.5),
        ({"after": "f", "decimal": "."}, "f = 1,234.5", 1234.5),
        ({"after": "f", "decimal": ".", "count": 2}, "f = 1.5,2.5", [1.5, 2.5]),
        ({"after": "f"}, "f = 1.5, g = 2", 1.5),
        ({"after": "f"}, '{"f": 1.5}', 1.5),
        ({"after": "AREA (M2)"}, " AREA (M2) ........  3.5D+00", 3.5),
        ({"after": "f"}, "f . . . . : -.5", -0.5),
        ({"after": "f"}, "f .5", 0.5),
        ({"after": "f"}, "f = 1\nwriting f...\n2\nsaving f... done", 1),
        ({"json": "a.1.b"}, '{"a": [0, {"b": 2}]}', 2),
        ({"json": "a"}, '{"a": [[1, 2], [3, "4"]]}', [1, 2, 3, 4]),
        ({"json": "a.b"}, '{"a.b": 5}', 5),
        ({"json": "a"}, '[INFO] go\n{"a": 1}\n[1] next\n{\n"a": 2\n}\ndone', 2),
        ({"json": "."}, "[1, 2]", [1, 2]),
        ({"csv": "F"}, "run 3\nt;f\n0;1,5\n1;2,5\n", [1.5, 2.5]),
        ({"csv": "f", "line": -1}, "t,f\n0,nan\n1,2.5\n", 2.5),
        ({"csv": "f"}, "# t   f\n 0   1.5\n 1  2.5 \n", [1.5, 2.5]),
    ],
)
def test_other_forms(keys, text, value):
    assert Output(**keys).read(text) == value


@pytest.mark.parametrize(
    ("keys", "text", "message"),
    [
        ({"after": "f"}, "g = 1", "no marker 'f'"),
        ({"after": "f"}, "f (kW) = 1", r"no number follows 'f' in 'f \(kW\) = 1'"),
        ({"after": "f", "occurrence": -3}, "f 1 f 2", r"no occurrence -3 .*there are 2"),
        ({"after": "f", "occurrence": 10**30}, "f 1 f 2", "there are 2"),
        ({"after": "f"}, "f......5", "no number follows"),
        ({"after": "f"}, "f .... 1\nf .... ****", r"got '\*+'"),
        ({"heading": "h", "column": 2}, "h\nnode T\n-----\n1 20", "set `line` to 3"),
        ({"after": "f"}, "f = 1\nf = failed", "got 'failed'"),
        ({"after": "f"}, "f 1\nf ********", r"got '\*+'"),
        ({"after": "f"}, "f =\n3 iterations", "no field 1"),
        ({"after": "f"}, "f = 1.5k", "got '1.5k'"),
        ({"after": "f"}, "f = -1,5", "set `decimal`"),
        ({"after": "f"}, "f = 1.234,5", "set `decimal`"),
        ({"after": "f", "count": 2}, "f = 1,5 2,5", "set `decimal`"),
        ({"heading": "h"}, "h\n1,5", "set `decimal`"),
        ({}, "1,5", "set `decimal`"),
        ({"after": "f", "count": 3}, "f = 1 2", "no field 3"),
        ({"heading": "h", "column": 3}, "h\n1 2", "no column 3"),
        ({"heading": "h"}, "h\n1\nh\n", "no line 1"),
        ({"heading": "h", "count": "all"}, "h\n1\n****\n3", r"got '\*+'"),
        ({"json": "cots"}, '{"cost": 1}', "Did you mean 'cost'"),
        ({"json": "a"}, '{"a": true}', "got True"),
        ({"json": "a"}, '{"a": NaN}', "got nan"),
        ({"json": "a"}, '{"a": 1}\n{"a": 2', "no valid JSON"),
        ({"json": "a"}, "[" * 100_000, "no valid JSON"),
        ({"csv": "f"}, "t,f\n0,1\n1,\n", "row 3, column 'f'"),
        ({}, "", "no number"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_no_guess_is_made(keys, text, message):
    with pytest.raises(InputError, match=message):
        Output(**keys).read(text)


@pytest.mark.parametrize("keys", [{"after": "f"}, {"regex": r"f = (\S+)"}, {"heading": "f ="}])
def test_the_matches_in_a_long_log_are_not_held(keys):
    log = "f = 1\n1\n" * 10_000 + "f = 2\n2\n"
    tracemalloc.start()
    try:
        assert Output(**keys).read(log) == 2
        assert tracemalloc.get_traced_memory()[1] < len(log)
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"after": "a", "regex": "b"}, "got after and regex"),
        ({"regex": "("}, "regex: expected a regular expression"),
        ({"json": "a", "column": 1}, "column: goes only with after or heading"),
        ({"heading": "a", "line": 0}, "line: expected a whole number from 1"),
        ({"file": "../shared.txt"}, "file: expected a relative path inside"),
    ],
)
def test_bad_settings(keys, message):
    with pytest.raises(ValueError, match=message):
        Output(**keys)
