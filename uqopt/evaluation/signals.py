"""Ctrl-C and SIGTERM during a run: they unwind it, but never in the middle of its bookkeeping."""

import os
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

_HANDLED = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
# Wrappers such as `timeout` deliver one signal twice. A later one means that the user insists.
_ECHO_SECONDS = 0.5


class Terminated(SystemExit):
    """A signal has asked this process to end. The exit code is a shell's: 128 plus its number."""


class Signals:
    """As a context, holds signals back, except within `with signals.allowed`.

    A handler that the program has set is still called, and an ignored signal stays ignored.
    """

    def __init__(self) -> None:
        self.allowed = _SignalsAllowed(self)
        self._pid = os.getpid()
        self._previous: dict[int, Any] = {}
        self._held: int | None = None
        self._since: float | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in _HANDLED:
                if (previous := signal.getsignal(number)) not in (None, signal.SIG_IGN):
                    self._previous[number] = previous
                    signal.signal(number, self._handle)
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        for number, previous in self._previous.items():
            if signal.getsignal(number) == self._handle:
                signal.signal(number, previous)
        if not isinstance(error, KeyboardInterrupt | Terminated):
            self.deliver()

    def deliver(self, frame: FrameType | None = None) -> None:
        """Act on the signal that was held back, if there is one."""
        if self._held is not None:
            number, self._held = self._held, None
            if not callable(handler := self._previous[number]):
                raise Terminated(128 + number)
            handler(number, frame)
            self._since = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # A process forked during the run has inherited this handler.
            signal.signal(number, self._previous[number])
            signal.raise_signal(number)
            return
        self._held = number
        if self._since is None:
            self._since = time.monotonic()
            if self.allowed.is_open:
                self.deliver(frame)
        elif time.monotonic() - self._since > _ECHO_SECONDS:
            self.deliver(frame)


class _SignalsAllowed:
    def __init__(self, signals: Signals) -> None:
        self._signals = signals
        self.is_open = False

    def __enter__(self) -> None:
        self.is_open = True
        try:
            self._signals.deliver()
        except BaseException:
            self.is_open = False
            raise

    def __exit__(self, *exception: object) -> None:
        self.is_open = False
