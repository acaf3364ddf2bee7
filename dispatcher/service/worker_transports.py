"""A dispatcher's way to one worker, for each transport."""

import asyncio
from collections.abc import Callable
from typing import Protocol, Self

import aiohttp
import msgspec
from yarl import URL

from lbemu.core.messages import Probe, Reply
from lbemu.core.outcomes import FAILED
from lbemu.net.http_client import HttpClient
from lbemu.net.protocol import TaskRequest, TaskResponse, ToDispatcher, ToHost
from lbemu.net.sockets import Background
from lbemu.net.websocket_stream import MAX_FRAME_BYTES, WebSocketStream

MAX_PROBE_EXCHANGES = 2048
"""More would only mean more connections to open, for a process that is already behind."""

Receive = Callable[[list[ToDispatcher]], None]

_ANSWER: msgspec.msgpack.Decoder[Reply | TaskResponse] = msgspec.msgpack.Decoder(
    Reply | TaskResponse
)
_FRAME = msgspec.msgpack.Decoder(list[ToDispatcher])


def failure_of(message: ToHost) -> list[ToDispatcher]:
    """What stands in for the answer when an exchange breaks: never a block, always a failure."""
    if isinstance(message, TaskRequest):
        return [
            TaskResponse(message.dispatcher, message.server, message.request_id, FAILED, 0.0, 0.0)
        ]
    if isinstance(message, Probe):
        return [
            Reply(message.dispatcher, message.server, message.request_id, message.position, None)
        ]
    return []


class WorkerTransport(Protocol):
    """Lives until the worker is lost. Its successor is a new one."""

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
        return self._client.under_way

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
        self._background = Background()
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
