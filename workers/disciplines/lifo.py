from lbemu.core.messages import Task
from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.queueing import QueueingServer


class Lifo(QueueingServer):
    """The newest waiting task is served next. A task in service is never interrupted."""

    __slots__ = ()

    def _enqueue(self, task: Task) -> None:
        assert self._first is not None
        task.next_in_queue, self._first.next_in_queue = self._first.next_in_queue, task


DISCIPLINE = Discipline(
    name="lifo", server=Lifo, has_queue=True, later_tasks_delay_earlier=True, formula="M/M/1"
)
