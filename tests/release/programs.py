"""The users' programs whose stores, stopped midway, are kept in `stores`.

They stand for code written against a release, so they never change. To keep stores of a new format,
run `python -m tests.release.programs FOLDER` with the release that introduces it.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from click.testing import CliRunner
from scipy import stats

import uqopt
from uqopt.analysis import RobustDesign
from uqopt.cli import main

BUDGET = 60
CLASSES = {
    "1+1-cmaes": uqopt.OnePlusOneCMAES,
    "1+1-es": uqopt.OnePlusOneES,
    "annealing": uqopt.SimulatedAnnealing,
    "auto": uqopt.Auto,
    "c1+1-cmaes": uqopt.ConstrainedOnePlusOneCMAES,
    "ce": uqopt.CrossEntropy,
    "cmaes": uqopt.CMAES,
    "ego": uqopt.EGO,
    "gso": uqopt.GridSearch,
    "least-squares": uqopt.LeastSquares,
    "nelder-mead": uqopt.NelderMead,
    "pso": uqopt.ParticleSwarm,
    "quasi-newton": uqopt.QuasiNewton,
    "random": uqopt.RandomSearch,
    "restarts": uqopt.Restarts,
    "sa-es": uqopt.SelfAdaptiveES,
    "surrogate-cmaes": uqopt.SurrogateCMAES,
}
MIXED = uqopt.Space(
    [uqopt.Real("E", 1e9, 1e12, log=True), uqopt.Integer("ribs", 1, 20), uqopt.Real("é", 2, 2)]
)


def valley(x):
    if x[0] < -1.5:
        return uqopt.Failure("no mesh")
    return uqopt.Outcome(residuals=[10 * (x[1] - x[0] ** 2), 1 - x[0]])


def wing(x):
    stiffness = np.log10(x[0]) + x[1] / 4
    return uqopt.Outcome(-x[1] - x[0] / 1e11, ineq=13 - stiffness, extras={"note": "ok"})


def plain(method):
    own = {"ego": {"budget": 30}, "gso": {"points": 9}, "least-squares": {"budget": 18}}
    keywords = {"bounds": [(-2, 2), (-1, 3)], "budget": BUDGET} | own.get(method, {})
    return CLASSES[method], valley, keywords


# name: (class, objective, keywords)
PROGRAMS = {method: plain(method) for method in CLASSES} | {
    "auto-mixed": (
        uqopt.Auto,
        wing,
        {
            "bounds": MIXED,
            "budget": BUDGET,
            "maximize": True,
            "noisy": True,
            "batch_size": 3,
            "constraints": lambda x: x[1] - 18,
        },
    ),
    "auto-scalar": (uqopt.Auto, lambda x: np.abs(x - 1).sum(), {"x0": [0, 3, 4], "budget": BUDGET}),
}


STUDY = """
[study]
budget = 60
seed = 1
store = "study.sqlite"

[variables]
a = { lower = 0.1, upper = 10, log = true, start = 3 }
b = { lower = -5, upper = 5 }

[simulator]
command = ["awk", "-f", "model.awk"]
templates = { "model.awk" = "model.awk.tpl" }

[outputs]
cost = { after = "cost" }
gap = { regex = 'gap (\\S+)' }

[objective]
minimize = "cost"

[constraints]
gap = { upper = 2.5 }
"""
MODEL = 'BEGIN { a = {{ a }}; b = {{ b }}; print "cost", (a - 1)^2 + (b + 2)^2, "gap", a - b }'
TIMES = np.linspace(0, 2, 9)


def command(folder, name, budget=60):
    """Call `uqopt` on the study, and return what it printed and what it warned of."""
    (folder / "study.toml").write_text(STUDY.replace("60", str(budget)))
    (folder / "model.awk.tpl").write_text(MODEL)
    done = CliRunner().invoke(main, [name, str(folder / "study.toml")], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout, done.stderr


def calibration(store, **keywords):
    data = 3 * np.exp(-1.5 * TIMES)
    return uqopt.calibrate(
        lambda x: x[0] * np.exp(-x[1] * TIMES), data, [1, 1], rng=1, store=store, **keywords
    )


def robust_design(store):
    noise = stats.norm(0, 0.1)
    return RobustDesign(bounds=[(-2, 3)], perturbations=noise, budget=500, rng=1, store=store)


def stop_midway(name, store):
    """Leave results, an added point, a cancelled one and a pending one."""
    cls, fun, keywords = PROGRAMS[name]
    optimizer = cls(**keywords, rng=1, store=store)
    while optimizer.result.nfev < optimizer.budget * 2 // 3:
        (candidate,) = optimizer.ask(1)
        optimizer.tell(candidate, fun(candidate.x))
    halfway = (optimizer.result.history.x[0] + optimizer.result.history.x[-1]) / 2
    x = [1e10, 9, 2] if keywords.get("bounds") is MIXED else halfway
    optimizer.add([x], [fun(np.array(x))])
    optimizer.cancel(optimizer.ask(1))
    optimizer.ask(1)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True)
    for name in PROGRAMS:
        stop_midway(name, folder / f"{name}.sqlite")
    calibration(folder / "calibration.sqlite", budget=10)
    design = robust_design(folder / "robust.sqlite")
    for _ in range(40):
        (candidate,) = design.ask(1)
        design.tell(candidate, candidate.x @ candidate.x)
    design.ask(2)
    with tempfile.TemporaryDirectory() as desk:
        command(Path(desk), "run", budget=25)
        command(Path(desk), "ask")
        shutil.copy(Path(desk) / "study.sqlite", folder)
