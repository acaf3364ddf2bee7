from collections.abc import Sequence
from math import lcm
from typing import Literal

from lbemu.policies import Job, OnChange, Report
from lbemu.policies.pushed_state import PushedStatePolicy
from lbemu.policies.server_sets import BucketQueue


class JoinShortestQueue(PushedStatePolicy):
    """Take the server with most vacancy or fewest tasks of all, known from pushed changes."""

    rank: Literal["vacancy", "tasks"] = "vacancy"

    def ranks_by_vacancy(self) -> bool:
        return self.rank == "vacancy"

    def pushes(self) -> OnChange:
        return OnChange()

    def start(self) -> None:
        self._ranking = BucketQueue(self.cluster.size)
        capacities = sorted(set(self.cluster.capacities))
        self._tiebreak = {capacity: order for order, capacity in enumerate(capacities)}
        self._by_tasks = BucketQueue(self.cluster.size) if self.rank == "tasks" else None
        self._scale = lcm(*set(self.cluster.concurrencies))
        super().start()

    def update(self, server: int, vacancy: int | None) -> None:
        if self._by_tasks is not None:
            load = self.tasks[server] * self._scale // self.cluster.concurrencies[server]
            self._by_tasks.put(server, load if vacancy is not None and vacancy > 0 else None)
        if vacancy is None:
            self._ranking.put(server, None)
        else:
            tiebreak = self._tiebreak[self.cluster.capacities[server]]
            self._ranking.put(server, -(vacancy * len(self._tiebreak) + tiebreak))

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        chosen: list[int | None] = []
        for task in job.tasks:
            server = self._best_for(task.size)
            if self.vacancies[server] >= task.size:
                self.reserve(server, task)
                chosen.append(server)
            else:
                chosen.append(None)
        return chosen

    def _best_for(self, size: int) -> int:
        """If a large task does not fit where there are fewest tasks, it goes by vacancy."""
        if self._by_tasks is not None and self._by_tasks.buckets:
            server = self._by_tasks.lowest(self.random)
            if self.vacancies[server] >= size:
                return server
        return self._ranking.lowest(self.random)


POLICIES = {"jsq": JoinShortestQueue}
