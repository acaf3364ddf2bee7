from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.concurrent import ConcurrentServer


class ProcessorSharing(ConcurrentServer):
    """The tasks share `concurrency` processors equally, and none can use more than one."""

    __slots__ = ()

    def rate(self) -> float:
        if self.tasks <= self.concurrency:
            return self.speed
        return self.speed * self.concurrency / self.tasks


DISCIPLINE = Discipline(
    name="ps", server=ProcessorSharing, later_tasks_delay_earlier=True, formula="M/G/1-PS"
)
