"""Many timeouts of the same length, most of which never expire."""

from collections.abc import Callable
from math import inf
from typing import Any, Final, final

from lbemu.core.timeline import Timeline


@final
class Deadline:
    """A link in a circular list. One that has expired or been cancelled has no neighbours."""

    __slots__ = ("due", "earlier", "later", "subject")

    def __init__(self, due: float, subject: object) -> None:
        self.due = due
        self.subject = subject
        self.earlier: Deadline | None = None
        self.later: Deadline | None = None

    def is_pending(self) -> bool:
        return self.later is not None

    def cancel(self) -> None:
        earlier, later = self.earlier, self.later
        if earlier is not None and later is not None:
            earlier.later, later.earlier = later, earlier
            self.earlier = self.later = self.subject = None


NO_DEADLINE: Final = Deadline(inf, None)


@final
class Deadlines:
    """Deadlines expire in the order in which they were set, so only the oldest needs a timer.

    Memory therefore follows the number that are pending, and not timeout x rate.
    """

    def __init__(
        self, timeline: Timeline, timeout: float | None, on_expiry: Callable[[Any], object]
    ) -> None:
        self._timeline = timeline
        self._timeout = inf if timeout is None else timeout
        self._on_expiry = on_expiry
        self._ends = Deadline(inf, None)
        """The list's sentinel. While a timer is set, it links the newest deadline to the oldest."""

    def add(self, subject: object) -> Deadline:
        if self._timeout == inf:
            return NO_DEADLINE
        deadline, ends = Deadline(self._timeline.now + self._timeout, subject), self._ends
        newest = ends.earlier
        if newest is None:
            newest = ends
            self._timeline.at(deadline.due, self._expire, None)
        deadline.earlier, deadline.later = newest, ends
        newest.later = ends.earlier = deadline
        return deadline

    def _expire(self, _: None) -> None:
        ends = self._ends
        while (oldest := ends.later) is not None and oldest is not ends:
            if oldest.due > self._timeline.now:
                self._timeline.at(oldest.due, self._expire, None)
                return
            subject = oldest.subject
            oldest.cancel()
            self._on_expiry(subject)
        ends.earlier = ends.later = None
