"""Measures how late events are acted on, by the real clock."""

from math import inf
from time import monotonic
from typing import final


@final
class Lateness:
    """Apart from `PacedClock` so that it is compiled, because it is called for every task."""

    def __init__(self, speedup: float) -> None:
        self._speedup = speedup
        self.origin = inf
        """Scenario time zero, on the monotonic clock."""
        self._seconds = 0.0
        self._events = 0

    def note(self, due: float) -> float:
        """Count an event that is acted on now. Returns how late it is, in scenario time."""
        late = (monotonic() - self.origin) * self._speedup - due
        late = late if late > 0.0 else 0.0
        self._seconds += late / self._speedup
        self._events += 1
        return late

    def take(self) -> tuple[float, int]:
        """The summed lateness in real seconds, and the number of events, since the last call."""
        taken = self._seconds, self._events
        self._seconds, self._events = 0.0, 0
        return taken
