"""The base of the disciplines that serve all admitted attempts at once."""

from abc import abstractmethod
from heapq import heapify, heappop, heappush
from math import inf

from lbemu.core.jobs import Attempt
from lbemu.workers.disciplines.base import Server, ServerGroup


class ConcurrentServer(Server):
    """All attempts advance at the same rate, so one counter of work done serves them all.

    An attempt ends when that counter has grown by its service time.
    """

    __slots__ = ("_counted_at", "_ends", "_started", "_work")

    def __init__(self, index: int, group: ServerGroup) -> None:
        super().__init__(index, group)
        self._ends: list[tuple[float, int, Attempt]] = []
        self._started = 0
        self._work = 0.0
        self._counted_at = -inf

    @abstractmethod
    def rate(self) -> float:
        """The work that each attempt gets in a second."""

    def start(self, attempt: Attempt, now: float) -> None:
        self._count_work(now)
        self.tasks += 1
        self._started += 1
        if attempt.reservation:
            self.group.on_reservation(attempt)
        work = inf if attempt.reservation else attempt.service
        heappush(self._ends, (self._work + work, self._started, attempt))
        self._update_due()

    def finish(self, now: float) -> Attempt:
        self._work, _, attempt = heappop(self._ends)
        self._counted_at = max(now, self.resumes)
        self.tasks -= 1
        self._update_due()
        return attempt

    def cancel(self, attempt: Attempt, now: float) -> float:
        self._count_work(now)
        end = self._ends.pop(self.held().index(attempt))[0]
        heapify(self._ends)
        self.tasks -= 1
        self._update_due()
        return max(0.0, attempt.service - (end - self._work))

    def fill(self, attempt: Attempt, now: float) -> None:
        self.cancel(attempt, now)
        self.start(attempt, now)

    def held(self) -> list[Attempt]:
        return [attempt for _, _, attempt in self._ends]

    def pause(self, now: float, seconds: float) -> None:
        self._count_work(now)
        super().pause(now, seconds)
        self._counted_at = self.resumes

    def set_speed(self, now: float, speed: float) -> None:
        self._count_work(now)
        super().set_speed(now, speed)

    def _count_work(self, now: float) -> None:
        if now > self._counted_at:
            self._work = self._work + (now - self._counted_at) * self.rate() if self.tasks else 0.0
            self._counted_at = now

    def _update_due(self) -> None:
        if self._ends:
            self.due = self._counted_at + max(0.0, self._ends[0][0] - self._work) / self.rate()
        else:
            self.due = inf
