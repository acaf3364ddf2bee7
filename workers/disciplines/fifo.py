from lbemu.core.jobs import Attempt
from lbemu.workers.disciplines.base import Discipline
from lbemu.workers.disciplines.queueing import QueueingServer


class Fifo(QueueingServer):
    """The task that has waited longest is served next."""

    __slots__ = ()

    def next_to_serve(self) -> Attempt | None:
        return self.oldest


DISCIPLINE = Discipline(name="fifo", server=Fifo, has_queue=True, formula="M/M/1")
