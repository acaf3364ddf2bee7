from collections import deque
from collections.abc import Sequence

from lbemu.policies import Job, Report
from lbemu.policies.built_in import BuiltInPolicy


class RoundRobin(BuiltInPolicy):
    """Send no probes, and take the servers in turn."""

    def start(self) -> None:
        cluster = self.cluster
        self._turns = deque(range(cluster.size))
        # Dispatchers that all began at server 0 would all send to the same servers at once.
        self._turns.rotate(-(cluster.size * cluster.dispatcher // cluster.dispatchers))
        self._skipped: set[int] = set()

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        return [self._next() for _ in job.tasks]

    def on_join(self, server: int) -> None:
        if server in self._skipped:
            self._skipped.remove(server)
            self._turns.append(server)

    def on_available(self, server: int) -> None:
        self.on_join(server)

    def _next(self) -> int:
        while not self.cluster.is_live(server := self._turns.popleft()):
            self._skipped.add(server)
        self._turns.append(server)
        return server


POLICIES = {"round-robin": RoundRobin}
