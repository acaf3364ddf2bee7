"""The common ground of policies that keep a picture of the cluster from pushed changes."""

from abc import abstractmethod
from math import inf

from lbemu.core.messages import UNLIMITED
from lbemu.policies import Report, Task
from lbemu.policies.built_in import BuiltInPolicy


class PushedStatePolicy(BuiltInPolicy):
    """Believes each server's newest report, corrected by its own tasks since."""

    @abstractmethod
    def update(self, server: int, vacancy: int | None) -> None:
        """The belief about a server has changed; None is a server that left."""

    def start(self) -> None:
        self.vacancies = list(self.cluster.capacities)
        self._heard_at = [-inf] * self.cluster.size
        for server in self.cluster.live:
            self.update(server, self.vacancies[server])

    def reserve(self, server: int, task: Task) -> None:
        self._believe(server, self.vacancies[server] - self._room_for(server, task))

    def on_report(self, report: Report) -> None:
        if report.time >= self._heard_at[report.server]:
            self._heard_at[report.server] = report.time
            if report.vacancy != self.vacancies[report.server]:
                self._believe(report.server, report.vacancy)

    def on_settled(self, task: Task) -> None:
        # Without this, a server whose last report was lost would look full for ever.
        server = task.server
        unreported = task.ended > self._heard_at[server]
        if task.completed and unreported and self.cluster.is_live(server):
            freed = self.vacancies[server] + self._room_for(server, task)
            self._believe(server, min(freed, self.cluster.capacities[server]))

    def on_leave(self, server: int) -> None:
        self.update(server, None)

    def on_join(self, server: int) -> None:
        self._believe(server, self.cluster.capacities[server])

    def _believe(self, server: int, vacancy: int) -> None:
        self.vacancies[server] = vacancy
        self.update(server, vacancy)

    def _room_for(self, server: int, task: Task) -> int:
        return 1 if self.cluster.capacities[server] == UNLIMITED else task.size
