"""The contract between a policy and its dispatcher."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from operator import attrgetter
from random import Random
from typing import Annotated, Any, Protocol

from msgspec import Meta

from lbemu.core.probes import Report
from lbemu.core.push_rules import PushRule
from lbemu.policies.cluster_view import Cluster
from lbemu.policies.placements import Placement

Seconds = Annotated[float, Meta(gt=0, extra={"time": True})]
"""The type of a parameter that is a time, which a scenario may write as "250ms"."""


def AtLeast(low: float) -> Meta:  # noqa: N802
    """Bounds a parameter, as in `d: Annotated[int, AtLeast(1)] = 2`."""
    return Meta(ge=low)


def Between(low: float, high: float) -> Meta:  # noqa: N802
    """Bounds a parameter on both sides, the ends included."""
    return Meta(ge=low, le=high)


class Task(Protocol):
    """What a policy may know of one attempt at a task. It does not include the service time."""

    @property
    def size(self) -> int: ...

    @property
    def server(self) -> int:
        """Where it was sent. This and the rest are known in `on_settled`."""

    @property
    def sent(self) -> float: ...

    @property
    def ended(self) -> float:
        """When its server finished or refused it, or when it was abandoned."""

    @property
    def completed(self) -> bool: ...

    @property
    def refused(self) -> bool:
        """Whether its server was full."""

    @property
    def abandoned(self) -> bool:
        """Whether the dispatcher stopped waiting for it, after a timeout or for another copy."""


class Job(Protocol):
    @property
    def tasks(self) -> Sequence[Task]: ...

    @property
    def key(self) -> int | None:
        """A whole number, if the workload gives its jobs keys."""

    @property
    def asked(self) -> Sequence[int]:
        """The servers that `probe` named for this job."""


vacancy: Callable[[Report], tuple[int, int]] = attrgetter("vacancy", "capacity")
"""Ranks reports: more vacancy is better, and then a larger capacity."""


class Policy(ABC):
    """Chooses a server for each task, from what it has paid to learn.

    Public annotated attributes are parameters, set and checked from the scenario. Each
    dispatcher has an instance of its own in each run. A policy never waits, reads no clock but
    `now`, and draws only from `random` and `cluster`; then it is the same in both engines.
    """

    cluster: Cluster
    random: Random

    @property
    def now(self) -> float:
        """Scenario time, in seconds."""
        return self.cluster.now

    def start(self) -> None:  # noqa: B027
        """Set up state. All servers are up and empty."""

    def pushes(self) -> PushRule | None:
        """What servers send to `on_report` without being probed. It may use only parameters."""
        return None

    def probe(self, job: Job) -> Sequence[int]:
        """The servers to ask before the job is placed. Each costs a probe and a reply."""
        return ()

    @abstractmethod
    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[Placement]:
        """For each task: a server, None to block it, or a `Duplicate`, `Reserve` or `Hold`.

        `reports` are in the order asked, less those that were lost. If all were lost, this is
        not called: the tasks go to random servers, and count as fallbacks.
        """

    def on_report(self, report: Report) -> None:  # noqa: B027
        """A server pushed a report, or answered `cluster.ask`. Reports can overtake each other."""

    def on_settled(self, task: Task) -> None:  # noqa: B027
        """A task that was sent to a server was completed, refused, lost or abandoned."""

    def on_leave(self, server: int) -> None:  # noqa: B027
        """The server is down, and no longer in `cluster.live`. Forget what it said."""

    def on_join(self, server: int) -> None:  # noqa: B027
        """The server is back."""

    def on_unavailable(self, server: int) -> None:  # noqa: B027
        """The server is up, but for now is not in `cluster.live` and must not be chosen.

        It was ejected, has reached `max_in_flight`, or was already tried by the task that is being
        hedged or retried elsewhere. Only a policy that keeps its own list of servers needs this.
        If it names such a server anyway, a random one is used.
        """

    def on_available(self, server: int) -> None:  # noqa: B027
        """The server can be chosen again."""

    def listed(self) -> int:
        """The answer to a server that polls under `OnIdle`: how many idle ones are known here."""
        return 0

    def predict(self, scenario: Any) -> Mapping[str, float] | None:
        """A plug-in's own theory for a `lbemu.Scenario`, such as `{"blocking": 0.01}`."""
        return None
