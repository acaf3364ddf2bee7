"""As Envoy's least request, HAProxy's `random(2)` and nginx's `random two least_conn`."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal

from lbemu.policies import Between, Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.weighted_turns import WeightedTurns

MAX_TRIES = 1000


class LeastRequest(BuiltInPolicy):
    """Draw d servers, and take the one with fewest tasks in flight from this dispatcher.

    While weights differ it is a round-robin by weight / (tasks in flight + 1), as in Envoy.
    With `weighting = "ratio"` it draws by weight, and compares tasks in flight / weight, as nginx
    and HAProxy do.
    """

    uses_weights = uses_slow_start = True

    d: Annotated[int, Between(1, 100_000)] = 2
    replacement: bool = True
    weighting: Literal["turns", "ratio"] = "turns"

    def start(self) -> None:
        self._turns: WeightedTurns | None = None
        self._highest_weight = max(self.cluster.weights)

    def on_join(self, server: int) -> None:
        if self._turns is not None:
            self._turns.restore(server)

    def on_available(self, server: int) -> None:
        self.on_join(server)

    def _effective_weight(self, server: int) -> float:
        return self.cluster.weight(server) / (self.cluster.in_flight[server] + 1)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        cluster = self.cluster
        if cluster.has_equal_weights and len(job.tasks) == 1:
            drawn = cluster.sample(self.d, self.replacement)
            return [min(drawn, key=cluster.in_flight.__getitem__)]
        if cluster.has_equal_weights or self.weighting == "ratio":
            return self._by_ratio(len(job.tasks))
        return self._by_turns(len(job.tasks))

    def _by_turns(self, count: int) -> list[int]:
        self._turns = turns = self._turns or WeightedTurns(self.cluster, self._effective_weight)
        return [turns.next() for _ in range(count)]

    def _by_ratio(self, count: int) -> list[int]:
        in_flight, weight = self.cluster.in_flight, self.cluster.weight
        placed: Counter[int] = Counter()
        chosen = []
        for _ in range(count):
            server = min(self._draw(), key=lambda one: (in_flight[one] + placed[one]) / weight(one))
            placed[server] += 1
            chosen.append(server)
        return chosen

    def _draw(self) -> list[int]:
        cluster = self.cluster
        if cluster.has_equal_weights:
            return cluster.sample(self.d, self.replacement)
        if not self.replacement and 2 * self.d > cluster.live_count:
            # Ordering by exponential times of these rates is a weighted draw without replacement.
            draw = self.random.expovariate
            return sorted(cluster.live, key=lambda one: draw(cluster.weight(one)))[: self.d]
        drawn: list[int] = []
        for _ in range(self.d * MAX_TRIES):
            server = cluster.pick()
            is_accepted = self.random.random() * self._highest_weight < cluster.weight(server)
            if is_accepted and (self.replacement or server not in drawn):
                drawn.append(server)
            if len(drawn) == self.d:
                break
        return drawn or [cluster.pick()]


POLICIES = {"least-request": LeastRequest}
