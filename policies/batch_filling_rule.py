"""The rule of `batch-filling`. It is apart from that policy's parameters so that it is compiled."""

from collections.abc import Callable, Sequence
from heapq import heappop, heappush
from typing import Any, final

from lbemu.core.messages import UNLIMITED
from lbemu.core.probes import Report

_Tied = list[tuple[float, int]]
"""Servers of equal rank, each after the random number that breaks the tie."""


def fill(
    reports: Sequence[Report], sizes: list[int], draw: Callable[[], float]
) -> list[int | None]:
    """Gives each task in turn to the emptiest server, counting the tasks just placed."""
    ranking = _Ranking(draw)
    for report in reports:
        ranking.add(report.server, report.vacancy, report.capacity)
    chosen: list[int | None] = []
    emptiest: _Tied = []
    vacancy = capacity = 0
    for size in sizes:
        if not emptiest:
            vacancy, capacity, emptiest = ranking.take_emptiest()
        taken = 1 if capacity == UNLIMITED else size
        if taken > vacancy:
            chosen.append(None)
        else:
            _, server = emptiest.pop()
            chosen.append(server)
            ranking.add(server, vacancy - taken, capacity)
    return chosen


@final
class _Ranking:
    """Many servers tie, so the heap holds each rank once, and not each server."""

    def __init__(self, draw: Callable[[], float]) -> None:
        self._draw = draw
        self._heap: list[tuple[int, int]] = []
        self._servers: dict[tuple[int, int], _Tied] = {}

    def add(self, server: int, vacancy: int, capacity: int) -> None:
        rank: Any = (-vacancy, -capacity)  # As Any, compiled code makes the tuple only once.
        tied = self._servers.get(rank)
        if tied is None:
            tied = self._servers[rank] = []
            heappush(self._heap, rank)
        tied.append((self._draw(), server))

    def take_emptiest(self) -> tuple[int, int, _Tied]:
        """Their vacancy, their capacity, and the servers, of which the last is to be used first."""
        rank = heappop(self._heap)
        return -rank[0], -rank[1], sorted(self._servers.pop(rank), reverse=True)
