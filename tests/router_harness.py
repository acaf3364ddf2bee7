"""A router whose servers are played by the test."""

from collections import defaultdict

from lbemu.core.host_config import ServerSpec
from lbemu.core.jobs import Attempt, Job
from lbemu.core.messages import HealthNotice, Push
from lbemu.core.outcomes import COMPLETED
from lbemu.core.probes import Probe, Report
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.router import make_routers
from lbemu.dispatcher.task_log import TaskLog
from lbemu.policies import registry
from lbemu.results.window_aggregates import unpacked


class RouterHarness:
    def __init__(self, policy, capacities, parameters=None, **config):
        self.capacities = capacities
        kinds = [
            ServerSpec(str(n), 1, "slots", capacity, 1.0) for n, capacity in enumerate(capacities)
        ]
        config = RouterConfig(kinds=kinds, parameters=parameters or {}, **config)
        self.timeline = Timeline()
        self.task_log = TaskLog(self.timeline)
        policy = registry.find(policy) if isinstance(policy, str) else policy
        self.router = make_routers(policy, config, self.timeline, self.task_log, [0])[0]
        self.sent = defaultdict(list)
        self.router.connect(lambda kind: self.sent[kind].append)

    def submit(self, tasks=1, size=1):
        job = Job(0, self.timeline.now, 0, tasks)
        job.tasks = tuple(Attempt(job, size, 1.0) for _ in range(tasks))
        self.router.submit(job)

    def take(self, kind):
        taken = list(self.sent[kind])
        self.sent[kind].clear()
        return taken

    def report(self, server, used, latency=0.0):
        capacity = self.capacities[server]
        return Report(server, used, capacity - used, capacity, latency, self.timeline.now)

    def reply(self, probe, used, latency=0.0):
        probe.report = self.report(probe.server, used, latency)
        self.router.prober.on_reply(probe)

    def push(self, server, used):
        self.router.on_push(Push(0, server, self.report(server, used).fields()))

    def notice(self, server, up):
        self.router.on_notice(HealthNotice(0, server, up, self.timeline.now))

    def finish(self, task, outcome=COMPLETED):
        task.outcome, task.ended = outcome, self.timeline.now
        self.router.on_response(task)

    def route(self, used=(), tasks=1, size=1):
        """Where a job's tasks go, if probes find so much in use. Low servers reply first."""
        self.submit(tasks, size)
        self.probes = self.take(Probe)
        for probe in sorted(self.probes, key=lambda probe: probe.server):
            self.reply(probe, used[probe.server])
        self.tasks = self.take(Attempt)
        return [task.server for task in self.tasks]

    def records(self):
        return unpacked(self.task_log.take_records())
