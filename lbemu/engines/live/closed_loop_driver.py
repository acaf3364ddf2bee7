"""Drives one live replication in which clients wait for each response before they send again."""

from functools import cached_property

import numpy as np

from lbemu.core.schedule import Schedule
from lbemu.dispatcher.service.protocol import DispatcherStatus
from lbemu.engines.live.open_loop_driver import (
    MAX_TASKS_AHEAD,
    SEND_AHEAD,
    TASKS_PER_SYNC,
    OpenLoopDriver,
)
from lbemu.engines.live.service_client import ServiceClient
from lbemu.net.protocol import Status

_SUPPLY_MARGIN = 4


class ClosedLoopDriver(OpenLoopDriver):
    """The dispatchers decide when jobs arrive. This keeps them supplied with jobs to send."""

    @cached_property
    def _supplied(self) -> dict[ServiceClient, int]:
        """The jobs that each dispatcher has been sent, and that have not yet arrived."""
        return dict.fromkeys(self.dispatchers, 0)

    def take_status(self, remote: ServiceClient, status: Status) -> None:
        if isinstance(status, DispatcherStatus) and status.arrivals:
            arrival, job_class, tasks = map(np.array, zip(*status.arrivals, strict=True))
            self._aggregates.offer(arrival, job_class, tasks)
            self._unsettled[remote] += int(tasks.sum())
            self._supplied[remote] -= len(tasks)
        super().take_status(remote, status)

    def take_schedules(self, remote: ServiceClient) -> list[Schedule]:
        self._generate_jobs()
        scenario, schedules = self.experiment.scenario, []
        soon = _SUPPLY_MARGIN * scenario.rate_without_waiting * SEND_AHEAD * scenario.run.speedup
        wanted = (scenario.workload.clients or 0) + min(soon, MAX_TASKS_AHEAD)
        tasks = 0
        while self._supplied[remote] < wanted and tasks < TASKS_PER_SYNC:
            schedule = self._arrivals.for_clients(
                self.dispatchers.index(remote), len(self.dispatchers)
            )
            schedules.append(schedule)
            self._supplied[remote] += schedule.job_count
            tasks += schedule.task_count
        return schedules

    def _generate_jobs(self) -> None:
        if not self.halted:
            self._generated_until = min(max(0.0, self.now), self._generates_until)

    def _stop_arrivals(self) -> None:
        self._aggregates.windows.cut(max(one.now for one in self.dispatchers))
        self.halted = True
