"""Counts the upstream servers that a log names, and notices if some are slower than the rest."""

from collections.abc import Iterator, Sequence

import numpy as np

from lbemu.scenario.units import format_time
from lbemu.workload.jobs import Floats

MAX_SERVERS = 100_000
_UNNAMED = {"": 0, "-": 0}
_MIN_REQUESTS, _SLOWER, _DEVIATIONS = 30, 1.5, 5


class UpstreamServers:
    def __init__(self) -> None:
        self._numbers = dict(_UNNAMED)
        self._sums = np.zeros((3, 1))
        """For each server: its requests, and the sums of their durations and of the squares."""

    def __len__(self) -> int:
        return len(self._numbers) - len(_UNNAMED)

    def add(self, names: Sequence[str], durations: Floats) -> None:
        for name in dict.fromkeys(names):
            if name not in self._numbers and len(self) < MAX_SERVERS:
                self._numbers[name] = len(self) + 1
        numbers = np.array([self._numbers.get(name, 0) for name in names], dtype=int)
        self._sums = np.pad(self._sums, ((0, 0), (0, len(self) + 1 - self._sums.shape[1])))
        for power, sums in enumerate(self._sums):
            sums += np.bincount(numbers, durations**power, len(sums))

    def warnings(self) -> Iterator[str]:
        """No server is named, since its address must not reach a result."""
        named = self._sums[:, 1:]
        counts, totals, squares = named[:, named[0] >= _MIN_REQUESTS]
        if len(counts) < 2:
            return
        means = totals / counts
        errors = np.sqrt(np.maximum(squares / counts - means**2, 0) / counts)
        typical = np.argsort(means)[(len(means) - 1) // 2]
        noise = _DEVIATIONS * np.hypot(errors, errors[typical])
        slow = means > np.maximum(_SLOWER * means[typical], means[typical] + noise)
        if slow.any():
            own, others = (totals[some].sum() / counts[some].sum() for some in (slow, ~slow))
            yield (
                f"{slow.sum():,} of the {len(self):,} upstream servers took {format_time(own, 3)} "
                f"on average, and the rest {format_time(others, 3)}. A replay shares those times "
                "among all servers, which flatters round-robin; to model slow servers, leave their "
                f"rows out with `where`, and add a kind with speed = {others / own:.2g}. If they "
                "were busy, their times include queueing and their true speed is higher"
            )
