"""Asks the policy where each attempt goes, and sends it there.

A router knows no socket and no clock, and learns about servers only from messages.
"""

from collections.abc import Callable, Iterable, Mapping
from numbers import Integral
from operator import attrgetter
from random import Random
from typing import Any, Final, final

from lbemu.core.jobs import Attempt, Job
from lbemu.core.messages import Claim, HealthNotice, Poll, PollAnswer, Port, Push
from lbemu.core.outcomes import BLOCKED, FAILED
from lbemu.core.probes import Probe, Report
from lbemu.core.timeline import Timeline
from lbemu.dispatcher import policy_answers
from lbemu.dispatcher.attempt_queue import AttemptQueue
from lbemu.dispatcher.availability import AT_LIMIT, AVOIDED, Availability
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.outlier_detection import OutlierDetector
from lbemu.dispatcher.prober import Prober
from lbemu.dispatcher.service_samples import ServiceSamples, samples_for
from lbemu.dispatcher.task_log import TaskLog
from lbemu.dispatcher.task_manager import TaskManager
from lbemu.policies import Cluster, Duplicate, Hold, Policy, Reserve, registry
from lbemu.policies.built_in_base import BuiltInPolicy
from lbemu.policies.cluster_view import ServerTable
from lbemu.policies.plugin_errors import invalid_return

MAX_ASKS_AT_ONE_INSTANT: Final = 200_000

INBOUND: dict[type, Callable[["Router"], Callable[[Any], None]]] = {
    Attempt: attrgetter("on_response"),
    Probe: attrgetter("prober.on_reply"),
    Claim: attrgetter("tasks.on_claim"),
    Push: attrgetter("on_push"),
    Poll: attrgetter("on_poll"),
    HealthNotice: attrgetter("on_notice"),
}

FreeProbes = Callable[[list[int]], list[Report]]


def make_routers(
    policy: type[Policy],
    config: RouterConfig,
    timeline: Timeline,
    task_log: TaskLog,
    numbers: Iterable[int],
) -> dict[int, "Router"]:
    numbers, servers = list(numbers), ServerTable(config.kinds, config.health.slow_start)
    samples = samples_for(config, numbers[0])
    return {
        number: Router(number, policy, config, servers, samples, timeline, task_log)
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


def _if_overridden(policy: Policy, default: Any) -> Any:
    """The policy's own form of this method, or None if it has the one that does nothing."""
    method = getattr(policy, default.__name__)
    return None if getattr(method, "__func__", None) is default else method


@final
class Router:
    def __init__(
        self,
        number: int,
        policy: type[Policy],
        config: RouterConfig,
        servers: ServerTable,
        samples: ServiceSamples | None,
        timeline: Timeline,
        task_log: TaskLog,
    ) -> None:
        self.number = number
        self._timeline = timeline
        self._log, self._counts = task_log, task_log.counts
        self._max_in_flight = config.max_in_flight or 0
        self._manages_every_task = config.requests.are_in_use
        self._asked_at, self._asks_now = 0.0, 0
        self.prober = Prober(self, config, timeline, task_log)
        self.queue = AttemptQueue(self, config, timeline)
        backoff = Random(f"backoff {config.seed} {number}")
        self.tasks = TaskManager(self, config.requests, timeline, task_log, samples, backoff)
        # Sampling has a generator of its own, so that a job is offered the same servers in both
        # engines even when replies come in another order.
        sampling = Random(f"sampling {config.seed} {number}")
        self.cluster = Cluster(
            servers, number, config.dispatchers, sampling, timeline, self._ask_later, self._release
        )
        self.policy = registry.configured(policy, config.parameters)
        self.policy.cluster = self.cluster
        self.policy.random = Random(f"policy {config.seed} {number}")
        self.availability = Availability(self.cluster, self.policy)
        self.outliers: OutlierDetector | None = None
        if config.health.eject_after:
            self.outliers = OutlierDetector(
                config.health, self.availability, timeline, self._counts, self.queue.wake
            )
        self.policy.start()
        # Looked up once, because these are called for every task.
        self._probe, self._place_tasks = self.policy.probe, self.policy.place
        self._on_settled = _if_overridden(self.policy, Policy.on_settled)
        self._on_late_response = (
            _if_overridden(self.policy, BuiltInPolicy.on_late_response)
            if isinstance(self.policy, BuiltInPolicy)
            else None
        )

    def connect(self, port: Port, free_probes: FreeProbes | None = None) -> None:
        """`free_probes` is a shortcut for probes that take no time. They are still counted."""
        self._send_attempt = port(Attempt)
        self._send_poll_answer = port(PollAnswer)
        self._free_probes = free_probes
        self.prober.connect(port)
        self.tasks.connect(port)

    # From a job's arrival to the policy.

    def submit(self, job: Job) -> None:
        if self._manages_every_task:
            self.tasks.submit(job)
        elif self.queue.is_empty:
            self.offer(job)
        else:
            self._leave_unplaced(job)

    def route(self, job: Job) -> None:
        """Place these attempts, unless older ones are waiting."""
        if self.queue.is_empty:
            self.offer(job)
        else:
            self._leave_unplaced(job)

    def offer(self, job: Job) -> None:
        if not self.cluster.live_count:
            self._leave_unplaced(job)
            return
        job.asked = asked = self._checked_probes(self._probe(job))
        if not asked:
            self._dispatch(job, self._place_tasks(job, ()))
        elif self._free_probes is None:
            self.prober.ask(asked, job)
        else:
            self._counts.probe += len(asked)
            reports = self._free_probes(asked)
            if reports and self.cluster.live_count == self.cluster.size:
                self._dispatch(job, self._place_tasks(job, reports))
            else:
                self._place(job, reports)

    def offer_elsewhere(self, job: Job) -> None:
        """Offer an attempt, with the servers in `job.avoid` hidden from the policy."""
        self._avoiding(job, lambda: self.offer(job))

    def has_others(self, servers: list[int]) -> bool:
        """Whether the policy could choose a server that is not one of these."""
        return self.cluster.live_count > len({one for one in servers if self.cluster.is_live(one)})

    def on_answered(self, job: Job, reports: list[Report]) -> None:
        if self._manages_every_task and all(attempt.abandoned for attempt in job.tasks):
            job.tasks = ()
        elif job.avoid:
            self._avoiding(job, lambda: self._place(job, reports))
        else:
            self._place(job, reports)

    def _avoiding(self, job: Job, action: Callable[[], None]) -> None:
        hidden = list(job.avoid or ())
        for server in hidden:
            self.availability.restrict(server, AVOIDED)
        action()
        for server in hidden:
            self.availability.lift(server, AVOIDED)

    def _place(self, job: Job, reports: list[Report]) -> None:
        cluster, usable = self.cluster, reports
        if cluster.live_count < cluster.size:
            usable = [report for report in reports if cluster.is_live(report.server)]
        if usable:
            self._dispatch(job, self._place_tasks(job, usable))
        elif cluster.live_count:
            answered = any(self.availability.is_up(report.server) for report in reports)
            if answered:
                self._counts.redirected += len(job.tasks)
            else:
                self._counts.fallback += len(job.tasks)
            self._dispatch(job, cluster.sample(len(job.tasks), replacement=True))
        else:
            self._leave_unplaced(job)

    # From the policy's answer to the servers.

    def _dispatch(self, job: Job, answer: object) -> None:
        attempts, size = job.tasks, self.cluster.size
        if isinstance(answer, list) and len(answer) == len(attempts):
            placed: list[object] = answer
        else:
            placed = policy_answers.placements(self.policy, answer, len(attempts))
        job.tasks = job.asked = ()
        for position, attempt in enumerate(attempts):
            server = placed[position]
            if attempt.abandoned:
                continue
            if type(server) is int and 0 <= server < size:
                if self._assign(attempt, server):
                    self._send_attempt(attempt)
                else:
                    self._wait_or_block(attempt)
            else:
                self._dispatch_other(attempt, server, job)

    def _dispatch_other(self, attempt: Attempt, placement: object, job: Job) -> None:
        if placement is None:
            self._wait_or_block(attempt)
        elif isinstance(placement, Hold):
            self.queue.remove(attempt)
            self.tasks.hold(attempt, policy_answers.hold_timeout(self.policy, placement))
        elif isinstance(placement, (Duplicate, Reserve)):
            chosen = policy_answers.copies(self.policy, placement)
            servers = [one for one in chosen if not self.availability.is_restricted(one)]
            if not servers:
                self._dispatch(job.placing(attempt, job.avoid), chosen[:1])
                return
            make = self.tasks.reserve if isinstance(placement, Reserve) else self.tasks.duplicate
            copies = make(attempt, len(servers))
            for copy, server in zip(copies, servers, strict=True):
                self._assign(copy, server)
            for copy in copies:
                self._send_attempt(copy)
        else:
            server = policy_answers.server(self.policy, "place", placement)
            self._dispatch(job.placing(attempt, job.avoid), [server])

    def _assign(self, attempt: Attempt, server: int) -> bool:
        """Count the attempt as in flight. False if no server is available after all."""
        cluster = self.cluster
        if cluster.live_count < cluster.size and self.availability.is_restricted(server):
            self._take_back(attempt, server)
            if not cluster.live_count:
                return False
            attempt.is_redirected = True
            self._counts.redirected += 1
            server = cluster.pick()
        attempt.server, attempt.sent = server, self._timeline.now
        cluster.total_in_flight += 1
        cluster.in_flight[server] = count = cluster.in_flight[server] + 1
        if count == self._max_in_flight:
            self.availability.restrict(server, AT_LIMIT)
        if attempt.reservation:
            self._counts.probe += 1
        else:
            self._counts.task += 1
        if not self.queue.is_empty:
            self.queue.remove(attempt)
        if attempt.task is None:
            attempt.replace_job()
        else:
            self.tasks.on_sent(attempt.task, attempt)
        return True

    def _take_back(self, attempt: Attempt, server: int) -> None:
        """Tell the policy that its placement has ended, so that its own counts stay right."""
        attempt.server, attempt.sent, attempt.ended = server, self._timeline.now, self._timeline.now
        attempt.abandoned = True
        self.policy.on_settled(attempt)
        attempt.server, attempt.ended, attempt.abandoned = -1, 0.0, False

    def _release(self, attempt: object, server: Any) -> bool:
        """`cluster.release`. A timer sends the attempt, so that the policy is not re-entered."""
        if server not in range(self.cluster.size):
            raise ValueError(f"cluster.release takes a server from 0 to {self.cluster.size - 1}")
        if not (isinstance(attempt, Attempt) and self.tasks.end_hold(attempt)):
            return False
        if self._assign(attempt, int(server)):
            self._timeline.at(self._timeline.now, self._send_attempt, attempt)
        else:
            self._timeline.at(
                self._timeline.now, self._leave_unplaced, attempt.job.placing(attempt)
            )
        return True

    def _leave_unplaced(self, job: Job) -> None:
        attempts, job.tasks = job.tasks, ()
        for attempt in attempts:
            if attempt.abandoned:
                continue
            if self.availability.servers_up:
                self._wait_or_block(attempt)
            else:
                self.refuse(attempt, FAILED)

    def _wait_or_block(self, attempt: Attempt) -> None:
        """A hedge does not wait, because its task already has an attempt on a server."""
        if attempt.is_hedge or not self.queue.add(attempt):
            self.refuse(attempt, BLOCKED)

    def refuse(self, attempt: Attempt, outcome: int) -> None:
        """End an attempt at the dispatcher."""
        self.queue.remove(attempt)
        attempt.outcome, attempt.sent = outcome, self._timeline.now
        if attempt.task is None:
            self._log.settle(attempt)
        else:
            self.tasks.on_ended(attempt.task, attempt)

    # Messages from the servers.

    def on_response(self, attempt: Attempt) -> None:
        if attempt.task is None:
            self.stop_waiting_for(attempt)
            self._log.settle(attempt)
        else:
            if (
                attempt.abandoned
                and self._on_late_response is not None
                and not attempt.is_redirected
            ):
                self._on_late_response(attempt)
            self.tasks.on_response(attempt.task, attempt)

    def stop_waiting_for(self, attempt: Attempt) -> None:
        in_flight, server = self.cluster.in_flight, attempt.server
        self.cluster.total_in_flight -= 1
        in_flight[server] = count = in_flight[server] - 1
        if count + 1 == self._max_in_flight:
            self.availability.lift(server, AT_LIMIT)
        if self.outliers is not None:
            self.outliers.observe(attempt)
        if self._on_settled is not None and not attempt.is_redirected:
            self._on_settled(attempt)
        if not self.queue.is_empty:
            self.queue.wake()

    def on_push(self, push: Push) -> None:
        server, tasks, vacancy, capacity, latency, time = push.report
        self.on_report(Report(server, tasks, vacancy, capacity, latency, time))
        self.queue.wake()

    def on_poll(self, poll: Poll) -> None:
        policy: Any = self.policy  # Compiled code would reject a wrong type with a bare TypeError.
        listed = policy.listed()
        if not isinstance(listed, Integral):
            raise invalid_return(self.policy, "listed", listed, "a whole number")
        self._counts.poll += 1
        self._send_poll_answer(PollAnswer(self.number, poll.server, poll.request_id, int(listed)))

    def on_notice(self, notice: HealthNotice) -> None:
        self.availability.on_notice(notice)
        if self.outliers is not None:
            self.outliers.on_membership_change(notice.server)
        self.queue.wake()

    def on_report(self, report: Report) -> None:
        if self.availability.is_up(report.server):
            self.policy.on_report(report)

    # Probes.

    def _checked_probes(self, answer: object) -> list[int]:
        if isinstance(answer, list):
            size = self.cluster.size
            for server in answer:
                if type(server) is not int or not 0 <= server < size:
                    break
            else:
                return answer
        elif isinstance(answer, tuple) and not answer:
            return []
        return policy_answers.servers(self.policy, "probe", answer)

    def _ask_later(self, servers: list[Any]) -> None:
        """`cluster.ask`. The probes leave from a timer, so that the policy is not re-entered."""
        now = max(self._timeline.now, 0.0)
        self._asks_now = self._asks_now + 1 if now == self._asked_at else 0
        self._asked_at = now
        if self._asks_now > MAX_ASKS_AT_ONE_INSTANT + 10 * self.cluster.size:
            raise RecursionError(
                "on_report keeps sending probes, in an endless loop; call cluster.ask from place()"
            )
        if not all(one in range(self.cluster.size) for one in servers):
            raise ValueError(f"cluster.ask takes servers from 0 to {self.cluster.size - 1}")
        self._timeline.at(now, self.prober.ask, list(map(int, servers)))
