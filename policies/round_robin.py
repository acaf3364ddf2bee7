from collections.abc import Sequence
from itertools import count

from lbemu.policies import Job, Report
from lbemu.policies.built_in import BuiltInPolicy


class RoundRobin(BuiltInPolicy):
    """Ask nobody, and take the servers in turn."""

    def start(self) -> None:
        cluster = self.cluster
        # Dispatchers that all began at server 0 would move round the cluster as a herd.
        self._turns = count(cluster.size * cluster.dispatcher // cluster.dispatchers)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        live = self.cluster.live
        return [live[next(self._turns) % len(live)] for _ in job.tasks]


POLICIES = {"round-robin": RoundRobin}
