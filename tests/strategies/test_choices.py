"""The strategies that take a `Choice`."""

import numpy as np
import pytest

import uqopt
from uqopt import Choice, Discrete, Real, Space
from uqopt.strategies.choices import ChoiceColumns

COST = {"a": 3.0, "b": 0.0, "c": 4.0, "d": 1.0, "e": 2.0}
SPACE = Space([Real("x", -3, 3), Choice("p", COST), Discrete("d", [1, 2, 5, 9]), Choice("q", COST)])


def bowl(x, p, d, q):
    return (x - COST[p] / 4 - 1) ** 2 + COST[p] + (d - 5) ** 2 / 8 + (4 - COST[q])


def test_ego_finds_the_best_option():
    def fun(x, p):
        return (x - 1) ** 2 + COST[p]

    result = uqopt.EGO(bounds=SPACE.variables[:2], budget=14, rng=1).run(fun, by_name=True)
    assert result.fun < 0.1


def test_cmaes_finds_the_best_options():
    result = uqopt.CMAES(bounds=SPACE, budget=600, rng=1).run(bowl, by_name=True)
    assert result.params | {"x": 1} == {"x": 1, "p": "b", "d": 5, "q": "c"}
    assert result.fun < 1e-3


def test_any_two_options_are_equally_far_apart():
    domain = uqopt.RandomSearch(bounds=SPACE).domain
    choices = ChoiceColumns.of(domain)
    x = domain.scaling.to_scaled(np.array([[0.0, position, 5, 0] for position in range(5)]))
    embedded = choices.embed(x) / choices.embed_widths(domain.upper - domain.lower)
    np.testing.assert_allclose(np.linalg.norm(embedded[:, None] - embedded, axis=2), 1 - np.eye(5))


def test_cmaes_draws_the_neighbours_of_an_option_no_more_often_than_others():
    space = [Real("x", -3, 3), Choice("p", COST)]
    x = uqopt.CMAES([0, "b"], bounds=space, population=2000, rng=1).ask().x
    shares = np.bincount(x[:, 1].astype(int)) / len(x)
    np.testing.assert_allclose(shares, [0.1, 0.6, 0.1, 0.1, 0.1], atol=0.03)


def test_egos_model_does_not_depend_on_the_order_of_options():
    runs = [{"x": x, "p": p} for x, p in zip(np.linspace(-3, 3, 12), "abcd" * 3, strict=True)]
    predictions = []
    for options in ("abcde", "ceadb"):
        ego = uqopt.EGO(bounds=[Real("x", -3, 3), Choice("p", list(options))], budget=5, rng=1)
        ego.add(runs, [run["x"] ** 2 + COST[run["p"]] for run in runs])
        predictions.append(ego.model().predict([[0.5, options.index(p)] for p in "abcd"]))
    np.testing.assert_allclose(*predictions, atol=0.05)


def test_a_grid_has_every_option_and_listed_values_only():
    table = uqopt.GridSearch(bounds=SPACE, points=2).run(bowl, by_name=True).history.to_dict()
    assert len(table["id"]) == 2 * 5 * 2 * 5
    assert (set(table["p"]), set(table["d"])) == (set(COST), {1, 9})


@pytest.mark.parametrize("method", ["random", "gso", "ego"])
def test_a_finite_space_is_never_run_twice_and_ends(method):
    space = [Choice("p", ["a", "b", "c"]), Discrete("d", [1, 5])]
    options = {"bounds": space, "budget": 50, "rng": 1, "by_name": True}
    result = uqopt.minimize(lambda p, d: COST[p] + d, method=method, **options)
    assert len(np.unique(result.history.x, axis=0)) == result.nfev == 6
    assert uqopt.ExitReason.EXHAUSTED in result.reasons


def test_restarts_take_choices_if_their_strategy_does():
    assert uqopt.Restarts(bounds=SPACE, budget=20).run(bowl, by_name=True).nfev == 20
    with pytest.raises(ValueError, match="does not support choice"):
        uqopt.Restarts(bounds=SPACE, strategy="surrogate-cmaes")
