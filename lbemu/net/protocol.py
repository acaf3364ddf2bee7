"""The MessagePack types that cross the network. `frames.py` has the rest of a run's messages."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from lbemu.core.host_config import HostConfig, WindowCounts
from lbemu.core.messages import (
    Cancel,
    Claim,
    ClaimAnswer,
    HealthNotice,
    Message,
    Poll,
    PollAnswer,
    Push,
)
from lbemu.core.outcomes import OUTCOMES

PROTOCOL = 4
"""Changes whenever a driver and a service of two releases could misunderstand each other."""

CONTENT_TYPE = "application/octet-stream"
LEASE_SECONDS = 15.0
MAX_CONTROL_BYTES = 32 * 2**20
MAX_MESSAGE_BYTES = 4096

MESSAGES_PATH = "/v1/messages"
"""The run's name is its query string: a fixed path is routed faster."""

Role = Literal["worker", "dispatcher"]
Transport = Literal["http", "stream"]


class ProxiedTask(Message):
    """A task on its way through a real proxy, which sends it again for every attempt."""

    request_id: int
    size: Annotated[int, Meta(ge=0)]
    services: Annotated[list[Annotated[float, Meta(ge=0, le=1e300)]], Meta(min_length=1)]


class AttemptStarted(Message):
    """A server has received one of a proxy's attempts. A task's are numbered from 0."""

    request_id: int
    number: int


class AttemptEnded(Message):
    request_id: int
    number: int
    outcome: Annotated[int, Meta(ge=0, lt=len(OUTCOMES))]
    received: float
    ended: float
    busy: float
    service: float = 0.0


class TaskSettled(Message):
    """The proxy has answered, so it will make no more attempts."""

    request_id: int


ToHost = PollAnswer | Cancel | ClaimAnswer | TaskSettled
ToDispatcher = Push | Poll | HealthNotice | Claim
ToProxyClient = ToDispatcher | AttemptStarted | AttemptEnded

encode = msgspec.msgpack.Encoder().encode


class Identity(Struct, frozen=True):
    protocol: int
    role: Role
    instance: str
    clock: float
    """The service's own monotonic clock. Machines are not assumed to share one."""


class Setup(Struct, frozen=True, kw_only=True):
    """The part of a run's setup that both services get."""

    scenario: str
    policy: str
    transport: Transport
    speedup: Annotated[float, Meta(gt=0)]
    task_rate: Annotated[float, Meta(gt=0)]
    mean_service: float
    timer_resolution: float
    """Timers this close together, in seconds of real time, may share one wake-up."""
    hosts: Annotated[list[str], Meta(min_length=1)]
    dispatchers: Annotated[list[str], Meta(min_length=1)]
    index: Annotated[int, Meta(ge=0)] = 0


class ProxyRules(Struct, frozen=True):
    """How the servers behave behind a real proxy."""

    refusal_status: Annotated[int, Meta(ge=400, le=599)]
    failure_status: Annotated[int, Meta(ge=400, le=599)]
    cancel: bool


class WorkerSetup(Setup, frozen=True, kw_only=True):
    config: HostConfig
    proxy: ProxyRules | None = None
    origin: float | None = None
    """Given to a worker that joins a run already under way."""


class Ready(Struct, frozen=True):
    ports: list[int] = []


class Start(Struct, frozen=True):
    origin: float
    """Scenario time zero, on the service's clock."""


class Sync(Struct, frozen=True, kw_only=True):
    """Renews the driver's lease, and asks what happened since the last one."""

    close_window: bool = False
    """Whether to close a window now, because no planned one covers this time."""


class TimingStats(Struct):
    """How well a process kept time. Durations are sums, in seconds of real time."""

    elapsed: float = 0.0
    processor: float = 0.0
    loop_lag_area: float = 0.0
    longest_stall: float = 0.0
    lateness: float = 0.0
    """Summed over arrivals in a dispatcher, and over completions in a worker."""
    events: int = 0
    probes_shed: int = 0

    def add(self, other: "TimingStats") -> None:
        self.elapsed += other.elapsed
        self.processor += other.processor
        self.loop_lag_area += other.loop_lag_area
        self.longest_stall = max(self.longest_stall, other.longest_stall)
        self.lateness += other.lateness
        self.events += other.events
        self.probes_shed += other.probes_shed


class Status(Struct, frozen=True, kw_only=True):
    now: float
    windows: list[WindowCounts]
    timing: TimingStats
    error: str | None = None
    draining: bool = False


class Heartbeat(Struct, frozen=True):
    """A worker's answer to a dispatcher's health check."""

    instance_id: str
    draining: bool
