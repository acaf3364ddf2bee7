"""The state of a worker process during one run: its servers, clock and connections."""

import secrets
from collections.abc import Iterator
from time import monotonic

import aiohttp
import msgspec
from aiohttp import web
from prometheus_client.core import Metric
from yarl import URL

from lbemu.core.host_config import MAX_SERVERS, UNPLANNED_WINDOW
from lbemu.core.occupancy import OccupancyBins
from lbemu.net.frames import Frame
from lbemu.net.protocol import Ready, Status, Sync, WorkerSetup
from lbemu.net.run_state import ServiceRun, SetupRefused
from lbemu.net.service_base import Guard
from lbemu.net.sockets import CONNECTION_ERRORS
from lbemu.workers.host import Host
from lbemu.workers.service.message_exchange import HostExchange
from lbemu.workers.service.prometheus_metrics import AttemptRates
from lbemu.workers.service.proxied_servers import ProxiedServers
from lbemu.workers.service.reply_transports import HttpReplies, StreamReplies

_QUIET_BEFORE_EXIT = 0.75
"""Long enough for every dispatcher's health check to have seen that this worker is draining."""


class HostRun(ServiceRun):
    setup: WorkerSetup

    def __init__(self, name: str, setup: WorkerSetup, token: str | None, guard: Guard) -> None:
        joins_at = 0.0 if setup.origin is None else (monotonic() - setup.origin) * setup.speedup
        super().__init__(name, setup, token, max(0.0, joins_at))
        self.instance_id = secrets.token_hex(8)
        urls = list(map(self.messages_url, setup.dispatchers))
        self.http = HttpReplies(urls, token)
        self.stream = StreamReplies(len(urls))
        self._guard = guard
        self._proxied: ProxiedServers | None = None
        self._servers = sum(kind.count for kind in setup.config.kinds)
        self._host: Host | None = None
        self._exchange: HostExchange | None = None
        self._drain_began: float | None = None
        self._highest_levels = [0] * len(setup.config.kinds)

    async def open(self) -> Ready:
        setup = self.setup
        if self._servers > MAX_SERVERS:
            raise SetupRefused(f"a run may have at most {MAX_SERVERS:,} servers")
        if (
            setup.transport == "http"
            and setup.origin is None
            and (setup.config.pushes or setup.config.changes)
        ):
            await self._check_dispatchers_reachable()
        host = self._host = Host(setup.config, self.timeline, setup.index, len(setup.hosts))
        self._attempt_rates = AttemptRates(setup.policy, len(host.servers))
        outboxes = (self.http if setup.transport == "http" else self.stream).outboxes
        self._exchange = HostExchange(setup, host, outboxes, self.clock.lateness)
        ports = []
        if setup.proxy:
            self._proxied = ProxiedServers(
                setup.proxy, setup.config.dispatchers, self._exchange, self.clock
            )
            ports = await self._proxied.open([one.index for one in host.servers], self._guard)
        if setup.origin is not None:
            self.clock.start(setup.origin)
        return Ready(ports)

    @property
    def exchange(self) -> HostExchange:
        if self._exchange is None:
            raise web.HTTPNotFound(text="the run is not set up yet")
        return self._exchange

    def receive(self, frame: Frame) -> None:
        if self._proxied:
            self._proxied.forget_settled(frame.others)
        self.clock.handle(self.exchange.receive, frame)

    def sync(self, body: bytes) -> Status:
        host = self._host
        assert host is not None
        closes = msgspec.msgpack.decode(body, type=Sync).close_window
        self.clock.handle(host.close_window if closes else lambda _: None, UNPLANNED_WINDOW)
        windows, host.windows = host.windows, []
        return Status(
            now=self.timeline.now,
            windows=windows,
            timing=self.clock.take_timing(),
            error=self.error,
            draining=self.draining,
        )

    @property
    def is_drained(self) -> bool:
        self._drain_began = self._drain_began or monotonic()
        return (
            not (self._exchange and self._exchange.held)
            and monotonic() - self._drain_began > _QUIET_BEFORE_EXIT
        )

    async def close(self) -> None:
        self.clock.stop()
        await self.http.close()
        self.stream.close()
        if self._proxied:
            await self._proxied.close()
        await super().close()

    def metrics(self) -> Iterator[Metric]:
        yield from super().metrics()
        if self._host is None:
            return
        yield self.message_counter(self._host.counts, ("reply", "push", "poll", "claim"))
        if self.ended:
            return
        yield from self._attempt_rates.update(self.exchange.take_received())
        servers = self.gauge("lbemu_servers", "Servers at each occupancy", "kind", "occupancy")
        for k, kind in enumerate(self.setup.config.kinds):
            counts, levels = (
                self._host.histograms[k].counts,
                OccupancyBins.for_capacity(kind.capacity),
            )
            reached = max((level for level, count in enumerate(counts) if count), default=0)
            self._highest_levels[k] = max(self._highest_levels[k], reached)
            for level in range((levels.top if kind.capacity else self._highest_levels[k]) + 1):
                labels = [self.setup.policy, kind.name, str(level * levels.width)]
                servers.add_metric(labels, counts[level])
        yield servers

    async def _check_dispatchers_reachable(self) -> None:
        for url in self.setup.dispatchers:
            try:
                timeout = aiohttp.ClientTimeout(total=5)
                async with self.session.get(URL(url) / "v1/identity", timeout=timeout) as response:
                    response.raise_for_status()
            except CONNECTION_ERRORS:
                raise SetupRefused(
                    f"cannot reach the dispatcher at {url}, to which it must push; name it by an "
                    'address that workers can reach, or set network.transport = "stream"'
                ) from None
