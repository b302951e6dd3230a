"""`Discrete` and `Choice`, and calling a function by name."""

import math

import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqopt
from uqopt import Choice, Discrete, Real, Space
from uqopt.analysis import RobustDesign
from uqopt.problem.scaling import make_scaling
from uqopt.space import variable_from

BORES = [25.4, 50.8, 76.2, 457.2]
DENSITY = {"steel": 7.8, "aluminium": 2.7, "brass": 8.5}
SPACE = Space([Real("length", 1, 5), Discrete("bore", BORES), Choice("alloy", DENSITY)])


def mass(length, bore, alloy):
    assert bore in BORES
    return length * bore * DENSITY[alloy]


@attrs.define(kw_only=True)
class Uniform(uqopt.Optimizer):
    capabilities = uqopt.Capabilities(choices=True)

    def start(self):
        return 0

    def propose(self):
        return self.rng.uniform(self.domain.lower, self.domain.upper, (4, self.domain.dim))

    def update(self, generation):
        pass


@pytest.mark.parametrize(
    ("kind", "given", "error", "words"),
    [
        (Discrete, [], ValueError, "at least one"),
        (Discrete, [1, 2, 1.0], ValueError, "got 1 repeatedly"),
        (Discrete, [0.3, 0.1 + 0.2], ValueError, "repeatedly"),
        (Discrete, [1, math.nan], ValueError, "finite"),
        (Discrete, [1, 2**53 + 1], ValueError, "that a float holds"),
        (Discrete, ["a"], TypeError, "use a choice"),
        (Discrete, [True, False], TypeError, "numbers"),
        (Discrete, 3, TypeError, "a list of numbers"),
        (Choice, [], ValueError, "at least one"),
        (Choice, ["a", "b", "a"], ValueError, "got 'a' repeatedly"),
        (Choice, [1, "1"], ValueError, "repeatedly"),
        (Choice, [1, True], ValueError, "repeatedly"),
        (Choice, "abc", TypeError, "a list of options"),
        (Choice, {"a", "b"}, TypeError, "a set's order"),
        (Choice, [abs], TypeError, "by a label"),
        (Choice, [math.nan], ValueError, "finite"),
    ],
)
def test_a_bad_list_is_refused(kind, given, error, words):
    with pytest.raises(error, match=f"variable 'v'.*{words}"):
        kind("v", given)


@pytest.mark.parametrize(
    "variable",
    [
        Discrete("v", np.array([8, 2, 4])),
        Discrete("v", [1, 1.5, 1e-9]),
        Choice("v", ["007", " a", "nan", 2, 2.5, None, False, ""]),
    ],
)
def test_a_value_survives_its_text_and_its_description(variable):
    assert variable_from(variable.describe()) == variable
    for value in getattr(variable, "values", None) or variable.options:
        entry = variable.encode(value)
        assert variable.decode(variable.parse(variable.text(entry))) is value


def test_whole_numbers_stay_ints():
    assert type(Space([Discrete("n", np.array([2, 4]))]).params(np.array([4.0]))["n"]) is int


def test_each_value_has_an_equal_share_of_the_box():
    scaling = make_scaling(None, None, SPACE)
    shares = (np.arange(1200)[:, None] + 0.5) / 1200
    x = scaling.to_user(scaling.lower + shares * (scaling.upper - scaling.lower))
    assert dict(zip(*np.unique(x[:, 1], return_counts=True), strict=True)) == dict.fromkeys(
        BORES, 300
    )
    assert np.bincount(x[:, 2].astype(int)).tolist() == [400] * 3
    np.testing.assert_array_equal(scaling.to_user(scaling.to_scaled(x))[:, 1:], x[:, 1:])


def test_sigma0_is_in_the_users_units():
    scaling = make_scaling([20], [10], [Discrete("v", [0, 10, 20, 30, 40])])
    assert scaling.to_user(np.array([[-1.0], [2.0]])).ravel().tolist() == [10, 40]


def test_the_default_start_does_not_depend_on_the_order_of_options():
    for options in (["b", "a", "c"], ["c", "b", "a"]):
        scaling = make_scaling(None, None, [Choice("v", options)])
        assert scaling.space.params(scaling.x0) == {"v": "a"}


@pytest.mark.parametrize(
    "x0", [{"alloy": "brass", "bore": 76.2, "length": 2}, [2, 76.2, "brass"], [2, 3 * 25.4, 2]]
)
def test_a_start_is_given_by_label_or_position(x0):
    first = Uniform(x0, bounds=SPACE).ask()[0]
    assert first.x.tolist() == [2, 76.2, 2]
    assert first.params == {"length": 2, "bore": 76.2, "alloy": "brass"}


@pytest.mark.parametrize(
    ("x", "words"),
    [
        ([2, 60, 0], "'bore': expected one of 25.4, 50.8, 76.2, 457.2, got 60"),
        ([2, 25.4, 3], "'alloy': expected the position of an option, from 0 to 2"),
        ([2, 25.4, "stel"], "'alloy': unknown option 'stel'. Did you mean 'steel'"),
        ({"length": 2, "bore": 25.4, "alloy": 0}, "'alloy': unknown option 0"),
        ({"length": 2, "bore": "big", "alloy": "steel"}, "'bore': expected a number"),
    ],
)
def test_a_value_that_is_not_listed_is_refused(x, words):
    with pytest.raises(ValueError, match=words):
        Uniform(x, bounds=SPACE)
    with pytest.raises(ValueError, match=words):
        Uniform(bounds=SPACE).add(x, 1.0)


def test_a_numeric_option_is_itself_by_name_and_a_position_in_x():
    optimizer = Uniform(bounds=[Choice("v", [2, 0, 1])])
    optimizer.add({"v": 0}, 1.0)
    optimizer.add([0], 2.0)
    assert optimizer.result.history.to_dict()["v"].tolist() == [0, 2]


def test_a_strategy_refuses_choices_unless_it_declares_them():
    with pytest.raises(ValueError, match="NelderMead does not support choice variables.*'alloy'"):
        uqopt.NelderMead(bounds=[Real("x", 0, 1), Choice("alloy", DENSITY)])
    fixed = uqopt.NelderMead(bounds=[Real("x", 0, 1), Choice("alloy", ["tin"]), Discrete("d", [3])])
    assert fixed.ask()[0].params | {"x": 0} == {"x": 0, "alloy": "tin", "d": 3}


@pytest.mark.parametrize("options", [{}, {"workers": 2}])
def test_labels_reach_the_function_the_result_and_the_table(options):
    result = uqopt.minimize(
        mass, bounds=SPACE, method=Uniform, budget=12, rng=1, by_name=True, **options
    )
    assert result.fun == mass(**result.params)
    assert f"alloy: {result.params['alloy']}" in repr(result)
    table = result.history.to_pandas()
    again = Uniform(bounds=SPACE)
    again.add(table, table["fun"])
    np.testing.assert_array_equal(again.result.history.x, result.history.x)


def test_a_vectorized_function_gets_columns_by_name():
    def masses(length, bore, alloy):
        return length * bore * np.array([DENSITY[each] for each in alloy])

    result = Uniform(bounds=SPACE, budget=8).run(masses, by_name=True, vectorized=True)
    assert result.fun == mass(**result.params)


def test_a_function_with_other_keywords_costs_no_run():
    optimizer = Uniform(bounds=SPACE, budget=8)
    with pytest.raises(TypeError, match="calls it with length, bore, alloy, but"):
        optimizer.run(lambda x: 0.0, by_name=True, catch=Exception)
    assert optimizer.result.nfev == 0


def test_retry_and_evaluate_call_by_name():
    optimizer = Uniform(bounds=SPACE, rng=1)
    candidate = optimizer.ask()[0]
    optimizer.tell(candidate, None)
    assert optimizer.retry(mass, by_name=True).fun.tolist() == [mass(**candidate.params)]
    design = pd.DataFrame({"length": [1, 2], "bore": [25.4] * 2, "alloy": ["steel", "brass"]})
    rows = design.to_dict("records")
    for x, bounds in [(design, None), (rows, None), (design, SPACE), (design.to_numpy(), SPACE)]:
        history = uqopt.evaluate(mass, x, bounds=bounds, by_name=True)
        assert history.fun.tolist() == [mass(**row) for row in rows]


def test_known_constraints_see_listed_values():
    def not_large_steel(x):
        params = SPACE.params(x)
        return params["bore"] - 60 if params["alloy"] == "steel" else 0.0

    optimizer = Uniform(bounds=SPACE, constraints=not_large_steel, budget=40, rng=1)
    table = optimizer.run(mass, by_name=True).history.to_pandas()
    assert set(table.bore[table.alloy == "steel"]) == {25.4, 50.8}


def test_a_store_resumes_and_follows_lists_that_change(tmp_path):
    def study(space, **options):
        return Uniform(bounds=space, store=tmp_path / "s.db", rng=1, **options)

    study(SPACE, budget=8).run(mass, by_name=True)
    before = study(SPACE, budget=24).run(mass, by_name=True).history.to_pandas()
    unbroken = Uniform(bounds=SPACE, budget=24, rng=1).run(mass, by_name=True).history
    assert before.equals(unbroken.to_pandas())

    length = SPACE.variables[0]
    grown = [length, Discrete("bore", [10, *BORES]), Choice("alloy", ["tin", *sorted(DENSITY)])]
    with pytest.raises(uqopt.StoreError, match=r"values gained \[10\].*options gained \['tin'\]"):
        study(grown)
    with pytest.warns(UserWarning, match="24 of 24 runs still apply"):
        study(grown, revise=True)
    assert uqopt.load_result(tmp_path / "s.db").history.to_pandas().equals(before)

    fewer = [length, Discrete("bore", BORES[1:]), Choice("alloy", ["brass", "steel"])]
    with pytest.warns(UserWarning, match="its 'alloy' is not on the list"):
        result = study(fewer, revise=True).result
    assert result.fun == before.fun[(before.bore > 30) & (before.alloy != "aluminium")].min()
    with pytest.warns(UserWarning, match="24 of 24 runs still apply"):
        assert study(SPACE, revise=True).result.history.to_pandas().equals(before)


def test_robust_design_adds_tolerances_to_sizes_and_none_to_choices():
    def loss(bore, alloy):
        return (bore - 50) ** 2 + DENSITY[alloy]

    space = SPACE.variables[1:]
    design = RobustDesign(bounds=space, perturbations=stats.norm(0, 2), method=Uniform, rng=1)
    result = design.run(loss, by_name=True)
    assert result.params == {"bore": 50.8, "alloy": "aluminium"}
    assert result.fun == pytest.approx(0.8**2 + 2**2 + 2.7, rel=0.1)
    assert "alloy: aluminium" in repr(result)
    with pytest.raises(ValueError, match="no error can be added to the choice 'alloy'"):
        RobustDesign(bounds=space, perturbations={"alloy": stats.norm()}, method=Uniform)
