from collections.abc import Sequence

from lbemu.policies import Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.weighted_turns import WeightedTurns


class RoundRobin(BuiltInPolicy):
    """Send no probes, and take the servers in turn, by weight."""

    uses_weights = uses_slow_start = True

    def start(self) -> None:
        self._turns = WeightedTurns(self.cluster, self.cluster.weight)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        return [self._turns.next() for _ in job.tasks]

    def on_join(self, server: int) -> None:
        self._turns.restore(server)

    def on_available(self, server: int) -> None:
        self._turns.restore(server)


POLICIES = {"round-robin": RoundRobin}
