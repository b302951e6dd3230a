import csv
import io
import socket
import subprocess
import sys

import pytest

import uqopt
from uqopt.study import stepping


def sphere(row):
    return float(row["a"]) ** 2 + float(row["b"]) ** 2


def test_stepping_gives_the_run_that_python_gives(desk):
    while rows := desk.rows("ask"):
        desk.tell("id,f\n" + "".join(f"{row['id']},{sphere(row)!r}\n" for row in rows[::-1]))
    direct = uqopt.CMAES([3, 0], bounds=[(-5, 5)] * 2, budget=30, rng=1)
    history = direct.run(lambda x: x[0] ** 2 + x[1] ** 2).history
    assert uqopt.load_result(desk.store).history.x.tolist() == history.x.tolist()
    last = desk("ask")
    assert last.stdout == "id,a,b\n"
    assert "The study is done. The budget is spent." in last.stderr


def test_ask_never_repeats_a_point_that_is_out(desk):
    first, second = desk.rows("ask", "-n", 2), desk.rows("ask", "-n", 3)
    assert first[0] == {"id": "0", "a": "3.0", "b": "0.0"}
    assert [row["id"] for row in first + second] == list("01234")
    assert desk.rows("ask", "--pending") == first + second
    assert desk.ids("--pending", "-n", 1) == [0]
    assert desk.ids("-n", 0) == []


def test_ask_goes_on_across_generations_up_to_the_budget(desk):
    desk.write(study='method = "random"\nbudget = 25\nbatch_size = 4')
    assert desk.ids("-n", 11) == list(range(11))
    done = desk("ask", "-n", 100)
    assert len(done.stdout.splitlines()) == 1 + 14
    assert "No more points until results come in: 25 points pending" in done.stderr


def test_integers_are_written_whole_and_names_as_they_are(desk):
    desk.write(variables='"côtes" = { lower = 1, upper = 9, integer = true, start = 4 }')
    assert desk.start("ask", "-n", 1).communicate()[0] == "id,côtes\n0,4\n"
    assert desk.start("tell", "-").communicate("id,f\n0,7\n")[1] == "Stored 1 new result.\n"
    assert desk.status()["params"] == {"côtes": 4}


def test_a_sheet_is_told_again_as_it_fills(desk):
    desk.ids("-n", 4)
    said = desk.tell("id,f\n0,1.5\n1,failed\n2,\n3,NaN\n")
    assert said == "Stored 3 new results (2 failed, 1 not run yet).\n"
    assert desk.tell("id,f\n0,1.50\n1,nan\n2,0.25\n") == "Stored 1 new result (2 told before).\n"
    assert [row["f"] for row in desk.rows("export")] == ["1.5", "", "0.25", ""]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_sheet_as_a_spreadsheet_saves_it(desk, encoding):
    desk.ids("-n", 2)
    text = "Résultats;;\r\n\r\nID; F ;Remarque\r\n0;1,5;à voir\r\n;;\r\n1;2,5E-03;\r\n"
    desk("tell", desk.results(text, encoding))
    assert [row["f"] for row in desk.rows("export")] == ["1.5", "0.0025"]


def test_the_decimal_mark_settles_a_doubt(desk):
    desk.ids("-n", 1)
    sheet = desk.results("id\tf\n0\t1,234\n")
    assert "row 2, column 'f': '1,234' may be" in desk.refusal("tell", sheet)
    desk("tell", sheet, "--decimal", ",")
    assert desk.status()["fun"] == 1.234


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("0,2", "row 3, column 'id': id 0 already has another result: 1.0, not 2.0"),
        ("0,failed", "id 0 already has another result: 1.0, not failed"),
        ("99,2", "row 3, column 'id': id 99 is unknown"),
        ("2,much", "row 3, column 'f': expected a number"),
    ],
)
def test_a_file_is_taken_whole_or_not_at_all(desk, row, message):
    desk.ids("-n", 3)
    desk.tell("id,f\n0,1\n")
    assert message in desk.refusal("tell", desk.results(f"id,f\n1,5\n{row}\n"))
    assert desk.ids("--pending") == [1, 2]


@pytest.mark.parametrize("cell", ["1.2449", "1.24", "1,2", "1.245", "1,245", "1", "", "as asked"])
def test_a_variable_may_come_back_rounded(desk, cell):
    desk.write(variables="a = { start = 1.2449 }\nb = { start = 4e-8 }")
    desk.ids("-n", 1)
    assert "1 new result" in desk.tell(f"id;a;b;f\n0;{cell};0.000;7\n")


def test_a_file_from_another_study_is_refused(desk):
    desk.ids("-n", 1)
    said = desk.refusal("tell", desk.results("id,a,b,f\n0,3.0,1.7,5\n"))
    assert "row 2, column 'b': id 0 was asked at 0.0, not at 1.7" in said
    assert desk.ids("--pending") == [0]


def test_a_vector_of_another_length_is_refused(desk):
    desk.write(constraints="g = { upper = 1 }")
    desk.ids("-n", 2)
    desk.tell("id,f,g[1],g[2]\n0,1,0,0\n")
    assert "Nothing in this file" in desk.refusal("tell", desk.results("id,f,g\n1,1,0\n"))
    assert desk.ids("--pending") == [1]


def test_several_files_at_once(desk):
    desk.ids("-n", 2)
    files = [desk.results(f"id,f\n{id_},{id_}\n", name=f"{id_}.csv") for id_ in (0, 1)]
    assert desk("tell", *files, files[0]).stderr == "Stored 2 new results.\n"


def test_a_result_that_another_process_tells_meanwhile_is_no_error(desk, monkeypatch):
    desk.ids("-n", 2)
    look = stepping._not_yet_told

    def look_and_be_overtaken(*arguments):
        new = look(*arguments)
        if 0 in new:
            desk.start("tell", "-").communicate("id,f\n0,1\n")
        return new

    monkeypatch.setattr(stepping, "_not_yet_told", look_and_be_overtaken)
    assert desk.tell("id,f\n0,1\n1,2\n") == "Stored 1 new result (1 told before).\n"
    assert desk.status()["nfev"] == 2


def test_a_cancelled_point_comes_again_and_its_late_result_is_kept(desk):
    lost = desk.rows("ask", "-n", 2)[1]
    desk("cancel", 1)
    assert desk.rows("ask", "-n", 1) == [lost | {"id": "2"}]
    desk.tell("id,f\n1,0.5\n")
    assert desk.tell("id,f\n1,0.5\n") == "Stored 0 new results (1 told before).\n"
    status = desk.status()
    assert (status["fun"], status["nfev"], status["pending"]) == (0.5, 0, [0, 2])
    assert "id 7, which is unknown. Nothing was cancelled" in desk.refusal("cancel", 0, 7)
    assert "either ids or --all" in desk.refusal("cancel")
    assert desk("cancel", "--all").stderr == "Cancelled 2 points.\n"
    assert desk("cancel", "--all").stderr == "Cancelled 0 points.\n"


def test_tell_and_cancel_do_not_start_a_study(desk):
    assert "no point is out" in desk.refusal("tell", desk.results("id,f\n0,1\n"))
    assert "no point is out" in desk.refusal("cancel", 0)
    assert not desk.store.exists()


def test_ask_gives_up_when_the_first_runs_all_fail(desk):
    desk.write(study='method = "cmaes"\ngive_up_after = 3')
    desk.tell("id,f\n" + "".join(f"{id_},failed\n" for id_ in desk.ids("-n", 3)))
    done = desk("ask")
    assert done.stdout == "id,a,b\n"
    assert "Every run failed" in done.stderr
    assert "3 runs: reported as failed" in done.stderr
    desk.write(study='method = "cmaes"\ngive_up_after = 4')
    assert not desk.status()["done"]
    assert desk.ids("-n", 1) == [3]


JOB = """
import csv, io, sys
from pathlib import Path
from click.testing import CliRunner
from uqopt.cli import main

study, sheet = sys.argv[1], Path(sys.argv[2])
print(flush=True)
input()
while True:
    asked = CliRunner().invoke(main, ["ask", study, "-n", "2"], catch_exceptions=False)
    assert asked.exit_code == 0, asked.output
    if "is done" in asked.stderr:
        break
    rows = list(csv.DictReader(io.StringIO(asked.stdout)))
    lines = "".join(f"{r['id']},{float(r['a']) ** 2 + float(r['b']) ** 2!r}\\n" for r in rows)
    if rows:
        print(lines, end="")
        sheet.write_text("id,f\\n" + lines)
        told = CliRunner().invoke(main, ["tell", study, str(sheet)], catch_exceptions=False)
        assert told.exit_code == 0, told.output
    else:
        __import__("time").sleep(0.1)
"""


@pytest.mark.slow
def test_eight_processes_share_a_study_from_its_start(desk):
    desk.write(study='method = "cmaes"\nbudget = 96', options="population = 24")
    jobs = [
        subprocess.Popen(
            [sys.executable, "-c", JOB, desk.path, desk.folder / f"{job}.csv"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        for job in range(8)
    ]
    try:
        for job in jobs:
            job.stdout.readline()
        for job in jobs:
            print(file=job.stdin, flush=True)
        logs = [job.communicate(timeout=300)[0] for job in jobs]
    finally:
        for job in jobs:
            job.kill()
    assert [job.returncode for job in jobs] == [0] * 8
    assert sum(map(bool, logs)) > 1
    told = sorted((int(id_), float(f)) for id_, f in csv.reader(io.StringIO("".join(logs))))
    assert [id_ for id_, _ in told] == list(range(96))
    assert [(int(row["id"]), sphere(row)) for row in desk.rows("export")] == told
    assert [float(row["f"]) for row in desk.rows("export")] == [f for _, f in told]


def test_ask_loads_no_heavy_package(desk):
    program = (
        "import sys; from uqopt.cli import main; main(sys.argv[1:], standalone_mode=False);"
        "print(sorted(set('scipy sklearn matplotlib psutil loky tqdm'.split()) & set(sys.modules)))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program, "ask", desk.path], text=True)
    assert printed.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    ("variable", "header", "cell"),
    [
        ("lower = 20, upper = 80, start = 46.787", "temp", "50"),
        ("lower = 20, upper = 80, start = 46.787", "Temp (C)", "50"),
        ("lower = 20, upper = 80, start = 46.787", "temp", "50 C"),
        ("lower = 299, upper = 303, start = 300.2", "temp", "302.5"),
        ("lower = 0, upper = 1, start = 0.4", "temp", "0"),
        ("lower = 0, upper = 9, start = 0.4", "temp", "0.0"),
        ("lower = 1, upper = 999, start = 200, integer = true", "temp", "201"),
    ],
)
def test_a_run_at_another_point_is_not_taken_for_rounding(desk, variable, header, cell):
    desk.write(variables=f"temp = {{ {variable} }}")
    desk.ids("-n", 1)
    said = desk.refusal("tell", desk.results(f"id,{header},f\n0,{cell},1\n"))
    assert "column 'temp'" in said
    assert "uqopt add" in said


def test_a_run_near_its_point_is_stored_with_a_warning(desk):
    desk.write(variables="temp = { lower = 20, upper = 80, start = 46.787 }")
    desk.ids("-n", 1)
    assert "not at 46.9. That is within 1%" in desk.tell("id,temp,f\n0,46.9,1\n")


def test_standard_input_may_be_a_socket(desk):
    desk.ids("-n", 1)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.sendall(b"id,f\n0,7\n")
        ours.shutdown(socket.SHUT_WR)
        command = [sys.executable, "-m", "uqopt.cli", "tell", desk.path, "-"]
        subprocess.run(command, stdin=theirs, check=True)
    assert desk.status()["fun"] == 7


def test_paths_may_begin_with_a_tilde(desk, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(desk.folder))
    desk.path = "~/study.toml"
    desk.ids("-n", 1)
    desk.results("id,f\n0,7\n")
    desk("tell", "~/results.csv")
    assert uqopt.load_result(desk.store).fun == 7
