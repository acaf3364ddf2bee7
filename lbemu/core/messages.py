"""Everything that passes between a dispatcher and a server."""

from collections.abc import Callable
from typing import Any, Final, Protocol, TypeVar

from msgspec import Struct

from lbemu.core.outcomes import COMPLETED, FAILED

UNLIMITED: Final = 10**15
"""The capacity reported by a server that has no limit. Each task takes one unit of it."""


class Task(Struct, gc=False):
    """Goes to a server, and comes back once with its outcome."""

    job: Any
    """The sender's own; a server hands it back untouched."""
    size: int
    service: float
    dispatcher: int = 0
    server: int = -1
    sent: float = 0.0
    landed: float = 0.0
    ended: float = 0.0
    outcome: int = FAILED
    competitors: int = 1
    """The tasks that competed for the processor when it landed, itself included."""
    next_in_queue: "Task | None" = None
    """The next in a queue. Linking tasks spares a million servers a container each."""

    @property
    def completed(self) -> bool:
        return self.outcome == COMPLETED


class Report(Struct, frozen=True, gc=False, array_like=True):
    """What a server said of itself at `time`."""

    server: int
    tasks: int
    """Tasks held, in service or waiting."""
    vacancy: int
    """Size units free. With no capacity limit: a huge number, less one for each task."""
    capacity: int
    latency: float
    """The sojourn of recent tasks, scaled to the crowd that a task would meet there now."""
    time: float


class Message(Struct, gc=False, array_like=True, tag=True):
    dispatcher: int
    server: int


class Probe(Message):
    request_id: int
    position: int


class Reply(Message):
    request_id: int
    position: int
    report: Report | None
    """None stands for a refused connection."""


class Push(Message):
    report: Report


class Poll(Message):
    """An idle server asks how many servers a dispatcher has listed."""

    request_id: int


class PollAnswer(Message):
    request_id: int
    listed: int


class HealthNotice(Message):
    """A health check found that a server went down or came back."""

    up: bool
    since: float


M = TypeVar("M", bound=Message | Task)


class Port(Protocol):
    """How the core sends. Each engine has its own."""

    def __call__(self, kind: type[M], /) -> Callable[[M], object]: ...
