"""What every discipline declares, and the state that every server has."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import final

from lbemu.core.host_config import ServerSpec
from lbemu.core.jobs import Attempt
from lbemu.core.messages import UNLIMITED
from lbemu.core.occupancy import OccupancyHistogram
from lbemu.core.probes import Report


@final
class ServerGroup:
    """What all the servers of one kind on a host share."""

    def __init__(
        self,
        spec: ServerSpec,
        histogram: OccupancyHistogram,
        on_reservation: Callable[[Attempt], None],
    ) -> None:
        self.spec = spec
        self.histogram = histogram
        self.on_reservation = on_reservation
        """Called when a reservation gets a processor, which it keeps until filled or removed."""


class Server(ABC):
    """Knows nothing of messages or timers. `due` is when its next attempt will end."""

    __slots__ = (
        "capacity",
        "concurrency",
        "due",
        "error_share",
        "group",
        "has_limit",
        "index",
        "latency",
        "resumes",
        "speed",
        "tasks",
        "up",
        "used",
    )

    def __init__(self, index: int, group: ServerGroup) -> None:
        spec = group.spec
        self.index = index
        self.group = group
        self.capacity = spec.capacity or UNLIMITED
        self.has_limit = spec.capacity is not None
        self.concurrency = spec.concurrency
        self.speed = spec.speed
        self.tasks = 0
        self.used = 0
        self.latency = 0.0
        """A moving average of an attempt's sojourn divided by its `competitors`."""
        self.up = True
        self.error_share = 0.0
        self.due = inf
        self.resumes = -inf

    @abstractmethod
    def start(self, attempt: Attempt, now: float) -> None: ...

    @abstractmethod
    def finish(self, now: float) -> Attempt:
        """Remove the attempt that is due."""

    @abstractmethod
    def cancel(self, attempt: Attempt, now: float) -> float:
        """Remove an attempt that is waiting or in service. Returns the work done on it."""

    @abstractmethod
    def fill(self, attempt: Attempt, now: float) -> None:
        """Begin work on an attempt that has kept a processor as a reservation."""

    @abstractmethod
    def held(self) -> list[Attempt]:
        """All its attempts, with those in service last."""

    def report(self, now: float) -> Report:
        tasks, capacity, latency = self.tasks, self.capacity, self.latency
        if tasks >= self.concurrency:
            latency *= (tasks + 1) / self.concurrency
        return Report(self.index, tasks, capacity - self.used, capacity, latency, now)

    def pause(self, now: float, seconds: float) -> None:
        """Stop all work for so long, starting when any earlier pause is over."""
        self.resumes = max(self.resumes, now) + seconds
        self.due += seconds

    def set_speed(self, now: float, speed: float) -> None:
        self.due = self._at_speed(self.due, now, speed)
        self.speed = speed

    def _at_speed(self, end: float, now: float, speed: float) -> float:
        """When work that would end at `end` ends, if the speed changes now."""
        start = max(self.resumes, now)
        return start + (end - start) * self.speed / speed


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
