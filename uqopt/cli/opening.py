"""From a study to its optimizer."""

import re
from pathlib import Path
from typing import Any

import attrs

from uqopt import stopping
from uqopt.checks import suggestion
from uqopt.cli import notes
from uqopt.cli.fitting import calibration_of
from uqopt.cli.internals import database_of
from uqopt.cli.study_file import Study
from uqopt.methods import strategy_class
from uqopt.optimizer import Optimizer
from uqopt.storage.database import StoreError


def open_study(study: Study) -> Optimizer[Any]:
    """The study's optimizer on its store, which is made if it does not exist."""
    if not study.store.exists():
        # A dry run first, so that a faulty study file leaves no store behind.
        build_optimizer(study, store=None)
    optimizer = build_optimizer(study, study.store)
    db = database_of(optimizer)
    with db.transaction(write=True):
        notes.compare(db, study)
        notes.write(db, study)
    return optimizer


def build_optimizer(study: Study, store: Path | None) -> Optimizer[Any]:
    """The study's optimizer. A fault in the method or its options is an `InputError`."""
    strategy, options = _strategy(study), study.options
    strategy, options = calibration_of(study, store) or (strategy, options)
    try:
        optimizer = strategy(
            study.x0,
            study.sigma0,
            bounds=study.space,
            constraint_tol=study.constraint_tol,
            budget=study.budget,
            stop=criterion(study),
            maximize=study.objective.maximizes,
            noisy=study.noisy,
            batch_size=study.batch_size,
            rng=study.seed,
            store=store,
            **options,
        )
    except StoreError:
        raise
    except (TypeError, ValueError, OverflowError) as error:
        if {"option", *study.options} & set(re.findall(r"\w+", str(error))):
            raise study.error("options", str(error)) from None
        raise study.error("study", f"method = {study.method!r}: {error}") from None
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
        strategy = strategy_class(study.method)
    except ValueError as error:
        raise study.error("study", str(error)) from None
    shared = {each.name for each in attrs.fields(Optimizer)}
    own = [each.alias for each in attrs.fields(strategy) if each.init and each.name not in shared]
    for key in study.options:
        if key not in own:
            hint = suggestion(key, own) if own else "It has none."
            raise study.error("options", f"method {study.method!r} has no option {key!r}. {hint}")
    return strategy


def _refuse_unusable_outcomes(study: Study, optimizer: Optimizer[Any]) -> None:
    """Python learns the kind of outcome from the first run. A study file says it in advance."""
    can, method = optimizer.supports(), f"method {study.method!r}"
    if can.needs_residuals and not study.objective.match:
        raise study.error("objective", f"{method} needs match, not minimize or maximize")
    for name, limit in study.objective.constraints.items():
        if limit.equal is None and not can.told_inequalities:
            raise study.error("constraints", f"{name}: {method} cannot use lower or upper")
        if limit.equal is not None and not can.told_equalities:
            raise study.error("constraints", f"{name}: {method} cannot use equal")
