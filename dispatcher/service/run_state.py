"""The state of a dispatcher process during one run: routers, arrivals and workers."""

from array import array
from collections.abc import Iterator, Mapping
from random import Random

import msgspec
from prometheus_client.core import CounterMetricFamily, Metric

from lbemu.core.host_config import UNPLANNED_WINDOW
from lbemu.core.jobs import Job
from lbemu.dispatcher.closed_loop import ClosedLoop, clients_of
from lbemu.dispatcher.config import MAX_SERVERS_TIMES_ROUTERS
from lbemu.dispatcher.latency_and_loss import with_latency_and_loss
from lbemu.dispatcher.router import INBOUND, Router, inbox, make_routers
from lbemu.dispatcher.service.arrival_pacer import Pacer
from lbemu.dispatcher.service.jobs_api import JobsApi
from lbemu.dispatcher.service.prometheus_metrics import TaskMetrics
from lbemu.dispatcher.service.protocol import DispatcherSetup, DispatcherStatus, DispatcherSync
from lbemu.dispatcher.service.proxy_client import ProxyClient
from lbemu.dispatcher.service.worker_pool import WorkerPool
from lbemu.dispatcher.task_log import TASK_RECORD_BYTES, TaskLog
from lbemu.net.protocol import AttemptEnded, AttemptStarted, Ready, TaskSettled
from lbemu.net.run_state import ServiceRun, SetupRefused
from lbemu.policies import Policy, PolicyError, registry
from lbemu.policies.plugin_errors import raised_by


class RouterRun(ServiceRun):
    setup: DispatcherSetup

    def __init__(
        self,
        name: str,
        setup: DispatcherSetup,
        token: str | None,
        plugins: Mapping[str, type[Policy]],
    ) -> None:
        super().__init__(name, setup, token)
        self._plugins = plugins
        self._policy: type[Policy] | None = None
        self._numbers = range(setup.index, setup.config.dispatchers, len(setup.dispatchers))
        self._routers: dict[int, Router] = {}
        self._proxies: ProxyClient | None = None
        self._task_log = TaskLog(self.timeline, setup.config.window_ends)
        self._task_log.probe_seconds = self._probe_seconds = array("d")
        self._lags = array("d")
        self._unsent: list[bytes] = []
        self._unsent_unused: list[bytes] = []
        self._metrics = TaskMetrics(setup)
        self._pacer = Pacer(self.timeline, self._arrive)
        self._closed_loop: ClosedLoop | None = None
        if loop := setup.config.closed_loop:
            clients = clients_of(loop, self._numbers, setup.config.dispatchers)
            self._closed_loop = ClosedLoop(loop, clients, self.timeline, self._arrive)
        self._in_flight = 0
        self.workers = WorkerPool(self, setup, self._numbers, self._task_log)
        over_http = setup.transport == "http" or bool(setup.proxies)
        self.clients = JobsApi(self, self.submit, self._numbers, over_http)

    async def open(self) -> Ready:
        config = self.setup.config
        if len(self._numbers) * sum(one.count for one in config.kinds) > MAX_SERVERS_TIMES_ROUTERS:
            raise SetupRefused(
                f"dispatchers x servers may be at most {MAX_SERVERS_TIMES_ROUTERS:,}"
            )
        if self.setup.proxies:
            self._connect_proxies()
        else:
            self._connect_routers()
        await self.workers.open()
        return Ready()

    def _connect_routers(self) -> None:
        config, timeline = self.setup.config, self.timeline
        self._policy = self._find_policy()
        self._routers = make_routers(self._policy, config, timeline, self._task_log, self._numbers)
        random = Random(f"network {config.seed} {self.setup.index}")
        outward = with_latency_and_loss(self.workers.exchange.port, config, timeline, random)
        for router in self._routers.values():
            router.connect(outward)
        inward = with_latency_and_loss(inbox(self._routers), config, timeline, random)
        self.workers.exchange.inward = {kind: inward(kind) for kind in INBOUND}

    def _connect_proxies(self) -> None:
        exchange = self.workers.exchange
        self._proxies = proxies = ProxyClient(
            self, self.setup, self._numbers, self._task_log, exchange.port(TaskSettled)
        )
        kinds = [*INBOUND, AttemptStarted, AttemptEnded]
        exchange.inward = dict.fromkeys(kinds, proxies.on_report)
        self.workers.on_lost = proxies.on_worker_lost

    def submit(self, job: Job) -> None:
        self._in_flight += job.unsettled
        (self._proxies or self._routers[job.tasks[0].dispatcher]).submit(job)

    def sync(self, body: bytes) -> DispatcherStatus:
        self.clock.handle(self._apply_sync, msgspec.msgpack.decode(body, type=DispatcherSync))
        self._update_metrics()
        records, self._unsent = b"".join(self._unsent), []
        unused, self._unsent_unused = b"".join(self._unsent_unused), []
        windows, self._task_log.windows = self._task_log.windows, []
        return DispatcherStatus(
            now=self.timeline.now,
            windows=windows,
            timing=self.clock.take_timing(),
            error=self.error,
            draining=self.draining,
            out_of_sockets=(self._proxies or self.workers).out_of_sockets,
            proxy_errors=self._proxies.connection_errors if self._proxies else 0,
            records=records,
            arrivals=self._closed_loop.take_arrivals() if self._closed_loop else [],
            unused=unused,
            attempts_out=self._task_log.attempts_out,
            in_flight=self._in_flight,
            wants_spare_jobs=self.clients.wants_spare_jobs,
            hosts_lost=sorted(self.workers.ever_lost),
        )

    @property
    def is_drained(self) -> bool:
        """True once the driver has collected the record of every task."""
        return (self._pacer.is_idle or self._pacer.is_halted) and not (
            self._in_flight or self._unsent
        )

    async def close(self) -> None:
        self.clients.close()
        await self.background.cancel()  # Otherwise it would reconnect to the workers.
        await self.workers.close()
        if self._proxies:
            await self._proxies.close()
        await super().close()

    def metrics(self) -> Iterator[Metric]:
        self._update_metrics()
        yield from super().metrics()
        yield from self._metrics.measured()
        yield self.message_counter(
            self._task_log.counts, ("probe", "poll", "task", "cancel", "claim")
        )
        meaning = "Tasks sent to a random server because no probe was answered"
        fallbacks = CounterMetricFamily("lbemu_fallbacks", meaning, labels=["policy"])
        fallbacks.add_metric([self.setup.policy], self._task_log.counts.fallback)
        yield fallbacks
        if not self.setup.proxies:  # A proxy ejects servers without telling the dispatcher.
            yield from self._ejection_metrics()
        if self.ended:
            return
        yield from self._metrics.expected()
        queued = sum(len(router.queue.waiting) for router in self._routers.values())
        for value, name, meaning in (
            (queued, "lbemu_queued_tasks", "Tasks waiting in the dispatchers' queues"),
            (self._in_flight, "lbemu_tasks_in_flight", "Tasks that arrived and are not settled"),
            (self.workers.unreachable, "lbemu_unreachable_workers", "Workers that do not answer"),
        ):
            gauge = self.gauge(name, meaning)
            gauge.add_metric([self.setup.policy], value)
            yield gauge

    def explain(self, error: BaseException) -> str:
        located = self._policy and raised_by(self._policy, error)
        return str(located) if located else super().explain(error)

    def _find_policy(self) -> type[Policy]:
        """The name came over the network, so it may only choose among policies already loaded."""
        name = self.setup.policy
        if self.setup.plugin:
            if name not in self._plugins:
                raise SetupRefused(
                    f"has no policy class {name}; start it with --plugin FILE.py:{name}"
                )
            return self._plugins[name]
        try:
            return registry.registered(name)
        except PolicyError as error:
            raise SetupRefused(str(error)) from None

    def _apply_sync(self, order: DispatcherSync) -> None:
        self.workers.move(order.hosts)
        if order.halt:
            self._pacer.is_halted = self.clients.is_closed = True
        for schedule in order.schedules:
            (self._closed_loop or self._pacer).add(schedule)
        if self._closed_loop and (order.halt or self.draining):
            self._closed_loop.stop()
        if order.spare_jobs:
            self.clients.set_spare_jobs(order.spare_jobs)
        if order.close_window:
            self._task_log.close_window(UNPLANNED_WINDOW)

    def _arrive(self, job: Job) -> None:
        self._lags.append(self.clock.lateness.note(job.arrival))
        self.submit(job)

    def _ejection_metrics(self) -> Iterator[Metric]:
        ejections = CounterMetricFamily("lbemu_ejections", "Servers ejected", labels=["policy"])
        ejections.add_metric([self.setup.policy], self._task_log.counts.ejection)
        yield ejections
        if not self.ended:
            detectors = [one.outliers for one in self._routers.values() if one.outliers]
            meaning = "Servers ejected now, summed over the dispatchers"
            ejected = self.gauge("lbemu_ejected_servers", meaning)
            ejected.add_metric([self.setup.policy], sum(len(d.ejected_until) for d in detectors))
            yield ejected

    def _update_metrics(self) -> None:
        if records := self._task_log.take_records():
            self._unsent.append(records)
            self._in_flight -= len(records) // TASK_RECORD_BYTES
            self._metrics.observe(records)
        if unused := self._task_log.take_unused():
            self._unsent_unused.append(unused)
            self._metrics.observe_unused(unused)
        self._metrics.probes.observe(self._probe_seconds)
        self._metrics.schedule_lag.observe(self._lags)
        del self._probe_seconds[:], self._lags[:]
