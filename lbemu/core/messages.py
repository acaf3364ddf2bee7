"""Everything that passes between a dispatcher and a server."""

from collections.abc import Callable
from typing import Final, Protocol, TypeVar

from msgspec import Struct

from lbemu.core.jobs import Attempt

UNLIMITED: Final = 10**15
"""The capacity reported by a server that has no limit. Each task takes one unit of it."""


class Report(Struct, frozen=True, gc=False, array_like=True):
    """What a server said of itself at `time`."""

    server: int
    tasks: int
    """Tasks held, in service or waiting."""
    vacancy: int
    """Size units free. With no capacity limit: a huge number, less one for each task."""
    capacity: int
    latency: float
    """The sojourn of recent tasks, scaled to the number of tasks that it holds now."""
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


class Cancel(Message):
    """Tells a server to drop an attempt that is no longer wanted."""

    request_id: int


class Claim(Message):
    """A reservation has reached a processor, and its server asks for the task."""

    request_id: int


class ClaimAnswer(Message):
    request_id: int
    granted: bool


M = TypeVar("M", bound=Message | Attempt)


class Port(Protocol):
    """Gives the function that sends one kind of message. Each engine has its own port."""

    def __call__(self, kind: type[M], /) -> Callable[[M], object]: ...
