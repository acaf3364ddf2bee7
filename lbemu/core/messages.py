"""What passes between a dispatcher and a server, other than attempts and probes."""

from collections.abc import Callable
from typing import Final, Protocol, TypeVar

from msgspec import Struct

from lbemu.core.jobs import Attempt
from lbemu.core.probes import Probe, ReportFields

UNLIMITED: Final = 10**15
"""The capacity reported by a server that has no limit. Each task takes one unit of it."""


class Message(Struct, gc=False, array_like=True, tag=True):
    dispatcher: int
    server: int


class Push(Message):
    report: ReportFields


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


M = TypeVar("M", bound=Message | Attempt | Probe)


class Port(Protocol):
    """Gives the function that sends one kind of message. Each engine has its own port."""

    def __call__(self, kind: type[M], /) -> Callable[[M], object]: ...
