"""Any number of servers, answering messages. It knows no socket and no clock."""

from math import inf
from random import Random
from typing import Final, final

from lbemu.core.deadlines import NO_DEADLINE, Deadline, Deadlines
from lbemu.core.host_config import HostConfig, ServerEvent, WindowCounts
from lbemu.core.jobs import Attempt
from lbemu.core.message_counts import MessageCounts
from lbemu.core.messages import Cancel, Claim, ClaimAnswer, HealthNotice, PollAnswer, Port
from lbemu.core.occupancy import OccupancyBins, OccupancyHistogram
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.probes import Probe, Report
from lbemu.core.timeline import Timeline
from lbemu.workers.disciplines import DISCIPLINES, Server, ServerGroup
from lbemu.workers.push_reports import Pusher
from lbemu.workers.server_events import ServerEvents

LATENCY_WEIGHT: Final = 0.2


@final
class Host:
    """Host number `index` of `hosts` has every server whose number leaves that remainder."""

    def __init__(
        self, config: HostConfig, timeline: Timeline, index: int = 0, hosts: int = 1
    ) -> None:
        self._config = config
        self._probe_cost = config.probe_cost
        self._timeline = timeline
        self._index, self._hosts = index, hosts
        self._on_due = self._finish  # Bound once, and not again for every timer.
        self._random = Random(f"host {config.seed} {index}")
        self._events = ServerEvents(self._drop_all, self._announce)
        self._cancellable: dict[tuple[int, int], Attempt] = {}
        self._claims: Deadlines = Deadlines(timeline, config.claim_timeout, self._drop)
        self._open_claims: dict[Attempt, Deadline] = {}
        self.counts = MessageCounts()
        self.windows: list[WindowCounts] = []
        self.histograms: list[OccupancyHistogram] = []
        self.servers: list[Server] = []
        first = 0
        for kind in config.kinds:
            own = self._own(first, first + kind.count)
            bins = OccupancyBins.for_capacity(kind.capacity)
            self.histograms.append(OccupancyHistogram(bins, len(own), max(timeline.now, 0.0)))
            group = ServerGroup(kind, self.histograms[-1], self._claim_later)
            make = DISCIPLINES[kind.discipline].server
            self.servers += [make(number, group) for number in own]
            first += kind.count
        self._pusher: Pusher | None = None
        if config.pushes:
            self._pusher = Pusher(
                config.pushes,
                config.dispatchers,
                config.probe_timeout,
                timeline,
                self._random,
                self.counts,
            )
        for number, end in enumerate(config.window_ends):
            if end > timeline.now:
                timeline.at(end, self.close_window, number)
        for change in config.changes:
            timeline.at(max(change.at, timeline.now), self._apply, change)

    def connect(self, port: Port) -> None:
        self._send_reply = port(Probe)
        self._send_back = port(Attempt)
        self._send_notice = port(HealthNotice)
        self._send_claim = port(Claim)
        if self._pusher:
            self._pusher.connect(port)

    def on_attempt(self, attempt: Attempt) -> None:
        """Admit the attempt if it fits now, whatever any probe said before."""
        server = self._server(attempt.server)
        attempt.received = now = self._timeline.now
        before = server.used
        after = before + (attempt.size if server.has_limit else 1)
        fails = not server.up or (
            server.error_share > 0 and self._random.random() < server.error_share
        )
        if fails or after > server.capacity:
            attempt.outcome, attempt.ended = FAILED if fails else BLOCKED, now
            if not fails:
                self.counts.refusal += 1
            elif server.up and self._pusher is not None:
                self._pusher.changed(server, after)  # An error is a task that ends at once.
            self._send_back(attempt)
            return
        server.used = after
        histogram, tasks = server.group.histogram, server.tasks
        histogram.move(before, after, now)
        if tasks >= server.concurrency:
            attempt.competitors = (tasks + 1) / server.concurrency
        elif tasks:
            histogram.extra_busy.change(1, now)
        if attempt.cancellable:
            self._cancellable[attempt.dispatcher, attempt.request_id] = attempt
        due = server.due
        server.start(attempt, now)
        if server.due != due:
            self._timeline.at(server.due, self._on_due, server)
        if self._pusher is not None:
            self._pusher.changed(server, before)

    def on_cancel(self, cancel: Cancel) -> None:
        """A cancel that finds no attempt does nothing, even if it has overtaken the attempt."""
        if attempt := self._cancellable.get((cancel.dispatcher, cancel.request_id)):
            self._drop(attempt)

    def on_claim_answer(self, answer: ClaimAnswer) -> None:
        attempt = self._cancellable.get((answer.dispatcher, answer.request_id))
        if attempt is None:
            return
        if not answer.granted:
            self._drop(attempt)
            return
        self._open_claims.pop(attempt, NO_DEADLINE).cancel()
        attempt.reservation = 0
        server = self._server(attempt.server)
        server.fill(attempt, self._timeline.now)
        self._set_timer(server)

    def on_probe(self, probe: Probe) -> None:
        """A probe takes its processor time ahead of all tasks, and is then answered."""
        server = self._server(probe.server)
        now = self._timeline.now
        if not server.up or (not self._probe_cost and server.resumes <= now):
            self._answer(probe)
        elif not self._probe_cost:
            self._timeline.at(server.resumes, self._answer, probe)  # The server is paused.
        elif server.resumes - now > self._config.probe_timeout:
            self._reply(probe, None)  # Nobody would wait for it, and the backlog stays bounded.
        else:
            server.pause(now, self._probe_cost)
            self._set_timer(server)
            self._timeline.at(server.resumes, self._answer, probe)

    def on_free_probes(self, numbers: list[int]) -> list[Report]:
        """The replies to probes that take no time, cost nothing and are never lost."""
        reports: list[Report] = []
        now = self._timeline.now
        for number in numbers:
            server = self._server(number)
            if server.up:
                reports.append(server.report(now))
        self.counts.reply += len(reports)
        return reports

    def on_poll_answer(self, answer: PollAnswer) -> None:
        if self._pusher:
            self._pusher.on_poll_answer(answer)

    def close_window(self, number: int) -> None:
        collected = [histogram.collect(self._timeline.now) for histogram in self.histograms]
        counts = self.counts.take_new()
        levels, held, busy = map(list, zip(*collected, strict=True))
        self.windows.append(WindowCounts(number, counts, levels, held, busy))

    def _answer(self, probe: Probe) -> None:
        server = self._server(probe.server)
        self._reply(probe, server.report(self._timeline.now) if server.up else None)

    def _reply(self, probe: Probe, report: Report | None) -> None:
        if report is not None:
            self.counts.reply += 1
        probe.report = report
        self._send_reply(probe)

    def _claim_later(self, attempt: Attempt) -> None:
        """Not at once, because the answer must not reach a server in the middle of a change."""
        self._timeline.at(self._timeline.now, self._claim, attempt)

    def _claim(self, attempt: Attempt) -> None:
        if (attempt.dispatcher, attempt.request_id) in self._cancellable:
            self._open_claims[attempt] = self._claims.add(attempt)
            self.counts.claim += 1
            self._send_claim(Claim(attempt.dispatcher, attempt.server, attempt.request_id))

    def _set_timer(self, server: Server) -> None:
        if server.due < inf:
            self._timeline.at(server.due, self._on_due, server)

    def _finish(self, server: Server) -> None:
        now = self._timeline.now
        if now < server.due:
            return  # The end was postponed after this timer was set.
        attempt = server.finish(now)
        if server.due < inf:
            self._timeline.at(server.due, self._on_due, server)
        sojourn = (now - attempt.received) / attempt.competitors
        server.latency += LATENCY_WEIGHT * (sojourn - server.latency)
        attempt.outcome, attempt.busy = COMPLETED, attempt.service / server.speed
        self._release(server, attempt, now)

    def _drop(self, attempt: Attempt) -> None:
        server, now = self._server(attempt.server), self._timeline.now
        self._open_claims.pop(attempt, NO_DEADLINE).cancel()
        due = server.due
        attempt.outcome, attempt.busy = FAILED, server.cancel(attempt, now) / server.speed
        if server.due != due:
            self._set_timer(server)
        self._release(server, attempt, now)

    def _release(self, server: Server, attempt: Attempt, now: float) -> None:
        """Free the room of an attempt that its server has removed, and send it back."""
        before, histogram = server.used, server.group.histogram
        server.used = after = before - (attempt.size if server.has_limit else 1)
        histogram.move(before, after, now)
        if 0 < server.tasks < server.concurrency:
            histogram.extra_busy.change(-1, now)
        attempt.ended = now
        if attempt.cancellable:
            del self._cancellable[attempt.dispatcher, attempt.request_id]
        if self._pusher is not None and server.up:
            self._pusher.changed(server, before)
        self._send_back(attempt)

    def _apply(self, change: ServerEvent) -> None:
        now = self._timeline.now
        for number in self._own(change.first, change.end):
            server = self._server(number)
            due = server.due
            self._events.apply(change, server, now)
            if server.due != due:
                self._set_timer(server)

    def _announce(self, server: Server, up: bool, delay: float) -> None:
        now = self._timeline.now
        for dispatcher in range(self._config.dispatchers):
            self._timeline.at(
                now + delay, self._send_notice, HealthNotice(dispatcher, server.index, up, now)
            )

    def _drop_all(self, server: Server) -> None:
        for attempt in server.held():
            # Sending one back can cancel another.
            if (
                not attempt.cancellable
                or (attempt.dispatcher, attempt.request_id) in self._cancellable
            ):
                self._drop(attempt)

    def _server(self, number: int) -> Server:
        return self.servers[number if self._hosts == 1 else number // self._hosts]

    def _own(self, first: int, end: int) -> range:
        return range(first + (self._index - first) % self._hosts, end, self._hosts)
