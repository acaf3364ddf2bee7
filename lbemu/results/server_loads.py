"""Adds up the attempts and the work of each server, for each window of a run."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lbemu.core.host_config import ServerSpec
from lbemu.results.result import ServerLoad
from lbemu.workers.disciplines import DISCIPLINES
from lbemu.workload.jobs import Floats, Integers

MAX_SERVERS_LISTED = 1000


class ServerGrouping:
    """A group is one server or, in a larger cluster than can be listed, one kind of server."""

    def __init__(self, kinds: Sequence[ServerSpec]) -> None:
        self._kinds = kinds
        counts = [kind.count for kind in kinds]
        self._ends = np.cumsum(counts)
        self._speeds = np.array([kind.speed for kind in kinds])
        self._latencies = np.array([kind.latency for kind in kinds])
        self._uses_size = np.array(
            [not DISCIPLINES[one.discipline].has_processors for one in kinds]
        )
        self.is_by_server = sum(counts) <= MAX_SERVERS_LISTED
        self._kind_of_group = np.repeat(range(len(kinds)), counts if self.is_by_server else 1)
        self.count = len(self._kind_of_group)

    def locate(self, attempts: NDArray[np.void]) -> tuple[Integers, Floats]:
        """The group of each attempt, and the work that each of its busy seconds stands for."""
        server = attempts["server"].astype(np.int64)
        kind = np.searchsorted(self._ends[:-1], server, side="right")
        power = self._speeds[kind] * np.where(self._uses_size[kind], attempts["size"], 1)
        return server if self.is_by_server else kind, power

    def added_round_trip(self, servers: Integers) -> Floats | float:
        """What the latency of each server's kind adds to the network's."""
        if not self._latencies.any():
            return 0.0
        round_trips: Floats = (
            2 * self._latencies[np.searchsorted(self._ends, servers, side="right")]
        )
        return round_trips

    def loads(
        self, attempts: Floats, errors: Floats, work: Floats, seconds: float
    ) -> list[ServerLoad]:
        loads, total = [], attempts.sum()
        for group, kind in enumerate(self._kinds[k] for k in self._kind_of_group):
            servers = 1 if self.is_by_server else kind.count
            possible = seconds * servers * kind.speed * kind.concurrency
            loads.append(
                ServerLoad(
                    kind=kind.name,
                    server=group if self.is_by_server else None,
                    share=float(attempts[group] / total) if total else None,
                    utilization=min(1.0, float(work[group] / possible)) if possible else None,
                    error_rate=float(errors[group] / attempts[group]) if attempts[group] else None,
                )
            )
        return loads
