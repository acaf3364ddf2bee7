"""The time that the servers of one kind spend at each level of occupancy."""

from msgspec import Struct

MAX_LEVEL = 128


class OccupancyBins(Struct, frozen=True):
    """Level 0 is an empty server, and level k holds up to k x `width` units.

    Without a capacity the units are tasks, and the top level also counts everything above it.
    """

    width: int
    top: int

    @classmethod
    def for_capacity(cls, capacity: int | None) -> "OccupancyBins":
        if capacity is None:
            return cls(1, MAX_LEVEL)
        width = -(-capacity // MAX_LEVEL)
        return cls(width, -(-capacity // width))

    def of(self, used: int) -> int:
        level = -(-used // self.width)
        return level if level < self.top else self.top


class OccupancyHistogram:
    """Integrates the number of servers at each level over time, at a constant cost for each change.

    Each integral is stored as an offset. Its true value is offset + count x now.
    """

    __slots__ = (
        "_excess",
        "_excess_offset",
        "_extra_busy",
        "_extra_busy_offset",
        "_levels",
        "_offsets",
        "_unbinned",
        "counts",
    )

    def __init__(self, levels: OccupancyBins, servers: int, now: float) -> None:
        self._levels = levels
        self._unbinned = levels.top if levels.width == 1 else 0
        self.counts = [servers] + [0] * levels.top
        self._offsets = [-count * now for count in self.counts]
        self._excess = 0
        """The units held, less the sum of the servers' level numbers."""
        self._excess_offset = 0.0
        self._extra_busy = 0
        """The busy processors beyond the first of each server."""
        self._extra_busy_offset = 0.0

    def move(self, before: int, after: int, now: float) -> None:
        """Note that a server which held `before` units now holds `after`."""
        if before > self._unbinned or after > self._unbinned:
            change = after - before
            before, after = self._levels.of(before), self._levels.of(after)
            change -= after - before
            self._excess += change
            self._excess_offset -= change * now
        counts, offsets = self.counts, self._offsets
        counts[before] -= 1
        counts[after] += 1
        offsets[before] += now
        offsets[after] -= now

    def change_extra_busy(self, change: int, now: float) -> None:
        self._extra_busy += change
        self._extra_busy_offset -= change * now

    def collect(self, now: float) -> tuple[list[float], float, float]:
        """Since the last call: server-seconds at each level, unit-seconds and processor-seconds."""
        pairs = zip(self._offsets, self.counts, strict=True)
        seconds = [max(0.0, offset + count * now) for offset, count in pairs]
        held = sum(level * time for level, time in enumerate(seconds))
        held += max(0.0, self._excess_offset + self._excess * now)
        busy = sum(seconds[1:]) + max(0.0, self._extra_busy_offset + self._extra_busy * now)
        self._offsets = [-count * now for count in self.counts]
        self._excess_offset = -self._excess * now
        self._extra_busy_offset = -self._extra_busy * now
        return seconds, held, busy
