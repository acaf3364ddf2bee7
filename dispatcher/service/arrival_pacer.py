"""Submits each job at its scheduled time, whether or not earlier jobs have ended."""

from collections import deque
from collections.abc import Callable

from lbemu.core.jobs import Job, JobReader
from lbemu.core.schedule import Schedule
from lbemu.core.timeline import Timeline


class Pacer:
    def __init__(self, timeline: Timeline, on_arrival: Callable[[Job], None]) -> None:
        self._timeline, self._on_arrival = timeline, on_arrival
        self._schedules: deque[JobReader] = deque()
        self.is_idle = True
        self.is_halted = False

    def add(self, schedule: Schedule) -> None:
        self._schedules.append(JobReader(schedule))
        if self.is_idle:
            self._plan_next()

    def _plan_next(self) -> None:
        while self._schedules:
            if job := self._schedules[0].next():
                self.is_idle = False
                self._timeline.at(max(job.arrival, self._timeline.now), self._arrive, job)
                return
            self._schedules.popleft()
        self.is_idle = True

    def _arrive(self, job: Job) -> None:
        if not self.is_halted:
            self._on_arrival(job)
            self._plan_next()
