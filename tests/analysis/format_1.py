"""The programs behind the stores in `stores`. Run as a script, release 0.1.0 made those."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import uqopt
from uqopt.analysis import profile
from uqopt.cli import main

STORES = Path(__file__).with_name("stores")
TIMES = np.arange(6.0)
DATA = np.array([3.02, 1.78, 1.13, 0.66, 0.39, 0.26])
STUDY = """[study]
method = "{method}"
budget = {budget}
seed = 1
[variables]
a = {{ lower = 0, upper = 10, start = 1 }}
b = {{ lower = 0, upper = 5, start = 1 }}
[simulator]
command = ["awk", "-f", "model.awk"]
templates = ["model.awk.tpl"]
[outputs]
y = {{ heading = "curve", count = 6 }}
[objective]
match.y = {data}
"""
MODEL = 'BEGIN { print "curve"; for (t = 0; t < 6; t++) print {{ a }} * exp(-{{ b }} * t) }'


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES)


def fit(store, model=decay, data=DATA, **options):
    return uqopt.calibrate(model, data, [1, 1], rng=1, store=store, **options)


def command(folder, *words, method, budget):
    study = Path(folder, "study.toml")
    study.write_text(STUDY.format(method=method, budget=budget, data=DATA.tolist()))
    Path(folder, "model.awk.tpl").write_text(MODEL)
    done = CliRunner().invoke(main, [*words, str(study)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


if __name__ == "__main__":
    profile(fit(STORES / "fit.sqlite"), budget=20, rng=1, store=STORES / "profile.sqlite")
    for method in ("auto", "least-squares"):
        with tempfile.TemporaryDirectory() as folder:
            command(folder, "run", method=method, budget=8)
            command(folder, "ask", method=method, budget=60)
            shutil.copy(Path(folder, "study.db"), STORES / f"{method}.sqlite")
