"""The queue in which attempts wait at a dispatcher until they can be placed."""

from collections import OrderedDict
from typing import TYPE_CHECKING

from lbemu.core.jobs import Attempt
from lbemu.core.messages import UNLIMITED
from lbemu.core.outcomes import BLOCKED
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig

if TYPE_CHECKING:
    from lbemu.dispatcher.router import Router

MAX_IDLE_RETRIES = 100
"""An attempt is blocked if the policy declines it this often while nothing else is in flight."""


class AttemptQueue:
    """Offers the policy the oldest attempt each time that room may have become free.

    If that attempt is placed, the next is offered too. An attempt keeps its place in the queue
    while its probes are out.
    """

    def __init__(self, router: "Router", config: RouterConfig, timeline: Timeline) -> None:
        self._router, self._timeline = router, timeline
        self._limit, self._retry_interval = config.queue, config.queue_retry_interval
        self._largest = max(kind.capacity or UNLIMITED for kind in config.kinds)
        self.waiting: OrderedDict[Attempt, bool] = OrderedDict()
        """Whether each attempt is being offered to the policy now."""
        self.is_empty = True
        self._offers_due = 0
        self._idle_retries = 0
        self._has_offer_timer = self._has_retry_timer = False

    def add(self, attempt: Attempt) -> bool:
        """False if the queue is full, or if the attempt fits on no server and so never would."""
        has_room = attempt in self.waiting or len(self.waiting) < self._limit
        if not has_room or attempt.size > self._largest:
            return False
        self.waiting[attempt] = False
        self.is_empty = False
        if not self._has_retry_timer:
            self._has_retry_timer = True
            self._timeline.at(self._timeline.now + self._retry_interval, self._retry, None)
        return True

    def remove(self, attempt: Attempt) -> None:
        if self.is_empty:
            return
        was_offered = self.waiting.pop(attempt, False)
        self.is_empty = not self.waiting
        if was_offered:
            self._idle_retries = 0
            self.wake()

    def wake(self) -> None:
        """The offer is made from a timer, because the caller may be in the middle of a change."""
        if not self.is_empty:
            self._offers_due += 1
            if not self._has_offer_timer:
                self._has_offer_timer = True
                self._timeline.at(self._timeline.now, self._offer, None)

    def _offer(self, _: None) -> None:
        router = self._router
        while self._offers_due and (
            router.cluster.live_count or not router.availability.servers_up
        ):
            attempt = next(
                (one for one, is_offered in self.waiting.items() if not is_offered), None
            )
            if attempt is None:
                break
            self._offers_due -= 1
            self.waiting[attempt] = True
            router.offer(attempt.job.placing(attempt))
        self._offers_due, self._has_offer_timer = 0, False

    def _retry(self, _: None) -> None:
        """Other dispatchers' tasks free room too, and this one is not told when they do."""
        if not self.waiting:
            self._has_retry_timer, self._idle_retries = False, 0
            return
        self._timeline.at(self._timeline.now + self._retry_interval, self._retry, None)
        oldest, is_offered = next(iter(self.waiting.items()))
        if self._router.cluster.live_count and not (
            is_offered or self._router.cluster.total_in_flight
        ):
            self._idle_retries += 1
            if self._idle_retries > MAX_IDLE_RETRIES:
                self._idle_retries = 0
                self._router.refuse(oldest, BLOCKED)
        self.wake()
