"""The configuration that a host gets before a run, and the counts that it reports."""

from typing import Literal

from msgspec import Struct

from lbemu.core.push_rules import PushRule

MAX_SERVERS = 2_000_000
UNPLANNED_WINDOW = -1
"""The index of a window that is closed on request, and not at a planned time."""

Setting = Literal["state", "speed", "cold", "errors", "pause", "restart"]
UP, DRAINED, CRASHED = 0.0, 1.0, 2.0


class ServerSpec(Struct, frozen=True):
    """One kind of server. Servers are numbered through the kinds in order."""

    name: str
    count: int
    discipline: str
    capacity: int | None
    speed: float
    concurrency: int = 1
    weight: float = 1.0
    latency: float = 0.0


class ServerEvent(Struct, frozen=True):
    """A change to the servers from `first` up to, but not including, `end`.

    `value` is a state, a factor on the speed, a share of errors or the length of a pause. None
    undoes what the same `event` did to that setting before.
    """

    at: float
    setting: Setting
    first: int
    end: int
    value: float | None = None
    noticed_after: float = 0.0
    event: int = 0


class HostConfig(Struct, frozen=True, kw_only=True):
    kinds: list[ServerSpec]
    seed: int = 0
    dispatchers: int = 1
    pushes: PushRule | None = None
    probe_cost: float = 0.0
    probe_timeout: float = 1.0
    claim_timeout: float | None = None
    """How long a server keeps a processor for a dispatcher that does not answer its claim."""
    changes: list[ServerEvent] = []
    window_ends: list[float] = []


class WindowCounts(Struct, frozen=True):
    """What one process counted in one window of time."""

    index: int
    counts: dict[str, int]
    level_seconds: list[list[float]] = []
    """For each kind of server, as are the lists below."""
    held_seconds: list[float] = []
    busy_seconds: list[float] = []
    """Summed over the processors of the kind's servers."""
