"""A worker's Prometheus metrics on the attempts that reach its servers."""

import math
from collections.abc import Iterator, Sequence
from time import monotonic

from prometheus_client.core import Metric

from lbemu.net.run_state import ServiceRun

_DECAY_SECONDS = 10.0


class AttemptRates:
    """Only the extremes and the sum, because a label for each server would make too many series.
    Rates, unlike shares, can be compared between workers."""

    def __init__(self, policy: str, servers: int) -> None:
        self._policy = policy
        self._scraped_at = monotonic()
        self._decayed_counts = [0.0] * servers
        self._decayed_seconds = 0.0

    def update(self, received: Sequence[int]) -> Iterator[Metric]:
        """Takes each server's attempts since the last scrape, and gives the recent rates."""
        elapsed = (now := monotonic()) - self._scraped_at
        kept = math.exp(-elapsed / _DECAY_SECONDS)
        pairs = zip(self._decayed_counts, received, strict=True)
        self._decayed_counts = counts = [kept * old + new for old, new in pairs]
        self._decayed_seconds = seconds = kept * self._decayed_seconds + elapsed
        self._scraped_at = now
        if not (counts and seconds):
            return
        meaning = "The highest and lowest recent rate of attempts at one server"
        extremes = ServiceRun.gauge("lbemu_server_attempts_per_second", meaning, "rank")
        extremes.add_metric([self._policy, "highest"], max(counts) / seconds)
        extremes.add_metric([self._policy, "lowest"], min(counts) / seconds)
        meaning = "The recent rate of attempts at all of a worker's servers"
        total = ServiceRun.gauge("lbemu_worker_attempts_per_second", meaning)
        total.add_metric([self._policy], sum(counts) / seconds)
        yield from (extremes, total)
