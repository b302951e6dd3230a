import pytest

from uqopt import Failure, Outcome
from uqopt.simulators import InputError, Limit, Objective
from uqopt.simulators.results import read_results, same_result
from uqopt.simulators.tables import TABLE_LIMIT

COST = Objective(minimize="coût")
PLAIN = "id,x,coût\n0,0.5,1234.5\n1,0.25,-0.125\n"


@pytest.fixture
def read(tmp_path):
    def read(content, objective=COST, **options):
        path = tmp_path / "mes résultats.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_results(path, objective, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        *(PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n,,\n")),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "\t").replace(".", ","),
        PLAIN.replace(",", " , ").upper(),
        PLAIN.replace("û", "u\u0302"),
        PLAIN + PLAIN,
        b"\xe9\n" + PLAIN.encode(),
        PLAIN.replace("\n", "\n-,[mm],(1/s)\n", 1),
        f"```csv\n{PLAIN}# done\n```\n",
        'Results by id, 12" pipe\n\n' + PLAIN,
        "sep=;\n" + PLAIN.replace(",", ";"),
        'note,coût,id\n"a\nb, c","1,234.5" ,0\n,"-0,125",1.0\n',
        "id;coût\n0;1.234,5\n1;-1,25E-01\n",
    ],
)
def test_files_as_people_save_them(read, content):
    assert read(content).outcomes == {0: 1234.5, 1: -0.125}


def test_empty_cells_wait_and_failures_fail(read):
    objective = Objective(minimize="f", constraints={"g": Limit(upper=1)})
    results = read("id,f,g\n0,,\n1,2,\n2,NaN,1\n3,,Failed\n4,2,3\n5\n5,1,1\n", objective)
    assert results.waiting == (0, 1)
    assert [i for i, told in results.outcomes.items() if isinstance(told, Failure)] == [2, 3]
    assert (results.outcomes[4].value, results.outcomes[4].ineq.tolist()) == (2, [2])
    assert results.rows[5] == 8


def test_vectors_and_extras(read):
    objective = Objective(match={"y": [1, 2]})
    told = read("id,y[2],y[1],t\n7,5,3,9\n", objective, extras=["t", "absent"]).outcomes[7]
    assert told.residuals.tolist() == [2, 3]
    assert told.extras == {"y": [3, 5], "t": 9}
    with pytest.raises(InputError, match="expected 2 columns for output 'y', got 1"):
        read("id,y\n7,5\n", objective)


def test_letter_case_tells_two_columns_apart(read):
    assert read("id,E,e\n0,1,2\n", Objective(minimize="e")).outcomes == {0: 2}
    with pytest.raises(InputError, match="no column 'e'"):
        read("id,E\n0,1\n", Objective(minimize="e"), variables=["E"])


@pytest.mark.parametrize(
    ("content", "decimal", "value"),
    [
        ("id,coût\n0,1.234\n", None, 1.234),
        ("id;coût\n0;1,234\n", None, 1.234),
        ("id\tx\tcoût\n0\t0,5\t1,234\n", None, 1.234),
        ('id,coût\n0,"1,234"\n', ".", 1234),
        ("id;coût\n0;1.234\n", ",", 1234),
    ],
)
def test_three_digits_after_a_mark(read, content, decimal, value):
    assert read(content, decimal=decimal).outcomes == {0: value}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "2,1,oops\n", "résultats.csv, row 4, column 'coût': expected a number"),
        (PLAIN + "1,1,3\n", "row 4, column 'id': id 1 has another result in row 3"),
        (PLAIN + "1.5,1,3\n", "row 4, column 'id'"),
        (PLAIN + "2,1,3,5\n", "row 4: 4 cells under a header of 3"),
        (PLAIN + '2,"1,3\n3,1,1\n', "row 4: .*quotes"),
        ('id,coût\n0,"1,234"\n', "may be 1234 or 1.234"),
        ("id;coût\n0;1.234\n1;0,5\n", "row 2, .* may be 1.234 or 1234"),
        ("id,cout\n", "no column 'coût'. Did you mean 'cout'"),
        ("id,coût,coût\n", "2 columns named"),
        ("0,1\n", "no column 'id'"),
        ("", "empty file"),
        (b"PK\x03\x04", "workbook"),
        (b"id,f\n1,2\n\0\0\0", "binary data"),
    ],
)
def test_errors_name_the_place(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_extras_and_reasons_do_not_make_a_conflict():
    assert same_result(Failure("a"), Failure("b"))
    assert same_result(1.0, Outcome(1, extras={"t": 2}))
    assert not same_result(Outcome(1, ineq=[0]), Outcome(1, ineq=[1]))
    assert not same_result(1.0, Failure())


def test_a_huge_or_absent_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="huge.csv: cannot be read"):
        read_results(tmp_path / "huge.csv", COST)
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(TABLE_LIMIT + 1)
    with pytest.raises(InputError, match="limit of 64 MB"):
        read_results(tmp_path / "huge.csv", COST)
