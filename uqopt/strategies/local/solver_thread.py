"""A function that calls out for answers, turned inside out by running it in a thread."""

import contextlib
import queue
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeAlias

import attrs
import numpy as np

Call: TypeAlias = Callable[[Any], Any]
_Queue: TypeAlias = "queue.SimpleQueue[Any]"

_JOIN_SECONDS = 5.0


@attrs.frozen
class SolverExit:
    """The end of a suspended function, with what it returned."""

    value: Any


class _Dropped(BaseException):
    """Unwinds a function whose answer will never come."""


class SolverThread:
    """Runs `function(call)` up to each `call(question)`, never at the same time as its owner.

    The thread ends when this object is dropped, so `function` must hold no reference to it.

    Attributes:
        message: The question that waits for an answer, or `SolverExit`.
    """

    def __init__(self, function: Callable[[Call], Any]) -> None:
        self._questions: _Queue = queue.SimpleQueue()
        self._answers: _Queue = queue.SimpleQueue()
        arguments = function, self._questions, self._answers
        thread = threading.Thread(target=_work, args=arguments, name="uqopt-solver", daemon=True)
        weakref.finalize(self, _end, thread, self._answers)
        thread.start()
        self.message = self._wait()

    def answer(self, answer: object) -> None:
        """Let the function run on to its next question. What it raises is raised here."""
        self._answers.put(answer)
        self.message = self._wait()

    def _wait(self) -> Any:
        message = self._questions.get()
        if isinstance(message, BaseException):
            raise message
        return message


def _work(function: Callable[[Call], Any], questions: _Queue, answers: _Queue) -> None:
    def call(question: object) -> Any:
        questions.put(question)
        answer = answers.get()
        if answer is _Dropped:
            raise _Dropped
        return answer

    try:
        # Solvers overflow on wild trial points, and recover.
        with contextlib.suppress(_Dropped), np.errstate(all="ignore"):
            questions.put(SolverExit(function(call)))
    except BaseException as error:
        questions.put(error)


def _end(thread: threading.Thread, answers: _Queue) -> None:
    answers.put(_Dropped)
    if thread.is_alive() and thread is not threading.current_thread() and not sys.is_finalizing():
        thread.join(_JOIN_SECONDS)
