import csv
import io
import subprocess
import sys

import pytest

import uqopt

# It notes each start and end in the file `calls`. While the file `hold` exists, runs of a > 0 hang.
# Like some real solvers, it answers SIGTERM with an unconverged result and the exit code 0.
SOLVER = """
trap 'echo f = -1; exit 0' TERM
echo "start $1 ${SLURM_JOB_ID:-0} $$" >> ../../calls
case $1 in -*) ;; *) while [ -e ../../hold ]; do sleep 0.1; done;; esac
%s
echo "end $1" >> ../../calls
awk "BEGIN { print \\"f =\\", ($1)^2 }"
"""

STUDY = """
[study]
method = "gso"
budget = 4
workers = {workers}
[options]
points = 4
[variables]
a = {{ lower = -3, upper = 3 }}
[simulator]
command = {command}
copy = ["solver.sh"]
{simulator}
[outputs]
f = {{ after = "f =" }}
[objective]
minimize = "f"
"""


class Project:
    """A user's folder, with a study of a^2 at -3, -1, 1 and 3."""

    def __init__(self, folder):
        self.folder, self.path, self.hold = folder, folder / "study.toml", folder / "hold"
        self.started = []

    def write(self, cluster="", *, solver="", simulator="", workers=2, launcher=()):
        command = [*launcher, "./solver.sh", "{{ a }}"]
        text = STUDY.format(workers=workers, command=command, simulator=simulator)
        table = "" if cluster is None else f'[cluster]\nnetwork = "lo"\n{cluster}'
        self.path.write_text(text + table, "utf-8")
        (self.folder / "solver.sh").write_text("#!/bin/sh" + SOLVER % solver)
        (self.folder / "solver.sh").chmod(0o755)

    def start(self, command, *arguments):
        with (self.folder / "said").open("w") as said:
            line = [sys.executable, "-m", "uqopt.cli", command, self.path, *arguments]
            process = subprocess.Popen(line, stdout=said, stderr=said, start_new_session=True)
        self.started.append(process)
        return process

    def __call__(self, command, *arguments, code=0):
        assert self.start(command, *arguments).wait(150) == code, self.said
        return self.said

    @property
    def said(self):
        return (self.folder / "said").read_text("utf-8")

    def calls(self, event):
        """For "start" the value, the job and the process of each call; for "end" the value."""
        path = self.folder / "calls"
        rows = csv.reader(io.StringIO(path.read_text() if path.exists() else ""), delimiter=" ")
        return [(float(row[1]), *row[2:]) for row in rows if row[0] == event]

    def held(self):
        return [call for call in self.calls("start") if call[0] > 0]

    def assert_complete(self):
        """Each point has run to its end once, and is stored once with its true value."""
        history = uqopt.load_result(self.folder / "study.db").history
        stored = sorted(zip(history.x[:, 0], history.fun, strict=True))
        assert stored == [(-3, 9), (-1, 1), (1, 1), (3, 9)]
        assert sorted(self.calls("end")) == [(-3,), (-1,), (1,), (3,)]


@pytest.fixture
def project(tmp_path):
    folder = tmp_path / "mon étude"
    folder.mkdir()
    project = Project(folder)
    yield project
    for process in project.started:
        process.kill()
        process.wait()
    project.hold.unlink(missing_ok=True)
