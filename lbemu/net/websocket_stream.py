"""Many messages on one WebSocket. Those ready in one turn of the event loop share a frame."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

import aiohttp
import msgspec
from aiohttp import web

from lbemu.core.messages import Message
from lbemu.net.protocol import encode
from lbemu.net.sockets import CONNECTION_ERRORS

T = TypeVar("T")

MESSAGES_PER_FRAME = 10_000
MAX_FRAME_BYTES = 4 * 2**20
MAX_BACKLOG = 2_000_000


class WebSocketStream:
    """If the peer reads slowly, messages are buffered and sent in larger frames. The connection is
    closed when `MAX_BACKLOG` messages are buffered."""

    def __init__(self, socket: web.WebSocketResponse | aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket
        self._backlog: list[Message] = []
        self._ready = asyncio.Event()
        self._ended = asyncio.Event()

    def send(self, message: Message) -> bool:
        backlog = self._backlog
        if not backlog:
            self._ready.set()
        elif len(backlog) >= MAX_BACKLOG:
            self.end()
            return False
        backlog.append(message)
        return True

    def end(self) -> None:
        self._ended.set()

    async def run(
        self, decoder: msgspec.msgpack.Decoder[list[T]], receive: Callable[[list[T]], None]
    ) -> None:
        """Returns when the connection is lost or ended."""
        work = (self._read(decoder, receive), self._write(), self._ended.wait())
        tasks = [asyncio.ensure_future(part) for part in work]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            with suppress(*CONNECTION_ERRORS, msgspec.DecodeError):
                await asyncio.gather(*done)
        finally:
            for task in tasks:
                task.cancel()
            with suppress(*CONNECTION_ERRORS):
                async with asyncio.timeout(0.2):
                    await self._socket.close()

    async def _read(
        self, decoder: msgspec.msgpack.Decoder[list[T]], receive: Callable[[list[T]], None]
    ) -> None:
        while (frame := await self._socket.receive()).type is aiohttp.WSMsgType.BINARY:
            receive(decoder.decode(frame.data))

    async def _write(self) -> None:
        while True:
            await self._ready.wait()
            self._ready.clear()
            messages, self._backlog = self._backlog, []
            for first in range(0, len(messages), MESSAGES_PER_FRAME):
                await self._socket.send_bytes(encode(messages[first : first + MESSAGES_PER_FRAME]))
