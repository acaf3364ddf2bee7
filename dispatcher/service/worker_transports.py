"""Sends a dispatcher's messages to one worker, over HTTP or over a WebSocket."""

import asyncio
from collections.abc import Callable
from typing import Protocol, Self

import aiohttp
import msgspec
from yarl import URL

from lbemu.core.messages import Probe, Reply
from lbemu.core.outcomes import FAILED
from lbemu.net.http_client import HttpClient
from lbemu.net.protocol import AttemptRequest, AttemptResponse, ToDispatcher, ToHost
from lbemu.net.sockets import BackgroundTasks
from lbemu.net.websocket_stream import MAX_FRAME_BYTES, WebSocketStream

MAX_PROBE_EXCHANGES = 2048
"""More would only open more connections in a process that is already overloaded."""

Receive = Callable[[list[ToDispatcher]], None]

_ANSWER: msgspec.msgpack.Decoder[Reply | AttemptResponse] = msgspec.msgpack.Decoder(
    Reply | AttemptResponse
)
_FRAME = msgspec.msgpack.Decoder(list[ToDispatcher])


def failure_of(message: ToHost) -> list[ToDispatcher]:
    """The answer to use when a connection breaks. It is always a failure, and never a block."""
    if isinstance(message, AttemptRequest):
        return [
            AttemptResponse(
                message.dispatcher, message.server, message.request_id, FAILED, 0.0, 0.0
            )
        ]
    if isinstance(message, Probe):
        return [
            Reply(message.dispatcher, message.server, message.request_id, message.position, None)
        ]
    return []


class WorkerTransport(Protocol):
    """Used until the worker is lost. A worker that comes back gets a new one."""

    broken: asyncio.Event
    takes_probes: bool

    @property
    def sockets(self) -> int: ...

    def send(self, message: ToHost) -> None: ...

    async def close(self) -> None: ...


class HttpTransport:
    """One POST for each message."""

    def __init__(self, url: URL, token: str | None, receive: Receive) -> None:
        self._client: HttpClient[ToHost] = HttpClient(url, token, self._answered)
        self._receive = receive
        self._probes = 0
        self.broken = asyncio.Event()
        self.takes_probes = True

    @property
    def sockets(self) -> int:
        return self._client.outstanding

    def send(self, message: ToHost) -> None:
        if type(message) is Probe:
            self._count_probes(+1)
        self._client.post(message)

    async def close(self) -> None:
        await self._client.close()

    def _answered(self, message: ToHost, body: bytes | None) -> None:
        if type(message) is Probe:
            self._count_probes(-1)
        try:
            answers: list[ToDispatcher] = [_ANSWER.decode(body or b"")]
        except msgspec.DecodeError:
            answers = failure_of(message)
        self._receive(answers)

    def _count_probes(self, change: int) -> None:
        self._probes += change
        self.takes_probes = self._probes < MAX_PROBE_EXCHANGES


class StreamTransport:
    sockets = 1
    takes_probes = True

    def __init__(self, socket: aiohttp.ClientWebSocketResponse, receive: Receive) -> None:
        self._stream = WebSocketStream(socket)
        self.broken = asyncio.Event()
        self._background = BackgroundTasks()
        self._background.start(self._carry(receive))

    @classmethod
    async def open(
        cls, run_url: URL, process: int, session: aiohttp.ClientSession, receive: Receive
    ) -> Self:
        url = (run_url / "stream").with_query(process=process)
        return cls(await session.ws_connect(url, max_msg_size=MAX_FRAME_BYTES), receive)

    def send(self, message: ToHost) -> None:
        self._stream.send(message)

    async def close(self) -> None:
        await self._background.cancel()

    async def _carry(self, receive: Receive) -> None:
        try:
            await self._stream.run(_FRAME, receive)
        finally:
            self.broken.set()
