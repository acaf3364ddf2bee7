"""Percentiles of delay, from the fine histogram of each window."""

import numpy as np

from lbemu.results import intervals
from lbemu.results.window_aggregates import DelayBins
from lbemu.theory.prediction import Estimate
from lbemu.workload.jobs import Floats

TAIL_POINTS_PER_DECADE = 10
MIN_IN_TAIL = 10


class DelayHistogram:
    def __init__(self, counts: Floats, bins: DelayBins, least: float, most: float) -> None:
        self._counts, self._bins = counts, bins
        self._least, self._most = least, most
        self._up_to = counts.sum(axis=0).cumsum()
        self._total = float(self._up_to[-1])

    def quantile(self, level: float, independent: bool = False) -> Estimate | None:
        """None unless a delay was seen beyond it. The interval is that of the share beyond it,
        read back as delays (Woodruff's method); it has no top if the data do not reach there."""
        if self._total * (1 - level) < 1:
            return None
        number, part = divmod(self._position(level), 1)
        beyond = self._counts[:, int(number) + 1 :].sum(axis=1)
        beyond += (1 - part) * self._counts[:, int(number)]
        spread = intervals.share(beyond, self._counts.sum(axis=1), independent=independent)
        if spread is None or spread.low is None or spread.high is None:
            return Estimate(self._delay(level))
        high = self._delay(1 - spread.low) if spread.low * self._total >= 1 else None
        return Estimate(self._delay(level), self._delay(1 - spread.high), high)

    def value_at(self, level: float) -> float | None:
        """The same quantile, without an interval."""
        return self._delay(level) if self._total * (1 - level) >= 1 else None

    def tail(self) -> list[tuple[float, float]]:
        """Pairs of a delay and the share above it, for as long as some were seen above."""
        body = np.linspace(0.99, 0.55, 12)
        far = 0.5 * 10 ** (-np.arange(9 * TAIL_POINTS_PER_DECADE) / TAIL_POINTS_PER_DECADE)
        shares = [float(one) for one in (*body, *far) if one * self._total >= MIN_IN_TAIL]
        return [(self._delay(1 - above), above) for above in shares]

    def _position(self, level: float) -> float:
        wanted = min(max(level * self._total, 1e-6), self._total - 1e-6)
        number = int(np.searchsorted(self._up_to, wanted, side="right"))
        before = self._up_to[number - 1] if number else 0.0
        return number + float((wanted - before) / (self._up_to[number] - before))

    def _delay(self, level: float) -> float:
        return float(min(max(self._bins.delay_at(self._position(level)), self._least), self._most))
