"""As Envoy's least request, HAProxy's `random(2)` and nginx's `random two least_conn`."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated

from lbemu.policies import Between, Job, Report
from lbemu.policies.built_in import BuiltInPolicy


class LeastRequest(BuiltInPolicy):
    """Draw d servers, and take the one with fewest tasks in flight from this dispatcher."""

    d: Annotated[int, Between(1, 100_000)] = 2
    replacement: bool = True

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        in_flight = self.cluster.in_flight
        placed: Counter[int] = Counter()
        chosen = []
        for _ in job.tasks:
            drawn = self.cluster.sample(self.d, self.replacement)
            server = min(drawn, key=lambda one: in_flight[one] + placed[one])
            placed[server] += 1
            chosen.append(server)
        return chosen


POLICIES = {"least-request": LeastRequest}
