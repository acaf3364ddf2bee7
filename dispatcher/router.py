"""One dispatcher's decisions, from a job's arrival until each task is settled.

It knows no socket and no clock, and cannot see a server: it has only messages.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral
from operator import attrgetter
from random import Random
from typing import Any

from lbemu.core.jobs import Job
from lbemu.core.messages import (
    UNLIMITED,
    HealthNotice,
    Poll,
    PollAnswer,
    Port,
    Push,
    Reply,
    Report,
    Task,
)
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.prober import Prober
from lbemu.dispatcher.task_log import TaskLog, pack_record
from lbemu.policies import Cluster, Policy, registry
from lbemu.policies.plugin_errors import invalid_return

MAX_ASKS_AT_ONE_INSTANT = 1_000_000

INBOUND: dict[type, Callable[["Router"], Callable[[Any], None]]] = {
    Task: attrgetter("on_task"),
    Reply: attrgetter("prober.on_reply"),
    Push: attrgetter("on_push"),
    Poll: attrgetter("on_poll"),
    HealthNotice: attrgetter("on_notice"),
}

FreeProbes = Callable[[Sequence[int]], list[Report]]


def make_routers(
    policy: type[Policy],
    config: RouterConfig,
    timeline: Timeline,
    task_log: TaskLog,
    numbers: Iterable[int],
) -> dict[int, "Router"]:
    capacities = [kind.capacity or UNLIMITED for kind in config.kinds for _ in range(kind.count)]
    speeds = [kind.speed for kind in config.kinds for _ in range(kind.count)]
    return {
        number: Router(number, policy, config, capacities, speeds, timeline, task_log)
        for number in numbers
    }


def inbox(routers: Mapping[int, "Router"]) -> Port:
    """The port through which these routers are reached."""

    def receiver(kind: type, /) -> Callable[[Any], object]:
        receivers = {number: INBOUND[kind](router) for number, router in routers.items()}
        if len(receivers) == 1:
            return receivers.popitem()[1]
        return lambda message: receivers[message.dispatcher](message)

    return receiver


class Router:
    def __init__(
        self,
        number: int,
        policy: type[Policy],
        config: RouterConfig,
        capacities: Sequence[int],
        speeds: Sequence[float],
        timeline: Timeline,
        task_log: TaskLog,
    ) -> None:
        self._number = number
        self._timeline = timeline
        self._counts = task_log.counts
        self._noticed: dict[int, float] = {}
        self._asked_at, self._asks_now = 0.0, 0
        self._record = task_log.records.extend
        self.prober = Prober(number, config, timeline, task_log, self._on_answered, self._pass_on)
        # Sampling has a generator of its own, so that a job is offered the same servers in both
        # engines even when replies come in another order.
        sampling = Random(f"sampling {config.seed} {number}")
        self.cluster = Cluster(
            capacities, speeds, number, config.dispatchers, sampling, timeline, self._ask_later
        )
        self.policy = registry.configured(policy, config.parameters)
        self.policy.cluster = self.cluster
        self.policy.random = Random(f"policy {config.seed} {number}")
        self.policy.start()

    def connect(self, port: Port, free_probes: FreeProbes | None = None) -> None:
        """`free_probes` is a shorter way for probes that take no time; they count all the same."""
        self._send = port(Task)
        self._send_poll_answer = port(PollAnswer)
        self._free_probes = free_probes
        self.prober.connect(port)

    def submit(self, job: Job) -> None:
        if not self.cluster.live:
            self._fail(job)
            return
        policy = self.policy
        job.asked = asked = self._servers("probe", policy.probe(job))
        if not asked:
            self._dispatch(job, policy.place(job, ()))
        elif self._free_probes is None:
            self.prober.ask(asked, job)
        else:
            self._counts["probe"] += len(asked)
            if reports := self._free_probes(asked):
                self._dispatch(job, policy.place(job, reports))
            else:
                self._on_answered(job, reports)

    def on_task(self, task: Task) -> None:
        """A task has come back with its outcome."""
        self.cluster.in_flight[task.server] -= 1
        self.policy.on_settled(task)
        self._settle(task)

    def on_push(self, push: Push) -> None:
        self._pass_on(push.report)

    def on_poll(self, poll: Poll) -> None:
        listed = self.policy.listed()
        if not isinstance(listed, Integral):
            raise invalid_return(self.policy, "listed", listed, "a whole number")
        self._counts["poll"] += 1
        self._send_poll_answer(PollAnswer(self._number, poll.server, poll.request_id, int(listed)))

    def on_notice(self, notice: HealthNotice) -> None:
        """A server that is back before it was missed has still lost its tasks, so it leaves too."""
        server = notice.server
        if notice.since < self._noticed.get(server, 0.0):
            return
        self._noticed[server] = notice.since
        if self.cluster.is_live(server):
            self.cluster._set_live(server, False)
            self.policy.on_leave(server)
        if notice.up:
            self.cluster._set_live(server, True)
            self.policy.on_join(server)

    def _pass_on(self, report: Report) -> None:
        if self.cluster.is_live(report.server):
            self.policy.on_report(report)

    def _ask_later(self, servers: Sequence[int]) -> None:
        """Not at once: a reply must never reach a policy in the middle of its own call."""
        now = max(self._timeline.now, 0.0)
        self._asks_now = self._asks_now + 1 if now == self._asked_at else 0
        self._asked_at = now
        if self._asks_now > MAX_ASKS_AT_ONE_INSTANT:
            raise RecursionError("probes beget probes while no time passes; ask from place()")
        if not all(one in range(self.cluster.size) for one in servers):
            raise ValueError(f"cluster.ask takes servers from 0 to {self.cluster.size - 1}")
        self._timeline.at(now, self.prober.ask, list(map(int, servers)))

    def _on_answered(self, job: Job, reports: list[Report]) -> None:
        cluster = self.cluster
        if len(cluster.live) < cluster.size:
            reports = [report for report in reports if cluster.is_live(report.server)]
        if reports:
            self._dispatch(job, self.policy.place(job, reports))
        elif cluster.live:
            self._counts["fallback"] += len(job.tasks)
            self._dispatch(job, cluster.sample(len(job.tasks), replacement=True))
        else:
            self._fail(job)

    def _dispatch(self, job: Job, placed: Sequence[int | None]) -> None:
        tasks, now, in_flight = job.tasks, self._timeline.now, self.cluster.in_flight
        if type(placed) is not list or len(placed) != len(tasks):
            placed = self._placements(placed, len(tasks))
        job.tasks = job.asked = ()
        position = 0  # A zip or an enumerate would cost as much as the rest of this loop.
        for task in tasks:
            server = placed[position]
            position += 1
            task.sent = now
            if server is None:
                task.outcome = BLOCKED
                self._settle(task)
                continue
            if type(server) is not int or server < 0 or server >= self.cluster.size:
                server = self._server("place", server)
            task.server = server
            in_flight[server] += 1
            self._counts["task"] += 1
            self._send(task)

    def _fail(self, job: Job) -> None:
        tasks, job.tasks = job.tasks, ()
        for task in tasks:
            task.outcome = FAILED
            self._settle(task)

    def _settle(self, task: Task) -> None:
        job: Job = task.job
        job.unsettled = left = job.unsettled - 1
        if task.outcome > job.outcome:
            job.outcome = task.outcome
        self._record(
            pack_record(
                job.number,
                job.arrival,
                job.job_class,
                task.size,
                task.service,
                task.server,
                task.outcome,
                task.sent,
                task.landed,
                task.ended,
                self._timeline.now,
                left == 0 and job.outcome == COMPLETED,
            )
        )
        if job.on_end is not None and left == 0:
            job.on_end(job)

    # A plug-in's answers are checked before they are believed. The usual kind passes quickly;
    # ranges, generators and numpy's numbers take the slower way.

    def _servers(self, method: str, answer: Any) -> Sequence[int]:
        if type(answer) is list or type(answer) is tuple:
            size = self.cluster.size
            for server in answer:
                if type(server) is not int or server < 0 or server >= size:
                    break
            else:
                return answer
        if not isinstance(answer, Iterable):
            raise invalid_return(self.policy, method, answer, "a list of servers")
        return [self._server(method, server) for server in answer]

    def _server(self, method: str, answer: Any) -> int:
        is_whole = isinstance(answer, Integral) and not isinstance(answer, bool)
        if is_whole and 0 <= (server := int(answer)) < self.cluster.size:
            return server
        expected = f"servers as whole numbers from 0 to {self.cluster.size - 1}"
        raise invalid_return(self.policy, method, answer, expected)

    def _placements(self, answer: object, tasks: int) -> list[Any]:
        if isinstance(answer, Iterable) and len(placed := list(answer)) == tasks:
            return placed
        expected = f"a list with a server or None for each task (here {tasks})"
        raise invalid_return(self.policy, "place", answer, expected)
