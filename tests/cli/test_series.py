"""A study that is matched by time: its fit, its statistics, its revision and its workbooks."""

import math

import numpy as np
import pandas as pd
import pytest

# The simulator's steps depend on a, so no two runs have the same times.
LINE = (
    'CONVFMT = OFMT; print "t,f"; for (t = 0; t < 12; t += 1 + (a + 5) / 5) print t "," a + b * t'
)
TIMES, DATA = np.array([7.5, 0.5, 3, 5]), np.array([16.4, 2.1, 6.6, 11.2])


@pytest.fixture
def line(desk):
    rows = [f"{t},{f}" for t, f in zip(TIMES, DATA, strict=True)]
    desk.results("\n".join(["hours,f", *rows, "6,-9999"]), name="gauge.csv")

    def match(keys=""):
        target = f'file = "gauge.csv", key = "hours", at = "t", missing = [-9999]{keys}'
        desk.write(objective=f"match.f = {{ {target} }}")

    outputs = 't = { csv = "t" }\nf = { csv = "f", unit = "L/s" }'
    variables = "a = { lower = 0.1, upper = 5 }\nb = { lower = 0.1, upper = 5 }"
    desk.simulate(LINE, outputs=outputs, study="budget = 60\nseed = 1", variables=variables)
    match()
    return match


def test_a_fit_by_time_is_the_regression_with_its_statistics(desk, line):
    assert "Nash-Sutcliffe" in desk("check").stdout
    assert "4 (1 left out)" in desk("run").stdout
    (b, a), covariance = np.polyfit(TIMES, DATA, 1, cov=True)
    status, errors = desk.status(), a + b * TIMES - DATA
    assert status["x"] == pytest.approx([a, b], rel=1e-4)
    stderr = status["calibration"]["stderr"]
    assert [stderr["b"], stderr["a"]] == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-2)
    series = status["series"]["f"]
    assert series["rmse"] == pytest.approx(math.sqrt(np.mean(errors**2)), rel=1e-4)
    assert series["nse"] == pytest.approx(1 - np.mean(errors**2) / np.var(DATA), rel=1e-6)
    assert series["bias"] == pytest.approx(0, abs=1e-3)


def test_other_matching_is_a_revision_that_scores_the_runs_anew(desk, line):
    desk.write(study='method = "random"\nbudget = 4\nseed = 1')
    desk("run")
    line(", start = 1, log = true, weight = [1, 1, 4, 1, 1]")
    assert "match.f" in desk.refusal("run", code=3)
    assert "4 of 4 runs still apply" in desk("run", "--revise").stderr
    status = desk.status()
    errors = np.log((status["x"][0] + status["x"][1] * TIMES) / DATA)[[0, 2, 3]]
    assert (status["nfev"], status["fun"]) == (4, pytest.approx(errors**2 @ [1, 4, 1], rel=1e-4))
    assert status["series"]["f"]["log"]["bias"] == pytest.approx(errors.mean(), rel=1e-4)
    page = desk("report", "--output", "-").stdout
    assert "<td>log(f)</td>" in page
    assert "cannot be drawn" not in page


def test_a_workbook_for_a_catalogue_for_results_and_for_runs(desk):
    def book(name, **sheets):
        with pd.ExcelWriter(desk.folder / name, engine="openpyxl") as writer:
            for sheet, columns in sheets.items():
                pd.DataFrame(columns).to_excel(writer, sheet_name=sheet, index=False, startrow=2)
        return desk.folder / name

    book("parts.xlsx", Bolts={"mm": [4, 6]}, Pipes={"mm": [25.4, 50.8], "price": [2, 5]})
    desk.write(
        study='method = "random"\nbudget = 5\nseed = 1',
        variables='d = { catalogue = "parts.xlsx", sheet = "Pipes", order = "mm" }\n'
        "x = { lower = 0, upper = 1 }",
        objective='match.f = { values = [1, 2], key = [0.5, 1], at = "t" }',
    )
    series = {"t[1]": [0], "t[2]": [2], "f[1]": [0], "f[2]": [8]}
    results = {"id": desk.ids("-n", 1)} | series
    path = book("results.xlsx", May=results, June=results)
    assert "`sheet`" in desk.refusal("tell", path)
    desk("tell", path, "--sheet", "June")
    assert desk.status()["fun"] == 5
    desk("add", book("runs.xlsx", Runs={"d": [50.8], "x": [0.5]} | series | {"f[2]": [4]}))
    assert (desk.status()["fun"], desk.status()["params"]["d"]) == (0, 50.8)
