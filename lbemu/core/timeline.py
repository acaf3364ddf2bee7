"""Scenario time and its timers. The caller advances it; it never reads a clock."""

from collections.abc import Callable
from heapq import heappop, heappush
from math import inf, nextafter
from typing import Any, Final, TypeVar, final

T = TypeVar("T")

SERVICE_TIMES_AHEAD: Final = 12
MIN_BUCKETS: Final = 2**6
MAX_BUCKETS: Final = 2**22
MAX_STEPS_IN_A_BUCKET: Final = 24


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


def _earlier(timer: Timer, other: Timer | None) -> Timer:
    if other is None or timer.due < other.due:
        return timer
    return timer if timer.due == other.due and timer.order < other.order else other


@final
class Timeline:
    """Timers fire in order of time, then in the order in which they were set.

    While a timer fires, `now` is its due time. A live process that wakes late therefore does what
    it would have done on time, and lateness does not accumulate.

    This is a calendar queue (Brown, "Calendar Queues"): a ring of buckets of time, each a short
    sorted list. A timer that is too far ahead, or whose bucket is crowded, goes into a heap. The
    expected `task_rate` and `service_time` set the size of the ring, and affect only the speed.
    """

    def __init__(self, now: float = 0.0, task_rate: float = 1.0, service_time: float = 1.0) -> None:
        self.now = now
        self._order = 0
        self._spare: Timer | None = None
        """Timers that have fired, linked. Using them again is faster than making new ones."""
        size = MIN_BUCKETS
        while size < MAX_BUCKETS and size < SERVICE_TIMES_AHEAD * task_rate * service_time:
            size *= 2
        self._ring: list[Timer | None] = [None] * size
        self._mask = size - 1
        self._buckets_a_second = task_rate
        self._ring_span = (size - 2) / task_rate
        self._ring_start = now
        self._in_ring = 0
        self._first_bucket = 0
        """No earlier bucket has a timer."""
        self._heap: list[tuple[float, int, Timer]] = []
        self._first_in_heap: Timer | None = None
        self._first_in_line: Timer | None = None
        self._last_in_line: Timer | None = None

    def at(self, time: float, action: Callable[[T], object], subject: T) -> None:
        timer = self._timer(time, action, subject)
        if not (0.0 <= time - self._ring_start < self._ring_span and self._add_to_ring(timer)):
            heappush(self._heap, (time, timer.order, timer))
            self._first_in_heap = self._heap[0][2]

    def in_line(self, time: float, action: Callable[[T], object], subject: T) -> None:
        """The same as `at`, but faster if each call is for a later time, as with a fixed delay."""
        last = self._last_in_line
        if last is not None and time < last.due:
            self.at(time, action, subject)
            return
        self._last_in_line = timer = self._timer(time, action, subject)
        if last is None:
            self._first_in_line = timer
        else:
            last.next = timer

    @property
    def next_due(self) -> float:
        timer = self._next_timer()
        return inf if timer is None else timer.due

    def advance(self, until: float) -> None:
        """Fire every timer due up to and including `until`."""
        self._fire(until, -1)
        self.now = until
        if until > self._ring_start:
            self._ring_start = until

    def fire_some(self, count: int, before: float) -> None:
        """Fire up to `count` timers that are due before this time."""
        self._fire(nextafter(before, -inf), count)

    def _fire(self, until: float, count: int) -> None:
        while count:
            timer = self._next_timer()
            if timer is None or timer.due > until:
                return
            count -= 1
            self._remove(timer)
            self.now = due = timer.due
            if due > self._ring_start:
                self._ring_start = due
            action, subject = timer.action, timer.subject
            timer.subject, timer.next, self._spare = None, self._spare, timer
            action(subject)

    def _timer(self, time: float, action: Callable[[Any], object], subject: object) -> Timer:
        self._order += 1
        timer = self._spare
        if timer is None:
            return Timer(time, self._order, action, subject)
        self._spare, timer.next = timer.next, None
        timer.due, timer.order, timer.action, timer.subject = time, self._order, action, subject
        return timer

    def _add_to_ring(self, timer: Timer) -> bool:
        """False if too many timers of its bucket come before it."""
        time = timer.due
        bucket = int(time * self._buckets_a_second)
        earlier = self._ring[bucket & self._mask]
        if earlier is None or time < earlier.due:
            timer.next, self._ring[bucket & self._mask] = earlier, timer
        else:
            steps = 0
            while (later := earlier.next) is not None and later.due <= time:
                earlier, steps = later, steps + 1
                if steps == MAX_STEPS_IN_A_BUCKET:
                    return False
            timer.next, earlier.next = later, timer
        if bucket < self._first_bucket or not self._in_ring:
            self._first_bucket = bucket
        self._in_ring += 1
        return True

    def _next_timer(self) -> Timer | None:
        timer: Timer | None = None
        if self._in_ring:
            while (timer := self._ring[self._first_bucket & self._mask]) is None:
                self._first_bucket += 1
        other = self._first_in_heap
        if other is not None and (timer is None or other.due <= timer.due):
            timer = _earlier(other, timer)
        other = self._first_in_line
        if other is not None and (timer is None or other.due <= timer.due):
            timer = _earlier(other, timer)
        return timer

    def _remove(self, timer: Timer) -> None:
        """Take out the timer that `_next_timer` has just given."""
        if timer is self._first_in_line:
            self._first_in_line = timer.next
            if timer.next is None:
                self._last_in_line = None
        elif timer is self._first_in_heap:
            heappop(self._heap)
            self._first_in_heap = self._heap[0][2] if self._heap else None
        else:
            self._ring[self._first_bucket & self._mask] = timer.next
            self._in_ring -= 1
