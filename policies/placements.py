"""What `Policy.place` may return for a task, other than one server or None."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Duplicate:
    """Send a copy of the task to each of these servers. The first to complete settles it.

    The others run to their end, unless the scenario sets `requests.cancel`.
    """

    servers: Sequence[int]


@dataclass(frozen=True)
class Reserve:
    """Reserve a place in the queue of each of these servers. The first to be free gets the task.

    That server keeps a processor for one round trip, while it asks for the task. The other
    reservations are then cancelled.
    """

    servers: Sequence[int]


@dataclass(frozen=True)
class Hold:
    """Keep the task at the dispatcher, until the policy calls `cluster.release(task, server)`.

    If that takes longer than `timeout` seconds, the attempt times out.
    """

    timeout: float


Placement = int | Duplicate | Reserve | Hold | None
