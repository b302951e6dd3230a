import pickle
import subprocess
import sys

import optuna
import pytest

from uqopt.interop import OptunaSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


def study_with(method, direction="minimize", **options):
    return optuna.create_study(sampler=OptunaSampler(method, rng=1, **options), direction=direction)


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def search_of(study):
    return study.sampler._searches[study.study_name].optimizer


@pytest.mark.parametrize(("direction", "sign"), [("minimize", 1), ("maximize", -1)])
@pytest.mark.parametrize("method", ["cmaes", "nelder-mead", "auto"])
def test_it_converges_in_either_direction(method, direction, sign):
    study = study_with(method, direction)
    study.optimize(lambda trial: sign * bowl(trial), n_trials=150)
    assert study.best_params == pytest.approx({"x": 1, "y": -2}, abs=0.02)


def test_each_kind_of_parameter():
    def objective(trial):
        trial.suggest_categorical("colour", ["red", "blue"])
        trial.suggest_float("fixed", 2, 2)
        return (
            (trial.suggest_float("rate", 1e-6, 1, log=True) > 1e-2)
            + abs(trial.suggest_float("stepped", 0.1, 0.7, step=0.1) - 0.7)
            + abs(trial.suggest_int("even", -10, 10, step=2) - 4)
            + abs(trial.suggest_int("count", 1, 100, log=True) - 3)
        )

    study = study_with("cmaes")
    study.optimize(objective, n_trials=200)
    assert study.best_value < 1e-12
    assert {trial.params["colour"] for trial in study.trials} == {"red", "blue"}


@pytest.mark.parametrize(("method", "searched"), [("cmaes", True), ("nelder-mead", False)])
def test_categorical_parameters_are_searched_by_a_strategy_that_takes_choices(method, searched):
    def objective(trial):
        colour = trial.suggest_categorical("colour", ["red", None, 3, "blue", "green"])
        return trial.suggest_float("x", -1, 1) ** 2 + 5 * (colour is not None)

    study = study_with(method)
    study.optimize(objective, n_trials=70)
    best = [trial.params["colour"] is None for trial in study.trials[-30:]]
    assert (sum(best) > 15) == searched


def test_it_learns_from_trials_that_it_did_not_propose():
    study = study_with("cmaes")
    study.optimize(bowl, n_trials=2)
    space = study.trials[0].distributions
    study.add_trial(optuna.create_trial(params={"x": 4, "y": 4}, distributions=space, value=-1))
    study.enqueue_trial({"x": 1, "y": -2})
    study.enqueue_trial({"x": 3})
    study.optimize(bowl, n_trials=3)
    history = search_of(study).result.history
    told = {(*x, value) for x, value in zip(history.x.tolist(), history.fun, strict=True)}
    assert told == {(t.params["x"], t.params["y"], t.value) for t in study.trials[:-1]}


def test_failed_and_pruned_trials_are_failures():
    def objective(trial):
        if trial.suggest_float("x", -5, 5) > 1.5:
            raise RuntimeError("before y is drawn")
        if trial.suggest_float("y", -5, 5) > 0:
            raise optuna.TrialPruned
        return bowl(trial)

    study = study_with("cmaes")
    study.optimize(objective, n_trials=150, catch=RuntimeError)
    assert search_of(study).result.nfail > 0
    assert study.best_value < 1e-2


def test_trials_go_on_after_the_budget_and_after_convergence():
    study = study_with("quasi-newton", budget=5)
    study.optimize(bowl, n_trials=100)
    assert study.best_value < 1e-8
    assert max(trial.value for trial in study.trials[50:]) > 1  # from a new start


def test_a_spent_budget_does_not_interrupt_the_search():
    short, long = (study_with("cmaes", budget=budget) for budget in (4, 100))
    for study in (short, long):
        study.optimize(bowl, n_trials=20)
    assert [trial.params for trial in short.trials] == [trial.params for trial in long.trials]


def test_threads_and_more_open_trials_than_the_strategy_can_offer():
    study = study_with("nelder-mead")
    study.optimize(bowl, n_trials=40, n_jobs=3)
    trials = [study.ask() for _ in range(6)]
    assert len({bowl(trial) for trial in trials}) == 6


def test_a_pickled_study_continues_alike():
    study = study_with("cmaes")
    study.optimize(bowl, n_trials=10)
    twin = pickle.loads(pickle.dumps(study))
    for each in (study, twin):
        each.optimize(bowl, n_trials=10)
    assert [t.params for t in twin.trials] == [t.params for t in study.trials]


def test_several_objectives_are_refused():
    study = optuna.create_study(sampler=OptunaSampler("cmaes"), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="expected one objective, got 2"):
        study.optimize(lambda trial: (bowl(trial), 0), n_trials=1)


def test_without_optuna_the_error_names_the_install_command():
    code = (
        "import sys; sys.modules['optuna'] = None; from uqopt.interop import *;"
        "assert 'scipy' not in sys.modules; from uqopt.interop import OptunaSampler"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'pip install ".[optuna]"' in run.stderr.splitlines()[-1]


def test_several_directions_give_the_front():
    def objective(trial):
        a, b = (trial.suggest_float(name, -2, 2) for name in "ab")
        return a * a + b * b, -((a - 1) ** 2) - b * b

    study = optuna.create_study(directions=["minimize", "maximize"], sampler=OptunaSampler(rng=1))
    study.optimize(objective, n_trials=30)
    on_the_segment = [
        abs(t.params["b"]) < 0.05 and -0.05 < t.params["a"] < 1.05 for t in study.best_trials
    ]
    assert sum(on_the_segment) >= 10
