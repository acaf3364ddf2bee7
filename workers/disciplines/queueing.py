"""The base of the disciplines in which attempts wait in a queue for a processor."""

from abc import abstractmethod
from heapq import heapify, heappop, heappush
from math import inf
from typing import Final

from lbemu.core.jobs import Attempt
from lbemu.workers.disciplines.base import Server, ServerGroup

_InService = list[tuple[float, int, Attempt]]
_NONE: Final[_InService] = []
"""Shared by the servers that have one processor, which never add to it."""


class QueueingServer(Server):
    """Serves `concurrency` attempts at once, each at full speed and without interruption."""

    __slots__ = ("_next_to_end", "_others", "_pushes", "newest", "oldest")

    def __init__(self, index: int, group: ServerGroup) -> None:
        super().__init__(index, group)
        self._next_to_end: Attempt | None = None
        self._others: _InService = [] if self.concurrency > 1 else _NONE
        """The other attempts in service, in a heap by the time at which they will end."""
        self._pushes = 0
        self.oldest: Attempt | None = None
        self.newest: Attempt | None = None

    @abstractmethod
    def next_to_serve(self) -> Attempt | None:
        """One of the waiting attempts, which are linked from `oldest` to `newest`."""

    def start(self, attempt: Attempt, now: float) -> None:
        self.tasks += 1
        if self.tasks <= self.concurrency:
            self._serve(attempt, now)
        elif self.newest is None:
            self.oldest = self.newest = attempt
        else:
            attempt.previous_in_queue = self.newest
            self.newest.next_in_queue = attempt
            self.newest = attempt

    def finish(self, now: float) -> Attempt:
        attempt = self._next_to_end
        assert attempt is not None
        self.tasks -= 1
        if self._others:
            self.due, _, self._next_to_end = heappop(self._others)
        else:
            self.due, self._next_to_end = inf, None
        if self.oldest is not None:
            self._serve_next(now)
        return attempt

    def cancel(self, attempt: Attempt, now: float) -> float:
        self.tasks -= 1
        if attempt is self.oldest or attempt.previous_in_queue is not None:
            self._unlink(attempt)
            return 0.0
        left = (self._stop(attempt) - max(now, self.resumes)) * self.speed
        self._serve_next(now)
        return max(0.0, attempt.service - left)

    def fill(self, attempt: Attempt, now: float) -> None:
        self._stop(attempt)
        self._serve(attempt, now)

    def held(self) -> list[Attempt]:
        attempts, waiting = [], self.oldest
        while waiting is not None:
            attempts.append(waiting)
            waiting = waiting.next_in_queue
        attempts += [attempt for _, _, attempt in self._others]
        return attempts if self._next_to_end is None else [*attempts, self._next_to_end]

    def pause(self, now: float, seconds: float) -> None:
        super().pause(now, seconds)
        if self._others:
            self._others = [(end + seconds, order, one) for end, order, one in self._others]

    def set_speed(self, now: float, speed: float) -> None:
        if self._others:
            self._others = [
                (self._at_speed(end, now, speed), order, one) for end, order, one in self._others
            ]
        super().set_speed(now, speed)

    def _serve(self, attempt: Attempt, now: float) -> None:
        if attempt.reservation:
            end = inf
            self.group.on_reservation(attempt)
        else:
            end = (now if now > self.resumes else self.resumes) + attempt.service / self.speed
        first = self._next_to_end
        if first is None:
            self._next_to_end, self.due = attempt, end
            return
        self._pushes += 1
        if end < self.due:
            heappush(self._others, (self.due, self._pushes, first))
            self._next_to_end, self.due = attempt, end
        else:
            heappush(self._others, (end, self._pushes, attempt))

    def _serve_next(self, now: float) -> None:
        attempt = self.next_to_serve()
        if attempt is not None:
            self._unlink(attempt)
            self._serve(attempt, now)

    def _stop(self, attempt: Attempt) -> float:
        """Take an attempt out of service. Returns when it would have ended."""
        others = self._others
        if attempt is not self._next_to_end:
            end = others.pop([one for _, _, one in others].index(attempt))[0]
            heapify(others)
        elif others:
            end = self.due
            self.due, _, self._next_to_end = heappop(others)
        else:
            end, self.due, self._next_to_end = self.due, inf, None
        return end

    def _unlink(self, attempt: Attempt) -> None:
        before, after = attempt.previous_in_queue, attempt.next_in_queue
        if before is None:
            self.oldest = after
        else:
            before.next_in_queue, attempt.previous_in_queue = after, None
        if after is None:
            self.newest = before
        else:
            after.previous_in_queue, attempt.next_in_queue = before, None
