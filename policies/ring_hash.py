"""Karger et al., "Consistent Hashing and Random Trees"; with the bound of Mirrokni, Thorup and
Zadimoghaddam, "Consistent Hashing with Bounded Loads"."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from xxhash import xxh64_intdigest

from lbemu.policies import Between, Job, Report
from lbemu.policies.built_in_base import BuiltInPolicy

MAX_RING_POINTS = 1_000_000
MAX_TRIES = 64


class RingHash(BuiltInPolicy):
    """Hash the job's key to a server. With a bound, skip servers that are far above the mean."""

    uses_weights = True

    bound: Annotated[float, Between(1, 1e6)] | None = None
    points: Annotated[int, Between(1, 100_000)] = 160

    def needs_keys(self) -> bool:
        return True

    def start(self) -> None:
        weights = self.cluster.weights
        self._positions, self._owners = ring(tuple(weights), self.points)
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
        cluster, position = self.cluster, key
        mean = total / len(cluster.live) / self._mean_weight
        for tries in range(2 * MAX_TRIES):
            position = position_of(position)
            owner = self._owners[bisect_left(self._positions, position) % len(self._owners)]
            server = owner if tries < MAX_TRIES else cluster.pick()
            if cluster.is_live(server) and (
                self.bound is None
                or cluster.in_flight[server] + placed[server]
                < math.ceil(self.bound * mean * cluster.weights[server])
            ):
                return server
        return cluster.pick()


def position_of(key: int) -> int:
    return xxh64_intdigest(b"%d" % key)


def points_for(weights: Sequence[float], points: int) -> list[int]:
    """How many points each server has on the ring."""
    for_each_weight = min(points * len(weights), MAX_RING_POINTS) / sum(weights)
    return [max(1, round(weight * for_each_weight)) for weight in weights]


@lru_cache(maxsize=1)
def ring(weights: tuple[float, ...], points: int) -> tuple[list[int], list[int]]:
    """Positions in order, and their servers. They are hashed as in Envoy, so that a key goes to
    the same server here as there."""
    ordered = sorted(
        (xxh64_intdigest(b"%d_%d" % (server, point)), server)
        for server, count in enumerate(points_for(weights, points))
        for point in range(count)
    )
    return [position for position, _ in ordered], [server for _, server in ordered]


POLICIES = {"ring-hash": RingHash}
