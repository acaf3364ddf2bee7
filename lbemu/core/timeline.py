"""Scenario time and its timers. It knows no clock: whoever drives it says what time it is."""

from collections.abc import Callable
from heapq import heapify, heappop, heappush
from itertools import count
from math import floor, inf
from typing import Any, TypeVar

T = TypeVar("T")
_Timer = tuple[float, int, Callable[[Any], object], Any]


class Timeline:
    """Timers fire in order of time, then of setting, and each sees `now` at its own due time.

    So a live process that wakes late does late what it would have done on time, and lateness
    never adds up.

    Time is cut into pages, and only the open page's timers are kept in order: one heap of them
    all would not fit a processor's cache. `page` changes the speed, and nothing else.
    """

    __slots__ = ("_later", "_later_pages", "_open_page", "_order", "_page", "_soon", "now")

    def __init__(self, now: float = 0.0, page: float = inf) -> None:
        self.now = now
        self._page = page
        self._open_page = 0
        self._soon: list[_Timer] = []
        self._later: dict[int, list[_Timer]] = {}
        self._later_pages: list[int] = []
        self._order = count()

    def at(self, time: float, action: Callable[[T], object], subject: T) -> None:
        timer = (time, next(self._order), action, subject)
        page = floor(time / self._page)
        if page <= self._open_page:
            heappush(self._soon, timer)
        elif timers := self._later.get(page):
            timers.append(timer)
        else:
            self._later[page] = [timer]
            heappush(self._later_pages, page)

    @property
    def next_due(self) -> float:
        return self._soon[0][0] if self._soon or self._turn_page() else inf

    def advance(self, until: float) -> None:
        """Fire every timer due up to and including `until`."""
        soon = self._soon
        while (soon or self._turn_page()) and soon[0][0] <= until:
            self.now, _, action, subject = heappop(soon)
            action(subject)
        self.now = until

    def _turn_page(self) -> bool:
        if not self._later_pages:
            return False
        self._open_page = heappop(self._later_pages)
        self._soon += self._later.pop(self._open_page)
        heapify(self._soon)
        return True
