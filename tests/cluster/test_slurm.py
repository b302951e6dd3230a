"""Studies on a real Slurm, which these tests share."""

import os
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from pathlib import Path

import psutil
import pytest

import uqopt
from tests.cluster import slurm
from tests.cluster.slurm import ask, queue, wait_until
from uqopt.evaluation import cluster_pool
from uqopt.evaluation.processes import is_alive

pytestmark = pytest.mark.outside

EXAMPLES = Path(__file__).parents[2] / "examples"
SBATCH = ["sbatch", "--wait", "--output=stdout.log", "--open-mode=append"]


@pytest.fixture(scope="module", autouse=True)
def daemons():
    if reason := slurm.obstacle():
        pytest.skip(reason)
    # The path of a socket must be short.
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("SLURM_CONF", f"{folder}/slurm.conf")
        patch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
        with slurm.running(Path(folder)):
            yield


@pytest.fixture(autouse=True)
def empty_queue(daemons):
    yield
    slurm.clear()


def has_ended(pid):
    try:
        return not is_alive(psutil.Process(int(pid)))
    except psutil.NoSuchProcess:
        return True


def test_a_study_gets_its_cores_survives_scancel_and_keeps_others_out(project):
    cluster = 'cores = 3\nmemory = "1GB"\nsetup = ["export MODULE=loaded"]'
    note = "echo $SLURM_CPUS_PER_TASK $OMP_NUM_THREADS $MKL_NUM_THREADS $MODULE >> ../../seen"
    project.write(cluster, solver=note)
    project.hold.touch()
    study = project.start("run")
    wait_until(lambda: len(project.held()) == 2)
    assert sorted(queue()) == sorted(job for _, job, _ in project.held())

    (key,) = (project.folder / "study.jobs").glob("*.key")
    assert key.stat().st_mode & 0o777 == 0o600
    worker = psutil.Process(int(project.held()[0][2])).parent().parent()
    for process in (psutil.Process(study.pid), worker):
        addresses = [each.laddr for each in process.net_connections() if each.status == "LISTEN"]
        assert {address.ip for address in addresses} == {"127.0.0.1"}
        assert sorted(map(answer_to_a_stranger, addresses)) == ["no certificate", "no page"]

    ask("scancel", job := project.held()[0][1])
    wait_until(lambda: len(project.held()) == 3)
    project.hold.unlink()
    assert study.wait(100) == 0, project.said
    assert f"Job {job} ended during a run, which is repeated" in project.said
    project.assert_complete()
    assert (project.folder / "seen").read_text().splitlines() == ["3 3 3 loaded"] * 4
    assert (queue(), key.exists()) == ([], False)


def answer_to_a_stranger(address):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    try:
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        return opener.open(f"http://{address.ip}:{address.port}/health", timeout=20).read()
    except urllib.error.HTTPError as error:
        return "no page" if error.code == 404 else str(error)
    except OSError:
        pass
    try:
        with context.wrap_socket(socket.create_connection(address, timeout=20)) as connection:
            return repr(greeting) if (greeting := connection.recv(1)) else "no certificate"
    except (ssl.SSLError, ConnectionError):
        return "no certificate"


def test_a_job_begins_no_run_that_its_wall_time_would_cut_short(project):
    # Slurm would grant a whole minute, so only the study's own reckoning can end these jobs.
    project.write('walltime = "00:00:03"', solver="sleep 1.5")
    project("run")
    project.assert_complete()
    assert len({job for _, job, _ in project.calls("start")}) == len(project.calls("start")) == 4
    assert queue() == []


def test_a_study_that_is_killed_and_then_interrupted_loses_and_repeats_no_finished_run(project):
    project.write("cores = 8", workers=3)  # The third job stays in the queue.
    project.hold.touch()
    study = project.start("run")
    wait_until(lambda: len(project.held()) == 2)
    wait_until(lambda: uqopt.load_result(project.folder / "study.db").nfev == 2)
    ask("scontrol", "update", f"job={queue('--states=pending')[0]}", "partition=closed")
    study.kill()
    wait_until(lambda: all(has_ended(pid) for _, _, pid in project.held()))
    wait_until(lambda: len(queue()) == 1)
    (leftover,) = queue()

    project.write("cores = 2")  # It is still the same study.
    study = project.start("run")
    wait_until(lambda: len(project.held()) == 4)
    assert leftover not in queue()
    os.killpg(study.pid, signal.SIGINT)
    assert (study.wait(100), queue()) == (130, [])
    assert "Warning" not in project.said
    assert all(has_ended(pid) for _, _, pid in project.held())
    assert [*project.folder.glob("study.runs/*"), *project.folder.glob("study.jobs/*.key")] == []

    project.hold.unlink()
    project("run")
    project.assert_complete()


def test_a_wait_is_explained_and_sigterm_empties_the_queue(project):
    project.write('queue = "closed"')
    study = project.start("run")
    wait_until(lambda: "still in the queue (Slurm's reason: PartitionDown)" in project.said)
    assert len(queue()) == 2
    study.terminate()
    assert (study.wait(100), queue()) == (143, [])


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ('queue = "nowhere"', "sbatch: error: invalid partition specified: nowhere"),
        ('setup = ["modul load solver"]', "modul: command not found"),
    ],
)
def test_jobs_that_cannot_start_end_the_study_with_their_own_words(project, cluster, message):
    project.write(cluster, workers=3)
    said = project("run", code=3)
    assert message in said
    assert "confirm_failures" not in said
    assert (queue(), uqopt.load_result(project.folder / "study.db").nfev) == ([], 0)


def test_in_python_a_crash_is_a_failure_but_a_run_that_is_always_lost_is_not(tmp_path, monkeypatch):
    (tmp_path / "code").mkdir()
    (tmp_path / "code" / "own_model.py").write_text("def solve(x): return x[0]")
    monkeypatch.syspath_prepend(tmp_path / "code")
    from own_model import solve

    def fun(x):
        if x[0] == 1:
            os.abort()
        if x[0] == 2:
            print("the last words", flush=True)
            os.kill(os.getppid(), signal.SIGKILL)  # As the loss of a node would.
        return solve(x)

    monkeypatch.setattr(cluster_pool, "_MOST_LOSSES", 2)
    cluster = uqopt.Cluster(network="lo", folder=tmp_path)
    optimizer = uqopt.GridSearch(bounds=[(0, 2)], points=3)
    with (
        pytest.warns(UserWarning, match="is repeated"),
        pytest.raises(uqopt.MachineError, match=r"(?s)run at \(2\) was lost 2 times.*last words"),
    ):
        optimizer.run(fun, executor=cluster, confirm_failures=False)
    assert optimizer.result.history.status.tolist() == ["ok", "failed"]
    assert "SIGABRT" in optimizer.result.history.reason[1]
    assert (optimizer.pending.x.tolist(), queue()) == ([[2]], [])


def test_the_example_of_a_job_for_each_run(project):
    shutil.copytree(EXAMPLES / "job_per_run", project.folder, dirs_exist_ok=True)
    project.path.write_text(project.path.read_text().replace("budget = 40", "budget = 4"))
    project("run")
    history = uqopt.load_result(project.folder / "study.db").history
    length, width = history.x.T
    assert len(history) == 4
    assert history.fun == pytest.approx(length * width + 64 / length + 64 / width)


@pytest.mark.parametrize(
    "launcher", [SBATCH, ["srun"], ["sh", "-c", 'sbatch --wait "$@"; true', "sh"]], ids=str
)
def test_a_timeout_cancels_the_job_of_a_run(project, launcher):
    project.write(None, launcher=launcher, simulator="timeout = 2")
    project.hold.touch()
    before = set(queue("--states=all"))
    assert "timed out after 2 s" in project("check", code=1)
    assert len(set(queue("--states=all")) - before) == 1
    assert queue("--states=pending,running") == []


def test_a_cancelled_job_of_a_run_is_repeated_and_ctrl_c_cancels_the_others(project):
    project.write(None, launcher=SBATCH)
    project.hold.touch()
    study = project.start("run")
    wait_until(lambda: len(project.held()) == 2)
    os.killpg(study.pid, signal.SIGINT)
    assert (study.wait(100), queue("--states=pending,running")) == (130, [])

    study = project.start("run")
    wait_until(lambda: len(project.held()) == 4)
    ask("scancel", job := project.held()[-1][1])
    wait_until(lambda: job not in queue())
    project.hold.unlink()
    assert study.wait(100) == 0
    assert f"Slurm ended job {job} as CANCELLED" in project.said
    project.assert_complete()


def test_the_job_script_keeps_what_has_finished_and_cancels_the_rest(project):
    shutil.copytree(EXAMPLES / "job_script", project.folder, dirs_exist_ok=True)
    project.path.write_text(project.path.read_text().replace("population = 20", "population = 4"))
    job = project.folder / "job.sh"
    job.write_text(job.read_text().replace("set -e", '[ "$2" != 3 ] || sleep 600\nset -e'))
    script = subprocess.Popen(["bash", project.folder / "run.sh", "slurm"])
    project.started.append(script)
    wait_until(lambda: len(list(project.folder.glob("study.runs/*/*.csv"))) == 3)
    script.terminate()
    assert (script.wait(100), queue("--states=pending,running")) == (143, [])
    assert uqopt.load_result(project.folder / "study.db").nfev == 3
