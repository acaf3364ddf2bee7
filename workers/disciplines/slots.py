from lbemu.core.jobs import Attempt
from lbemu.core.messages import UNLIMITED
from lbemu.workers.disciplines.base import Discipline, ServerGroup
from lbemu.workers.disciplines.concurrent import ConcurrentServer


class Slots(ConcurrentServer):
    """Every admitted task runs at full speed, as a virtual machine does."""

    __slots__ = ()

    def __init__(self, index: int, group: ServerGroup) -> None:
        super().__init__(index, group)
        self.concurrency = UNLIMITED

    def rate(self) -> float:
        return self.speed

    def start(self, attempt: Attempt, now: float) -> None:
        due = self.due
        super().start(attempt, now)
        if self._ends[0][2] is not attempt:
            self.due = due  # Recomputing it could round differently, and cost another timer.


DISCIPLINE = Discipline(name="slots", server=Slots, has_processors=False, formula="Erlang B")
