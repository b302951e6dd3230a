import math
import shutil
from pathlib import Path

import attrs
import pytest

from uqopt.study.file import read_study

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name, program, folder):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    return read_study(shutil.copytree(EXAMPLES / name, folder / "mon étude") / "study.toml")


def test_a_butterworth_filter_meets_the_specification(tmp_path):
    # With equal resistors and c1 = 2 c2, the damping ratio is 1 / sqrt(2). The overshoot is then
    # exp(-pi), and the rise time 2.148 / omega, where omega = 1 / (r sqrt(c1 c2)).
    r = 3e-4 / 2.148 / math.sqrt(2e-8 * 1e-8)
    outcome = example("filter", "ngspice", tmp_path).simulator([r, r, 2e-8])
    assert outcome.extras == pytest.approx({"rise": 3e-4, "peak": 1 + math.exp(-math.pi)}, rel=5e-4)
    assert outcome.value < 0.1


def test_a_failed_measurement_is_a_failure_though_ngspice_exits_with_0(tmp_path):
    failure = example("filter", "ngspice", tmp_path).simulator([1e8, 1e8, 2e-8])
    assert failure.reason.startswith("output 'rise' is missing")


@pytest.mark.parametrize(("width", "height"), [(20, 57.5), (100 / 3, 200 / 3)])
def test_the_beam_agrees_with_beam_theory(tmp_path, width, height):
    outcome = example("beam", "ccx", tmp_path).simulator([width, height])
    deflection = 4 * 1000 * 1000**3 / (210_000 * width * height**3)
    assert outcome.value == pytest.approx(width * height * 1000, rel=1e-6)
    assert outcome.ineq[0] + 5 == pytest.approx(deflection, rel=0.01)


def test_a_missing_deck_is_a_failure_though_ccx_exits_with_0(tmp_path):
    simulator = attrs.evolve(example("beam", "ccx", tmp_path).simulator, templates=[])
    assert simulator([20, 50]).reason.startswith("ccx printed the failure pattern: *ERROR")
