"""The base of the disciplines that serve all admitted tasks at once."""

from abc import abstractmethod
from heapq import heappop, heappush
from math import inf

from lbemu.core.messages import Task
from lbemu.core.occupancy import OccupancyHistogram
from lbemu.workers.disciplines.base import Server


class ConcurrentServer(Server):
    """Every task advances at one pace, so a single count of work done serves them all.

    A task ends when that count has grown by its service time.
    """

    __slots__ = ("_counted_at", "_ends", "_started", "_work")

    def __init__(
        self, index: int, capacity: int | None, speed: float, histogram: OccupancyHistogram
    ) -> None:
        super().__init__(index, capacity, speed, histogram)
        self._ends: list[tuple[float, int, Task]] = []
        self._started = 0
        self._work = 0.0
        self._counted_at = -inf

    @abstractmethod
    def _pace(self) -> float: ...

    def start(self, task: Task, now: float) -> None:
        self._count_work(now)
        self.tasks += 1
        self._started += 1
        heappush(self._ends, (self._work + task.service, self._started, task))
        self._plan()

    def finish(self, now: float) -> Task:
        self._work, _, task = heappop(self._ends)
        self._counted_at = max(now, self.resumes)
        self.tasks -= 1
        self._plan()
        return task

    def pause(self, now: float, seconds: float) -> None:
        self._count_work(now)
        super().pause(now, seconds)
        self._counted_at = self.resumes

    def set_speed(self, now: float, speed: float) -> None:
        self._count_work(now)
        super().set_speed(now, speed)

    def _count_work(self, now: float) -> None:
        if now > self._counted_at:
            self._work = self._work + (now - self._counted_at) * self._pace() if self.tasks else 0.0
            self._counted_at = now

    def _plan(self) -> None:
        if self._ends:
            self.due = self._counted_at + max(0.0, self._ends[0][0] - self._work) / self._pace()
        else:
            self.due = inf
