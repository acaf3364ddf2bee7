from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.concurrent import ConcurrentServer


class ProcessorSharing(ConcurrentServer):
    """Processor sharing: n tasks each get an nth of the speed."""

    __slots__ = ()

    def _pace(self) -> float:
        return self.speed / self.tasks


DISCIPLINE = Discipline(
    name="ps", server=ProcessorSharing, later_tasks_delay_earlier=True, formula="M/G/1-PS"
)
