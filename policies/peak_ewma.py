"""As in Finagle, tower and Linkerd."""

from collections import Counter
from collections.abc import Sequence
from math import exp

from lbemu.policies import Job, Report, Seconds, Task
from lbemu.policies.built_in_base import BuiltInPolicy


class PeakEwma(BuiltInPolicy):
    """Draw two servers, and take the lower of peak response time x (tasks in flight + 1)."""

    decay: Seconds = 10.0
    initial: Seconds = 0.03

    def start(self) -> None:
        self._peaks: dict[int, tuple[float, float]] = {}
        self._slowest = self.initial

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        placed: Counter[int] = Counter()

        def cost(server: int) -> float:
            estimate, _ = self._decayed(server)
            return estimate * (self.cluster.in_flight[server] + placed[server] + 1)

        chosen = []
        for _ in job.tasks:
            server = min(self.cluster.sample(2), key=cost)
            placed[server] += 1
            chosen.append(server)
        return chosen

    def on_settled(self, task: Task) -> None:
        # A refusal comes back at once. Taken as it is, it would draw traffic to a full server,
        # so it counts as the slowest response yet seen.
        response = self.now - task.sent if task.completed or task.abandoned else self._slowest
        self._slowest = max(self._slowest, response)
        estimate, kept = self._decayed(task.server)
        peak = response if response > estimate else estimate + response * (1 - kept)
        self._peaks[task.server] = (peak, self.now)

    def on_join(self, server: int) -> None:
        self._peaks[server] = (self.initial, self.now)

    def _decayed(self, server: int) -> tuple[float, float]:
        """The current estimate, and the factor by which it has decayed."""
        peak, set_at = self._peaks.get(server, (self.initial, 0.0))
        kept = exp(min(0.0, set_at - self.now) / self.decay)
        return peak * kept, kept


POLICIES = {"peak-ewma": PeakEwma}
