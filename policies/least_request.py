"""As Envoy's least request, HAProxy's `random(2)` and nginx's `random two least_conn`."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.weighted_turns import WeightedTurns


class LeastRequest(BuiltInPolicy):
    """Draw d servers, and take the one with fewest tasks in flight from this dispatcher.

    While weights differ it is a round-robin by weight / (tasks in flight + 1), as in Envoy.
    """

    d: Annotated[int, Between(1, 100_000)] = 2
    replacement: bool = True

    def start(self) -> None:
        self._turns: WeightedTurns | None = None

    def on_join(self, server: int) -> None:
        if self._turns is not None:
            self._turns.restore(server)

    def on_available(self, server: int) -> None:
        self.on_join(server)

    def _effective_weight(self, server: int) -> float:
        return self.cluster.weight(server) / (self.cluster.in_flight[server] + 1)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        if not self.cluster.has_equal_weights:
            self._turns = turns = self._turns or WeightedTurns(self.cluster, self._effective_weight)
            return [turns.next() for _ in job.tasks]
        in_flight = self.cluster.in_flight
        if len(job.tasks) == 1:
            return [min(self.cluster.sample(self.d, self.replacement), key=in_flight.__getitem__)]
        placed: Counter[int] = Counter()
        chosen = []
        for _ in job.tasks:
            drawn = self.cluster.sample(self.d, self.replacement)
            server = min(drawn, key=lambda one: in_flight[one] + placed[one])
            placed[server] += 1
            chosen.append(server)
        return chosen


POLICIES = {"least-request": LeastRequest}
