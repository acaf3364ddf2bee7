"""What every discipline declares, and the state that every server has."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

from lbemu.core.messages import UNLIMITED, Report, Task
from lbemu.core.occupancy import OccupancyHistogram


class Server(ABC):
    """`due` is when its next task ends, if nothing changes before then."""

    __slots__ = (
        "capacity",
        "competes",
        "due",
        "has_limit",
        "histogram",
        "index",
        "latency",
        "resumes",
        "speed",
        "tasks",
        "up",
        "used",
    )

    def __init__(
        self, index: int, capacity: int | None, speed: float, histogram: OccupancyHistogram
    ) -> None:
        self.index = index
        self.capacity = capacity or UNLIMITED
        self.has_limit = capacity is not None
        self.speed = speed
        self.histogram = histogram
        self.tasks = 0
        self.used = 0
        self.competes = True
        """Whether its tasks hold each other up."""
        self.latency = 0.0
        """A moving average of sojourn over crowd."""
        self.up = True
        self.due = inf
        self.resumes = -inf

    @abstractmethod
    def start(self, task: Task, now: float) -> None: ...

    @abstractmethod
    def finish(self, now: float) -> Task:
        """Give up the task that is due."""

    def report(self, now: float) -> Report:
        tasks, capacity = self.tasks, self.capacity
        latency = self.latency * (tasks + 1) if self.competes else self.latency
        return Report(self.index, tasks, capacity - self.used, capacity, latency, now)

    def pause(self, now: float, seconds: float) -> None:
        """Take the processor from all tasks, after any pause that is still to be served."""
        self.resumes = max(self.resumes, now) + seconds
        self.due += seconds

    def set_speed(self, now: float, speed: float) -> None:
        start = max(self.resumes, now)
        self.due = start + (self.due - start) * self.speed / speed
        self.speed = speed


@dataclass(frozen=True, kw_only=True)
class Discipline:
    name: str
    server: type[Server]
    has_processors: bool = True
    """Whether tasks compete for the server's processors. If not, each runs at full speed, and
    the capacity alone limits the work that the server does."""
    has_queue: bool = False
    """Whether tasks wait for their turn, which makes delay depend on the service distribution."""
    later_tasks_delay_earlier: bool = False
    formula: str
    """The queueing model of one such server under Poisson arrivals."""
