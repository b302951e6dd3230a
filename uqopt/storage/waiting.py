"""Waiting for a store that another connection holds.

SQLite's own waiting is silent, and no signal handler runs during it.
"""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

import attrs

# Another process may be fitting a model while it holds the file.
TIMEOUT_SECONDS = 600
# A wait this short is ordinary: it gets no message, and is seen through in spite of a signal.
_ORDINARY_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 0.05


@attrs.define
class Waiter:
    """Repeats an attempt until it succeeds, the time is up, or the process is asked to end."""

    # Stays set until an attempt succeeds, so that one signal also ends the waits that follow.
    signalled: bool = False

    def wait(self, attempt: Callable[[], bool], announce: Callable[[], None]) -> bool:
        """Whether `attempt` succeeded. `announce` is called once if the wait grows long."""
        start, announced = time.monotonic(), False
        unwinding = isinstance(sys.exception(), KeyboardInterrupt | SystemExit)
        with self._noting_signals():
            while not attempt():
                waited = time.monotonic() - start
                if waited > _ORDINARY_SECONDS:
                    if self.signalled or unwinding or waited > TIMEOUT_SECONDS:
                        return False
                    if not announced:
                        announce()
                        announced = True
                time.sleep(min(0.001 + waited / 2, _LONGEST_PAUSE_SECONDS))
        self.signalled = False
        return True

    @contextlib.contextmanager
    def _noting_signals(self) -> Iterator[None]:
        """The handler of a run does not raise while a result is being stored, so listen in."""
        handlers: dict[int, Any] = {}

        def note(number: int, frame: FrameType | None) -> None:
            handlers[number](number, frame)
            self.signalled = True

        try:
            if threading.current_thread() is threading.main_thread():
                for name in ("SIGINT", "SIGTERM", "SIGHUP"):
                    number = getattr(signal, name, None)
                    if number and callable(handler := signal.getsignal(number)):
                        handlers[number] = handler
                        signal.signal(number, note)
            yield
        finally:
            for number, handler in handlers.items():
                if signal.getsignal(number) is note:
                    signal.signal(number, handler)
