from collections.abc import Sequence

from lbemu.policies import Job, OnChange, Report
from lbemu.policies.pushed_state import PushedStatePolicy
from lbemu.policies.server_sets import BucketQueue


class JoinShortestQueue(PushedStatePolicy):
    """Take the server with most vacancy of all, known from pushed changes."""

    def pushes(self) -> OnChange:
        return OnChange()

    def start(self) -> None:
        self._ranking = BucketQueue(self.cluster.size)
        capacities = sorted(set(self.cluster.capacities))
        self._tiebreak = {capacity: order for order, capacity in enumerate(capacities)}
        super().start()

    def update(self, server: int, vacancy: int | None) -> None:
        if vacancy is None:
            self._ranking.put(server, None)
        else:
            tiebreak = self._tiebreak[self.cluster.capacities[server]]
            self._ranking.put(server, -(vacancy * len(self._tiebreak) + tiebreak))

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        chosen: list[int | None] = []
        for task in job.tasks:
            server = self._ranking.lowest(self.random)
            if self.vacancies[server] >= task.size:
                self.reserve(server, task)
                chosen.append(server)
            else:
                chosen.append(None)
        return chosen


POLICIES = {"jsq": JoinShortestQueue}
