"""Gives each server a port of its own for a real proxy, and counts the proxy's attempts."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import msgspec
from aiohttp import web

from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.messages import Cancel, Message
from lbemu.core.outcomes import BLOCKED, COMPLETED
from lbemu.net.paced_clock import PacedClock
from lbemu.net.protocol import (
    MAX_MESSAGE_BYTES,
    AttemptEnded,
    AttemptStarted,
    ProxiedTask,
    ProxyRules,
    TaskSettled,
)
from lbemu.net.service_base import Guard, packed, read_at_most
from lbemu.net.sockets import BACKLOG, SERVER_KEEPALIVE
from lbemu.workers.service.message_exchange import HostExchange

_TASK = msgspec.msgpack.Decoder(ProxiedTask)


@dataclass(frozen=True)
class _Held:
    started: AttemptStarted
    answer: "asyncio.Future[AttemptEnded]"


class ProxiedServers:
    """Every attempt of a task is the same request, so they are numbered here as they arrive."""

    def __init__(
        self, rules: ProxyRules, dispatchers: int, exchange: HostExchange, clock: PacedClock
    ) -> None:
        self._rules, self._dispatchers = rules, dispatchers
        self._exchange, self._clock = exchange, clock
        exchange.to_proxy = self._respond
        self._server_at_port: dict[int, int] = {}
        self._attempts_of: Counter[tuple[int, int]] = Counter()
        self._held: dict[int, _Held] = {}
        self._attempt_ids = count(1)
        self._runner: web.AppRunner | None = None

    async def open(self, servers: Sequence[int], guard: Guard) -> list[int]:
        """Returns the port of each server."""
        application = web.Application()
        application.router.add_post("/{path:.*}", guard(self._serve))
        self._runner = runner = web.AppRunner(
            application,
            access_log=None,
            keepalive_timeout=SERVER_KEEPALIVE,
            shutdown_timeout=0.1,
            handler_cancellation=True,
        )
        await runner.setup()
        for server in servers:
            await web.TCPSite(runner, "127.0.0.1", 0, backlog=BACKLOG).start()
            self._server_at_port[runner.addresses[-1][1]] = server
        return list(self._server_at_port)

    async def close(self) -> None:
        if self._runner:
            await self._runner.cleanup()

    def forget_settled(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, TaskSettled):
                del self._attempts_of[message.dispatcher, message.request_id]

    def _respond(self, attempt: Attempt) -> None:
        held = self._held.pop(attempt.request_id)
        started = held.started
        ended = AttemptEnded(
            started.dispatcher,
            started.server,
            started.request_id,
            started.number,
            attempt.outcome,
            attempt.received,
            attempt.ended,
            attempt.busy,
            attempt.service,
        )
        self._exchange.send(ended)
        if not held.answer.done():
            held.answer.set_result(ended)

    async def _serve(self, request: web.Request) -> web.Response:
        task = _TASK.decode(await read_at_most(request, MAX_MESSAGE_BYTES))
        if request.transport is None or not 0 <= task.dispatcher < self._dispatchers:
            raise web.HTTPBadRequest(text="no such dispatcher")
        server = self._server_at_port[request.transport.get_extra_info("sockname")[1]]
        number = self._attempts_of[task.dispatcher, task.request_id]
        self._attempts_of[task.dispatcher, task.request_id] += 1
        service = task.services[min(number, len(task.services) - 1)]
        attempt = Attempt(NO_JOB, task.size, service, task.dispatcher, server)
        attempt.request_id, attempt.cancellable = next(self._attempt_ids), self._rules.cancel
        held = self._held[attempt.request_id] = _Held(
            AttemptStarted(task.dispatcher, server, task.request_id, number),
            asyncio.get_running_loop().create_future(),
        )
        self._exchange.send(held.started)
        self._clock.handle(self._exchange.admit, attempt)
        try:
            ended = await held.answer
        except asyncio.CancelledError:
            if attempt.cancellable:  # A proxy gives up on an attempt by closing its connection.
                cancel = Cancel(task.dispatcher, server, attempt.request_id)
                self._clock.handle(self._exchange.on_message, cancel)
            raise
        statuses = {COMPLETED: 200, BLOCKED: self._rules.refusal_status}
        return packed(ended, statuses.get(ended.outcome, self._rules.failure_status))
