"""The example studies, optimized for real and held against theory."""

import math
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def optimize(desk, name, program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    leftovers = shutil.ignore_patterns("*.db", "*.runs")
    shutil.copytree(EXAMPLES / name, desk.folder, dirs_exist_ok=True, ignore=leftovers)
    desk("run")
    return desk.status()


@pytest.mark.outside
def test_the_filter_becomes_a_butterworth_filter(desk):
    r1, r2, c1 = optimize(desk, "filter", "ngspice")["x"]
    c2 = 1e-8
    omega = 1 / math.sqrt(r1 * r2 * c1 * c2)
    # An overshoot of 4.3 % takes a damping ratio of 1 / sqrt(2); the rise time is 2.148 / omega.
    assert omega * c2 * (r1 + r2) / 2 == pytest.approx(math.sqrt(0.5), rel=0.005)
    assert 2.148 / omega == pytest.approx(3e-4, rel=0.01)


@pytest.mark.outside
def test_the_beam_is_as_light_as_beam_theory_allows(desk):
    status = optimize(desk, "beam", "ccx")
    height = (4 * 1000 * 1000**3 / (210_000 * 20 * 5)) ** (1 / 3)
    assert status["x"] == pytest.approx([20, height], rel=0.01)
    assert status["outputs"]["deflection"] <= 5 + 1e-6


@pytest.mark.outside
def test_the_network_gets_its_cheapest_pipes(desk, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    status = optimize(desk, "network", "runepanet")
    # The network's optimum, and the next best cost.
    assert status["fun"] in (419_000, 420_000)
    assert status["outputs"]["lowest"] >= 30
    assert f"d1  {status['params']['d1']:g} mm" in desk("status").stdout


@pytest.mark.outside
def test_the_catchment_recovers_what_its_gauge_was_made_with(desk, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    status = optimize(desk, "catchment", "run-swmm")
    fit, series = status["calibration"], status["series"]["flow"]
    for name, truth in {"width": 310, "impervious": 60, "storage": 1.5}.items():
        assert abs(fit["estimates"][name] - truth) < 2 * fit["stderr"][name] < 0.25 * truth
    # Four rows lie in the warm-up, and one is -9999. The gauge's noise is 4 L/s.
    assert (series["observations"], series["left_out"]) == (42, 5)
    assert series["rmse"] == pytest.approx(4, rel=0.25)


def test_a_job_that_leaves_no_result_holds_back_no_other(desk, monkeypatch):
    shutil.copytree(EXAMPLES / "job_script", desk.folder, dirs_exist_ok=True)
    job = desk.folder / "job.sh"
    job.write_text('[ "$2" != 3 ] || exit 1\n' + job.read_text())
    (desk.folder / "study.runs").mkdir(exist_ok=True)
    (desk.folder / "study.runs" / "3.csv").write_text("id,sheet\n3,1\n")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    done = subprocess.run(["bash", desk.folder / "run.sh"], capture_output=True, text=True)
    assert (done.returncode, "No result for id 3." in done.stderr) == (1, True)
    status = desk.status()
    assert (status["nfev"], status["pending"]) == (19, [3])


@pytest.mark.outside
def test_the_beam_grows_high_before_it_grows_wide_along_its_front(desk):
    if not shutil.which("ccx"):
        pytest.skip("ccx is not installed")
    shutil.copy(EXAMPLES / "beam" / "trade_off.toml", desk.path)
    shutil.copy(EXAMPLES / "beam" / "beam.inp.tpl", desk.folder)
    desk("run")
    front = desk.status()["front"]["params"]
    assert sum(each["width"] < 20.5 or each["height"] > 99.5 for each in front) >= 12
