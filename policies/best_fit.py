from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, OnChange, Report, Task
from lbemu.policies.built_in_base import BatchSizes
from lbemu.policies.pushed_state import PushedStatePolicy
from lbemu.policies.server_sets import SortedBuckets


class BestFit(PushedStatePolicy):
    """Take the fullest server that the task fits on, of d probed servers or of all."""

    needs_capacity = True

    d: Annotated[int, Between(1, 100_000)] | None = None

    def probes_per_task(self, servers: int, batches: BatchSizes) -> float:
        return float(min(self.d or 0, servers))

    def pushes(self) -> OnChange | None:
        return None if self.d else OnChange()

    def start(self) -> None:
        self._by_vacancy = SortedBuckets(self.cluster.size)
        super().start()

    def update(self, server: int, vacancy: int | None) -> None:
        self._by_vacancy.put(server, vacancy)

    def probe(self, job: Job) -> Sequence[int]:
        return self.cluster.sample(self.d * len(job.tasks)) if self.d else ()

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        if not self.d:
            return [self._of_all(task) for task in job.tasks]
        vacancies = {report.server: report.vacancy for report in reports}
        return [self._of_probed(task, vacancies) for task in job.tasks]

    def _of_all(self, task: Task) -> int | None:
        server = self._by_vacancy.lowest_from(task.size, self.random)
        if server is not None:
            self.reserve(server, task)
        return server

    def _of_probed(self, task: Task, vacancies: dict[int, int]) -> int | None:
        fitting = [server for server, vacancy in vacancies.items() if vacancy >= task.size]
        if not fitting:
            return None
        server = min(fitting, key=vacancies.__getitem__)
        vacancies[server] -= task.size
        return server


POLICIES = {"best-fit": BestFit}
