"""From a study to its optimizer, and what a store says to a changed study file."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from uqopt import stopping
from uqopt.common.checks import suggestion
from uqopt.engine import settings
from uqopt.methods import METHODS, find_strategy
from uqopt.optimizer import AskTell, Optimizer, runner_of
from uqopt.simulators.inspecting import fingerprint
from uqopt.storage import migration
from uqopt.storage.database import Database, StoreError
from uqopt.study.file import Study
from uqopt.study.fitting import calibration_of, is_calibration

# The two settings that a study file calls otherwise than Python does.
_RENAMED = {"x0 was": "start was", "bounds of '": "variable '"}


def open_study(
    study: Study, *, revise: bool = False, report: Callable[[str], object] = warnings.warn
) -> AskTell:
    """The study's optimizer on its store, which is made if it does not exist.

    Args:
        study: From `read_study`.
        revise: Whether a store with other variables, objective, data, constraints or method is
            carried on under the file's, rather than refused. Its runs are kept and scored anew.
        report: Is given the lines that say what was revised, and how many runs still apply.

    Returns:
        The optimizer, ready to be stepped or run.

    Raises:
        InputError: If the method or its options are at fault. No store is made then.
        StoreError: If the store cannot be used, or holds another study and `revise` is false.
    """
    optimizer = build_optimizer(study)
    runner = runner_of(optimizer)
    with _in_study_terms():
        runner.open_store(
            study.store,
            revise=revise,
            scoring=study.scoring,
            report=lambda lines: _tell_of_revision(lines, report),
        )
    assert runner.runs.store is not None
    db = runner.runs.store.db
    with db.transaction(write=True):
        _warn_of_changes(db, study)
        if study.simulator and db.get("simulator") != (now := fingerprint(study.simulator)):
            db.put("simulator", now)
    return optimizer


def compare_with_store(study: Study) -> None:
    """Raise or warn as `open_study` would, and write nothing."""
    optimizer = build_optimizer(study)
    with reading(study) as db, _in_study_terms():
        if db is not None:
            settings.refuse_changes(db, runner_of(optimizer).planner, study.scoring)
            _warn_of_changes(db, study)


@contextlib.contextmanager
def reading(study: Study) -> Iterator[Database | None]:
    """The study's store in one read-only transaction; None before the study has started."""
    if not study.store.exists():
        yield None
        return
    with migration.reading(study.store) as db:
        yield None if db.is_new() else db


def build_optimizer(study: Study) -> AskTell:
    """The study's optimizer, not yet on its store. A fault in the method is an `InputError`."""
    if not study.question.is_plain:
        from uqopt.study.tasks import build_task

        if study.task != "optimize":
            return build_task(study)
        method = "auto" if study.method == "auto" else _strategy(study)
        return build_task(study, method=method, stop=criterion(study), **_options(study))
    strategy, options = _strategy(study), _options(study)
    shared: dict[str, Any] = {
        "x0": study.x0,
        "sigma0": study.sigma0,
        "bounds": study.space,
        "constraints": study.scoring.known_constraints() or None,
        "constraint_tol": study.constraint_tol,
        "budget": study.budget,
        "stop": criterion(study),
        "maximize": study.objective.maximizes,
        "noisy": study.noisy,
        "batch_size": study.batch_size,
        "rng": study.seed,
    }
    if len(study.objective.names) > 1:
        shared["objectives"] = study.objective.names
        if study.target is not None:
            raise study.error("study", "target needs a single objective, but there are several")
    faults, calibrates = (TypeError, ValueError, OverflowError), is_calibration(study)
    try:
        if calibrates:
            return calibration_of(study, **shared)
        optimizer = strategy(**shared, **options)
    except faults as error:
        blamed = study.error("study", f"method = {study.method!r}: {error}")
        if study.options:
            with contextlib.suppress(*faults):
                strategy(**shared)  # If it works without the options, they are at fault.
                blamed = study.error("options", str(error))
        raise blamed from None
    _refuse_unusable_outcomes(study, optimizer)
    return optimizer


def criterion(study: Study, failed_before: int = 0) -> stopping.StoppingCriterion:
    """The strategy's own criteria, and those of the study file."""
    stop = stopping.Defaults() | stopping.OnlyFailures(failed_before + study.give_up_after)
    if study.target is not None:
        stop |= stopping.TargetValue(study.target)
    if study.wall_time is not None:
        stop |= stopping.WallTime(study.wall_time)
    if study.max_iterations is not None:
        stop |= stopping.MaxIterations(study.max_iterations)
    return stop


def _strategy(study: Study) -> type[Optimizer[Any]]:
    try:
        strategy = find_strategy(study.method, beside=study.path.absolute().parent)
    except (TypeError, ValueError) as error:
        raise study.error("study", str(error)) from None
    shared = {each.name for each in attrs.fields(Optimizer)}
    own = [each.alias for each in attrs.fields(strategy) if each.init and each.name not in shared]
    for key in study.options:
        if key not in own:
            hint = suggestion(key, own) if own else "It has none."
            raise study.error("options", f"method {study.method!r} has no option {key!r}. {hint}")
    return strategy


def _options(study: Study) -> dict[str, Any]:
    """With the user's class in place of its name, where restarts are to run it."""
    inner = study.options.get("strategy")
    if study.method.lower() != "restarts" or not isinstance(inner, str) or inner.lower() in METHODS:
        return study.options
    try:
        found = find_strategy(inner, "strategy", beside=study.path.absolute().parent)
    except (TypeError, ValueError) as error:
        raise study.error("options", str(error)) from None
    return study.options | {"strategy": found}


def _refuse_unusable_outcomes(study: Study, optimizer: Optimizer[Any]) -> None:
    """Python learns the kind of outcome from the first run. A study file says it in advance."""
    can, method = optimizer.supports(), f"method {study.method!r}"
    if can.needs_residuals and not study.objective.match:
        raise study.error("objective", f"{method} needs match, not minimize or maximize")
    for name, limit in study.scoring.told.constraints.items():
        if limit.equal is None and not can.told_inequalities:
            raise study.error("constraints", f"{name}: {method} cannot use lower or upper")
        if limit.equal is not None and not can.told_equalities:
            raise study.error("constraints", f"{name}: {method} cannot use equal")


def _warn_of_changes(db: Database, study: Study) -> None:
    """A changed command, template or way of reading an output may be a harmless repair."""
    if study.seed is not None and study.seed != (seed := db.get("seed")):
        message = f"[study] seed: the study began with {seed}, and goes on with that"
        warnings.warn(f"{study.path}: {message}", stacklevel=3)
    if (before := db.get("simulator")) and study.simulator is not None:
        now = fingerprint(study.simulator)
        with db.reading("its note of the simulator"):
            changed = [key for key in now | before if before.get(key) != now.get(key)]
        if changed:
            warnings.warn(
                f"{study.path}: the simulator has changed: {', '.join(changed)}. "
                f"The results so far are kept; to start afresh, delete {study.store.name}.",
                stacklevel=3,
            )


def _tell_of_revision(lines: list[str], report: Callable[[str], object]) -> None:
    report(_renamed("\n".join(lines)))


@contextlib.contextmanager
def _in_study_terms() -> Iterator[None]:
    try:
        yield
    except StoreError as error:
        error.args = (_renamed(str(error)),)
        raise


def _renamed(message: str) -> str:
    for python, study_file in _RENAMED.items():
        message = message.replace(python, study_file)
    return message
