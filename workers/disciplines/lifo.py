from lbemu.core.jobs import Attempt
from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.queueing import QueueingServer


class Lifo(QueueingServer):
    """The newest waiting task is served next. A task in service is never interrupted."""

    __slots__ = ()

    def next_to_serve(self) -> Attempt | None:
        return self.newest


DISCIPLINE = Discipline(
    name="lifo", server=Lifo, has_queue=True, later_tasks_delay_earlier=True, formula="M/M/1"
)
