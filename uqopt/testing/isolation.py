"""Guarantee 6: nothing is shared with the caller, and nothing around the run is changed."""

import contextlib
import io
import logging
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from uqopt.testing.subject import BOX, START, Audit, Subject, case, drive, require, require_same


def check_isolation(subject: Subject) -> None:
    reference = subject.plain_run
    with case("the caller overwrites every array that it gave or got"):
        arrays = {name: a for name, a in subject.options.items() if isinstance(a, np.ndarray)}
        arrays |= {"x0": np.array(START), "bounds": np.array(BOX)}
        given = {name: array.copy() for name, array in arrays.items()}
        optimizer = subject.make(**given)
        for name, array in given.items():
            require(np.array_equal(array, arrays[name]), f"the caller's {name} was changed")
            require(array.flags.writeable, f"the caller's {name} was made read-only")
        _overwrite(*given.values())
        audit = Audit.of(optimizer)
        while batch := audit.ask(optimizer):
            outcomes = np.array([subject.plain(x) for x in batch.x])
            _overwrite(batch.x, batch[0].x, optimizer.pending.x)
            optimizer.tell(batch, outcomes)
            result = optimizer.result
            _overwrite(outcomes, result.x, result.recommended, result.history.x, result.history.fun)
        require_same(audit.close(optimizer), reference)

    # A limit of 1 would not show if that were the setting already.
    pools = ThreadpoolController()
    with case("thread limits"), pools.limit(limits=2):
        before = pools.info()
        drive(subject.brief(), subject.plain)
        require(pools.info() == before, "a limit on BLAS or OpenMP threads outlasts the run")


def _overwrite(*arrays: np.ndarray[Any, Any]) -> None:
    for array in arrays:
        if array.flags.writeable:
            array.fill(7)


@contextlib.contextmanager
def watch() -> Iterator[list[str]]:
    """Run a block in an empty folder; afterwards the list holds its side effects, now undone."""
    effects: list[str] = []
    printed, root = io.StringIO(), logging.getLogger()
    handlers, level, errors = root.handlers[:], root.level, np.geterr()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        stack.enter_context(contextlib.chdir(folder))
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(ThreadpoolController().limit(limits=None))
        stack.callback(np.seterr, **errors)
        stack.callback(root.setLevel, level)
        stack.callback(setattr, root, "handlers", handlers[:])
        stack.callback(random.setstate, random.getstate())
        stack.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        # From a state that nobody would choose, so that any seeding shows.
        random.seed()
        np.random.seed()  # noqa: NPY002
        streams = _global_streams()
        yield effects
        if files := sorted(path.name for path in Path(folder).iterdir()):
            effects.append(f"it wrote the files {files}")
        if printed.getvalue():
            effects.append(f"it printed {printed.getvalue()[:80]!r}")
        if _global_streams() != streams:
            effects.append("it drew from a global generator, or seeded one; use self.rng")
        if (root.handlers, root.level) != (handlers, level):
            effects.append("it set up logging")
        if np.geterr() != errors:
            effects.append("it changed numpy's error handling; use np.errstate")


def _global_streams() -> tuple[object, ...]:
    legacy: Any = np.random.get_state()  # noqa: NPY002
    return random.getstate(), legacy[1].tobytes(), legacy[2:]
