"""Jobs as a router holds them, and as they reach it in bulk."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from msgspec import Struct

from lbemu.core.messages import Task
from lbemu.core.outcomes import COMPLETED


class Job(Struct, gc=False):
    number: int
    arrival: float
    job_class: int
    unsettled: int
    tasks: tuple[Task, ...] = ()
    """Emptied once they are placed: each points back here, and nothing collects cycles."""
    asked: Sequence[int] = ()
    outcome: int = COMPLETED
    """The worst of its tasks' outcomes so far."""
    on_end: Callable[["Job"], object] | None = None


class Schedule(Struct, frozen=True):
    """Jobs in order of arrival. `service` has an entry a task; the others have one a job."""

    number: list[int] = []
    arrival: list[float] = []
    dispatcher: list[int] = []
    job_class: list[int] = []
    size: list[int] = []
    tasks: list[int] = []
    service: list[float] = []

    def __iter__(self) -> Iterator[Job]:
        services = iter(self.service)
        rows = zip(
            self.number,
            self.arrival,
            self.dispatcher,
            self.job_class,
            self.size,
            self.tasks,
            strict=True,
        )
        for number, arrival, dispatcher, job_class, size, tasks in rows:
            job = Job(number, arrival, job_class, tasks)
            if tasks == 1:
                job.tasks = (Task(job, size, next(services), dispatcher),)
            else:
                job.tasks = tuple(
                    Task(job, size, one, dispatcher) for one in islice(services, tasks)
                )
            yield job
