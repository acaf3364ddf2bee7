"""Weighted round-robin by earliest deadline first, as in Envoy."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush, heapreplace

from lbemu.policies.cluster_view import Cluster


class WeightedTurns:
    """A server's next turn is due 1 / weight after its last, with its weight as it was then."""

    def __init__(self, cluster: Cluster, weight: Callable[[int], float]) -> None:
        self._cluster, self._weight = cluster, weight
        size = cluster.size
        # Dispatchers that all began at server 0 would all send to the same servers at once.
        first = size * cluster.dispatcher // cluster.dispatchers
        self._turns = [(((n - first) % size + 0.5) / size / weight(n), n, n) for n in range(size)]
        heapify(self._turns)
        self._time, self._order = 0.0, size
        self._skipped: set[int] = set()

    def next(self) -> int:
        while not self._cluster.is_live(self._turns[0][2]):
            self._skipped.add(heappop(self._turns)[2])
        self._time, _, server = self._turns[0]
        heapreplace(self._turns, self._next_turn(server))
        return server

    def restore(self, server: int) -> None:
        """Call this when a server can be chosen again."""
        if server in self._skipped:
            self._skipped.remove(server)
            heappush(self._turns, self._next_turn(server))

    def _next_turn(self, server: int) -> tuple[float, int, int]:
        self._order += 1
        return self._time + 1 / self._weight(server), self._order, server
