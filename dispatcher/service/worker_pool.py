"""A dispatcher process's connections to the workers, and the heartbeats that detect a lost one."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import aiohttp
import msgspec
from yarl import URL

from lbemu.core.messages import HealthNotice
from lbemu.dispatcher.service.message_exchange import RouterExchange
from lbemu.dispatcher.service.protocol import DispatcherSetup
from lbemu.dispatcher.service.sent_attempts import SentAttempts
from lbemu.dispatcher.service.worker_transports import (
    HttpTransport,
    StreamTransport,
    WorkerTransport,
)
from lbemu.dispatcher.task_log import TaskLog
from lbemu.net.frames import NO_REPLY, REPLY, RESPONSE, Accepted, Frame
from lbemu.net.protocol import Heartbeat, ToDispatcher, ToProxyClient
from lbemu.net.run_state import ServiceRun, SetupRefused, log
from lbemu.net.sockets import CONNECTION_ERRORS, sockets_available

HEARTBEAT_PERIOD = 0.25
HEARTBEAT_TIMEOUT = 1.5
HEARTBEAT_TRIES = 2
"""One timeout is not enough evidence, because it may be this process that stalled."""


@dataclass
class _Worker:
    index: int
    url: str
    transport: WorkerTransport | None = None


class WorkerPool:
    def __init__(
        self, run: ServiceRun, setup: DispatcherSetup, numbers: range, task_log: TaskLog
    ) -> None:
        self._run, self._setup, self._numbers = run, setup, numbers
        self._workers = [_Worker(index, url) for index, url in enumerate(setup.hosts)]
        self._servers = sum(kind.count for kind in setup.config.kinds)
        others = ToProxyClient if setup.proxies else ToDispatcher
        accepted = Accepted((REPLY, NO_REPLY, RESPONSE), others, range(self._servers), numbers)
        attempts = SentAttempts(setup.task_rate * setup.mean_service)
        self.exchange = RouterExchange(
            len(self._workers), accepted, attempts, run.timeline, task_log
        )
        self._sockets = sockets_available() // len(self._workers)
        self.out_of_sockets = False
        self.ever_lost: set[int] = set()
        self.on_lost: Callable[[], None] = lambda: None

    @property
    def unreachable(self) -> int:
        return sum(worker.transport is None for worker in self._workers)

    async def open(self) -> None:
        for worker in self._workers:
            heartbeat = await self._connect(worker)
            if heartbeat is None:
                raise SetupRefused(
                    f"cannot reach the worker at {worker.url}; name it by an address that "
                    "dispatchers can reach, and give all services the same token"
                )
            self._run.background.start(self._watch(worker, heartbeat))

    async def close(self) -> None:
        transports = [worker.transport for worker in self._workers if worker.transport]
        for worker in self._workers:
            self._attach(worker, None)
        for transport in transports:
            await transport.close()

    def move(self, urls: list[str]) -> None:
        for worker, url in zip(self._workers, urls, strict=False):
            worker.url = url

    def receive(self, frame: bytes) -> None:
        self._run.clock.handle(self.exchange.deliver, Frame(frame, self.exchange.accepted))

    def _attach(self, worker: _Worker, transport: WorkerTransport | None) -> None:
        worker.transport = transport
        self.exchange.attach(worker.index, transport.outbox if transport else None)

    def _note_unsent(self, message: bytes, has_socket: bool) -> None:
        self.exchange.fail_later(message)
        if has_socket:
            self._run.clock.timing.probes_shed += 1
        else:
            self.out_of_sockets = True

    async def _connect(self, worker: _Worker) -> Heartbeat | None:
        heartbeat = await self._heartbeat(worker)
        if heartbeat is None or heartbeat.draining:
            return None
        run, url = self._run, self._run_url(worker.url)
        if self._setup.transport == "http":
            url = run.messages_url(worker.url)
            self._attach(
                worker,
                HttpTransport(url, run.token, self._sockets, self.receive, self._note_unsent),
            )
            return heartbeat
        try:
            async with asyncio.timeout(HEARTBEAT_TRIES * HEARTBEAT_TIMEOUT):
                stream = await StreamTransport.open(
                    url, self._setup.index, run.session, self.receive
                )
        except CONNECTION_ERRORS:
            return None
        self._attach(worker, stream)
        return heartbeat

    async def _watch(self, worker: _Worker, first: Heartbeat) -> None:
        while True:
            await self._until_lost(worker, first.instance_id)
            transport = worker.transport
            self._attach(worker, None)
            self.ever_lost.add(worker.index)
            self._run.clock.handle(self._fail_attempts_of, worker)
            if transport:
                await transport.close()
            while (heartbeat := await self._connect(worker)) is None:
                await asyncio.sleep(HEARTBEAT_PERIOD)
            log.info("the worker at %s is back", worker.url)
            first = heartbeat
            self._run.clock.handle(lambda worker: self._announce(worker, up=True), worker)

    async def _until_lost(self, worker: _Worker, instance_id: str) -> None:
        assert worker.transport is not None
        broken = worker.transport.broken
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(HEARTBEAT_PERIOD):
                    await broken.wait()
                return
            heartbeat = await self._heartbeat(worker)
            if heartbeat is None or heartbeat.instance_id != instance_id:
                return
            if heartbeat.draining:
                self._run.clock.handle(lambda worker: self._announce(worker, up=False), worker)

    async def _heartbeat(self, worker: _Worker) -> Heartbeat | None:
        url, timeout = (
            self._run_url(worker.url) / "heartbeat",
            aiohttp.ClientTimeout(HEARTBEAT_TIMEOUT),
        )
        for _ in range(HEARTBEAT_TRIES):
            with suppress(*CONNECTION_ERRORS, msgspec.DecodeError):
                async with self._run.session.get(url, timeout=timeout) as response:
                    response.raise_for_status()
                    return msgspec.msgpack.decode(await response.read(), type=Heartbeat)
        return None

    def _fail_attempts_of(self, worker: _Worker) -> None:
        self._announce(worker, up=False)
        lost = self.exchange.fail_attempts_of(worker.index)
        log.warning("lost the worker at %s, with %d tasks", worker.url, lost)
        self.on_lost()

    def _announce(self, worker: _Worker, up: bool) -> None:
        for server in range(worker.index, self._servers, len(self._workers)):
            for number in self._numbers:
                self.exchange.inward[HealthNotice](
                    HealthNotice(number, server, up, self._run.timeline.now)
                )

    def _run_url(self, base: str) -> URL:
        return URL(base) / "v1/runs" / self._run.name
