import csv
import io
import json
import os
import subprocess
import sys

import pytest
from click.testing import CliRunner

from uqopt.cli import main

TABLES = {
    "study": 'method = "cmaes"\nbudget = 30\nseed = 1',
    "variables": "a = { lower = -5, upper = 5, start = 3 }\nb = { lower = -5, upper = 5 }",
    "objective": 'minimize = "f"',
}


class Desk:
    """A user's folder with `study.toml` in it."""

    def __init__(self, folder):
        self.folder, self.tables = folder, dict(TABLES)
        self.path, self.store = folder / "study.toml", folder / "study.db"
        self.write()

    def write(self, **tables):
        self.tables |= tables
        text = "".join(f"[{key}]\n{body}\n" for key, body in self.tables.items() if body)
        self.path.write_text(text, "utf-8")

    def simulate(self, program='print "f =", (a - 1)^2 + (b + 2)^2', keys="", **tables):
        """Add a simulator: an awk program that sees the variables a and b."""
        source = 'BEGIN { OFMT = "%.17g"; a = {{ a }}; b = {{ b }}\n' + program + "\n}\n"
        (self.folder / "model.awk.tpl").write_text(source, "utf-8")
        simulator = f'command = ["awk", "-f", "model.awk"]\ntemplates = ["model.awk.tpl"]\n{keys}'
        self.write(**{"simulator": simulator, "outputs": 'f = { after = "f" }'} | tables)

    def __call__(self, command, *arguments, code=0):
        arguments = [command, str(self.path), *map(str, arguments)]
        done = CliRunner().invoke(main, arguments, catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    def refusal(self, command, *arguments, code=2):
        done = self(command, *arguments, code=code)
        assert done.stdout == ""
        return done.stderr

    def start(self, command, *arguments):
        """The same in a process of its own, which leads a group, as a shell's job does."""
        return subprocess.Popen(
            [sys.executable, "-m", "uqopt.cli", command, self.path, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env=os.environ | {"PYTHONIOENCODING": "ascii"},
            start_new_session=True,
        )

    def rows(self, command, *arguments):
        return list(csv.DictReader(io.StringIO(self(command, *arguments).stdout)))

    def ids(self, *arguments):
        return [int(row["id"]) for row in self.rows("ask", *arguments)]

    def results(self, text, encoding="utf-8", name="results.csv"):
        (self.folder / name).write_text(text, encoding)
        return self.folder / name

    def tell(self, text, *arguments):
        return self("tell", self.results(text), *arguments).stderr

    def status(self):
        def refuse(constant):
            raise ValueError(f"{constant} is not JSON")

        return json.loads(self("status", "--json").stdout, parse_constant=refuse)


@pytest.fixture
def desk(tmp_path):
    folder = tmp_path / "mon étude"
    folder.mkdir()
    return Desk(folder)
