"""A setting that events change, and that returns to its earlier value when an event is undone."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Overrides(Generic[T]):
    """The value is that of the latest event that is still in force."""

    def __init__(self, default: T) -> None:
        self._default = default
        self._in_force: dict[int, T] = {}

    @property
    def value(self) -> T:
        return next(reversed(self._in_force.values()), self._default)

    def change(self, event: int, value: T | None) -> None:
        """A value of None undoes the event."""
        self._in_force.pop(event, None)
        if value is not None:
            self._in_force[event] = value
