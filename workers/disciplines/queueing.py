"""The base of the disciplines in which tasks wait in a queue for a processor."""

from abc import abstractmethod
from math import inf

from lbemu.core.messages import Task
from lbemu.core.occupancy import OccupancyHistogram
from lbemu.workers.disciplines.base import Server


class QueueingServer(Server):
    """The task in service is first in a linked list, and the waiting tasks follow it."""

    __slots__ = ("_first", "_last")

    def __init__(
        self, index: int, capacity: int | None, speed: float, histogram: OccupancyHistogram
    ) -> None:
        super().__init__(index, capacity, speed, histogram)
        self._first: Task | None = None
        self._last: Task | None = None

    def start(self, task: Task, now: float) -> None:
        self.tasks += 1
        if self._last is None:
            self._first = self._last = task
            self.due = (now if now > self.resumes else self.resumes) + task.service / self.speed
        else:
            self._enqueue(task)

    @abstractmethod
    def _enqueue(self, task: Task) -> None:
        """Link the task in among those that wait."""

    def finish(self, now: float) -> Task:
        task = self._first
        assert task is not None
        self.tasks -= 1
        self._first = following = task.next_in_queue
        if following is None:
            self._last = None
            self.due = inf
        else:
            task.next_in_queue = None
            self.due = now + following.service / self.speed
        return task
