"""Sets of servers from which a random or a best member can be taken without a scan."""

from bisect import bisect_left
from collections.abc import Iterable
from heapq import heappop, heappush
from random import Random


class IndexedSet:
    """A set whose members are also in a list, so that one can be drawn at random."""

    __slots__ = ("_positions", "items")

    def __init__(self, items: Iterable[int] = ()) -> None:
        self.items = list(items)
        self._positions = {item: position for position, item in enumerate(self.items)}

    def __contains__(self, item: int) -> bool:
        return item in self._positions

    def add(self, item: int) -> None:
        self._positions[item] = len(self.items)
        self.items.append(item)

    def remove(self, item: int) -> None:
        position, last = self._positions.pop(item), self.items.pop()
        if last != item:
            self.items[position] = last
            self._positions[last] = position


class Buckets:
    """Each server is in one numbered bucket, or in none. Empty buckets are removed."""

    __slots__ = ("_bucket_of", "_positions", "buckets")

    def __init__(self, size: int) -> None:
        self.buckets: dict[int, list[int]] = {}
        self._bucket_of: list[int | None] = [None] * size
        self._positions = [0] * size

    def put(self, server: int, bucket: int | None) -> None:
        old = self._bucket_of[server]
        if old == bucket:
            return
        if old is not None:
            members = self.buckets[old]
            last = members.pop()
            if last != server:
                self._positions[last] = position = self._positions[server]
                members[position] = last
            elif not members:
                del self.buckets[old]
        self._bucket_of[server] = bucket
        if bucket is not None:
            members = self.buckets.get(bucket) or self._open(bucket)
            self._positions[server] = len(members)
            members.append(server)

    def _open(self, bucket: int) -> list[int]:
        return self.buckets.setdefault(bucket, [])


class BucketQueue(Buckets):
    """A priority queue in which a server's bucket number is its rank."""

    __slots__ = ("_in_heap", "_ranks")

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._ranks: list[int] = []
        self._in_heap: set[int] = set()

    def _open(self, bucket: int) -> list[int]:
        if bucket not in self._in_heap:
            self._in_heap.add(bucket)
            heappush(self._ranks, bucket)
        return super()._open(bucket)

    def lowest(self, random: Random) -> int:
        """One of the servers of lowest rank, at random."""
        while self._ranks[0] not in self.buckets:
            self._in_heap.remove(heappop(self._ranks))
        members = self.buckets[self._ranks[0]]
        return members[int(random.random() * len(members))]


class WeightedSampler:
    """Draws a server in proportion to a whole-number weight, by rejection sampling.

    Weights within a factor of two share a bucket. A server is drawn as if it had its bucket's
    largest weight, and is accepted with the probability that corrects for this.
    """

    __slots__ = ("_groups", "_weights")
    _TRIES = 64

    def __init__(self, size: int) -> None:
        self._groups = Buckets(size)
        self._weights = [0] * size

    def set(self, server: int, weight: int) -> None:
        self._weights[server] = weight
        self._groups.put(server, 1 << (weight - 1).bit_length() if weight > 0 else None)

    def draw(self, random: Random, least: int = 1) -> int | None:
        """Among servers of at least this weight; None if there is none."""
        groups = [band for band in self._groups.buckets.items() if band[0] >= least]
        total = sum(ceiling * len(members) for ceiling, members in groups)
        for _ in range(self._TRIES if groups else 0):
            point = random.randrange(total)
            for ceiling, members in groups:
                if point < ceiling * len(members):
                    server = members[point // ceiling]
                    weight = self._weights[server]
                    if point % ceiling < weight and weight >= least:
                        return server
                    break
                point -= ceiling * len(members)
        fit = [one for _, members in groups for one in members if self._weights[one] >= least]
        return random.choices(fit, [self._weights[one] for one in fit])[0] if fit else None


class SortedBuckets(Buckets):
    """Finds the lowest bucket at or above a number."""

    __slots__ = ("_numbers",)

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self._numbers: list[int] = []
        """In order. Buckets that have emptied are removed when a search meets them."""

    def _open(self, bucket: int) -> list[int]:
        position = bisect_left(self._numbers, bucket)
        if self._numbers[position : position + 1] != [bucket]:
            self._numbers.insert(position, bucket)
        if len(self._numbers) > 2 * len(self.buckets) + 64:
            self._numbers = sorted([*self.buckets, bucket])
        return super()._open(bucket)

    def lowest_from(self, least: int, random: Random) -> int | None:
        """A random server of that bucket."""
        position = bisect_left(self._numbers, least)
        while position < len(self._numbers):
            if members := self.buckets.get(self._numbers[position]):
                return members[int(random.random() * len(members))]
            del self._numbers[position]
        return None
