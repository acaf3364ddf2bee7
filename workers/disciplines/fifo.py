from lbemu.core.messages import Task
from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.queueing import QueueingServer


class Fifo(QueueingServer):
    """The task that has waited longest is served next."""

    __slots__ = ()

    def _enqueue(self, task: Task) -> None:
        assert self._last is not None
        self._last.next_in_queue = task
        self._last = task


DISCIPLINE = Discipline(name="fifo", server=Fifo, has_queue=True, formula="M/M/1")
