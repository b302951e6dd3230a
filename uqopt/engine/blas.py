"""Keeping a strategy's linear algebra on one thread.

Its matrices are small, so more threads only spin, and on a busy machine make it many times slower.
"""

import sys
import threading
from typing import Any


class _OneThread:
    """A context that may be entered from several threads. The last to leave restores the limits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._modules = 0
        self._libraries: list[Any] = []
        self._limits: list[tuple[Any, int]] = []

    def __enter__(self) -> None:
        with self._lock:
            self._inside += 1
            if self._inside > 1:
                return
            # Looking for libraries takes milliseconds, and only an import brings a new one.
            if len(sys.modules) != self._modules:
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
                self._modules = len(sys.modules)
            for library in self._libraries:
                if (threads := library.get_num_threads() or 1) > 1:
                    self._limits.append((library, threads))
                    library.set_num_threads(1)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            while self._limits and not self._inside:
                library, threads = self._limits.pop()
                library.set_num_threads(threads)


one_blas_thread = _OneThread()
