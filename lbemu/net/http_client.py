"""HTTP/1.1 POSTs to one URL, over connections that are kept alive.

This is a live run's hot path, where aiohttp's client would more than double a dispatcher's work.
"""

import asyncio
from collections.abc import Callable
from time import monotonic
from typing import Generic, TypeVar, cast

import httptools
from yarl import URL

from lbemu.net.protocol import CONTENT_TYPE, MAX_MESSAGE_BYTES, encode
from lbemu.net.sockets import CLIENT_KEEPALIVE, BackgroundTasks

T = TypeVar("T")


class HttpClient(Generic[T]):
    """Posts each message once, on a connection of its own, so that none waits behind another.

    `on_answer` gets the message and the body of the response, or None if the connection broke.
    """

    def __init__(
        self, url: URL, token: str | None, on_answer: Callable[[T, bytes | None], None]
    ) -> None:
        self._url = url
        self._on_answer = on_answer
        lines = [f"POST {url.raw_path_qs} HTTP/1.1", f"Host: {url.raw_authority}"]
        lines += [
            f"Content-Type: {CONTENT_TYPE}",
            *([f"Authorization: Bearer {token}"] if token else []),
        ]
        self._head = "\r\n".join([*lines, "Content-Length: "]).encode()
        self._idle: list[_Connection[T]] = []
        self._connections: set[_Connection[T]] = set()
        self._connecting = BackgroundTasks()
        self._is_closed = False
        self.outstanding = 0

    def post(self, message: T) -> None:
        self.outstanding += 1
        while self._idle:
            connection = self._idle.pop()
            if connection.is_fresh():
                connection.send(message, self._head)
                return
            connection.transport.close()
        self._connecting.start(self._connect(message))

    async def close(self) -> None:
        """Outstanding requests get no answer."""
        self._is_closed = True
        await self._connecting.cancel()
        for connection in list(self._connections):
            connection.transport.abort()

    async def _connect(self, message: T) -> None:
        try:
            _, connection = await asyncio.get_running_loop().create_connection(
                lambda: _Connection(self._ended, self._connections),
                self._url.host or "",
                self._url.port or 80,
            )
        except OSError:
            self._ended(None, message, None)
        else:
            connection.send(message, self._head)

    def _ended(self, reusable: "_Connection[T] | None", message: T, body: bytes | None) -> None:
        self.outstanding -= 1
        if reusable:
            self._idle.append(reusable)
        if not self._is_closed:
            self._on_answer(message, body)


class _Connection(asyncio.Protocol, Generic[T]):
    def __init__(
        self,
        on_end: Callable[["_Connection[T] | None", T, bytes | None], None],
        open_ones: set["_Connection[T]"],
    ) -> None:
        self._on_end, self._open_ones = on_end, open_ones
        self._parser = httptools.HttpResponseParser(self)
        self._message: T | None = None
        self._body = b""
        self._idle_since = 0.0

    def is_fresh(self) -> bool:
        return not self.transport.is_closing() and monotonic() - self._idle_since < CLIENT_KEEPALIVE

    def send(self, message: T, head: bytes) -> None:
        self._message, self._body = message, b""
        if self.transport.is_closing():
            self._end(None, None)
        else:
            body = encode(message)
            self.transport.write(b"%b%d\r\n\r\n%b" % (head, len(body), body))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._open_ones.add(self)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.transport.abort()

    def on_body(self, part: bytes) -> None:
        self._body = (self._body + part)[:MAX_MESSAGE_BYTES]

    def on_message_complete(self) -> None:
        self._idle_since = monotonic()
        if self._parser.should_keep_alive():
            self._end(self, self._body)
        else:
            self.transport.close()
            self._end(None, self._body)

    def connection_lost(self, error: Exception | None) -> None:
        self._open_ones.discard(self)
        self._end(None, None)

    def _end(self, reusable: "_Connection[T] | None", body: bytes | None) -> None:
        message, self._message = self._message, None
        if message is not None:
            self._on_end(reusable, message, body)
