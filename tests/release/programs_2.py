"""Programs with what release 0.2.0 added. Like those in `programs`, they never change.

`python -m tests.release.programs_2 FOLDER` adds their stores to a folder that `programs` has made.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy import stats

import uqopt
from tests.release import programs
from uqopt.analysis import Propagation, Reliability, RobustDesign
from uqopt.cli import main

BOX = [(-2, 2), (-1, 3)]
PIPE = uqopt.Space(
    [
        uqopt.Real("length", 1, 5),
        uqopt.Discrete("bore", [25.4, 50.8, 76.2]),
        uqopt.Choice("alloy", ["steel", "aluminium", "brass"]),
    ]
)


def pipe(x):
    return uqopt.Outcome((x[0] - 2) ** 2 + x[1] / 50 + (x[2] != 1), ineq=40 - x[1])


def two_goals(x):
    return uqopt.Outcome([x @ x, -((x - 1) @ (x - 1))])


# name: (class, objective, keywords)
PROGRAMS = {
    "trust-region": (uqopt.TrustRegion, programs.valley, {"bounds": BOX, "budget": 15}),
    "auto-choices": (uqopt.Auto, pipe, {"bounds": PIPE, "budget": 30}),
    "auto-wide": (uqopt.Auto, programs.valley, {"bounds": BOX, "budget": 180, "batch_size": 40}),
    "auto-front": (
        uqopt.Auto,
        two_goals,
        {"bounds": BOX, "budget": 24, "objectives": ["a", "b"], "maximize": [False, True]},
    ),
}

INPUTS = {"load": stats.norm(4, 0.6), "strength": stats.norm(7, 0.8)}
DESIGN = np.linspace([0, 1], [1, 3], 12)


def margin(x):
    return x[1] - x[0]


def reliable(x):
    return uqopt.Outcome(x[0], ineq=1 - x[0])


# name: (what makes the analysis on a store, its function, the runs after which it was stopped)
ANALYSES = {
    "propagate": (lambda store: Propagation(INPUTS, budget=32, rng=1, store=store), margin, 12),
    "reliability": (lambda store: Reliability(INPUTS, budget=40, rng=1, store=store), margin, 5),
    "reliable-design": (
        lambda store: RobustDesign(
            bounds=[(0, 3)],
            perturbations=stats.norm(0, 0.1),
            reliability=0.95,
            budget=80,
            rng=1,
            store=store,
        ),
        reliable,
        6,
    ),
}

STUDY = """
[study]
budget = BUDGET
seed = 1
store = "catalogue.sqlite"

[variables]
wall = { lower = 2, upper = 10, step = 0.5, unit = "mm" }
tube = { catalogue = "tubes.csv", order = "mm" }

[formulas]
cost = "tube.price + 3 * wall"

[simulator]
command = ["awk", "BEGIN { print \\"stress\\", 9000 / ({{ wall }} * {{ tube.mm }}) }"]

[outputs]
stress = { after = "stress", unit = "MPa" }

[objective]
minimize = "cost"

[constraints]
stress = { upper = 45 }
"""


def run_study(folder, budget):
    """Call `uqopt run`, and return what it warned of."""
    (folder / "study.toml").write_text(STUDY.replace("BUDGET", str(budget)))
    (folder / "tubes.csv").write_text("name,mm,price\nA,25,10\nB,50,16\nC,80,30\n")
    done = CliRunner().invoke(main, ["run", str(folder / "study.toml")], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stderr


def revised(store, budget):
    """A search in a box that has been widened once."""
    return uqopt.CMAES(bounds=BOX, budget=budget, rng=1, store=store, revise=True)


def step(search, fun, runs):
    for _ in range(runs):
        (candidate,) = search.ask(1)
        search.tell(candidate, fun(candidate.x))
    search.ask(1)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name, (cls, fun, keywords) in PROGRAMS.items():
        search = cls(**keywords, rng=1, store=folder / f"{name}.sqlite")
        step(search, fun, keywords["budget"] // 2)
    for name, (make, fun, runs) in ANALYSES.items():
        step(make(folder / f"{name}.sqlite"), fun, runs)
    uqopt.evaluate(margin, DESIGN[:7], store=folder / "evaluate.sqlite")
    store = folder / "revised.sqlite"
    uqopt.CMAES(bounds=[(-1, 0), (0, 1)], budget=12, rng=1, store=store).run(programs.valley)
    revised(store, 24).run(programs.valley)
    with tempfile.TemporaryDirectory() as desk:
        run_study(Path(desk), budget=6)
        shutil.copy(Path(desk) / "catalogue.sqlite", folder)
