"""The state of a worker process during one run: its servers, clock and connections."""

import secrets
from collections.abc import Callable, Iterator, Sequence
from time import monotonic
from typing import Any

import aiohttp
import msgspec
from aiohttp import web
from prometheus_client.core import Metric
from yarl import URL

from lbemu.core.config import MAX_SERVERS, UNPLANNED_WINDOW
from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.messages import Cancel, ClaimAnswer, Probe
from lbemu.core.occupancy import OccupancyBins
from lbemu.core.outcomes import BLOCKED, COMPLETED
from lbemu.net.protocol import (
    AttemptRequest,
    AttemptResponse,
    Ready,
    Status,
    Sync,
    ToHost,
    WorkerSetup,
)
from lbemu.net.service_run import ServiceRun, SetupRefused
from lbemu.net.sockets import CONNECTION_ERRORS
from lbemu.workers.host import Host
from lbemu.workers.service.reply_transports import HttpReplies, StreamReplies

MAX_TASKS_HELD = 10_000_000
_QUIET_BEFORE_EXIT = 0.75
"""Long enough for every dispatcher's health check to have seen that this worker is draining."""
_REFUSALS_REMEMBERED = 50_000


class HostRun(ServiceRun):
    setup: WorkerSetup

    def __init__(
        self, name: str, setup: WorkerSetup, token: str | None, runner: web.BaseRunner
    ) -> None:
        joins_at = 0.0 if setup.origin is None else (monotonic() - setup.origin) * setup.speedup
        super().__init__(name, setup, token, max(0.0, joins_at))
        self.instance_id = secrets.token_hex(8)
        self.server_at_port: dict[int, int] = {}
        self.held = 0
        urls = list(map(self.messages_url, setup.dispatchers))
        self.http = HttpReplies(urls, token)
        self.stream = StreamReplies(len(urls))
        self._send = (self.http if setup.transport == "http" else self.stream).send
        self._runner = runner
        self._sites: list[web.TCPSite] = []
        self._servers = sum(kind.count for kind in setup.config.kinds)
        self._host: Host | None = None
        self._refused: dict[tuple[int, int], None] = {}
        self._retried = 0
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
        host.connect(self._port)
        for server in host.servers if setup.port_for_each_server else ():
            self._sites.append(site := web.TCPSite(self._runner, "127.0.0.1", 0))
            await site.start()
            self.server_at_port[self._runner.addresses[-1][1]] = server.index
        if setup.origin is not None:
            self.clock.start(setup.origin)
        return Ready(list(self.server_at_port))

    def accepts(self, message: ToHost) -> bool:
        setup = self.setup
        return (
            0 <= message.server < self._servers
            and message.server % len(setup.hosts) == setup.index
            and 0 <= message.dispatcher < setup.config.dispatchers
        )

    def receive(self, messages: Sequence[ToHost]) -> None:
        """Must be called through `PacedClock.handle`."""
        host = self._host
        assert host is not None
        for message in messages:
            if isinstance(message, AttemptRequest):
                self._admit(host, message)
            elif isinstance(message, Probe):
                host.on_probe(message)
            elif isinstance(message, Cancel):
                host.on_cancel(message)
            elif isinstance(message, ClaimAnswer):
                host.on_claim_answer(message)
            else:
                host.on_poll_answer(message)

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
            retried=self._retried,
        )

    @property
    def is_drained(self) -> bool:
        self._drain_began = self._drain_began or monotonic()
        return not self.held and monotonic() - self._drain_began > _QUIET_BEFORE_EXIT

    async def close(self) -> None:
        self.clock.stop()
        await self.http.close()
        self.stream.close()
        for site in self._sites:
            await site.stop()
        await super().close()

    def metrics(self) -> Iterator[Metric]:
        yield from super().metrics()
        if self._host is None:
            return
        yield self.message_counter(self._host.counts, ("reply", "push", "poll", "claim"))
        if self.ended:
            return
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

    def _admit(self, host: Host, request: AttemptRequest) -> None:
        self.held += 1
        attempt = Attempt(NO_JOB, request.size, request.service, request.dispatcher, request.server)
        attempt.request_id, attempt.reservation = request.request_id, request.is_reservation
        attempt.cancellable = request.cancellable or request.is_reservation
        if self.held > MAX_TASKS_HELD:
            self._send_back(attempt)
        elif self._refused and (attempt.dispatcher, attempt.request_id) in self._refused:
            # A proxy is trying another server. Admitting the task would hide a block.
            self._retried += 1
            attempt.outcome = BLOCKED
            self._send_back(attempt)
        else:
            host.on_attempt(attempt)

    def _port(self, kind: type) -> Callable[[Any], object]:
        return self._send_back if kind is Attempt else self._send

    def _send_back(self, attempt: Attempt) -> None:
        self.held -= 1
        if attempt.outcome == COMPLETED:
            self.clock.note_lateness(attempt.ended)
        elif attempt.outcome == BLOCKED and self.server_at_port:
            if len(self._refused) >= _REFUSALS_REMEMBERED:
                self._refused = dict.fromkeys(list(self._refused)[_REFUSALS_REMEMBERED // 2 :])
            self._refused[attempt.dispatcher, attempt.request_id] = None
        self._send(
            AttemptResponse(
                attempt.dispatcher,
                attempt.server,
                attempt.request_id,
                attempt.outcome,
                attempt.received,
                attempt.ended,
                attempt.busy,
            )
        )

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
