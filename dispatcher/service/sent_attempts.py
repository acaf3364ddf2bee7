"""Finds the attempt that a response belongs to."""

from typing import Final, final

from lbemu.core.jobs import Attempt

SLOTS_FOR_EACH_TASK_IN_SERVICE: Final = 16
MAX_SLOTS: Final = 2**22


@final
class SentAttempts:
    """Attempts by their request id.

    A dict of 100,000 attempts misses the processor's cache three times for each. Ids are given in
    order, so a ring holds the recent ones, and a dict only those whose slot was needed again.
    """

    def __init__(self, tasks_in_service: float) -> None:
        """The expected number of tasks sets the size of the ring, and affects only the speed."""
        size = 1
        while size < MAX_SLOTS and size < SLOTS_FOR_EACH_TASK_IN_SERVICE * tasks_in_service:
            size *= 2
        self._ring: list[Attempt | None] = [None] * size
        self._mask = size - 1
        self._older: dict[int, Attempt] = {}

    def add(self, attempt: Attempt) -> None:
        slot = attempt.request_id & self._mask
        if (older := self._ring[slot]) is not None:
            self._older[older.request_id] = older
        self._ring[slot] = attempt

    def pop(self, request_id: int) -> Attempt | None:
        slot = request_id & self._mask
        attempt = self._ring[slot]
        if attempt is None or attempt.request_id != request_id:
            return self._older.pop(request_id, None)
        self._ring[slot] = None
        return attempt

    def all(self) -> list[Attempt]:
        return [*self._older.values(), *[one for one in self._ring if one is not None]]
