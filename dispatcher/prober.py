"""Sends probes, and collects the replies until all have come or the timeout has passed."""

from typing import TYPE_CHECKING, final

from lbemu.core.deadlines import NO_DEADLINE, Deadline, Deadlines
from lbemu.core.jobs import Job
from lbemu.core.messages import Port
from lbemu.core.probes import Probe, Report
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.task_log import TaskLog

if TYPE_CHECKING:
    from lbemu.dispatcher.router import Router


@final
class _ProbeRound:
    __slots__ = ("awaited", "job", "reports", "sent", "timeout")

    def __init__(self, job: Job | None, sent: float, count: int) -> None:
        self.job = job
        self.sent = sent
        self.awaited = count
        self.reports: list[Report | None] = [None] * count
        self.timeout: Deadline = NO_DEADLINE


@final
class Prober:
    def __init__(
        self, router: "Router", config: RouterConfig, timeline: Timeline, task_log: TaskLog
    ) -> None:
        self._router = router
        self._max_outstanding = config.max_probes_out
        self._timeline = timeline
        self._task_log = task_log
        self._deadlines = Deadlines(timeline, config.probe_timeout, self._expire)
        self.outstanding = 0

    def connect(self, port: Port) -> None:
        self._send = port(Probe)

    def ask(self, servers: list[int], job: Job | None = None) -> None:
        """For a job, the replies are delivered together. Otherwise each is delivered at once."""
        count = len(servers)
        if self.outstanding + count > self._max_outstanding or not count:
            self._task_log.counts.withheld += count
            if job is not None:
                self._router.on_answered(job, [])
            return
        probes = _ProbeRound(job, self._timeline.now, count)
        probes.timeout = self._deadlines.add(probes)
        self.outstanding += count
        self._task_log.counts.probe += count
        for position in range(count):
            self._send(Probe(self._router.number, servers[position], probes, position))

    def on_reply(self, probe: Probe) -> None:
        probes: _ProbeRound = probe.origin
        if not probes.awaited:
            return  # It came after the timeout.
        probes.awaited -= 1
        self.outstanding -= 1
        report = probe.report
        if report is not None:
            probes.reports[probe.position] = report
            if self._task_log.probe_seconds is not None:
                self._task_log.probe_seconds.append(self._timeline.now - probes.sent)
            if probes.job is None:
                self._router.on_report(report)
        if not probes.awaited:
            self._end(probes)

    def _end(self, probes: _ProbeRound) -> None:
        probes.timeout.cancel()
        if probes.job is not None:
            self._router.on_answered(probes.job, [one for one in probes.reports if one is not None])

    def _expire(self, probes: _ProbeRound) -> None:
        self.outstanding -= probes.awaited
        self._task_log.counts.timeout += probes.awaited
        probes.awaited = 0
        self._end(probes)
