import json
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky
import numpy as np
import pytest

from uqopt import Failure, Integer, Real, Space
from uqopt.simulators import Limit, Objective, Output, Simulator
from uqopt.simulators.collecting import OUTPUT_LIMIT
from uqopt.simulators.inspecting import fingerprint, unused_variables
from uqopt.simulators.reasons import summary

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the commands need sh")


@pytest.fixture
def base(tmp_path):
    folder = tmp_path / "mon étude"
    folder.mkdir()
    return folder


@pytest.fixture
def shell(base):
    def shell(script, **options):
        defaults = {"variables": ["x"], "outputs": {"f": Output(after="f")}, "runs": "runs"}
        command = ["sh", "-c", script] if isinstance(script, str) else script
        return Simulator(command, base=base, **defaults | options)

    return shell


def test_a_trial_shows_what_went_in_and_came_out(shell, base):
    (base / "in.txt.tpl").write_bytes("f = {{ x:.2f }}\r\nn = {{ n }}\r\n".encode("utf-8-sig"))
    simulator = shell(
        [["cp", "in.txt", "out.txt"], ["echo", "g", "{{ x }}", "$HOME;"]],
        variables=Space([Real("x"), Integer("n"), Real("idle")]),
        templates=["in.txt.tpl"],
        outputs={"f": Output(file="out.txt", after="f"), "g": Output(after="g")},
        objective=Objective(minimize="f", constraints={"g": Limit(upper=1)}),
        keep="always",
    )
    trial = simulator.trial(np.array([1.126, 4, 0]))
    assert trial.files == {"in.txt": "f = 1.13\nn = 4\n"}
    assert trial.outputs == trial.outcome.extras == {"f": 1.13, "g": 1.126}
    assert (trial.folder / "in.txt").read_bytes() == b"f = 1.13\nn = 4\n"
    assert (trial.folder / "stdout.log").read_text() == "g 1.126 $HOME;\n"
    assert json.loads((trial.folder / "uqopt-run.json").read_text())["params"]["n"] == 4
    assert unused_variables(simulator) == ["idle"]


def test_a_template_keeps_its_code_page(shell, base):
    (base / "t").write_bytes(b"\xb5m {{ x }}")
    trial = shell("echo f 1", templates={"sub/in": "t"}, keep="always").trial([2])
    assert (trial.folder / "sub/in").read_bytes() == b"\xb5m 2.0"


@pytest.mark.parametrize(("keep", "count"), [("always", 2), ("failed", 1), ("never", 0)])
def test_which_folders_are_kept(shell, base, keep, count):
    simulator = shell("test {{ x }} = 1.0 && echo f 1", keep=keep)
    assert simulator([1]) == 1
    folder = Path(simulator([2]).reason.rpartition("folder: ")[2])
    assert folder.parent == base / "runs"
    assert folder.exists() == (keep != "never")
    assert len(list((base / "runs").iterdir())) == count


def test_support_files_are_copied_or_linked(shell, base):
    (base / "data").mkdir()
    (base / "data/a").write_text("f ")
    (base / "mesh").write_text("5")
    script = "test -L big && test ! -L data && cat data/a big && rm data/a"
    assert shell(script, copy=["data"], link={"big": "mesh"})([0]) == 5
    assert (base / "data/a").exists() and (base / "mesh").exists()


def test_programs_are_found_in_the_folder_or_beside_the_study(shell, base):
    (base / "go").write_text('#!/bin/sh\necho "f ${LEVEL}{{ x }}"\n')
    (base / "go").chmod(0o755)
    assert shell(["./go"], templates=["go"], env={"LEVEL": "1"})([2]) == 12
    (base / "go").write_text("#!/bin/sh\necho f 3\n")
    assert shell(["./go"])([2]) == 3
    assert "go is not in the run's folder" in shell(["sh", "go"])([2]).reason
    assert "write ./go" in shell(["go"], env={"PATH": "/nowhere"})([2]).reason
    (base / "go").chmod(0o644)
    assert "is it executable" in shell(["./go"])([2]).reason


def test_an_old_file_is_never_read(shell, base):
    script = 'test -e "$ONCE" || echo f 1 > out; touch "$ONCE"'
    options = {"outputs": {"f": Output(file="out", after="f")}, "env": {"ONCE": str(base / "once")}}
    simulator = shell(script, **options)
    assert simulator([0]) == 1
    assert simulator([0]).reason.startswith("output 'f' is missing: in out, the file was not")
    (base / "out").write_text("f 2")
    for way in ("copy", "link"):
        assert "there before the run" in shell(script, **options, **{way: ["out"]})([0]).reason


@pytest.mark.parametrize(
    ("script", "options", "kind", "detail"),
    [
        ("echo f 1; echo bad {{ x }} >&2; exit 3", {}, "sh exited with code 3", "bad 1.0"),
        ("kill -SEGV $$", {}, "sh was ended by SIGSEGV", ""),
        (["no-such-solver"], {}, "no-such-solver could not be started", "No such file"),
        (["echo f"], {}, "echo f could not be started", "an item of its own"),
        (["cat", "<", "in"], {}, "cat exited with code 1", "< needs a shell"),
        ([["false"], ["echo", "f 1"]], {}, "false exited with code 1", ""),
        (
            "echo f 1; echo ERR a >&2",
            {"fail_pattern": "^ERR"},
            "sh printed the failure pattern",
            "a",
        ),
        ("echo f failed >&2", {}, "output 'f' is missing", "standard error: f failed"),
        ("echo 'f ********'", {}, "output 'f' is not a finite number", "****"),
        ("echo f NaN", {}, "output 'f' is not a finite number", "NaN"),
        ("mkfifo p", {"outputs": {"f": Output(file="p")}}, "output 'f' is missing", ""),
    ],
)
def test_failures_of_one_kind_share_a_summary(shell, script, options, kind, detail):
    simulator = shell(script, **options)
    first, second = simulator([1]).reason, simulator([2]).reason
    assert summary(first) == summary(second) == kind
    assert detail in first


def test_an_output_beyond_the_limit_is_a_failure(shell):
    command = [sys.executable, "-Sc", f"open('big', 'w').truncate({OUTPUT_LIMIT + 1})"]
    assert "limit of 256 MB" in shell(command, outputs={"f": Output(file="big")})([0]).reason


def test_accepted_exit_codes(shell):
    assert shell("echo f 1.5D+03; exit 1", exit_codes=[0, 1])([0]) == 1500


@pytest.mark.parametrize(("retries", "works"), [(1, False), (2, True), (5, True)])
def test_retries(shell, base, retries, works):
    script = 'test -e old && exit; touch old; echo >> "$N"; test $(wc -l < "$N") = 3 && echo f 1'
    outcome = shell(script, retries=retries, env={"N": str(base / "n")})([0])
    assert isinstance(outcome, Failure) != works
    assert len((base / "n").read_text()) == min(retries + 1, 3)


def test_many_threads_and_processes_at_once(shell, monkeypatch):
    simulator = shell("echo {{ x }} > out", outputs={"f": Output(file="out")})
    monkeypatch.chdir(os.sep)
    points = np.arange(40.0)[:, None]
    with ThreadPoolExecutor(8) as threads, loky.ProcessPoolExecutor(2) as processes:
        for pool in (threads, processes):
            assert list(pool.map(pickle.loads(pickle.dumps(simulator)), points)) == list(range(40))


def test_the_fingerprint_follows_the_texts(shell, base):
    def digests(script, text):
        (base / "t").write_bytes(text)
        return fingerprint(shell(script, templates=["t"]))

    first = digests("a", b"{{ x }}\n")
    assert digests("a", b"\xef\xbb\xbf{{ x }}\r\n") == first
    assert dict(digests("b", b"{{ x }}\n").items() - first.items()).keys() == {"command"}
    assert dict(digests("a", b"{{ x:e }}\n").items() - first.items()).keys() == {"template t"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": Objective(minimize="F")}, "Did you mean 'f'"),
        ({"outputs": {"f": Output(), "g": Output()}}, "objective: needed"),
        ({"copy": ["mehs"]}, "copy: .*mehs does not exist. Did you mean 'mesh'"),
        ({"copy": {"all": "."}}, "holds the runs' folders"),
        ({"copy": ["mesh"], "link": ["mesh"]}, "two files would be named"),
        ({"link": {"d": "."}, "templates": {"d/in": "mesh"}}, "lies in the linked 'd'"),
        ({"templates": {"../in": "mesh"}}, "inside the run's folder"),
        ({"timeout": 0}, "timeout: expected"),
    ],
)
def test_bad_settings(shell, base, options, message):
    (base / "mesh").touch()
    with pytest.raises(ValueError, match=message):
        shell("true", **options)


@pytest.mark.parametrize("x", [[1, 2], [np.nan], ["1; echo"]])
def test_only_a_point_of_finite_numbers_is_filled_in(shell, x):
    with pytest.raises((TypeError, ValueError), match=r"^x"):
        shell("echo f {{ x }}")(x)
