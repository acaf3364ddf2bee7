"""The time that the servers of one kind spend at each level of occupancy."""

from typing import Final, final

MAX_LEVEL: Final = 128


@final
class OccupancyBins:
    """Level 0 is an empty server, and level k holds up to k x `width` units.

    Without a capacity the units are tasks, and the top level also counts everything above it.
    """

    def __init__(self, width: int, top: int) -> None:
        self.width, self.top = width, top

    @staticmethod
    def for_capacity(capacity: int | None) -> "OccupancyBins":
        if capacity is None:
            return OccupancyBins(1, MAX_LEVEL)
        width = -(-capacity // MAX_LEVEL)
        return OccupancyBins(width, -(-capacity // width))

    def of(self, used: int) -> int:
        level = -(-used // self.width)
        return level if level < self.top else self.top


@final
class TimeIntegral:
    """The integral of a count over time, at a constant cost for each change.

    It is stored as an offset. Its true value is offset + count x now.
    """

    __slots__ = ("count", "offset")

    def __init__(self, count: int, now: float) -> None:
        self.count = count
        self.offset = -count * now

    def change(self, by: int, now: float) -> None:
        self.count += by
        self.offset -= by * now

    def take(self, now: float) -> float:
        """The integral since the last call."""
        value, self.offset = self.offset + self.count * now, -self.count * now
        return max(0.0, value)


@final
class OccupancyHistogram:
    def __init__(self, bins: OccupancyBins, servers: int, now: float) -> None:
        self._bins = bins
        self._unbinned = bins.top if bins.width == 1 else 0
        self._levels = [TimeIntegral(0 if level else servers, now) for level in range(bins.top + 1)]
        self._excess = TimeIntegral(0, now)
        """The units held, less the sum of the servers' level numbers."""
        self.extra_busy = TimeIntegral(0, now)
        """The busy processors beyond the first of each server."""

    @property
    def counts(self) -> list[int]:
        return [level.count for level in self._levels]

    def move(self, before: int, after: int, now: float) -> None:
        """Note that a server which held `before` units now holds `after`."""
        if before > self._unbinned or after > self._unbinned:
            change = after - before
            before, after = self._bins.of(before), self._bins.of(after)
            self._excess.change(change - (after - before), now)
        left, entered = self._levels[before], self._levels[after]
        left.count -= 1
        left.offset += now
        entered.count += 1
        entered.offset -= now

    def collect(self, now: float) -> tuple[list[float], float, float]:
        """Since the last call: server-seconds at each level, unit-seconds and processor-seconds."""
        seconds = [level.take(now) for level in self._levels]
        held = busy = 0.0
        for level, time in enumerate(seconds):
            held += level * time
            busy += time if level else 0.0
        return seconds, held + self._excess.take(now), busy + self.extra_busy.take(now)
