"""Advances a timeline in step with the real clock."""

import asyncio
import signal
from collections.abc import Callable
from math import inf
from time import monotonic, process_time
from typing import TypeVar

from lbemu.core.timeline import Timeline
from lbemu.net.lateness import Lateness
from lbemu.net.protocol import TimingStats

T = TypeVar("T")

_MAX_SLEEP = 0.02
_MAX_WAKE_EARLY = 200e-6


class PacedClock:
    """Each process has one, on its main thread.

    Event loop timers have a resolution of a millisecond, which is too coarse, so this is woken by
    the interval timer's signal. The timer is set early by the recent wake-up latency.
    """

    def __init__(
        self,
        timeline: Timeline,
        speedup: float,
        timer_resolution: float,
        on_error: Callable[[BaseException], None],
    ) -> None:
        self._timeline = timeline
        self.speedup = speedup
        self._timer_resolution = timer_resolution
        self._on_error = on_error
        self._origin = inf
        self._running = False
        self._next_due = -inf
        self._signal_due = self._woke_at = self._timing_since = monotonic()
        self._processor_at = process_time()
        self._wake_early_by = 0.0
        self.timing = TimingStats()
        self.lateness = Lateness(speedup)
        self.recent_loop_lag = 0.0

    def start(self, origin: float) -> None:
        self._origin = self.lateness.origin = origin
        self._running = True
        self._woke_at = monotonic()
        # A parent that blocks this signal passes that on to its children.
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
        asyncio.get_running_loop().add_signal_handler(signal.SIGALRM, self._wake)
        self._arm()

    def stop(self) -> None:
        """The signal handler stays installed, in case a signal is still pending."""
        self._origin, self._running, self._next_due = inf, False, -inf
        signal.setitimer(signal.ITIMER_REAL, 0)

    def read(self) -> float:
        """Scenario time. The timeline's `now` trails this while timers are overdue."""
        return (monotonic() - self._origin) * self.speedup

    def handle(self, action: Callable[[T], object], subject: T) -> None:
        """Bring the timeline up to the clock, and act at that time."""
        timeline = self._timeline
        try:
            now = (monotonic() - self._origin) * self.speedup
            if now > timeline.now:
                timeline.advance(now)
            action(subject)
        except (Exception, SystemExit) as error:
            self._fail(error)
        # A timer that has already expired is not reset, or its lateness would go unmeasured.
        if timeline.next_due < self._next_due and monotonic() < self._signal_due:
            self._arm()

    def take_timing(self) -> TimingStats:
        now, processor = monotonic(), process_time()
        timing, self.timing = self.timing, TimingStats()
        timing.lateness, timing.events = self.lateness.take()
        timing.elapsed, timing.processor = now - self._timing_since, processor - self._processor_at
        self._timing_since, self._processor_at = now, processor
        self.recent_loop_lag += min(1.0, timing.elapsed) * (
            timing.loop_lag_area / timing.elapsed * self.speedup - self.recent_loop_lag
        )
        return timing

    def _wake(self) -> None:
        now = monotonic()
        lag = now - self._signal_due
        if not self._running or lag < -self._wake_early_by - 1e-4:
            return  # The timer was reset after this signal was raised.
        self._wake_early_by += 0.05 * (min(lag, _MAX_WAKE_EARLY) - self._wake_early_by)
        self.timing.loop_lag_area += max(0.0, lag - self._wake_early_by) * (now - self._woke_at)
        self.timing.longest_stall = max(self.timing.longest_stall, lag)
        self._woke_at = now
        until = (now - self._origin) * self.speedup
        if self._origin + self._next_due / self.speedup <= now + _MAX_WAKE_EARLY:
            until = max(until, self._next_due)
        try:
            if until >= self._timeline.now:
                self._timeline.advance(until)
        except (Exception, SystemExit) as error:
            self._fail(error)
        else:
            self._arm()

    def _arm(self) -> None:
        self._next_due = self._timeline.next_due
        wanted = self._origin + self._next_due / self.speedup - self._wake_early_by
        now = monotonic()
        sleep = min(
            max(wanted - now, self._woke_at + self._timer_resolution - now, 1e-6), _MAX_SLEEP
        )
        self._signal_due = now + sleep
        # The timer repeats, so that one lost signal cannot stop the timeline.
        signal.setitimer(signal.ITIMER_REAL, sleep, _MAX_SLEEP)

    def _fail(self, error: BaseException) -> None:
        self.stop()
        self._on_error(error)
