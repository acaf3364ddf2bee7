"""Lu, Xie, Kliot, Geller, Larus and Greenberg, "Join-Idle-Queue: A Novel Load Balancing
Algorithm for Dynamically Scalable Web Services"."""

from collections import Counter, deque
from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, OnIdle, Report
from lbemu.policies.built_in_base import BuiltInPolicy


class JoinIdleQueue(BuiltInPolicy):
    """Take the longest-listed idle server, or else a random one."""

    threshold: Annotated[int, Between(1, 10_000)] = 1
    idle_choices: Annotated[int, Between(1, 10_000)] = 1

    def pushes(self) -> OnIdle:
        return OnIdle(self.threshold, self.idle_choices)

    def start(self) -> None:
        cluster = self.cluster
        own = range(cluster.dispatcher, cluster.size, cluster.dispatchers)
        listings = [server for server in own for _ in range(self._listings(server))]
        self.random.shuffle(listings)
        self._idle = deque(listings)
        self._left: set[int] = set()
        self._skipped: Counter[int] = Counter()
        """The listings of servers that were unavailable when their turn came."""

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        self._drop_servers_that_left()
        return [self._next_idle() for _ in job.tasks]

    def on_report(self, report: Report) -> None:
        self._idle.append(report.server)

    def listed(self) -> int:
        self._drop_servers_that_left()
        return len(self._idle)

    def on_leave(self, server: int) -> None:
        self._left.add(server)
        del self._skipped[server]

    def on_join(self, server: int) -> None:
        self._drop_servers_that_left()
        if server % self.cluster.dispatchers == self.cluster.dispatcher:
            self._idle.extend([server] * self._listings(server))

    def on_available(self, server: int) -> None:
        self._idle.extend([server] * self._skipped.pop(server, 0))

    def _next_idle(self) -> int:
        while self._idle:
            if self.cluster.is_live(server := self._idle.popleft()):
                return server
            self._skipped[server] += 1
        return self.cluster.pick()

    def _listings(self, server: int) -> int:
        """An empty server is listed once for each task that it is short of the threshold."""
        return min(self.threshold, self.cluster.capacities[server])

    def _drop_servers_that_left(self) -> None:
        """Done when the list is next read, so that many servers leaving cost one pass."""
        if self._left:
            self._idle = deque(server for server in self._idle if server not in self._left)
            self._left.clear()


POLICIES = {"jiq": JoinIdleQueue}
