"""What a dispatcher knows without asking: who is there, and what it has sent them."""

from collections.abc import Callable, Iterable, Sequence
from math import floor
from random import Random

from lbemu.core.timeline import Timeline
from lbemu.policies.server_sets import IndexedSet


class Cluster:
    """Servers are the numbers from 0 to `size - 1`. A policy reads this and changes nothing."""

    def __init__(
        self,
        capacities: Sequence[int],
        speeds: Sequence[float],
        dispatcher: int,
        dispatchers: int,
        random: Random,
        timeline: Timeline,
        ask: Callable[[Sequence[int]], None],
    ) -> None:
        self.size = len(capacities)
        self.capacities = capacities
        self.speeds = speeds
        self.dispatcher = dispatcher
        self.dispatchers = dispatchers
        self.in_flight = [0] * self.size
        """For each server, the tasks sent by this dispatcher and not yet settled."""
        self.live: Sequence[int] = range(self.size)
        """The servers not known to be down, in no set order."""
        self._random = random
        self._timeline = timeline
        self._ask = ask
        self._members: IndexedSet | None = None

    @property
    def now(self) -> float:
        return self._timeline.now

    def is_live(self, server: int) -> bool:
        return self._members is None or server in self._members

    def pick(self) -> int:
        """One live server, at random."""
        return self.live[floor(self._random.random() * len(self.live))]

    def sample(self, count: int, replacement: bool = False) -> list[int]:
        """Live servers in random order. Without replacement there are at most as many as live."""
        live, draw = self.live, self._random.random
        size = len(live)
        if count == 2 and size > 1 and not replacement:  # The commonest call, at a third the cost.
            first, second = floor(draw() * size), floor(draw() * (size - 1))
            if second >= first:
                second += 1
            return [first, second] if self._members is None else [live[first], live[second]]
        if replacement:
            return [live[floor(draw() * size)] for _ in range(count)]
        return self._random.sample(live, min(count, size))

    def ask(self, servers: Iterable[int]) -> None:
        """Probe in the background: no job waits, and the replies come to `on_report`."""
        self._ask(list(servers))

    def _set_live(self, server: int, up: bool) -> None:
        """For the router alone."""
        if self._members is None:
            self._members = IndexedSet(self.live)
            self.live = self._members.items
        if up:
            self._members.add(server)
        else:
            self._members.remove(server)
