"""Any number of servers, answering messages. It knows no socket and no clock."""

from collections.abc import Iterable, Mapping, Sequence
from math import inf
from random import Random

from lbemu.core.config import HostConfig, ServerEvent, WindowCounts
from lbemu.core.messages import HealthNotice, PollAnswer, Port, Probe, Reply, Report, Task
from lbemu.core.occupancy import OccupancyBins, OccupancyHistogram
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.timeline import Timeline
from lbemu.workers.disciplines import DISCIPLINES, Server
from lbemu.workers.push_reports import Pusher

LATENCY_WEIGHT = 0.2


class Host:
    """Host number `index` of `hosts` holds every server whose number leaves that remainder."""

    def __init__(
        self, config: HostConfig, timeline: Timeline, index: int = 0, hosts: int = 1
    ) -> None:
        self._config = config
        self._timeline = timeline
        self._index, self._hosts = index, hosts
        self._on_due = self._wake  # Bound once, and not again for every timer.
        self.counts = {"reply": 0, "push": 0, "poll": 0, "refusal": 0}
        self._counted = dict(self.counts)
        self.windows: list[WindowCounts] = []
        self.histograms: list[OccupancyHistogram] = []
        self.servers: list[Server] = []
        first = 0
        for kind in config.kinds:
            own = self._own(first, first + kind.count)
            histogram = OccupancyHistogram(
                OccupancyBins.for_capacity(kind.capacity), len(own), max(timeline.now, 0.0)
            )
            make = DISCIPLINES[kind.discipline].server
            self.servers += (make(number, kind.capacity, kind.speed, histogram) for number in own)
            self.histograms.append(histogram)
            first += kind.count
        self._numbered: Sequence[Server] | Mapping[int, Server] = (
            self.servers if hosts == 1 else {server.index: server for server in self.servers}
        )
        self._pusher: Pusher | None = None
        if config.pushes:
            random = Random(f"host {config.seed} {index}")
            self._pusher = Pusher(
                config.pushes,
                config.dispatchers,
                config.probe_timeout,
                timeline,
                random,
                self.counts,
            )
        for number, end in enumerate(config.window_ends):
            if end > timeline.now:
                timeline.at(end, self.close_window, number)
        for change in config.changes:
            timeline.at(max(change.at, timeline.now), self._apply, change)

    def connect(self, port: Port) -> None:
        self._send_reply = port(Reply)
        self._send_back = port(Task)
        self._send_notice = port(HealthNotice)
        if self._pusher:
            self._pusher.connect(port)

    def on_task(self, task: Task) -> None:
        """Admit the task if it fits now, whatever any probe said before."""
        server = self._numbered[task.server]
        task.landed = now = self._timeline.now
        before = server.used
        after = before + (task.size if server.has_limit else 1)
        if after > server.capacity or not server.up:
            task.outcome = BLOCKED if server.up else FAILED
            task.ended = now
            self.counts["refusal"] += server.up
            self._send_back(task)
            return
        server.used = after
        server.histogram.move(before, after, now)
        if server.competes:
            task.competitors = server.tasks + 1
        due = server.due
        server.start(task, now)
        if server.due != due:
            self._timeline.at(server.due, self._on_due, server)
        if self._pusher is not None:
            self._pusher.changed(server, before)

    def on_probe(self, probe: Probe) -> None:
        """Reply once the processor has been spent on it, ahead of all tasks."""
        server = self._numbered[probe.server]
        now = self._timeline.now
        if not (self._config.probe_cost and server.up):
            self._answer(probe)
        elif server.resumes - now > self._config.probe_timeout:
            self._reply(probe, None)  # Nobody would wait for it, and the backlog stays bounded.
        else:
            server.pause(now, self._config.probe_cost)
            self._set_timer(server)
            self._timeline.at(server.resumes, self._answer, probe)

    def on_free_probes(self, numbers: Iterable[int]) -> list[Report]:
        """The replies to probes that take no time, cost nothing and are never lost."""
        reports, now = [], self._timeline.now
        for number in numbers:
            server = self._numbered[number]
            if server.up:
                reports.append(server.report(now))
        self.counts["reply"] += len(reports)
        return reports

    def on_poll_answer(self, answer: PollAnswer) -> None:
        if self._pusher:
            self._pusher.on_poll_answer(answer)

    def _answer(self, probe: Probe) -> None:
        server = self._numbered[probe.server]
        self._reply(probe, server.report(self._timeline.now) if server.up else None)

    def _reply(self, probe: Probe, report: Report | None) -> None:
        self.counts["reply"] += report is not None
        self._send_reply(
            Reply(probe.dispatcher, probe.server, probe.request_id, probe.position, report)
        )

    def _set_timer(self, server: Server) -> None:
        if server.due < inf:
            self._timeline.at(server.due, self._on_due, server)

    def _wake(self, server: Server) -> None:
        now = self._timeline.now
        if now < server.due:
            return  # The end was put off after this timer was set.
        task = server.finish(now)
        if server.tasks:
            self._timeline.at(server.due, self._on_due, server)
        before = server.used
        server.used = after = before - (task.size if server.has_limit else 1)
        server.histogram.move(before, after, now)
        server.latency += LATENCY_WEIGHT * ((now - task.landed) / task.competitors - server.latency)
        task.outcome, task.ended = COMPLETED, now
        if self._pusher is not None:
            self._pusher.changed(server, before)
        self._send_back(task)

    def _apply(self, change: ServerEvent) -> None:
        now = self._timeline.now
        for number in self._own(change.first, change.end):
            server = self._numbered[number]
            if change.action == "speed":
                kind = self._config.kinds[self.histograms.index(server.histogram)]
                server.set_speed(now, kind.speed * change.factor)
                self._set_timer(server)
            elif server.up != (change.action == "recover"):
                server.up = not server.up
                self._drop_tasks(server)
                for dispatcher in range(self._config.dispatchers):
                    notice = HealthNotice(dispatcher, number, server.up, now)
                    self._timeline.at(now + change.noticed_after, self._send_notice, notice)

    def _drop_tasks(self, server: Server) -> None:
        now = self._timeline.now
        server.histogram.move(server.used, 0, now)
        server.used = 0
        while server.tasks:
            task = server.finish(now)
            task.outcome, task.ended = FAILED, now
            self._send_back(task)

    def close_window(self, number: int) -> None:
        collected = [histogram.collect(self._timeline.now) for histogram in self.histograms]
        counts = {kind: total - self._counted[kind] for kind, total in self.counts.items()}
        self._counted = dict(self.counts)
        levels, held = zip(*collected, strict=True)
        self.windows.append(WindowCounts(number, counts, list(levels), list(held)))

    def _own(self, first: int, end: int) -> range:
        return range(first + (self._index - first) % self._hosts, end, self._hosts)
