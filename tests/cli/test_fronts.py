"""Several objectives from a study file."""

import csv
import io

import pytest

PROGRAM = 'print "f =", (a - 1)^2 + b^2, "g =", -(a + 1)^2 - b^2'
OUTPUTS = 'f = { after = "f" }\ng = { after = "g" }'


def test_a_study_of_one_objective_is_revised_into_a_front(desk):
    desk.simulate(PROGRAM, outputs=OUTPUTS, study='budget = 8\nseed = 1\nmethod = "random"')
    desk("run")
    desk.write(objective='minimize = ["f"]\nmaximize = "g"', study="budget = 12")
    assert "8 of 8 runs still apply" in desk("run", "--revise").stderr
    rows = list(csv.DictReader(io.StringIO(desk("export").stdout)))
    points = {int(row["id"]): (float(row["f"]), -float(row["g"])) for row in rows}
    front = {
        id_
        for id_, (f, g) in points.items()
        if not any(u <= f and v <= g and (u, v) != (f, g) for u, v in points.values())
    }
    status = desk.status()
    assert (len(rows), set(status["front"]["ids"])) == (12, front)
    assert {int(row["id"]) for row in rows if row["front"]} == front
    assert rows[status["id"]]["front"] == "balanced"
    assert f"{status['id']} *" in desk("status").stdout
    page = desk("report", "--output", "-").stdout
    assert f"<td>{status['id']} *</td>" in page and 'alt="The front"' in page


def test_three_objectives_by_ask_and_tell_and_their_picture(desk):
    desk.write(objective='minimize = ["f", "g"]\nmaximize = ["h"]', study="budget = 12")
    desk("ask", "-n", 3)
    (desk.folder / "results.csv").write_text("id,f,g,h\n0,1,5,2\n1,2,4,2\n2,2,5,1\n")
    desk("tell", desk.folder / "results.csv")
    assert desk.status()["front"]["fun"] == [[1, 5, 2], [2, 4, 2]]
    assert 'alt="The front"' in desk("report", "--output", "-").stdout


@pytest.mark.parametrize(
    ("objective", "study", "message"),
    [
        ('minimize = ["f", "g"]', 'method = "cmaes"', "CMAES does not support several objectives"),
        ('minimize = ["f", "g"]', "target = 1", "target needs a single objective"),
        ('minimize = "f"\nmaximize = "f"', "budget = 5", "each name once"),
        ('minimize = ["f", 2]', "budget = 5", "the name of an output"),
    ],
)
def test_what_makes_no_sense_for_a_front_is_refused(desk, objective, study, message):
    desk.write(objective=objective, study=study)
    assert message in desk.refusal("ask")
    assert not desk.store.exists()
