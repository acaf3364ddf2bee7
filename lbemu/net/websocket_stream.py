"""Many messages on one WebSocket. Those ready in one turn of the event loop share a frame."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import aiohttp
import msgspec
from aiohttp import web

from lbemu.net.frames import FULL_FRAME_BYTES, Outbox
from lbemu.net.sockets import CONNECTION_ERRORS

MAX_FRAME_BYTES = 2 * FULL_FRAME_BYTES
MAX_FRAMES_WAITING = 400


class WebSocketStream:
    """If the peer reads slowly, messages are buffered and sent in larger frames. The connection is
    closed when `MAX_FRAMES_WAITING` full frames are buffered."""

    def __init__(self, socket: web.WebSocketResponse | aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket
        self.outbox = Outbox(self._on_ready)
        self._ready = asyncio.Event()
        self._ended = asyncio.Event()

    def end(self) -> None:
        self._ended.set()

    async def run(self, receive: Callable[[bytes], None]) -> None:
        """Returns when the connection is lost or ended, or `receive` raises `DecodeError`."""
        work = (self._read(receive), self._write(), self._ended.wait())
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

    def _on_ready(self) -> None:
        if len(self.outbox.full_frames) < MAX_FRAMES_WAITING:
            self._ready.set()
        else:
            self.end()

    async def _read(self, receive: Callable[[bytes], None]) -> None:
        while (frame := await self._socket.receive()).type is aiohttp.WSMsgType.BINARY:
            receive(bytes(frame.data))

    async def _write(self) -> None:
        while True:
            await self._ready.wait()
            self._ready.clear()
            for frame in self.outbox.take():
                await self._socket.send_bytes(frame)
