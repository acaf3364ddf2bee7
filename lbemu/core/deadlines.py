"""Many timeouts of the same length, most of which never expire."""

from collections import OrderedDict
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from lbemu.core.timeline import Timeline

T = TypeVar("T")


class Deadlines(Generic[T]):
    """Items expire in the order in which they were added, so only the oldest needs a timer.

    Memory therefore follows the number of items that are waiting, and not timeout x rate.
    """

    def __init__(
        self, timeline: Timeline, timeout: float | None, on_expiry: Callable[[T], object]
    ) -> None:
        self._timeline = timeline
        self._timeout = inf if timeout is None else timeout
        self._on_expiry = on_expiry
        self._due: OrderedDict[T, float] = OrderedDict()
        self._has_timer = False

    def __len__(self) -> int:
        return len(self._due)

    def add(self, item: T) -> None:
        """An item that is already waiting keeps its deadline."""
        if self._timeout < inf:
            due = self._due.setdefault(item, self._timeline.now + self._timeout)
            if not self._has_timer:
                self._has_timer = True
                self._timeline.at(due, self._expire, None)

    def discard(self, item: T) -> None:
        if self._due:
            self._due.pop(item, None)

    def _expire(self, _: None) -> None:
        while self._due:
            item, due = next(iter(self._due.items()))
            if due > self._timeline.now:
                self._timeline.at(due, self._expire, None)
                return
            del self._due[item]
            self._on_expiry(item)
        self._has_timer = False
