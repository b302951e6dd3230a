"""A place in a strategy's state for something that can be rebuilt."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Transient(Generic[T]):
    """Holds a cache or a live object. It comes back empty from a store, a pickle or a copy."""

    __slots__ = ("value",)

    def __init__(self) -> None:
        self.value: T | None = None

    def get(self, build: Callable[[], T]) -> T:
        """Get the value, and build it first if there is none.

        Args:
            build: Makes the value.

        Returns:
            The value, which is kept for the next call.
        """
        if self.value is None:
            self.value = build()
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return Transient, ()
