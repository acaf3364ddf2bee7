"""The base of policies that track every server's vacancy from pushed reports."""

from abc import abstractmethod
from math import inf

from lbemu.core.messages import UNLIMITED
from lbemu.policies import Report, Task
from lbemu.policies.built_in_base import BuiltInPolicy


class PushedStatePolicy(BuiltInPolicy):
    """Uses each server's newest report, corrected for the tasks sent and ended since."""

    @abstractmethod
    def update(self, server: int, vacancy: int | None) -> None:
        """The server's estimated vacancy has changed. None means that it cannot be chosen."""

    def start(self) -> None:
        self.vacancies = list(self.cluster.capacities)
        self.tasks = [0] * self.cluster.size
        self._reported_at = [-inf] * self.cluster.size
        for server in self.cluster.live:
            self.update(server, self.vacancies[server])

    def reserve(self, server: int, task: Task) -> None:
        self.tasks[server] += 1
        self._set_vacancy(server, self.vacancies[server] - self._room_for(server, task))

    def on_report(self, report: Report) -> None:
        if report.time >= self._reported_at[report.server]:
            self._reported_at[report.server] = report.time
            if (
                report.vacancy != self.vacancies[report.server]
                or report.tasks != self.tasks[report.server]
            ):
                self.tasks[report.server] = report.tasks
                self._set_vacancy(report.server, report.vacancy)

    def on_settled(self, task: Task) -> None:
        if not task.abandoned:
            self._note_end(task)

    def on_late_response(self, task: Task) -> None:
        self._note_end(task)

    def _note_end(self, task: Task) -> None:
        # Without this, a server that has crashed, or whose last report was lost, would look full.
        server = task.server
        if task.ended > self._reported_at[server] and not task.refused:
            self.tasks[server] = max(0, self.tasks[server] - 1)
            freed = self.vacancies[server] + self._room_for(server, task)
            self._set_vacancy(server, min(freed, self.cluster.capacities[server]))

    def on_leave(self, server: int) -> None:
        self.update(server, None)

    def on_join(self, server: int) -> None:
        self.tasks[server] = 0
        self._set_vacancy(server, self.cluster.capacities[server])

    def on_unavailable(self, server: int) -> None:
        self.update(server, None)

    def on_available(self, server: int) -> None:
        self.update(server, self.vacancies[server])

    def _set_vacancy(self, server: int, vacancy: int) -> None:
        self.vacancies[server] = vacancy
        if self.cluster.is_live(server):
            self.update(server, vacancy)

    def _room_for(self, server: int, task: Task) -> int:
        return 1 if self.cluster.capacities[server] == UNLIMITED else task.size
