"""Sends probes, and collects the replies until all have come or the timeout has passed."""

from collections.abc import Callable, Sequence
from itertools import count

from msgspec import Struct

from lbemu.core.deadlines import Deadlines
from lbemu.core.jobs import Job
from lbemu.core.messages import Port, Probe, Reply, Report
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.task_log import TaskLog


class _ProbeRound(Struct, gc=False):
    job: Job | None
    sent: float
    awaited: int
    reports: list[Report | None]


class Prober:
    def __init__(
        self,
        dispatcher: int,
        config: RouterConfig,
        timeline: Timeline,
        task_log: TaskLog,
        on_answered: Callable[[Job, list[Report]], None],
        on_background: Callable[[Report], None],
    ) -> None:
        self._dispatcher = dispatcher
        self._config = config
        self._timeline = timeline
        self._task_log = task_log
        self._on_answered = on_answered
        self._on_background = on_background
        self._rounds: dict[int, _ProbeRound] = {}
        self._request_ids = count()
        self._deadlines: Deadlines[int] = Deadlines(timeline, config.probe_timeout, self._expire)
        self.outstanding = 0

    def connect(self, port: Port) -> None:
        self._send = port(Probe)

    def ask(self, servers: Sequence[int], job: Job | None = None) -> None:
        """With a job, the replies are delivered together. Without one, each is delivered at
        once."""
        if self.outstanding + len(servers) > self._config.max_probes_out or not servers:
            self._task_log.counts["withheld"] += len(servers)
            if job:
                self._on_answered(job, [])
            return
        request_id, now = next(self._request_ids), self._timeline.now
        self._rounds[request_id] = _ProbeRound(job, now, len(servers), [None] * len(servers))
        self.outstanding += len(servers)
        self._task_log.counts["probe"] += len(servers)
        self._deadlines.add(request_id)
        for position, server in enumerate(servers):
            self._send(Probe(self._dispatcher, server, request_id, position))

    def on_reply(self, reply: Reply) -> None:
        probes = self._rounds.get(reply.request_id)
        if probes is None:
            return  # It came after the timeout.
        probes.awaited -= 1
        self.outstanding -= 1
        if reply.report is not None:
            probes.reports[reply.position] = reply.report
            if self._task_log.probe_seconds is not None:
                self._task_log.probe_seconds.append(self._timeline.now - probes.sent)
            if probes.job is None:
                self._on_background(reply.report)
        if not probes.awaited:
            self._end(reply.request_id)

    def _end(self, request_id: int) -> None:
        probes = self._rounds.pop(request_id)
        self._deadlines.discard(request_id)
        if probes.job is not None:
            self._on_answered(probes.job, [one for one in probes.reports if one is not None])

    def _expire(self, request_id: int) -> None:
        awaited = self._rounds[request_id].awaited
        self.outstanding -= awaited
        self._task_log.counts["timeout"] += awaited
        self._end(request_id)
