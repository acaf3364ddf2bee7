"""Sends a dispatcher's messages to one worker, over HTTP or over a WebSocket."""

import asyncio
from collections.abc import Callable
from typing import Protocol, Self

import aiohttp
import msgspec
from yarl import URL

from lbemu.net.frames import OTHER, PROBE, Outbox, failure_of, kind_of
from lbemu.net.http_client import HttpClient
from lbemu.net.sockets import BackgroundTasks
from lbemu.net.websocket_stream import MAX_FRAME_BYTES, WebSocketStream

MAX_PROBE_EXCHANGES = 2048
"""More would only open more connections in a process that is already overloaded."""

Receive = Callable[[bytes], None]
"""Takes a frame, and raises `DecodeError` if it is not valid."""


class WorkerTransport(Protocol):
    """Used until the worker is lost. A worker that comes back gets a new one."""

    outbox: Outbox
    broken: asyncio.Event

    async def close(self) -> None: ...


class HttpTransport:
    """One POST for each message."""

    def __init__(
        self,
        url: URL,
        token: str | None,
        sockets: int,
        receive: Receive,
        on_unsent: Callable[[bytes, bool], None],
    ) -> None:
        """`on_unsent` gets a message, and whether there was a socket for it."""
        self._client: HttpClient[bytes] = HttpClient(url, token, bytes, self._answered)
        self._receive, self._on_unsent = receive, on_unsent
        self._sockets = sockets
        self._probes = 0
        self.outbox = Outbox(self._post)
        self.broken = asyncio.Event()

    async def close(self) -> None:
        await self._client.close()

    def _post(self) -> None:
        (message,) = self.outbox.take()
        is_probe = kind_of(message) == PROBE
        has_socket = self._client.outstanding < self._sockets
        if not has_socket or (is_probe and self._probes >= MAX_PROBE_EXCHANGES):
            self._on_unsent(message, has_socket)
        else:
            self._probes += is_probe
            self._client.post(message)

    def _answered(self, message: bytes, status: int, body: bytes) -> None:
        if (kind := kind_of(message)) == OTHER:
            return
        self._probes -= kind == PROBE
        try:
            self._receive(body or failure_of(message))
        except msgspec.DecodeError:
            self._receive(failure_of(message))


class StreamTransport:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse, receive: Receive) -> None:
        self._stream = WebSocketStream(socket)
        self.outbox = self._stream.outbox
        self.broken = asyncio.Event()
        self._background = BackgroundTasks()
        self._background.start(self._carry(receive))

    @classmethod
    async def open(
        cls, run_url: URL, process: int, session: aiohttp.ClientSession, receive: Receive
    ) -> Self:
        url = (run_url / "stream").with_query(process=process)
        return cls(await session.ws_connect(url, max_msg_size=MAX_FRAME_BYTES), receive)

    async def close(self) -> None:
        await self._background.cancel()

    async def _carry(self, receive: Receive) -> None:
        try:
            await self._stream.run(receive)
        finally:
            self.broken.set()
