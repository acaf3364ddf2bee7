"""Scenario time and its timers. The caller advances it; it never reads a clock."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from math import floor, inf
from typing import Any, TypeVar

T = TypeVar("T")
_Timer = tuple[float, int, Callable[[Any], object], Any]


class Timeline:
    """Timers fire in order of time, then in the order in which they were set.

    While a timer fires, `now` is its due time. A live process that wakes late therefore does what
    it would have done on time, and lateness does not accumulate.

    This is a calendar queue: only the timers of the current bucket of time are kept in a heap,
    because one heap of all timers would not fit the processor's cache. `bucket_width` affects only
    the speed.
    """

    __slots__ = (
        "_bucket_width",
        "_later",
        "_later_buckets",
        "_open_bucket",
        "_order",
        "_soon",
        "now",
    )

    def __init__(self, now: float = 0.0, bucket_width: float = inf) -> None:
        self.now = now
        self._bucket_width = bucket_width
        self._open_bucket = 0
        self._soon: list[_Timer] = []
        self._later: dict[int, list[_Timer]] = {}
        self._later_buckets: list[int] = []
        self._order = count()

    def at(self, time: float, action: Callable[[T], object], subject: T) -> None:
        timer = (time, next(self._order), action, subject)
        bucket = floor(time / self._bucket_width)
        if bucket <= self._open_bucket:
            heappush(self._soon, timer)
        elif timers := self._later.get(bucket):
            timers.append(timer)
        else:
            self._later[bucket] = [timer]
            heappush(self._later_buckets, bucket)

    @property
    def next_due(self) -> float:
        return self._soon[0][0] if self._soon or self._open_next_bucket() else inf

    def advance(self, until: float) -> None:
        """Fire every timer due up to and including `until`."""
        soon = self._soon
        while (soon or self._open_next_bucket()) and soon[0][0] <= until:
            self.now, _, action, subject = heappop(soon)
            action(subject)
        self.now = until

    def _open_next_bucket(self) -> bool:
        if not self._later_buckets:
            return False
        self._open_bucket = heappop(self._later_buckets)
        self._soon += self._later.pop(self._open_bucket)
        heapify(self._soon)
        return True
