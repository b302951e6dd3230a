import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import uqopt

HANGS_ONCE = """
if (b != 0 && system("test -e ../../go"))
    system("echo $$ > ../../p; mv ../../p ../../pid; exec sleep 600")
print "f =", a^2 + b^2
"""


def study(keys):
    return f'method = "cmaes"\nseed = 1\n{keys}'


def wait_for_simulator(desk, process):
    while not (desk.folder / "pid").exists():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    return psutil.Process(int((desk.folder / "pid").read_text()))


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_run_finds_the_optimum_and_shows_its_progress(desk):
    desk.simulate(study=study("budget = 400\ntarget = 1e-3"))
    done = desk("run")
    assert "The target value was reached" in done.stdout
    assert "7/400 runs, 0 failed, best " in done.stderr
    assert desk.status()["params"] == pytest.approx({"a": 1, "b": -2}, abs=0.032)
    assert desk("status").stdout == done.stdout
    assert desk("run").stdout == done.stdout
    desk.write(study=study("budget = 400\ntarget = 1e-9"))
    assert not desk.status()["done"]


def test_maximizing_keeps_the_users_sign(desk):
    desk.simulate('print "f =", 7 - (a - 3)^2 - b^2', objective='maximize = "f"')
    assert desk("run", "--quiet").stderr == ""
    assert desk.status()["fun"] == 7


@pytest.mark.parametrize(
    ("keys", "reason"),
    [("max_iterations = 2", "MAX_ITERATIONS"), ("wall_time = 0.01", "WALL_TIME")],
)
def test_other_limits(desk, keys, reason):
    desk.simulate(study=study(keys))
    desk("run")
    assert desk.status()["reasons"] == [reason]


def test_a_larger_budget_and_more_workers_carry_on_the_same_run(desk):
    desk.simulate(study=study("budget = 10"))
    desk("run")
    desk.write(study=study("budget = 20"))
    assert not desk.status()["done"]
    assert desk.ids("-n", 1) == [10]
    assert "Resuming after 10 runs, with 1 pending" in desk("run", "--workers", 2).stderr
    resumed = desk("export").stdout
    desk.store.unlink()
    desk("run")
    assert desk("export").stdout == resumed


def test_first_runs_that_all_fail_end_the_study_and_say_why(desk):
    program = 'if (system("test -e ../../licence")) { print "no licence"; exit 4 }'
    desk.simulate(program + '; print "f =", a^2', study=study("budget = 25"))
    said = desk("run", code=1).stderr
    assert "Every run failed" in said
    assert "awk exited with code 4: no licence; folder: " in said
    assert desk.status()["failures"] == {"awk exited with code 4": 10}
    (desk.folder / "licence").touch()
    desk("run")
    assert (desk.status()["nfev"], desk.status()["nfail"]) == (25, 10)


def test_nothing_feasible_is_no_success(desk):
    desk.simulate(constraints="f = { upper = -1 }")
    done = desk("run", code=1)
    assert "Least infeasible design" in done.stdout
    assert "minimized, at most -1, not met" in done.stdout
    assert "No feasible point was found" in done.stderr


def test_a_constrained_vector_of_changing_length_is_named(desk):
    outputs = 'f = { after = "f" }\ng = { after = "g", count = "all" }'
    program = 'print "f 1"; print "g 1", (b == 0 ? "" : 2)'
    desk.simulate(program, outputs=outputs, constraints="g = { upper = 5 }")
    assert "[constraints] an output's length differs from run to run" in desk.refusal("run")
    assert desk.status()["nfev"] == 1


def test_run_needs_a_simulator(desk):
    assert "[simulator] missing" in desk.refusal("run")
    assert not desk.store.exists()


def test_a_folder_that_cannot_be_made_costs_no_run(desk):
    desk.simulate(keys='runs = "study.toml/runs"')
    assert "study.toml" in desk.refusal("run", code=3)
    assert desk.status()["nfev"] == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_running_study_can_be_read_interrupted_and_resumed(desk, number):
    desk.simulate(HANGS_ONCE, study=study("budget = 12"))
    process = desk.start("run")
    try:
        simulator = wait_for_simulator(desk, process)
        status = desk.status()
        assert (status["fun"], status["nfev"], status["done"]) == (9, 1, False)
        assert 1 in status["pending"]
        assert f"Running: process {process.pid}" in desk("status").stdout
        assert len(desk.rows("export")) == 1
    finally:
        os.killpg(process.pid, number)
    printed, said = process.communicate(timeout=60)
    assert (process.returncode, printed) == (128 + number, "")
    assert "run the same command to carry on" in said
    assert "Traceback" not in said
    assert has_ended(simulator)
    assert not desk.status()["running"]
    (desk.folder / "go").touch()
    desk("run")
    assert uqopt.load_result(desk.store).history.ids.tolist() == list(range(12))
    assert desk.status()["nfail"] == 0


def test_a_second_run_is_refused(desk):
    desk.simulate(HANGS_ONCE, keys="timeout = 20", study=study("budget = 2"))
    process = desk.start("run")
    try:
        wait_for_simulator(desk, process)
        said = desk.refusal("run", code=3)
    finally:
        process.terminate()
        process.communicate(timeout=60)
    assert "study.db" in said
    assert "Resuming" not in said
    assert str(process.pid) in said


def test_sigterm_ends_the_trial_of_check(desk):
    desk.simulate(HANGS_ONCE.replace("b != 0", "1"))
    process = desk.start("check")
    simulator = wait_for_simulator(desk, process)
    process.terminate()
    process.communicate(timeout=60)
    assert process.returncode == 143
    assert has_ended(simulator)


def test_a_dask_cluster_gives_the_same_run(desk):
    distributed = pytest.importorskip("distributed")
    desk.simulate(study=study("budget = 10\nworkers = 2"))
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    ) as cluster:
        desk("run", "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 10
    on_dask = desk("export").stdout
    desk.store.unlink()
    desk("run", "--workers", 1)
    assert desk("export").stdout == on_dask


def test_an_empty_address_does_not_start_a_cluster(desk):
    pytest.importorskip("distributed")
    desk.simulate()
    assert "--scheduler: expected the address" in desk.refusal("run", "--scheduler", "")


def test_a_missing_dask_names_the_install_command(desk, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    desk.simulate()
    assert 'pip install ".[dask]"' in desk.refusal("run", "--scheduler", "unused", code=3)
    assert not desk.store.exists()


@pytest.mark.parametrize("workers", [1, 2])
def test_a_licence_outage_keeps_the_budget(desk, workers):
    program = """
    if (system("echo >> ../../n; test -e ../../back -o $(wc -l < ../../n) -le 5")) {
        print "error -15"; exit 1
    }
    print "f =", a^2 + b^2"""
    desk.simulate(program, study=study("budget = 20"))
    said = desk.refusal("run", "--workers", workers, code=3)
    assert "awk exited with code 1: error -15" in said
    assert "run the same command" in said
    assert desk.status()["nfail"] == 0 < desk.status()["nfev"] <= 5
    (desk.folder / "back").touch()
    desk("run")
    assert (desk.status()["nfev"], desk.status()["nfail"]) == (20, 0)


@pytest.mark.parametrize(("trap", "workers"), [("", 1), ("trap 'exit 1' TERM;", 1), ("", 2)])
def test_sigterm_may_reach_the_simulator_first(desk, trap, workers):
    script = f"{trap} (sleep 0.05; kill $(cat ../../uqopt)) & kill $$"
    command = f'command = ["sh", "-c", "{script} # {{{{ a }}}} {{{{ b }}}}"]'
    desk.simulate(simulator=command)
    process = desk.start("run", "--workers", workers)
    (desk.folder / "uqopt").write_text(str(process.pid))
    process.communicate(timeout=60)
    assert process.returncode == 143
    assert (desk.status()["nfev"], desk.status()["pending"][0]) == (0, 0)


def test_a_scheduler_without_workers_is_reported_and_one_that_dies_ends_the_run(desk):
    pytest.importorskip("distributed")
    desk.simulate(study=study("budget = 10\nworkers = 2"))
    program = """if True:
        import distributed, sys
        cluster = distributed.LocalCluster(
            n_workers=0, host="127.0.0.1", processes=True, dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"})
        print(cluster.scheduler_address, flush=True)
        sys.stdin.read()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as scheduler:
        address = scheduler.stdout.readline().strip()
        process = desk.start("run", "--scheduler", address)
        try:
            assert any("has no workers" in line for line in process.stderr)
            scheduler.kill()
            said = process.communicate(timeout=100)[1]
        finally:
            process.kill()
    assert process.returncode == 3
    assert f"Error: the Dask scheduler at {address} is gone" in said
    assert "Traceback" not in said
    assert desk.status()["nfev"] == 0
