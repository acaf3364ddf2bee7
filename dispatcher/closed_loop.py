"""Clients that each think, send a job, wait until it has ended, and think again."""

from collections import deque
from collections.abc import Callable

from lbemu.core.jobs import Job, JobReader
from lbemu.core.schedule import Schedule
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import ClosedLoopConfig

Arrival = tuple[float, int, int]
"""A job's arrival time, its class and its number of tasks."""


def clients_of(config: ClosedLoopConfig, numbers: range, dispatchers: int) -> int:
    """How many clients a process has, if it runs these dispatchers."""
    each, extra = divmod(config.clients, dispatchers)
    return sum(each + (number < extra) for number in numbers)


class ClosedLoop:
    """Takes its jobs from schedules in which each `arrival` is the think time before that job."""

    def __init__(
        self,
        config: ClosedLoopConfig,
        clients: int,
        timeline: Timeline,
        submit: Callable[[Job], None],
    ) -> None:
        self._timeline, self._submit = timeline, submit
        self._until, self._min_cycle = config.until, config.min_cycle
        self._schedules: deque[JobReader] = deque()
        self._ready_since = deque([0.0] * clients)
        """For each client that is waiting to be given a job."""
        self._arrivals: list[Arrival] = []
        self.on_empty: Callable[[], Schedule] | None = None

    def add(self, schedule: Schedule) -> None:
        self._schedules.append(JobReader(schedule))
        self._hand_out()

    def stop(self) -> None:
        self._until = 0.0

    def take_arrivals(self) -> list[Arrival]:
        taken, self._arrivals = self._arrivals, []
        return taken

    def _hand_out(self) -> None:
        while self._ready_since and (job := self._next_job()):
            job.arrival += self._ready_since.popleft()
            self._timeline.at(max(job.arrival, self._timeline.now), self._arrive, job)

    def _next_job(self) -> Job | None:
        while self._schedules or self.on_empty:
            if not self._schedules and self.on_empty:
                self._schedules.append(JobReader(self.on_empty()))
            if job := self._schedules[0].next():
                return job
            self._schedules.popleft()
        return None

    def _arrive(self, job: Job) -> None:
        if job.arrival < self._until:
            job.on_end = self._on_end
            self._arrivals.append((job.arrival, job.job_class, job.unsettled))
            self._submit(job)
        else:
            job.tasks = ()

    def _on_end(self, job: Job) -> None:
        now = self._timeline.now
        self._ready_since.append(now if now > job.arrival else now + self._min_cycle)
        self._hand_out()
