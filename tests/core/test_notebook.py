"""Results as tables in a notebook."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import uqopt
from uqopt import analysis

NAME = "<b>a & b</b>"
SPACE = uqopt.Space([uqopt.Real(NAME, -2, 2)])
INPUTS = {NAME: stats.norm()}


def square(x):
    return float(x @ x)


def fit():
    return uqopt.calibrate(lambda x: x * [1, 2, 3], [1, 2.1, 3], [0.5], bounds=SPACE, rng=1)


def two_objectives():
    return uqopt.minimize(lambda x: [x[0], -x[0]], bounds=SPACE, objectives=2, budget=5, rng=1)


RESULTS = {
    "Result": two_objectives,
    "Front": lambda: two_objectives().front,
    "History": lambda: two_objectives().history,
    "Fit": fit,
    "Profiles": lambda: analysis.profile(fit()),
    "Profile": lambda: analysis.profile(fit())[NAME],
    "Spread": lambda: analysis.propagate(sum, INPUTS, budget=8, rng=1),
    "Risk": lambda: analysis.failure_probability(lambda x: 2 - x[0], INPUTS, budget=10, rng=1),
    "RobustResult": lambda: analysis.RobustDesign(
        bounds=SPACE, perturbations={NAME: stats.norm(0, 0.1)}, budget=80, rng=1
    ).run(square),
    "Comparison": lambda: analysis.compare(
        square, {NAME: "random"}, bounds=SPACE, budget=3, runs=2, rng=1
    ),
}


def parsed(result):
    return ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")


@pytest.mark.parametrize("kind", RESULTS)
def test_each_result_is_a_table_with_its_names_as_text(kind):
    page = parsed(RESULTS[kind]())
    assert len({len(row) for row in page.iter("tr")}) == 1
    assert NAME in "".join(page.itertext())
    assert page.find(".//b") is None


def test_a_long_and_wide_history_loses_its_middle_and_an_empty_one_has_headings():
    optimizer = uqopt.RandomSearch(bounds=[(0, 1)] * 30, budget=10, rng=1)
    assert [row[0].text for row in parsed(optimizer.result.history).iter("tr")] == ["id"]
    optimizer.add(np.random.default_rng(1).random((100, 30)), np.arange(100.0))
    rows = list(parsed(optimizer.result.history).iter("tr"))
    ids = ["id", *map(str, range(10)), "...", *map(str, range(90, 100))]
    assert ([row[0].text for row in rows], len(rows[0])) == (ids, 21)
