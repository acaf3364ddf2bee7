"""Scenario time and its timers. The caller advances it; it never reads a clock."""

from bisect import insort
from collections.abc import Callable
from heapq import heappop, heappush
from math import floor, inf, nextafter
from operator import attrgetter
from typing import Any, Final, TypeVar, final

T = TypeVar("T")
_DUE: Final = attrgetter("due")


@final
class Timer:
    __slots__ = ("action", "due", "next", "order", "subject")

    def __init__(
        self, due: float, order: int, action: Callable[[Any], object], subject: object
    ) -> None:
        self.due = due
        self.order = order
        self.action = action
        self.subject = subject
        self.next: Timer | None = None

    def comes_before(self, other: "Timer") -> bool:
        return self.due < other.due or (self.due == other.due and self.order < other.order)


@final
class Timeline:
    """Timers fire in order of time, then in the order in which they were set.

    While a timer fires, `now` is its due time. A live process that wakes late therefore does what
    it would have done on time, and lateness does not accumulate.

    This is a calendar queue: timers are collected in buckets of time, and only the earliest bucket
    is kept sorted. One heap of all timers would not fit the processor's cache. `bucket_width`
    affects only the speed.
    """

    def __init__(self, now: float = 0.0, bucket_width: float = 1.0) -> None:
        self.now = now
        self._bucket_width = bucket_width
        self._open_bucket = 0
        self._soon: list[Timer] = []
        """The open bucket, in order. Its first `_fired` timers have fired."""
        self._fired = 0
        self._later: dict[int, list[Timer]] = {}
        self._later_buckets: list[int] = []
        self._order = 0
        self._first_in_line: Timer | None = None
        self._last_in_line: Timer | None = None

    def at(self, time: float, action: Callable[[T], object], subject: T) -> None:
        self._order += 1
        timer = Timer(time, self._order, action, subject)
        bucket = floor(time / self._bucket_width)
        if bucket > self._open_bucket:
            timers = self._later.get(bucket)
            if timers is None:
                self._put_aside(bucket, [timer])
            else:
                timers.append(timer)
        elif bucket < self._open_bucket - 1 and not self._fired:
            # The open bucket is far ahead. If it stayed open, it would collect every new timer.
            self._reopen_at(bucket, timer)
        else:
            insort(self._soon, timer, self._fired, key=_DUE)

    def in_line(self, time: float, action: Callable[[T], object], subject: T) -> None:
        """The same as `at`, but faster if each call is for a later time, as with a fixed delay."""
        last = self._last_in_line
        if last is not None and time < last.due:
            self.at(time, action, subject)
            return
        self._order += 1
        self._last_in_line = timer = Timer(time, self._order, action, subject)
        if last is None:
            self._first_in_line = timer
        else:
            last.next = timer

    @property
    def next_due(self) -> float:
        if self._fired == len(self._soon):
            self._open_next_bucket()
        due = self._soon[self._fired].due if self._fired < len(self._soon) else inf
        return due if self._first_in_line is None else min(due, self._first_in_line.due)

    def advance(self, until: float) -> None:
        """Fire every timer due up to and including `until`."""
        self._fire(until, -1)
        self.now = until

    def fire_some(self, count: int, before: float) -> None:
        """Fire up to `count` timers that are due before this time."""
        self._fire(nextafter(before, -inf), count)

    def _fire(self, until: float, count: int) -> None:
        while count:
            if self._fired == len(self._soon):
                self._open_next_bucket()
            timer = self._soon[self._fired] if self._soon else None
            first = self._first_in_line
            if first is not None and (timer is None or first.comes_before(timer)):
                if first.due > until:
                    return
                timer, self._first_in_line = first, first.next
                if first.next is None:
                    self._last_in_line = None
            elif timer is None or timer.due > until:
                return
            else:
                self._fired += 1
            count -= 1
            self.now = timer.due
            action = timer.action
            action(timer.subject)

    def _open_next_bucket(self) -> None:
        self._fired = 0
        if self._later_buckets:
            self._open_bucket = heappop(self._later_buckets)
            self._soon = self._later.pop(self._open_bucket)
            self._soon.sort(key=_DUE)  # Timers that are due together keep their order.
        else:
            self._soon.clear()

    def _put_aside(self, bucket: int, timers: list[Timer]) -> None:
        self._later[bucket] = timers
        heappush(self._later_buckets, bucket)

    def _reopen_at(self, bucket: int, timer: Timer) -> None:
        waiting, self._soon, self._open_bucket = self._soon, [timer], bucket
        for one in waiting:
            number = floor(one.due / self._bucket_width)
            if number in self._later:
                self._later[number].append(one)
            else:
                self._put_aside(number, [one])
