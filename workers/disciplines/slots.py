from lbemu.core.messages import Task
from lbemu.core.occupancy import OccupancyHistogram
from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.concurrent import ConcurrentServer


class Slots(ConcurrentServer):
    """Every admitted task runs at full speed, as a virtual machine does."""

    __slots__ = ()

    def __init__(
        self, index: int, capacity: int | None, speed: float, histogram: OccupancyHistogram
    ) -> None:
        super().__init__(index, capacity, speed, histogram)
        self.competes = False

    def _pace(self) -> float:
        return self.speed

    def start(self, task: Task, now: float) -> None:
        due = self.due
        super().start(task, now)
        if self._ends[0][2] is not task:
            self.due = due  # Worked out again it may differ by a rounding, and cost a timer.


DISCIPLINE = Discipline(name="slots", server=Slots, has_processors=False, formula="Erlang B")
