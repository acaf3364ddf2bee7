"""Jobs, their tasks, and the attempts that are made for each task.

A job is some tasks that arrive together. A task is what a client wants done, and ends once. An
attempt is one sending of a task to one server. Servers and policies see only attempts.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from msgspec import Struct

from lbemu.core.outcomes import COMPLETED, FAILED

# These objects are not tracked by the garbage collector. They refer to each other, so whoever
# is done with a link clears it.


class Job(Struct, gc=False, eq=False):
    number: int
    arrival: float
    job_class: int
    unsettled: int
    key: int | None = None
    tasks: tuple["Attempt", ...] = ()
    """The attempts that are to be placed, under the name that policies know."""
    asked: Sequence[int] = ()
    avoid: Sequence[int] = ()
    """Servers on which these attempts may not be placed."""
    outcome: int = COMPLETED
    """The most severe of its tasks' outcomes so far."""
    on_end: Callable[["Job"], object] | None = None

    def placing(self, attempt: "Attempt", avoid: Sequence[int] = ()) -> "Job":
        """A job with one of this one's attempts, for the policy to place by itself."""
        return Job(self.number, self.arrival, self.job_class, 0, self.key, (attempt,), avoid=avoid)


NO_JOB = Job(-1, 0.0, 0, 0)
"""The job of an attempt in a worker process, which knows nothing of jobs."""


class Task(Struct, gc=False, eq=False):
    """The state of a task that may time out or have several attempts. Other tasks need none."""

    job: Job
    size: int
    service: float
    wanted: list["Attempt"]
    """The attempts that have neither ended nor been abandoned."""
    servers: list[int]
    """Where attempts have been sent since the last retry."""
    attempts: int = 1
    unused: int = 0
    """The attempts that were sent, and whose responses will not settle the task."""
    retries: int = 0
    hedges: int = 0
    is_retrying: bool = False
    is_settled: bool = False
    outcome: int = FAILED
    server: int = -1


class Attempt(Struct, gc=False, eq=False):
    """Goes to a server, and comes back exactly once, even if it was abandoned or cancelled."""

    job: Job
    size: int
    service: float
    dispatcher: int = 0
    server: int = -1

    # Set by the dispatcher.
    task: Task | None = None
    sent: float = 0.0
    request_id: int = 0
    cancellable: bool = False
    reservation: int = 0
    """If not zero, this only reserves a place. Reservations for one attempt share the number."""
    abandoned: bool = False
    timed_out: bool = False
    is_redirected: bool = False
    """Whether it went to another server than the one that the policy named."""

    # Set by the server.
    received: float = 0.0
    ended: float = 0.0
    outcome: int = FAILED
    busy: float = 0.0
    """The seconds of a processor, or of its slots, that it used."""
    competitors: float = 1.0
    """The tasks for each processor when it was received, itself included."""
    previous_in_queue: "Attempt | None" = None
    next_in_queue: "Attempt | None" = None
    """A linked queue costs an idle server no memory, and lets any attempt be removed quickly."""

    @property
    def completed(self) -> bool:
        return self.outcome == COMPLETED and not self.abandoned


class Schedule(Struct, frozen=True):
    """Jobs in order of arrival. `service` has an entry for each task, the rest for each job."""

    number: list[int] = []
    arrival: list[float] = []
    dispatcher: list[int] = []
    job_class: list[int] = []
    size: list[int] = []
    tasks: list[int] = []
    service: list[float] = []
    key: list[int] = []
    """Empty if the jobs have no keys."""

    def __iter__(self) -> Iterator[Job]:
        services = iter(self.service)
        keys: Sequence[int | None] = self.key or [None for _ in self.number]
        rows = zip(
            self.number,
            self.arrival,
            self.dispatcher,
            self.job_class,
            self.size,
            self.tasks,
            keys,
            strict=True,
        )
        for number, arrival, dispatcher, job_class, size, tasks, key in rows:
            job = Job(number, arrival, job_class, tasks, key)
            if tasks == 1:
                job.tasks = (Attempt(job, size, next(services), dispatcher),)
            else:
                job.tasks = tuple(
                    Attempt(job, size, one, dispatcher) for one in islice(services, tasks)
                )
            yield job
