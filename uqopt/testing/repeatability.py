"""Guarantees 3 and 4: a run depends on its seed and options, and on nothing else."""

import contextlib
import copy
import io
import itertools
import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from uqopt.common.arrays import FloatArray
from uqopt.engine.loading import load_result
from uqopt.optimizer import Optimizer
from uqopt.outcomes import OutcomeLike
from uqopt.result import Result
from uqopt.storage.codec import encode
from uqopt.testing.subject import AnyOptimizer, Audit, Subject, case, drive, require, require_same

_WORKERS = 3


def check_same_run(subject: Subject) -> None:
    reference = subject.plain_run
    with case("through run, against ask and tell"):
        require_same(subject.make().run(subject.plain), reference)

    batch_size = subject.options.get("batch_size") or _WORKERS
    with case(f"batch_size={batch_size}"):
        reference = drive(subject.make(batch_size=batch_size), subject.plain)
    with case("two runs side by side, one told in reverse and one point by point"):
        pair = [subject.make(batch_size=batch_size) for _ in range(2)]
        for result in _side_by_side(subject, *pair):
            require_same(result, reference)
    with ThreadPoolExecutor(_WORKERS) as executor:
        with case(f"{_WORKERS} workers, against a serial run"):
            optimizer = subject.make(batch_size=batch_size)
            require_same(
                optimizer.run(subject.plain, workers=_WORKERS, executor=executor), reference
            )
        with case("asynchronous workers"):
            _run_asynchronously(subject, executor)


def _side_by_side(subject: Subject, first: AnyOptimizer, second: AnyOptimizer) -> list[Result]:
    audits = Audit.of(first), Audit.of(second)
    while True:
        whole, single = audits[0].ask(first), audits[1].ask(second, 1)
        if not (whole or single):
            return [audits[0].close(first), audits[1].close(second)]
        for optimizer, batch in ((first, whole), (second, single)):
            for candidate in reversed(batch):
                optimizer.tell(candidate, subject.plain(candidate.x))


def _run_asynchronously(subject: Subject, executor: ThreadPoolExecutor) -> None:
    """Such a run depends on timing, so only its points and their count can be checked."""
    optimizer, calls = subject.brief(), []
    audit = Audit.of(optimizer)

    def fun(x: FloatArray) -> OutcomeLike:
        calls.append(x)
        return subject.plain(x)

    optimizer.run(fun, workers=_WORKERS, executor=executor, asynchronous=True)
    audit.count(np.array(calls))
    audit.close(optimizer)


def check_resuming(subject: Subject) -> None:
    try:
        _resume_in_every_way(subject)
    except Exception as error:
        with contextlib.suppress(Exception):
            for name in _changing_attributes(subject):
                error.add_note(f"self.{name} changes in a run, but only self.state is kept")
        raise


def _resume_in_every_way(subject: Subject) -> None:
    reference = subject.mixed_run
    with case("pickled and deep-copied in turn, at every step"):
        ways = itertools.cycle([_pickled, _copied, _copied, _pickled])
        result = _relay(subject, subject.make_mixed(), lambda optimizer: next(ways)(optimizer))
        require_same(result, reference)

    reference = subject.plain_run
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        with case("reopened from its store at every step"):
            store = Path(folder, "stepped.db")
            result = _relay(subject, subject.make(store=store), lambda _: subject.make(store=store))
            require_same(result, reference)
            require_same(load_result(store), result)
        with case("reopened with a larger budget; is plans_by_budget declared?"):
            store = Path(folder, "extended.db")
            before = drive(subject.make(store=store, budget=subject.budget // 2 + 1), subject.plain)
            result = drive(subject.make(store=store), subject.plain)
            kept = result.history.x[: len(before.history)]
            require(np.array_equal(kept, before.history.x), "earlier results were lost")
            if not subject.can.plans_by_budget:
                require_same(result, reference)
            elif reference.nfev > before.nfev:
                require(result.nfev > before.nfev, f"it did not go on: {result.message}")


def _changing_attributes(subject: Subject) -> list[str]:
    """The commonest cause of a faulty resume."""
    optimizer = subject.brief()
    before = _own_attributes(optimizer)
    drive(optimizer, subject.plain)
    return [name for name, value in _own_attributes(optimizer).items() if before.get(name) != value]


def _own_attributes(optimizer: AnyOptimizer) -> dict[str, object]:
    """The plain data that a subclass keeps on itself, in a form that can be compared."""
    names = {*attrs.fields_dict(type(optimizer)), *getattr(optimizer, "__dict__", ())}
    found: dict[str, object] = {}
    for name in sorted(names - set(dir(Optimizer))):
        with contextlib.suppress(TypeError, AttributeError):
            found[name] = encode(getattr(optimizer, name))
    return found


def _relay(
    subject: Subject, optimizer: AnyOptimizer, resume: Callable[[AnyOptimizer], AnyOptimizer]
) -> Result:
    """Run to the end, going over to `resume(optimizer)` within each batch and after it."""
    audit = Audit.of(optimizer)
    while batch := audit.ask(optimizer):
        half = len(batch) // 2
        for part in filter(None, (batch[:half], batch[half:])):
            if part[-1] == batch[-1]:
                optimizer = resume(optimizer)
                require(optimizer.pending == part, "other candidates are pending than before")
            optimizer.tell(part, [subject.plain(x) for x in part.x])
        optimizer = resume(optimizer)
    return audit.close(optimizer)


def _copied(optimizer: AnyOptimizer) -> AnyOptimizer:
    return copy.deepcopy(optimizer)


def _pickled(optimizer: AnyOptimizer) -> AnyOptimizer:
    """A round trip in which local classes and functions, which have no name to go by, are lent."""
    lent: list[object] = []

    class Pickler(pickle.Pickler):
        def persistent_id(self, obj: Any) -> int | None:
            if not (callable(obj) and "<" in getattr(obj, "__qualname__", "")):
                return None
            lent.append(obj)
            return len(lent) - 1

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, pid: int) -> object:
            return lent[pid]

    file = io.BytesIO()
    Pickler(file).dump(optimizer)
    restored: AnyOptimizer = Unpickler(io.BytesIO(file.getvalue())).load()
    return restored
