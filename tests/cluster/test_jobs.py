"""`[cluster]` with no cluster: its settings, and each scheduler's job script."""

import os
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

import pytest
from click.testing import CliRunner

import uqopt
from uqopt.cli import main
from uqopt.simulators import InputError
from uqopt.study import read_study, retry_runs, run_study

# Importing dask-jobqueue here would change what Ctrl-C does in all tests.
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or not all(map(find_spec, ["dask_jobqueue", "cryptography"])),
    reason="needs Linux, and the extra `cluster`",
)

RESOURCES = 'cores = 8\nmemory = "16GiB"\nwalltime = "1-12:00:30"\naccount = "wings"\n'
QSUB = 'exec 3< "$1"; PBS_JOBID=7 setsid bash /dev/fd/3 &> /dev/null & echo $!.server'


def invoke(project, command, code=0):
    done = CliRunner().invoke(main, [command, str(project.path)], catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done.output


def script_of(project, cluster):
    project.write(cluster)
    shown = invoke(project, "check").partition("Job script\n")[2].partition("\nCommands")[0]
    return [line.strip() for line in shown.splitlines()]


@pytest.mark.parametrize(
    ("scheduler", "prefix", "directives"),
    [
        ("slurm", "#SBATCH", "-p long|-A wings|--cpus-per-task=8|--mem=16G|-t 36:00:30"),
        ("pbs", "#PBS", "-q long|-A wings|-l select=1:ncpus=8:mem=16GB|-l walltime=36:00:30"),
        ("moab", "#PBS", "-q long|-A wings|-l select=1:ncpus=8:mem=16GB|-l walltime=36:00:30"),
        ("sge", "#$", f"-q long|-P wings|-pe smp 8|-l mem_free={16 * 2**30}|-l h_rt=36:00:30"),
        ("lsf", "#BSUB", '-q long|-P "wings"|-n 8|-M 17179870|-W 36:01'),
        ("oar", "#OAR", "-q long|--project wings|-l /nodes=1/core=8,walltime=36:00:30"),
    ],
)
def test_check_shows_each_schedulers_job_script(project, scheduler, prefix, directives):
    keys = 'queue = "long"\ndirectives = ["-x 1"]\nsetup = ["module load solver"]'
    lines = script_of(project, f'scheduler = "{scheduler}"\n{RESOURCES}{keys}')
    assert {f"{prefix} {each}" for each in [*directives.split("|"), "-x 1"]} <= set(lines)
    assert lines.index("export OMP_NUM_THREADS=8") < lines.index("module load solver || exit")
    subprocess.run(["bash", "-n"], input="\n".join(lines), text=True, check=True)
    assert not (project.folder / "study.jobs").exists()


def test_htcondor_takes_the_same_keys(project):
    keys = 'directives = ["request_gpus = 1"]\nsetup = ["module load solver"]'
    lines = script_of(project, f'scheduler = "htcondor"\n{RESOURCES}{keys}')
    wanted = {
        "MY.DaskWorkerCores = 8",
        f"MY.DaskWorkerMemory = {16 * 2**30}",
        f"allowed_execute_duration = {36 * 3600 + 30}",
        "accounting_group = wings",
        "request_gpus = 1",
    }
    assert wanted <= set(lines)
    assert any(line.startswith("Arguments") and "module load solver" in line for line in lines)


@pytest.mark.parametrize("scheduler", ["slurm", "pbs", "moab", "sge", "lsf", "oar", "htcondor"])
def test_what_is_left_out_is_left_to_the_queue(project, scheduler):
    lines = script_of(project, f'scheduler = "{scheduler}"')
    header = " ".join(line for line in lines if line.startswith(("#", "Request")))
    header = header.replace(str(project.folder), "")
    assert [word for word in ("00:30", "mem", "Memory", " -M ") if word in header] == []


def test_options_reach_dask_jobqueue_and_encryption_can_be_declined(project):
    options = 'job_mem = "9G", job_directives_skip = ["-n 1"], worker_extra_args = ["--x"]'
    lines = script_of(project, f'memory = "1GB"\nencrypt = false\noptions = {{ {options} }}')
    assert ("#SBATCH --mem=9G" in lines, "#SBATCH -n 1" in lines) == (True, False)
    (worker,) = (line for line in lines if line.startswith("exec "))
    assert (" --x" in worker, "tcp://" in worker, "--tls" in worker) == (True, True, False)


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ('scheduler = "slrum"', "Did you mean 'slurm'"),
        ("cores = 0", "cores: expected an integer of at least 1"),
        ("memory = 16", "memory: expected a size with its unit"),
        ('memory = "16"', "memory: expected a size with its unit"),
        ('memory = "0GB"', "memory: expected a size with its unit"),
        ("walltime = 12:00:00", "walltime: expected hours:minutes:seconds in quotes"),
        ('walltime = "12:00"', "walltime: expected hours:minutes:seconds"),
        ('walltime = "00:00:00"', "walltime: expected hours:minutes:seconds"),
        ('queue = "a\\nb"', "queue: expected a name"),
        ('setup = "module load solver"', "setup: expected a list of lines"),
        ('directives = ["#SBATCH --qos=low"]', "directives: expected one line each, with no"),
        ('scheduler = "htcondor"\nqueue = "long"', "queue: HTCondor has none"),
        ('scheduler = "htcondor"\ndirectives = ["-x"]', "request_gpus = 1"),
        ("options = { security = false }", "security is not set here. Use `encrypt`"),
        ("options = { nanny = true }", "nanny is set by uqopt"),
        ("options = { log_directory = 1 }", "log_directory: expected"),
        ("options = { scheduler_options = 1 }", "scheduler_options: expected"),
    ],
)
def test_a_bad_setting_is_named(project, cluster, message):
    project.write(cluster)
    with pytest.raises(InputError, match=rf"\[cluster\] .*{message}"):
        read_study(project.path)


@pytest.mark.parametrize("command", ["check", "run"])
def test_what_only_this_machine_can_tell_is_found_before_the_store_is_made(project, command):
    project.write("options = { job_gpu = 1 }")
    assert "unexpected keyword argument 'job_gpu'" in invoke(project, command, code=2)
    project.path.write_text(project.path.read_text().replace('"lo"', '"lo9"'))
    assert "has no interface 'lo9'. Did you mean 'lo'?" in invoke(project, command, code=2)
    assert not (project.folder / "study.db").exists()


def test_a_missing_package_is_named(project, monkeypatch):
    project.write()
    monkeypatch.setitem(sys.modules, "cryptography", None)
    assert 'pip install ".[cluster]"' in invoke(project, "run", code=3)


def test_a_timeout_that_cannot_fire_is_pointed_out(project):
    project.write('walltime = "00:01:00"', simulator="timeout = 60")
    assert "walltime ends a job before the simulator's timeout" in invoke(project, "check")


@pytest.fixture
def programs(tmp_path, monkeypatch):
    """Makes shell scripts that stand in for a scheduler's commands."""
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)

    def write(**scripts):
        for name, script in scripts.items():
            (tmp_path / name).write_text(f"#!/bin/bash\n{script}\n")
            (tmp_path / name).chmod(0o755)

    return write


UNCERTAIN = '[uncertain]\na = { distribution = "normal", mean = 0, std = 1 }\n'
VARIABLES = "[variables]\na = { lower = -3, upper = 3 }\n"
MINIMIZE = '[objective]\nminimize = "f"\n'


@pytest.mark.parametrize(
    "question",
    [
        'task = "sample"\n' + VARIABLES,
        'task = "propagate"\n' + UNCERTAIN,
        'task = "reliability"\n' + UNCERTAIN + "[constraints]\nf = { upper = 4 }\n",
        VARIABLES + "[objective]\nmatch.f = { values = [1] }\n",
        VARIABLES.replace("a =", "b =") + UNCERTAIN + MINIMIZE + "[robust]\nk = 2\n",
    ],
    ids=["sample", "propagate", "reliability", "match", "robust"],
)
def test_every_task_submits_jobs_and_gives_a_refusal_in_full(project, programs, question):
    programs(bsub="grep -q '^#BSUB' && echo 'Bad resource requirement syntax.' >&2; exit 255")
    project.write('scheduler = "lsf"')
    tables = project.path.read_text().replace(MINIMIZE, "").partition("[simulator]")
    project.path.write_text(f"[study]\nbudget = 100\n{question}{tables[1]}{tables[2]}")
    with pytest.raises(uqopt.MachineError, match="lsf refused the job:\n  Bad resource"):
        run_study(read_study(project.path))
    assert project.calls("start") == []


def test_a_machine_that_cannot_submit_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    cluster = uqopt.Cluster(network="lo", folder=tmp_path)
    with pytest.raises(uqopt.MachineError, match="sbatch was not found. Start the study on"):
        uqopt.minimize(sum, bounds=[(0, 1)], budget=5, workers=2, executor=cluster)


def test_retry_runs_in_a_job_script_of_another_scheduler(project, programs):
    programs(
        qsub=QSUB,
        qdel=f"kill $1 && touch '{project.folder}/deleted'",
    )
    project.write('scheduler = "pbs"', solver='[ "$1$PBS_JOBID" != 3.0 ] || exit 1')
    study = read_study(project.path)
    assert run_study(study, executor=None, workers=1).nfail == 1
    assert retry_runs(study).fun.tolist() == [9]
    assert (project.folder / "deleted").exists()


def test_a_run_that_outlasts_two_jobs_is_reported_and_stays_pending(tmp_path, programs):
    def outlast(x):
        time.sleep(1)
        os.kill(os.getppid(), signal.SIGTERM)  # As the scheduler does at the wall time.
        time.sleep(60)

    programs(qsub=QSUB, qdel="exit 1")
    cluster = uqopt.Cluster(scheduler="pbs", walltime="00:00:01", network="lo", folder=tmp_path)
    optimizer = uqopt.RandomSearch(bounds=[(0, 1)], budget=1, rng=1)
    with (
        pytest.warns(UserWarning, match="reached its wall time during a run, which is repeated"),
        pytest.raises(uqopt.MachineError, match="(?s)lost 2 times.*Raise `walltime`"),
    ):
        optimizer.run(outlast, executor=cluster)
    assert (optimizer.result.nfev, len(optimizer.pending)) == (0, 1)
