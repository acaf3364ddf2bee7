"""Karger et al., "Consistent Hashing and Random Trees"; with the bound of Mirrokni, Thorup and
Zadimoghaddam, "Consistent Hashing with Bounded Loads"."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from lbemu.policies import Between, Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy

MAX_RING_POINTS = 1_000_000
MAX_TRIES = 64
_MASK = 2**64 - 1


class RingHash(BuiltInPolicy):
    """Hash the job's key to a server. With a bound, skip servers that are far above the mean."""

    needs_keys = True

    bound: Annotated[float, Between(1, 1e6)] | None = None
    points: Annotated[int, Between(1, 100_000)] = 160

    def start(self) -> None:
        weights = self.cluster.weights
        self._positions, self._owners = _ring(tuple(weights), self.points)
        self._mean_weight = sum(weights) / len(weights)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        key = self.random.getrandbits(64) if job.key is None else job.key
        placed: Counter[int] = Counter()
        chosen = []
        for earlier in range(len(job.tasks)):
            chosen.append(self._find(key, placed, self.cluster.total_in_flight + earlier + 1))
            placed[chosen[-1]] += 1
        return chosen

    def _find(self, key: int, placed: Counter[int], total: int) -> int:
        """A key that cannot use its server is hashed again, and does not walk along the ring.

        Walking would pass the overflow of a full server on to its neighbour, and fill that too.
        """
        cluster, position = self.cluster, _hash(key)
        mean = total / len(cluster.live) / self._mean_weight
        for tries in range(2 * MAX_TRIES):
            position = _hash(position)
            owner = self._owners[bisect_left(self._positions, position) % len(self._owners)]
            server = owner if tries < MAX_TRIES else cluster.pick()
            if cluster.is_live(server) and (
                self.bound is None
                or cluster.in_flight[server] + placed[server]
                < math.ceil(self.bound * mean * cluster.weights[server])
            ):
                return server
        return cluster.pick()


@lru_cache(maxsize=1)
def _ring(weights: tuple[float, ...], points: int) -> tuple[list[int], list[int]]:
    """Positions in order, and their servers. Every dispatcher gets the same ring."""
    for_each_weight = min(points * len(weights), MAX_RING_POINTS) / sum(weights)
    ring = sorted(
        (_hash(server << 32 | point), server)
        for server, weight in enumerate(weights)
        for point in range(max(1, round(weight * for_each_weight)))
    )
    return [position for position, _ in ring], [server for _, server in ring]


def _hash(value: int) -> int:
    """The mixing function of SplitMix64."""
    value = (value + 0x9E3779B97F4A7C15) & _MASK
    value = ((value ^ (value >> 30)) * 0xBF58476D1CE4E5B9) & _MASK
    value = ((value ^ (value >> 27)) * 0x94D049BB133111EB) & _MASK
    return value ^ (value >> 31)


POLICIES = {"ring-hash": RingHash}
